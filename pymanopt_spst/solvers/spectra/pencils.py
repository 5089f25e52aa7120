"""The Hermitian problem Ez = λFz, as the searches see it."""

import abc

import numpy as np

from ...linalg import EPSILON, xxpp_order
from ...linalg.columns import mapped
from ...linalg.semidefinite import Rank, Shifted, rank_among
from ...linalg.symmetric import Explicit, Symmetric, by_rows
from ...validation import Array
from .modes import Modes, measure


class Pencil(abc.ABC):
    """An energy E, positive semidefinite, and a real form Ω, with F = phase · Ω.

    The one matrix that is factored is B = E + σF + δ diag(E), which is definite. A definite
    F allows σ > 0, which moves no mode. Otherwise δ, no more than rounding, has to serve.

    Attributes:
        phase: −i for a skew Ω. It is 1 for a symmetric one, whose modes are real.
        matrix: E, or the part of it that is factored.
        roots: The square roots of the diagonal of E.
        units: The same, with a typical size in place of each zero.
        sigma: σ.
        delta: δ.
        low: About the most that rounding makes of a zero mode's value.
        null: Null vectors of E, if Ω is skew: all, or more than the zero modes asked for.
        is_clear: Whether a gap divides those from the rest.
    """

    phase: complex = -1j
    matrix: Symmetric
    roots: Array
    units: Array
    null: Array
    sigma, delta, low, is_clear = 0.0, 0.0, 0.0, True

    @abc.abstractmethod
    def form(self, X: Array) -> Array:
        """Return ΩX."""

    @abc.abstractmethod
    def advance(self, X: Array) -> Array:
        """Return B⁻¹ΩX."""

    def rank_of(self, Z: Array) -> Rank:
        """Tell which vectors are null, and whether the others' values are known to 1%."""
        return rank_among(self.matrix, Z)

    def energy(self, X: Array) -> Array:
        """Return EX."""
        return self.matrix.multiply(X)

    def is_sure_of(self, modes: Modes) -> bool:
        """Tell whether rounding leaves both the rank and these values clear."""
        is_null, is_clear = self.rank_of(modes.vectors[:, modes.values > 0])
        return is_clear and not is_null.any() and bool(self.is_clear or modes.values.all())

    def shifted(self, X: Array) -> Array:
        """Return BX."""
        BX = self.energy(X)
        if self.sigma:
            BX += self.sigma * self.form(X)
        return BX + by_rows(self.delta * self.units**2, X) if self.delta else BX

    def dual(self, Z: Array) -> Array:
        """Return FZ."""
        return self.phase * mapped(self.form, Z)

    @property
    def rounding(self) -> float:
        """The relative change of E that the shift and the rank decision have made."""
        dropped = self.matrix.precision if self.null.size else 0
        return max(EPSILON, self.delta / 16, dropped / 16)

    def measure(self, Z: Array) -> Modes:
        """Return Z with its values and residuals."""
        EZ, FZ = mapped(self.energy, Z), self.dual(Z)
        return measure(Z, EZ, FZ, self.roots, self.units, self.rounding)


class MatrixPencil(Pencil):
    """Az = dFz, in the user's ordering. A matrix with entries is factored on demand."""

    def __init__(self, A: Symmetric, ordering: str) -> None:
        self.matrix, self.order, n = A, xxpp_order(A.size, ordering), A.size // 2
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

    def factor(self, k: int) -> None:
        """Prepare for `advance`, and find null vectors enough for k zero modes."""
        assert isinstance(self.matrix, Explicit)
        self._factor = Shifted(self.matrix)
        self.null, self.is_clear = self._factor.null_vectors(2 * k + 2)
        self.delta = self._factor.shift or 16 * EPSILON * bool(self.null.size)

    def form(self, X: Array) -> Array:
        """Return JX."""
        Y = np.empty(X.shape, X.dtype)
        Y[self._x], Y[self._p] = X[self._p], -X[self._x]
        return Y

    def advance(self, X: Array) -> Array:
        """Return B⁻¹JX."""
        return self._factor.solve(self.form(X))
