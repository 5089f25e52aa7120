"""Take the units out of a positive-definite matrix, by a symplectic scaling."""

import numpy as np

from ..linalg import EPSILON, power_of_two, to_xxpp
from ..linalg.symmetric import Explicit, NotDefiniteError, Symmetric, by_rows
from ..validation import Array, LinearMap
from .ritz import whitener

_SINGULAR_CONDITION = 1e14


class Balanced:
    """B = TAT/unit in the order xxpp, with T = diag(s, 1/s)."""

    def __init__(self, A: Symmetric, ordering: str, inverse: Symmetric | None) -> None:
        self.size = A.size
        self._shuffle = to_xxpp(np.arange(self.size), ordering, axes=[0])
        diagonal = A.diagonal()[self._shuffle]
        if not (diagonal > 0).all():
            raise NotDefiniteError("matrix", "it is indefinite or singular")
        roots = diagonal.reshape(2, -1) ** 0.25
        s = power_of_two(np.sqrt(2) * roots[1] / roots[0])
        T = np.concatenate([s, 1 / s])
        self._T, self.unit = T[:, None], power_of_two((T * diagonal * T).max())
        self.roots = (T * np.sqrt(diagonal) / np.sqrt(self.unit))[:, None]
        self.multiply = self._wrap(A.multiply, T, 1 / self.unit)
        self.is_factored = inverse is None and isinstance(A, Explicit)
        self.solve = None
        if self.is_factored:
            A.require_definite()
            self.solve = self._wrap(A.solve, 1 / T, self.unit)
        elif inverse is not None:
            self.solve = self._wrap(inverse.multiply, 1 / T, self.unit)

    def _wrap(self, product: LinearMap, weights: Array, factor: float) -> LinearMap:
        back = np.argsort(self._shuffle)
        return lambda X: by_rows(
            factor * weights, product(by_rows(weights, X)[back])[self._shuffle]
        )

    def rounding(self, S: Array) -> Array:
        """Estimate the rounding error of each entry of BS."""
        roots = self.roots
        mean = np.linalg.norm(roots * S, axis=0) / np.sqrt(self.size)
        return 4 * EPSILON * roots * (roots * np.abs(S) + mean)

    def require_curvature(self, S: Array, BS: Array) -> None:
        """Raise ValueError if xᵀBx is lost in rounding for some x in the range of S."""
        whitened = self.roots * S @ whitener(S.T @ BS)
        if np.linalg.norm(whitened) ** 2 > _SINGULAR_CONDITION:
            raise NotDefiniteError("matrix", "it is indefinite or singular")

    def to_balanced(self, S: Array) -> Array:
        """Return the vectors for B that stand for the vectors S of A."""
        return S / self._T

    def from_balanced(self, S: Array) -> Array:
        """Return the vectors for A that stand for the vectors S of B."""
        return S * self._T
