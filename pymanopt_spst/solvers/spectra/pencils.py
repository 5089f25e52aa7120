"""The Hermitian problem Ez = λFz, as the searches see it."""

import abc
from functools import cached_property

import numpy as np

from ...linalg import xxpp_order
from ...linalg.semidefinite import Grounded
from ...linalg.symmetric import Explicit, Symmetric, by_rows
from ...validation import Array
from ..ritz import whitener
from .modes import Modes, inner, mapped, measure
from .zero_modes import zero_pairs


class Pencil(abc.ABC):
    """An energy E, positive semidefinite, and a real form Ω, with F = phase · Ω.

    Attributes:
        phase: −i for a skew Ω. It is 1 for a symmetric one, whose modes are real.
        roots: The square roots of the diagonal of E.
        units: The same, with a typical size in place of each zero.
        null: A basis of the null space of E.
        is_clear: Whether a gap divides that from the rest.
        precision: The rounding unit of the type in which E came.
    """

    phase: complex = -1j
    roots: Array
    units: Array
    null: Array
    is_clear: bool = True
    precision: float

    @abc.abstractmethod
    def energy(self, X: Array) -> Array:
        """Return EX."""

    @abc.abstractmethod
    def magnitude(self, X: Array) -> Array:
        """Return |E||X|."""

    @abc.abstractmethod
    def form(self, X: Array) -> Array:
        """Return ΩX."""

    @abc.abstractmethod
    def advance(self, X: Array) -> Array:
        """Return a Y with EY = ΩX."""

    @abc.abstractmethod
    def whole_space(self) -> Array:
        """Return a dense E-orthonormal basis of the states, up to null vectors."""

    def dual(self, Z: Array) -> Array:
        """Return FZ."""
        return self.phase * mapped(self.form, Z)

    def measure(self, Z: Array) -> Modes:
        """Return Z with its values and residuals."""
        return measure(Z, mapped(self.energy, Z), self.dual(Z), self.roots, self.units)

    def zero_vectors(self) -> tuple[Array, Array]:
        """Return the modes of value 0, and which of them are free particles."""
        return zero_pairs(self)

    @cached_property
    def zero_modes(self) -> Modes:
        """The modes of value 0. As Ez vanishes, their residuals are relative to z."""
        Z, free = self.zero_vectors()
        misses = mapped(self.energy, Z)
        if np.iscomplexobj(Z):
            misses += 1j * free * self.form(Z.real.copy())
        misses, scaled = by_rows(1 / self.units, misses), by_rows(self.units, Z)
        residuals = np.sqrt(inner(misses, misses) / inner(scaled, scaled))
        # The rank decision has answered for the energy of a null vector.
        floors = np.full(len(free), np.sqrt(self.precision))
        return Modes(np.zeros(len(free)), Z, free, residuals, floors)


class MatrixPencil(Pencil):
    """Az = dFz, in the user's ordering. A matrix with entries is factored on demand."""

    def __init__(self, A: Symmetric, ordering: str) -> None:
        self.matrix, self.precision = A, A.precision
        self.order = xxpp_order(A.size, ordering)
        n = A.size // 2
        self._x = slice(n) if ordering == "xxpp" else slice(0, None, 2)
        self._p = slice(n, None) if ordering == "xxpp" else slice(1, None, 2)
        self.roots = np.sqrt(A.diagonal().clip(0))
        self.null = np.empty((A.size, 0))
        # A pair with a zero gets the units in which it is as large as the largest pair.
        partner = np.abs(self.form(self.roots))
        self.sizes = self.roots * partner  # √(AₓₓAₚₚ), for both coordinates of each pair
        largest = self.sizes.max() or 1.0
        filling = largest / np.where(partner > 0, partner, np.sqrt(largest))
        self.units = np.where(self.roots > 0, self.roots, filling)

    def factor(self) -> None:
        """Find the null space, and prepare for `advance`."""
        assert isinstance(self.matrix, Explicit)
        # Among graded coordinates, a null vector lives mostly in the small ones.
        sizes = self.units * np.abs(self.form(self.units))
        self.grounded = Grounded(self.matrix, np.sqrt(sizes.min() / sizes).clip(1e-2))
        self.null, self.is_clear = self.grounded.null, self.grounded.is_clear

    def energy(self, X: Array) -> Array:
        """Return AX."""
        return self.matrix.multiply(X)

    def magnitude(self, X: Array) -> Array:
        """Return |A||X|."""
        return self.matrix.magnitude(X)

    def form(self, X: Array) -> Array:
        """Return JX."""
        Y = np.empty(X.shape, X.dtype)
        Y[self._x], Y[self._p] = X[self._p], -X[self._x]
        return Y

    def advance(self, X: Array) -> Array:
        """Return A⁻¹JX."""
        return self.grounded.solve(self.form(X))

    def whole_space(self) -> Array:
        """Return L⁻ᵀ, for A = LLᵀ."""
        return whitened_coordinates(self.matrix, self.grounded.kept)


def whitened_coordinates(A: Symmetric, kept: Array) -> Array:
    """Return an A-orthonormal basis of the given coordinates."""
    W = np.zeros((A.size, len(kept)))
    W[kept] = whitener(A.dense()[np.ix_(kept, kept)])
    return W
