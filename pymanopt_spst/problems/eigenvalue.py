"""The trace whose minimum is twice the sum of the k smallest symplectic eigenvalues."""

from functools import cached_property
from typing import Any

import numpy as np
import pymanopt

from ..geometry.euclidean import solve_lyapunov
from ..geometry.frame import Frame
from ..linalg import apply_j, form, sym
from ..manifolds.base import SymplecticManifold
from ..validation import Array
from .cost import LocalCost, build_problem, point_shape
from .matrices import Product, as_inverse, as_product, as_symmetric, factorize


def eigenvalue_problem(
    manifold: SymplecticManifold, matrix: Any, *, preconditioner: Any = False
) -> pymanopt.Problem:
    """Return the problem of minimising tr(UᵀAU).

    Args:
        manifold: A `SymplecticStiefel` or `SymplecticGroup`.
        matrix: A, symmetric and of shape (2n, 2n): array-like, SciPy sparse or a
            `LinearOperator`. There is a minimum if it is positive definite, which is
            checked only when it is factored.
        preconditioner: True factors A. An approximate inverse of A, symmetric and
            positive definite, can be given instead, in any form that `matrix` takes or
            as a function of a (2n, m) array. `TrustRegions` and `ConjugateGradient` then
            use X ↦ ½A⁻¹(X − JUω), with the skew ω that makes it tangent.

    Raises:
        ValueError: If the matrix has another shape, is complex, not finite or not
            symmetric, or cannot be factored.
    """
    rows = point_shape(manifold, needs_basis=True)[0]
    A = as_symmetric(matrix, "matrix", rows)
    solve = None
    if preconditioner is True:
        solve = factorize(A)
    elif preconditioner is not False and preconditioner is not None:
        solve = as_inverse(preconditioner, rows)
    return trace_problem(manifold, as_product(A, "matrix"), solve)


def trace_problem(
    manifold: SymplecticManifold, multiply: Product, solve: Product | None
) -> pymanopt.Problem:
    """Return `eigenvalue_problem`, given X ↦ AX and, to precondition, X ↦ A⁻¹X."""
    return build_problem(manifold, lambda U: _Trace(U, multiply, solve), solve is not None)


class _Trace(LocalCost):
    def __init__(self, U: Array, multiply: Product, solve: Product | None) -> None:
        self._U, self._multiply, self._solve = U, multiply, solve or np.copy
        self._AU = multiply(U)
        self.value = float(np.vdot(U, self._AU))

    @cached_property
    def gradient(self) -> Array:
        return 2 * self._AU

    def hessian(self, Delta: Array) -> Array:
        return 2 * self._multiply(Delta)

    @cached_property
    def _normals(self) -> tuple[Array, Array, Array]:
        """N = A⁻¹JU, and the eigenvalues and eigenvectors of B = (JU)ᵀN."""
        N = self._solve(apply_j(self._U))
        values, vectors = np.linalg.eigh(sym(-form(self._U, N)))
        if not values[0] > 0:
            raise ValueError("preconditioner is not positive definite")
        return N, values, vectors

    def precondition(self, frame: Frame, F: Array) -> Array:
        # Y − Nω is tangent when Bω + ωB = (JU)ᵀY − Yᵀ(JU).
        N, values, vectors = self._normals
        Y = self._solve(F)
        UJY = vectors.T @ form(self._U, Y) @ vectors
        omega = vectors @ solve_lyapunov(values, UJY.T - UJY) @ vectors.T
        return 0.5 * (Y - N @ omega)
