"""A few modes at one end of the spectrum, by ARPACK with locking.

The operator E⁻¹Ω has the eigenvalues ±i/λ, or 1/λ for a symmetric Ω, and is normal in the
inner product of E. The modes found so far are projected out. That removes the zero modes,
lets values that are orders apart be found in turn, and shows up any copy of a multiple
value that one start vector has missed.
"""

from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.linalg.blas import dgemv
from scipy.sparse.linalg import (
    ArpackError,
    ArpackNoConvergence,
    LinearOperator,
    eigs,
)

from ...linalg.symmetric import by_rows
from ...validation import Array, LinearMap
from ..driver import Settings
from ..ritz import semidefinite_whitener
from .modes import Modes, as_columns, inner, mapped, orthonormalised
from .pencils import Pencil
from .probe import rules_out

_SPAN = 1e5  # of the values that one round accepts
_EQUAL = 1e-11
_PARALLEL = 1e-4
_SMALL = 40
_RISK = 1e-5  # that a copy which ARPACK has missed hides from the probe too


class Search:
    """Looks for the modes of the smallest nonzero values.

    Attributes:
        iterations: The number of times that ARPACK has filled its basis.
        is_cut_short: Whether `max_iterations` stopped it.
        is_unsure: Whether the look for an overlooked mode ended without an answer.
    """

    least_basis, width = 20, 2  # real vectors in ARPACK's basis, and for one mode

    def __init__(
        self, pencil: Pencil, settings: Settings, generator: np.random.Generator
    ) -> None:
        self.pencil, self._settings, self._generator = pencil, settings, generator
        self.iterations, self.is_cut_short, self.is_unsure = 0, False, False
        self._size, self._products = len(pencil.units), 0
        self._locked = self._duals = np.empty((self._size, 0))
        self._lock(pencil.zero_modes.vectors)

    def operator(self, X: Array) -> Array:
        """Return the product with the operator whose dominant modes are wanted."""
        return self.pencil.advance(X)

    def dominance(self, values: Array) -> Array:
        """Return the size of that operator's eigenvalues."""
        return 1 / values

    def call_arpack(self, gain: float, **options: Any) -> Any:
        """Return what `eigs` does for that operator over `gain`."""
        step = self.wrapped(lambda x: self.finish_product(self.operator(x)) / gain)
        return eigs(step, Minv=self.wrapped(lambda x: x), **options)

    def wrapped(self, product: LinearMap) -> LinearOperator:
        """Return a product in the form that ARPACK takes."""
        return LinearOperator((self._size, self._size), product, dtype=np.float64)

    def finish_product(self, y: Array) -> Array:
        """Count a product with the operator, and return it deflated."""
        self._products += 1
        return self.deflate(y)

    def is_direct(self, count: int) -> bool:
        """Tell whether the whole space is hardly larger than ARPACK's basis."""
        room = self._size - self._locked.shape[1]
        return room <= max(_SMALL, 4 * self.width * count)

    def run(self, count: int, start: Array | None = None) -> Modes:
        """Return `count` modes by ascending value, or all that there are if fewer."""
        found = self.pencil.zero_modes.pick(np.s_[:0])
        missing, extra = count, 1
        while missing > 0:
            is_direct = self.is_direct(missing)
            batch = self._round(missing, start, is_direct)
            if not len(batch.values) or self._is_noise(batch, found):
                break
            self._settings.report(f"{self.iterations:5d}  {batch.residuals.max():.6e}")
            self._lock(batch.vectors)
            least = self.dominance(found.values).min(initial=np.inf)
            is_gain = len(found.values) < count or (
                self.dominance(batch.values).max() > (1 + _EQUAL) * least
            )
            self.is_unsure = not (is_gain or batch.meet(self._settings.tolerance))
            found, start = self._best(found.join(batch), count), None
            missing = count - len(found.values)
            if is_gain and not (missing or is_direct or self.is_cut_short):
                missing = extra = min(2 * extra, count) * self._may_have_overlooked(found)
        return found

    def _best(self, modes: Modes, count: int) -> Modes:
        """Return the dominant ones of modes that ascend."""
        return modes.pick(np.s_[:count])

    def _is_noise(self, batch: Modes, found: Modes) -> bool:
        """Tell whether only the infinite values of a singular Ω were left."""
        if not len(found.values) or batch.residuals.min() < 0.1:
            return False
        return bool(self.dominance(batch.values).max() < 1e-10 / found.values[0])

    def _lock(self, Z: Array) -> None:
        pairs = (self._locked, Z), (self._duals, self.pencil.dual(Z))
        self._locked, self._duals = (
            np.hstack([old, as_columns(new)]) if old.size else as_columns(new)
            for old, new in pairs
        )

    def deflate(self, X: Array) -> Array:
        """Return X without its parts along the modes that are locked."""
        if not self._locked.size:
            return X
        if X.ndim == 1:  # inside ARPACK, NumPy's BLAS threads would fight with SciPy's
            along = dgemv(1.0, self._duals.T, X)
            return dgemv(-1.0, self._locked.T, along, 1.0, X, trans=1)
        return X - self._locked @ (self._duals.T @ X)

    def _step(self, X: Array) -> Array:
        return self.deflate(self.operator(X))

    def _random(self, *columns: int) -> Array:
        gaussian = self._generator.standard_normal((self._size, *columns))
        return self.deflate(by_rows(1 / self.pencil.units, gaussian))

    def _round(self, count: int, start: Array | None, is_direct: bool) -> Modes:
        """Return up to `count` modes that are not locked."""
        tolerance = self._settings.tolerance
        if is_direct:
            modes = self._ritz(self.deflate(self.pencil.whole_space()), None, count)
        else:
            try:
                V = self._arpack(count, tolerance / 10, start)
                # Copies of one value can come out nearly parallel. A later round has them.
                W = semidefinite_whitener(V.T @ self.pencil.energy(V), _PARALLEL)
                modes = self._ritz(V, W, count)
            except ArpackError:  # as when it cannot put equal values in order
                if count > 1:
                    return self._round(count // 2, None, is_direct)
                modes = self._low_rank(count)
        if not (modes.meet(tolerance) or self.is_cut_short):
            V = as_columns(mapped(self._step, modes.vectors / self.dominance(modes.values)))
            W = semidefinite_whitener(V.T @ self.pencil.energy(V))
            refined = self._ritz(V, W, count)
            if len(refined.values) and refined.residuals.max() < modes.residuals.max():
                return refined
        return modes

    def _low_rank(self, count: int) -> Modes:
        """Search an operator whose range is too small for ARPACK's basis."""
        units, V = self.pencil.units, self._random(self._basis_size(count))
        for _ in range(2):
            V = by_rows(1 / units, np.linalg.qr(by_rows(units, self._step(V)))[0])
            V = self.deflate(V)
        return self._ritz(V, semidefinite_whitener(V.T @ self.pencil.energy(V)), count)

    def _ritz(self, V: Array, W: Array | None, count: int) -> Modes:
        """Return the best modes in the range of V, where VW is E-orthonormal."""
        pencil, products = self.pencil, V.T @ self.pencil.form(V)
        W = np.eye(len(products)) if W is None else W
        inverses, vectors = np.linalg.eigh(pencil.phase * (W.T @ products @ W))
        best = np.flatnonzero(inverses > inverses.max(initial=0) / (2 * _SPAN))[::-1]
        best = best[np.argsort(-self.dominance(1 / inverses[best]))[:count]]
        C = W @ (vectors[:, best] * np.sqrt(self.width / inverses[best]))
        Z = mapped(V.__matmul__, C)
        return pencil.measure(orthonormalised(Z, pencil.dual(Z)))

    def _basis_size(self, count: int) -> int:
        size = max(3 * self.width * count // 2 + 12, self.least_basis)
        return min(size, self._size - self._locked.shape[1])

    def _arpack(self, count: int, tolerance: float, start: Array | None) -> Array:
        """Return a real basis of the dominant modes."""
        units, x = self.pencil.units, self._random()
        if start is not None:  # the noise takes it off the wrong modes
            start = self.deflate(start / norm(units * start))
            x = start + 1e-6 * x / norm(units * x)
        # ARPACK's test is relative only for eigenvalues that are not tiny.
        y = self._step(x)
        gain, self._products = norm(units * y) / norm(units * x), 0
        if not gain > 0:
            return np.empty((self._size, 0))
        size = self._basis_size(count)
        options = {
            "M": self.wrapped(self.pencil.energy),
            "k": self.width * count,
            "ncv": size,
            "v0": y / gain,
        }
        allowed = max(1, self._settings.max_iterations - self.iterations)
        try:
            found = self.call_arpack(gain, tol=tolerance, maxiter=allowed, **options)
            self.iterations += min(allowed, -(-self._products // size))
        except ArpackNoConvergence:
            self.iterations, self.is_cut_short = self.iterations + allowed, True
            found = self.call_arpack(gain, tol=1e100, **options)  # what one basis holds
        values, vectors = found
        is_wanted = np.abs(values) > np.abs(values).max() / _SPAN
        is_wanted &= values.imag > 0 if self.width == 2 else True
        return self.deflate(as_columns(vectors[:, is_wanted]))

    def _may_have_overlooked(self, modes: Modes) -> bool:
        """Tell whether a copy may be left of any value but the least dominant of these."""
        pencil, sizes = self.pencil, self.dominance(modes.values)
        gaps = sizes / sizes.min() - 1
        if gaps.max() < _EQUAL:  # another copy would change nothing
            return False
        level = sizes.min() * (1 + 0.9 * gaps[gaps >= _EQUAL].min())
        # A mode of unit energy has a Gaussian component in the start, of this variance.
        forces = by_rows(1 / pencil.units, pencil.dual(modes.vectors))
        variance = (modes.values * inner(forces, forces)).min() / self.width
        least = variance * _RISK ** (2 / self.width)
        return not rules_out(self._step, pencil.energy, self._random(), level, least)


class SearchFromAbove(Search):
    """Looks for the largest values of a matrix, as the dominant modes of JA."""

    least_basis = 60  # the top of a discretised spectrum is crowded

    def operator(self, X: Array) -> Array:
        """Return JAX."""
        return self.pencil.form(self.pencil.energy(X))

    def dominance(self, values: Array) -> Array:
        """Return the values themselves."""
        return values

    def is_direct(self, count: int) -> bool:
        """Return False: the direct method is the caller's choice."""
        return False

    def _best(self, modes: Modes, count: int) -> Modes:
        return modes.pick(np.s_[-count:])

    def _is_noise(self, batch: Modes, found: Modes) -> bool:
        return False
