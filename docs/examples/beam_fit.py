"""Fit a symplectic transfer matrix to the particles of a beam, in SI units.

The coordinates are (x, pₓ, y, pᵧ), in metres and kg m/s, and so some twenty orders apart.
`minimize` needs no advice on that. Plain least squares gives a map that is not symplectic.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.linalg

from pymanopt_spst import SymplecticGroup, minimize, symplecticity_error

momentum = 1.6e-18  # of an electron at 3 GeV
sizes = np.array([[2e-4], [3e-5 * momentum], [5e-5], [1e-5 * momentum]])
drift = np.kron(np.eye(2), [[1, 1.5 / momentum], [0, 1]])
quadrupole = scipy.linalg.block_diag(*([[1, 0], [momentum / f, 1]] for f in (-4.0, 4.0)))
skew = np.eye(4) + 0.02 * momentum * np.fliplr(np.diag([0, 1, 0, 1]))
true = drift @ skew @ quadrupole @ drift

rng = np.random.default_rng(0)
before = sizes * rng.standard_normal((4, 200))
noise = 0.02 * sizes
after = true @ before + noise * rng.standard_normal((4, 200))

group = SymplecticGroup(2, ordering="xpxp")


@pymanopt.function.autograd(group)
def chi_squared(M):
    return anp.sum(((M @ before - after) / noise) ** 2)


fit = minimize(pymanopt.Problem(group, chi_squared), initial_point=np.eye(4))
print(f"χ² = {fit.cost:.1f} for 790 degrees of freedom: {fit.stopping_reason}")

plain = sizes * np.linalg.lstsq((before / sizes).T, (after / sizes).T)[0].T / sizes.T
units = np.array([1, momentum, 1, momentum])  # which turn the momenta into angles
for name, M in {"symplectic fit": fit.point, "least squares": plain}.items():
    error = np.linalg.norm((M - true) * sizes.T / sizes)
    defect = symplecticity_error(M * units / units[:, None], ordering="xpxp")
    print(f"{name}: error {error:.1e}, ‖M⁺M − I‖ = {defect:.0e}")
