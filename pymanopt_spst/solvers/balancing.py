"""Take the units out of a positive-definite matrix, by a symplectic scaling."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..linalg import EPSILON, from_xxpp, power_of_two, to_xxpp
from ..problems.matrices import NOT_DEFINITE, Product, as_inverse, as_product, factorize
from ..validation import Array
from .ritz import whitener

_SINGULAR_CONDITION = 1e14


class Balanced:
    """B = TAT/unit in the order xxpp, with T = diag(s, 1/s) and sᵢ⁴ ≈ A[n+i, n+i]/A[i, i].

    T is symplectic, so B has the symplectic eigenvalues of A/unit. All factors are
    powers of two, and round nothing. An operator hides its diagonal, so it gets one s
    for all coordinates, from the mean of each half.

    Args:
        A: From `as_symmetric`. A dense one is overwritten.
        ordering: That of A and of the preconditioner.
        preconditioner: An approximation of A⁻¹, or None to factor A if it can be.

    Attributes:
        matrix: B, unless A is an operator.
        multiply: X ↦ BX.
        solve: X ↦ B⁻¹X, or an approximation, or None.
        roots: The square roots of the diagonal of B, as a column.
        is_factored: Whether `solve` is exact.
    """

    def __init__(self, A: Any, ordering: str, preconditioner: Any) -> None:
        self.size, self._ordering = A.shape[0], ordering
        shuffle = to_xxpp(np.arange(self.size), ordering, axes=[0])
        is_operator = isinstance(A, LinearOperator)
        diagonal = _mean_diagonal(A, shuffle) if is_operator else A.diagonal()[shuffle]
        if not (diagonal > 0).all():
            raise ValueError(NOT_DEFINITE)
        roots = diagonal.reshape(2, -1) ** 0.25
        s = power_of_two(np.sqrt(2) * roots[1] / roots[0])
        T = np.concatenate([s, 1 / s])
        self._T, self.unit = T[:, None], power_of_two((T * diagonal * T).max())
        self.roots = (T * np.sqrt(diagonal) / np.sqrt(self.unit))[:, None]
        if is_operator:
            self.multiply = self._wrap(as_product(A, "matrix"), self._T, 1 / self.unit)
        else:
            A = A if ordering == "xxpp" else A[shuffle][:, shuffle]
            self.matrix = _scale(A, T, T / self.unit)
            self.multiply = as_product(self.matrix, "matrix")
        self.is_factored = preconditioner is None and not is_operator
        self.solve: Product | None = factorize(self.matrix) if self.is_factored else None
        if preconditioner is not None:
            inverse = as_inverse(preconditioner, self.size)
            self.solve = self._wrap(inverse, 1 / self._T, self.unit)

    def _wrap(self, product: Product, weights: Array, factor: float) -> Product:
        """Return a product in the user's order, scaled on both sides, in our order."""

        def wrapped(X: Array) -> Array:
            Y = product(from_xxpp(weights * X, self._ordering, axes=[0]))
            return (factor * weights) * to_xxpp(Y, self._ordering, axes=[0])

        return wrapped

    def rounding(self, S: Array) -> Array:
        """Estimate the rounding error of each entry of BS."""
        roots = self.roots
        mean = np.linalg.norm(roots * S, axis=0) / np.sqrt(self.size)
        return 4 * EPSILON * roots * (roots * np.abs(S) + mean)

    def require_curvature(self, S: Array, BS: Array) -> None:
        """Raise ValueError if xᵀBx is lost in rounding for some x in the range of S."""
        whitened = self.roots * S @ whitener(S.T @ BS)
        if np.linalg.norm(whitened) ** 2 > _SINGULAR_CONDITION:
            raise ValueError(NOT_DEFINITE)

    def to_balanced(self, S: Array) -> Array:
        """Return the vectors for B that stand for the vectors S of A."""
        return S / self._T

    def from_balanced(self, S: Array) -> Array:
        """Return the vectors for A that stand for the vectors S of B."""
        return S * self._T


def _mean_diagonal(A: LinearOperator, shuffle: Array) -> Array:
    """Estimate the mean of the diagonal over the x and over the p, from random probes."""
    n = len(shuffle) // 2
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, 4))
    probes = np.zeros((2 * n, 8))
    probes[shuffle[:n], :4] = probes[shuffle[n:], 4:] = signs
    quotients = np.sum(probes * as_product(A, "matrix")(probes), axis=0) / n
    return np.repeat(quotients.reshape(2, 4).mean(axis=1), n)


def _scale(A: Any, rows: Array, columns: Array) -> Any:
    if not isinstance(A, np.ndarray):
        left, right = scipy.sparse.diags_array(rows), scipy.sparse.diags_array(columns)
        return scipy.sparse.csr_array(left @ A @ right)
    A *= rows[:, None]
    A *= columns
    return A
