"""The methods behind the eigensolvers.

A pair of columns (x, p) is one complex vector z = x + ip here. With F = −iJ, the pairs of
A solve the Hermitian problem Az = dFz, and are symplectic if zᴴFz = 2.
"""
