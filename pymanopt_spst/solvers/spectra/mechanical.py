"""Mq″ + Gq′ + Kq = 0 as a pencil, which takes one factor and no solve with M."""

import contextlib

import numpy as np

from ...linalg import EPSILON
from ...linalg.columns import inner, mapped
from ...linalg.semidefinite import Rank, Shifted, rank_among, require_no_negative_diagonal
from ...linalg.symmetric import Explicit, Symmetric, by_rows
from ...validation import Array, LinearMap
from .modes import Modes
from .pencils import Pencil

MECHANISM = (
    "stiffness and mass share a null vector: some motion has neither, and so any "
    "frequency. Hold it with fixed, or give it a mass"
)


class Standing(Pencil):
    """Kφ = ω²Mφ, with real modes that have φᵀMφ = 1. Rigid ones are modes like any."""

    phase = 1

    def __init__(self, K: Explicit, M: Symmetric, has_definite_mass: bool) -> None:
        require_no_negative_diagonal(K)
        self.K, self.M, self.has_definite_mass = K, M, has_definite_mass
        self.roots, masses = np.sqrt(K.diagonal()), np.sqrt(M.diagonal())
        has_both = (masses > 0) & (self.roots > 0)
        ratios = self.roots[has_both] / masses[has_both] if has_both.any() else np.ones(1)
        # The frequencies of the unknowns, each with all the others held.
        self.lowest, self.highest = ratios.min(), ratios.max()
        self.units = _filled(self.roots, self.highest * masses)
        self.matrix, self.null = K, np.empty((K.size, 0))

    def factor(self) -> None:
        """Factor K + σM, with σ just above what rounding can take from a rigid mode."""
        K, M, share = self.K, self.M, max(500 * EPSILON, 8 * self.K.precision)
        self.low = share * self.lowest**2
        if isinstance(M, Explicit):
            while True:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self.solve, self.sigma = K.plus(self.low * M.entries).factor(), self.low
                    break
                if self.low > 10 * share * self.highest**2:
                    Shifted(K)  # which refuses an indefinite one
                    raise ValueError(MECHANISM)
                self.low *= 100
        else:
            least = 0.0 if self.roots.all() else share
            factor = Shifted(K.plus(least * self.units**2))
            self.solve, self.delta = factor.solve, factor.shift + least
        if not self.has_definite_mass:
            self._require_mass()

    def _require_mass(self) -> None:
        """Refuse a motion with neither stiffness nor mass, which rounding has let pass."""
        units, mass = self.units[:, None], np.zeros(1)
        x = np.random.default_rng(0).standard_normal(units.shape) / units
        for _ in range(3):
            x = self.solve(units**2 * x)
            x /= np.linalg.norm(units * x)
            before, mass = mass, inner(x, self.form(x))
        least = max(1e-13, self.M.precision) * inner(np.abs(x), self.M.magnitude(x))
        # What it borrows from other modes fades with each step, down to rounding.
        least += 1e-2 * before + 1e-24 / self.highest**2
        if mass <= least and self.rank_of(x).is_null.all():
            raise ValueError(MECHANISM)

    def rank_of(self, Z: Array) -> Rank:
        """Tell which modes are rigid. One in empty rows has only its own error's energy."""
        slack = np.sum(by_rows(self.units * (self.roots == 0), np.abs(Z)) ** 2, axis=0)
        slack *= 1e-6 * EPSILON * (self.lowest / self.highest) ** 2
        return rank_among(self.K, Z, slack)

    def measure(self, Z: Array) -> Modes:
        """Return Z with its values and residuals. For low ones those are relative to z."""
        with np.errstate(invalid="ignore", divide="ignore"):
            modes = super().measure(Z)
        if (is_low := modes.values <= self.low).any():
            Z, values = Z[:, is_low], modes.values[is_low]
            misses = by_rows(1 / self.units, self.energy(Z) - values * self.form(Z))
            scaled = by_rows(self.units, Z)
            modes.residuals[is_low] = np.sqrt(inner(misses, misses) / inner(scaled, scaled))
            modes.floors[is_low] = 1e3 * self.rounding
        return modes

    def form(self, X: Array) -> Array:
        """Return MX."""
        return self.M.multiply(X)

    def advance(self, X: Array) -> Array:
        """Return B⁻¹MX."""
        return self.solve(self.M.multiply(X))


class Gyroscopic(Pencil):
    """In the state (q, v), with v = q′, E is diag(K, M) and Ω is [[G, M], [−M, 0]].

    The momentum is p = Mv + Gq/2. No product sees a part of v that has no mass.
    """

    def __init__(self, standing: Standing, G: LinearMap, k: int) -> None:
        self.matrix = self.K = standing.K
        self._factor, self._M, self._G = Shifted(standing.K), standing.M, G
        self._n, masses = standing.K.size, np.sqrt(standing.M.diagonal())
        null, self.is_clear = self._factor.null_vectors(2 * k + 2)
        self.null, self.delta = np.vstack([null, np.zeros_like(null)]), self._factor.shift
        self._has_mass, others = 1.0 * (masses > 0), standing.units / standing.highest
        self.roots = np.r_[standing.roots, masses]
        self.units = np.r_[standing.units, _filled(masses, others)]

    def energy(self, X: Array) -> Array:
        """Return (Kq, Mv)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([self.K.multiply(q), self._M.multiply(v)])

    def form(self, X: Array) -> Array:
        """Return (Gq + Mv, −Mq)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([self._G(q) + self._M.multiply(v), -self._M.multiply(q)])

    def advance(self, X: Array) -> Array:
        """Return (B⁻¹(Gq + Mv), −q), with no velocity where there is no mass."""
        q, v = X[: self._n], X[self._n :]
        forces = self._G(q) + self._M.multiply(v)
        return np.concatenate([self._factor.solve(forces), -by_rows(self._has_mass, q)])

    def rank_of(self, Z: Array) -> Rank:
        """Judge the rounding of K against the whole energy, of which v has a share."""
        q, v = Z[: self._n], Z[self._n :]
        return rank_among(self.K, q, beside=inner(v, mapped(self._M.multiply, v)))


def _filled(sizes: Array, others: Array) -> Array:
    return np.where(sizes > 0, sizes, np.where(others > 0, others, 1.0))
