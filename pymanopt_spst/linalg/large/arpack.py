"""ARPACK within a budget of cycles, so that running out of them loses little."""

import inspect
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ...validation import Array, LinearMap
from ..products import EPSILON

Found = tuple[Array, Array]  # eigenvalues and vectors
_FIRST_TRY, _WIDE_BASIS, _OTHER_CYCLES = 60, 120, 3
# After a breakdown it draws a vector. Before SciPy 1.17 that takes no seed.
_TAKES_SEED = "rng" in inspect.signature(eigs).parameters


class Arpack:
    """The calls of one search.

    Attributes:
        cycles: The number of times that it has filled its basis.
        is_cut_short: Whether the budget has stopped it.
    """

    def __init__(
        self, size: int, basis: int, budget: int, rng: np.random.Generator
    ) -> None:
        self._size, self._budget, self.cycles, self.is_cut_short = size, budget, 0, False
        self._seed, self._products = {"rng": rng} if _TAKES_SEED else {}, 0
        self._least_basis = basis

    def wrapped(self, product: LinearMap, is_counted: bool = False) -> LinearOperator:
        """Return a product in the form that ARPACK takes."""

        def counted(x: Array) -> Array:
            self._products += is_counted
            return product(x)

        return LinearOperator((self._size, self._size), counted, dtype=np.float64)

    def in_place_of(
        self, method: Callable[[int], tuple[Array | None, int]], k: int
    ) -> Array | None:
        """Run another method for k vectors, on the products of a few cycles."""
        basis = self._basis(k)
        cycles = min(_OTHER_CYCLES, (self._budget - self.cycles) // 2)
        found, products = method(max(0, min(cycles * basis, self._size // 2)))
        self.cycles += -(-products // basis)
        return found

    def _basis(self, k: int) -> int:
        return max(3 * k // 2 + 12, self._least_basis)

    def dominant(self, call: Callable[..., Found], k: int, x: Array, tol: float) -> Found:
        """Return the k dominant pairs, or the best so far. `call` is `eigs` or its like."""

        def attempt(start: Array, tol: float, most: int) -> Found | None:
            left, self._products = self._budget - self.cycles, 0
            most, ncv = max(1, min(most, left)), min(basis, self._size)
            try:
                found = call(k=k, ncv=ncv, v0=start, tol=tol, maxiter=most, **self._seed)
            except ArpackNoConvergence:
                self.cycles += most
                return None
            self.cycles += min(most, max(left, 0), -(-self._products // ncv))
            return found

        basis = self._basis(k)
        if found := attempt(x, tol, min(_FIRST_TRY, max(10, self._budget // 3))):
            return found
        # A run that fails returns no unconverged vector. So tighten the tolerance in
        # stages, each from the vectors of the last. The first is what one basis holds.
        basis = max(basis, _WIDE_BASIS) if self.cycles < self._budget else basis
        best = attempt(x, 1e100, 1)
        assert best is not None
        for stage in np.geomspace(1e-2, min(1e-2, max(tol, EPSILON)), 5):
            start = (best[1].real + best[1].imag).sum(axis=1)
            found = (
                attempt(start, stage, self._budget) if self.cycles < self._budget else None
            )
            if found is None:
                self.is_cut_short = True
                break
            best = found
        return best
