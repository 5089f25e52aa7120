"""Mq″ + Gq′ + Kq = 0 as a pencil, which takes solves with K and none with M."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import eigsh

from ...linalg import EPSILON
from ...linalg.semidefinite import Grounded
from ...linalg.symmetric import Explicit, NotDefiniteError, Symmetric, by_rows
from ...validation import Array, LinearMap
from ..ritz import semidefinite_whitener, whitener
from .pencils import Pencil, whitened_coordinates
from .search import Search

_MECHANISM = (
    "stiffness and mass share a null vector: some motion has neither, and so any "
    "frequency. Hold it fixed, or give it a mass"
)


class Standing(Pencil):
    """Kφ = ω²Mφ, with real modes that have φᵀMφ = 1."""

    phase = 1

    def __init__(self, K: Explicit, M: Symmetric) -> None:
        self.K, self.M, self.grounded = K, M, Grounded(K)
        self.null, self.is_clear = self.grounded.null, self.grounded.is_clear
        self.roots, self.precision = np.sqrt(K.diagonal()), K.precision
        # A coordinate with no stiffness is scaled as if it had the highest frequency.
        masses = np.sqrt(M.diagonal())
        has_both = (masses > 0) & (self.roots > 0)
        self.highest = (self.roots[has_both] / masses[has_both]).max(initial=0) or 1.0
        self.units = _filled(self.roots, self.highest * masses)

    def energy(self, X: Array) -> Array:
        """Return KX."""
        return self.K.multiply(X)

    def magnitude(self, X: Array) -> Array:
        """Return |K||X|."""
        return self.K.magnitude(X)

    def form(self, X: Array) -> Array:
        """Return MX."""
        return self.M.multiply(X)

    def advance(self, X: Array) -> Array:
        """Return K⁻¹MX."""
        return self.grounded.solve(self.M.multiply(X))

    def whole_space(self) -> Array:
        """Return L⁻ᵀ, for K = LLᵀ."""
        return whitened_coordinates(self.K, self.grounded.kept)

    def zero_vectors(self) -> tuple[Array, Array]:
        """Return the rigid-body modes, which are all free."""
        N = self.null
        for _ in range(2 if N.size else 0):
            try:
                N = N @ whitener(N.T @ self.M.multiply(N))
            except NotDefiniteError:
                raise ValueError(_MECHANISM) from None
        # Rounding gives a motion without mass a little, from its neighbours or its own.
        scaled = by_rows(self.units, N) / self.highest
        if (
            np.sum(abs(N) * self.M.magnitude(N) + EPSILON * scaled**2, axis=0) > 1e13
        ).any():
            raise ValueError(_MECHANISM)
        return N, np.ones(N.shape[1], dtype=bool)


class StandingSearch(Search):
    """The search by Lanczos's method, with one real vector for a mode."""

    pencil: Standing
    width = 1

    def call_arpack(self, gain: float, **options: Any) -> Any:
        """Return what `eigsh` does for K⁻¹M/gain."""
        solve = self.pencil.grounded.solve
        # In this mode ARPACK takes the first product for K times the second: deflate both.
        return eigsh(
            self.wrapped(lambda x: self.pencil.form(self.deflate(x)) / gain),
            Minv=self.wrapped(lambda x: self.finish_product(solve(x))),
            **options,
        )


class Gyroscopic(Pencil):
    """In the state (q, v), with v = q′, E is diag(K, M) and Ω is [[G, M], [−M, 0]].

    The momentum is p = Mv + Gq/2. No product sees a part of v that has no mass.
    """

    def __init__(self, standing: Standing, G: LinearMap) -> None:
        self._standing, self._K, self._M, self._G = standing, standing.K, standing.M, G
        self._n, masses = standing.K.size, np.sqrt(standing.M.diagonal())
        self.null = np.vstack([standing.null, np.zeros_like(standing.null)])
        self.is_clear, self.precision = standing.is_clear, standing.precision
        self.roots = np.r_[standing.roots, masses]
        self.units = np.r_[
            standing.units, _filled(masses, standing.units / standing.highest)
        ]

    def energy(self, X: Array) -> Array:
        """Return (Kq, Mv)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([self._K.multiply(q), self._M.multiply(v)])

    def magnitude(self, X: Array) -> Array:
        """Return (|K||q|, |M||v|)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([self._K.magnitude(q), self._M.magnitude(v)])

    def form(self, X: Array) -> Array:
        """Return (Gq + Mv, −Mq)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([self._G(q) + self._M.multiply(v), -self._M.multiply(q)])

    def advance(self, X: Array) -> Array:
        """Return (K⁻¹(Gq + Mv), −q)."""
        q, v = X[: self._n], X[self._n :]
        forces = self._G(q) + self._M.multiply(v)
        return np.concatenate([self._standing.grounded.solve(forces), -q])

    def whole_space(self) -> Array:
        """Return a basis that leaves out the velocities without mass."""
        velocities = semidefinite_whitener(self._M.dense())
        return scipy.linalg.block_diag(self._standing.whole_space(), velocities)

    def zero_vectors(self) -> tuple[Array, Array]:
        """Return the rigid-body modes. Two that G couples make one pair, not a free one."""
        try:
            return super().zero_vectors()
        except NotDefiniteError:
            raise ValueError(_MECHANISM) from None

    def canonical(self, X: Array) -> Array:
        """Return (q, p) for (q, v)."""
        q, v = X[: self._n], X[self._n :]
        return np.concatenate([q, self._M.multiply(v) + 0.5 * self._G(q)])


def _filled(sizes: Array, others: Array) -> Array:
    return np.where(sizes > 0, sizes, np.where(others > 0, others, 1.0))
