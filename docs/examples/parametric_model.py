"""A reduced model at a new parameter, from bases at two others, through pyMOR's reductor.

A string with a stiff part is let go from under a load. The parameter is that stiffness.
"""

import numpy as np
import scipy.sparse
from pymor.algorithms.symplectic import SymplecticBasis
from pymor.core.logger import set_log_levels
from pymor.models.symplectic import QuadraticHamiltonianModel
from pymor.operators.block import BlockDiagonalOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.symplectic import QuadraticHamiltonianRBReductor

from pymanopt_spst import interpolate_bases, proper_symplectic_decomposition

set_log_levels({"pymor": "ERROR"})
n, k = 100, 10
x = np.linspace(0, 1, n + 1)
D = n * scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))


def model(stiffening):
    tension = scipy.sparse.diags_array(1 + stiffening * np.exp(-(((x - 0.3) / 0.1) ** 2)))
    blocks = (D.T @ tension @ D).tocsc(), scipy.sparse.identity(n, format="csc")
    H = BlockDiagonalOperator([NumpyMatrixOperator(block) for block in blocks])
    start = np.r_[np.linalg.solve(blocks[0].toarray(), x[1:] ** 2), np.zeros(n)]
    return QuadraticHamiltonianModel(4, H.source.from_numpy(start), H, nt=400)


def basis_of(fom):
    return proper_symplectic_decomposition(fom.solve(), k, weight=fom.H_op).basis


def error_of(basis, fom, pairs=k):
    vectors = SymplecticBasis.from_array(fom.solution_space.from_numpy(basis))
    reductor, states = QuadraticHamiltonianRBReductor(fom, vectors), fom.solve()
    error = states - reductor.reconstruct(reductor.reduce(2 * pairs).solve())
    return np.sqrt(error.norm2(fom.H_op).sum() / states.norm2(fom.H_op).sum())


fom, neighbours = model(2.0), [basis_of(model(1.0)), basis_of(model(3.0))]
bases = {
    "a neighbour's": neighbours[0],
    "interpolated": interpolate_bases(neighbours, [0.5, 0.5]),
    "its own": basis_of(fom),
}
errors = {name: [error_of(U, fom, m) for m in (k // 2, k)] for name, U in bases.items()}
for name, (half, whole) in errors.items():
    print(f"{name:>14} basis: {whole:.4f} in energy, and {half:.4f} with half of its pairs")
