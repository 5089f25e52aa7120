"""Functions of a square matrix M, applied to tall matrices X, whatever form M is in."""

import abc
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from ..linalg import to_complex, to_real
from ..validation import Array


class Operator(abc.ABC):
    """A square matrix M."""

    @abc.abstractmethod
    def apply(self, X: Array) -> Array:
        """Return MX."""

    @abc.abstractmethod
    def resolvent(self, X: Array) -> Array:
        """Return (I − M/2)⁻¹X."""

    @abc.abstractmethod
    def exp(self) -> Callable[[Array], Array]:
        """Return X ↦ exp(M)X."""

    def cayley(self, X: Array) -> Array:
        """Return cay(M/2)X = (I + M/2)(I − M/2)⁻¹X."""
        return 2 * self.resolvent(X) - X


def solve_shifted(M: Array, X: Array) -> Array:
    """Return (I − M/2)⁻¹X for an explicit M."""
    shifted = -0.5 * M
    shifted.flat[:: len(M) + 1] += 1
    return np.linalg.solve(shifted, X)


class Dense(Operator):
    """M, entry by entry."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def apply(self, X: Array) -> Array:
        """Return MX."""
        return self._matrix @ X

    def resolvent(self, X: Array) -> Array:
        """Return (I − M/2)⁻¹X."""
        return solve_shifted(self._matrix, X)

    def exp(self) -> Callable[[Array], Array]:
        """Return X ↦ exp(M)X."""
        return partial(np.matmul, scipy.linalg.expm(self._matrix))


class LowRank(Operator):
    """M = LR, for a tall L and a wide R. Functions of M are functions of the small RL."""

    def __init__(self, left: Array, right: Array) -> None:
        self._left, self._right = left, right

    @cached_property
    def _core(self) -> Array:
        return self._right @ self._left

    def apply(self, X: Array) -> Array:
        """Return L(RX)."""
        return self._left @ (self._right @ X)

    def resolvent(self, X: Array) -> Array:
        """Return X + ½ L (I − RL/2)⁻¹ RX."""
        L, R = self._left, self._right
        return X + L @ solve_shifted(self._core, 0.5 * (R @ X))

    def exp(self) -> Callable[[Array], Array]:
        """Return X ↦ X + L φ₁(RL) RX, where φ₁(z) = (eᶻ − 1)/z."""
        return self._apply_exp

    def _apply_exp(self, X: Array) -> Array:
        L, R = self._left, self._right
        # φ₁(A)B is the top right block of exp([[A, B], [0, 0]]).
        top = np.hstack([self._core, R @ X])
        bordered = np.vstack([top, np.zeros((X.shape[1], top.shape[1]))])
        return X + L @ scipy.linalg.expm(bordered)[: len(R), len(R) :]


class Realified(Operator):
    """A complex n x n operator, acting on real matrices [a; b] as on a + ib."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def apply(self, X: Array) -> Array:
        """Return MX."""
        return to_real(self._operator.apply(to_complex(X)))

    def resolvent(self, X: Array) -> Array:
        """Return (I − M/2)⁻¹X."""
        return to_real(self._operator.resolvent(to_complex(X)))

    def exp(self) -> Callable[[Array], Array]:
        """Return X ↦ exp(M)X."""
        exponential = self._operator.exp()
        return lambda X: to_real(exponential(to_complex(X)))
