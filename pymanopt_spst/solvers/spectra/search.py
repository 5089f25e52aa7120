"""A few modes at one end of the spectrum, by Krylov methods with locking.

The operator B⁻¹Ω has the eigenvalues ±i/λ, or 1/(λ + σ) for a symmetric Ω, and is normal in
the inner product of B. The modes found so far are projected out. That lets values that are
orders apart be found in turn, and shows up any copy of a multiple value that one start
vector has missed.
"""

from functools import partial

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import ArpackError, eigs

from ...linalg.columns import as_columns, inner, mapped, plus_low_rank
from ...linalg.large.arpack import Arpack, Found
from ...linalg.large.missed_values import rules_out
from ...linalg.large.skew_lanczos import dominant_pairs
from ...linalg.memory import require_memory
from ...linalg.symmetric import by_rows
from ...validation import Array
from ..ritz import semidefinite_whitener
from ..runs import Settings
from .modes import Modes, orthonormalised
from .pencils import Pencil

_SPAN = 1e5  # of the values that one round accepts
_EQUAL, _PARALLEL, _SMALL = 1e-11, 1e-4, 40
_RISK = 1e-5  # that a copy which ARPACK has missed hides from the probe too


class Search:
    """Looks for the modes of the smallest values, beside those of `known`.

    Attributes:
        is_unsure: Whether the look for an overlooked mode ended without an answer.
    """

    least_basis, width = 20, 2  # real vectors in ARPACK's basis, and for one mode
    tries_lanczos = True  # before ARPACK
    _has_zeros = False  # among the locked modes, where B⁻¹ would magnify their traces
    locks_all_zeros = True  # then E is definite on the rest, and δ can stay out of results

    def __init__(
        self, pencil: Pencil, known: Modes, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.pencil, self._settings, self._generator = pencil, settings, rng
        self._size, self._found, self.is_unsure = len(pencil.units), known.pick([]), False
        self.arpack = Arpack(self._size, self.least_basis, settings.max_iterations, rng)
        self._locked = self._duals = np.empty((self._size, 0))
        self._lock(known)

    def operator(self, X: Array) -> Array:
        """Return the product with the operator whose dominant modes are wanted."""
        return self.pencil.advance(X)

    def dominance(self, values: Array) -> Array:
        """Return the size of that operator's eigenvalues."""
        return 1 / values

    def run(self, count: int, start: Array | None = None) -> Modes:
        """Return `count` modes by ascending value, or all there are. It can go on."""
        columns = self._size if self._is_direct(count) else self.width * count
        require_memory((self._size, columns), 10, f"k = {count}", "ask for fewer modes")
        found, extra = self._found, 1
        missing = count - len(found.values)
        while missing > 0:
            is_direct = self._is_direct(missing)
            batch = self._round(missing, start, is_direct)
            if not len(batch.values) or self._is_noise(batch, found):
                break
            self._settings.report(f"{self.arpack.cycles:5d}  {batch.residuals.max():.6e}")
            self._lock(batch)
            least = self.dominance(found.values).min(initial=np.inf)
            is_gain = len(found.values) < count or (
                self.dominance(batch.values).max() > (1 + _EQUAL) * least
            )
            self.is_unsure = not (is_gain or batch.meet(self._settings.tolerance))
            self._found, start = self._found.join(batch), None
            best = np.argsort(-self.dominance(self._found.values), kind="stable")[:count]
            found = self._found.pick(np.sort(best))
            missing = count - len(found.values)
            if is_gain and not (missing or is_direct or self.arpack.is_cut_short):
                missing = extra = min(2 * extra, count) * self._may_have_overlooked(found)
        return found

    def _is_direct(self, count: int) -> bool:
        """Tell whether the whole space is hardly larger than ARPACK's basis."""
        return self._size - self._locked.shape[1] <= max(_SMALL, 4 * self.width * count)

    def _is_noise(self, batch: Modes, found: Modes) -> bool:
        """Tell whether only rounding was left, as of a singular Ω's infinite values."""
        if not len(found.values) or batch.residuals.min() < 0.1:
            return False
        sizes = self.dominance(batch.values), self.dominance(found.values)
        return bool(sizes[0].max() < 1e-10 * sizes[1].max())

    def _lock(self, modes: Modes) -> None:
        self._has_zeros |= bool((modes.values <= 3 * self.pencil.low).any())
        Z = modes.vectors
        self._locked, self._duals = (
            np.asfortranarray(np.hstack([old, as_columns(new)]))
            for old, new in ((self._locked, Z), (self._duals, self.pencil.dual(Z)))
        )
        self._lengths = np.sum(by_rows(self.pencil.units, self._locked) ** 2, axis=0)

    def deflate(self, X: Array) -> Array:
        """Return X without its parts along the modes that are locked."""
        return plus_low_rank(X, self._locked, -1.0, self._duals, X)

    def _metric(self, x: Array) -> Array:
        """Return Bx, and for a locked zero mode a product that is definite beyond doubt."""
        duals = self._duals if self._has_zeros else self._duals[:, :0]
        return plus_low_rank(self.pencil.shifted(x), duals, self._lengths, duals, x)

    def _step(self, X: Array) -> Array:
        return self.deflate(self.operator(self.deflate(X) if self._has_zeros else X))

    def _random(self, *columns: int) -> Array:
        gaussian = self._generator.standard_normal((self._size, *columns))
        return self.deflate(by_rows(1 / self.pencil.units, gaussian))

    def _round(self, count: int, start: Array | None, is_direct: bool) -> Modes:
        """Return up to `count` modes that are not locked."""
        tolerance = self._settings.tolerance
        if is_direct:
            modes = self._ritz(self.deflate(np.diag(1 / self.pencil.units)), count, 0)
        else:
            try:
                # Copies of one value can come out nearly parallel. A later round has them.
                modes = self._ritz(self._krylov(count, start), count, _PARALLEL)
            except ArpackError:  # as when it cannot put equal values in order
                if count > 1:
                    return self._round(count // 2, None, is_direct)
                modes = self._ritz(self._iterated(self.least_basis, 2), count)
        for _ in range(3):
            if modes.meet(tolerance) or self.arpack.is_cut_short:
                break
            V = mapped(self._step, modes.vectors / self.dominance(modes.values))
            refined = self._ritz(as_columns(V), count)
            if not 0 < refined.residuals.max(initial=0) < modes.residuals.max():
                break
            modes = refined
        return modes

    def _iterated(self, width: int, steps: int) -> Array:
        """Return a block after power steps: enough where few modes stand far out."""
        units, V = self.pencil.units, self._random(width)
        for _ in range(steps):
            V = by_rows(1 / units, np.linalg.qr(by_rows(units, self._step(V)))[0])
        return self.deflate(V)

    def _ritz(self, V: Array, count: int, cutoff: float = 2e-14) -> Modes:
        """Return the best modes in the range of V, less what is dependent to `cutoff`."""
        pencil = self.pencil
        gram = V.T @ (pencil.energy if self.locks_all_zeros else pencil.shifted)(V)
        if not cutoff:  # the whole space, where the locked modes have left a gap
            along = self._duals.T / pencil.units
            gram += (along.T * self._lengths) @ along
        W = semidefinite_whitener(gram, cutoff)
        inverses, vectors = np.linalg.eigh(
            pencil.phase * (W.T @ (V.T @ pencil.form(V)) @ W)
        )
        best = np.flatnonzero(inverses > inverses.max(initial=0) / (2 * _SPAN))[::-1]
        best = best[np.argsort(-self.dominance(1 / inverses[best]))[:count]]
        C = W @ (vectors[:, best] * np.sqrt(self.width / inverses[best]))
        Z = mapped(V.__matmul__, C)
        return pencil.measure(orthonormalised(Z, pencil.dual(Z)))

    def _krylov(self, count: int, start: Array | None) -> Array:
        """Return a real basis of the dominant modes."""
        units, x = self.pencil.units, self._random()
        if start is not None:  # the noise takes it off the wrong modes
            start = self.deflate(start / norm(units * start))
            x = start + 1e-6 * x / norm(units * x)
        # ARPACK's test is relative only for eigenvalues that are not tiny.
        gain = norm(units * (y := self._step(x))) / norm(units * x)
        if not gain > 0:
            return np.empty((self._size, 0))
        call, tolerance = partial(self._call, gain), self._settings.tolerance / 10
        if self.tries_lanczos:
            V = self.arpack.in_place_of(
                partial(
                    dominant_pairs, self._step, self._metric, y / gain, count, tolerance
                ),
                2 * count,
            )
            if V is not None:
                return self.deflate(V)
        values, vectors = self.arpack.dominant(
            call, self.width * count, y / gain, tolerance
        )
        is_wanted = np.abs(values) > np.abs(values).max() / _SPAN
        is_wanted &= values.imag > 0 if self.width == 2 else values.imag >= 0
        return self.deflate(as_columns(vectors[:, is_wanted]))

    def _call(self, gain: float, **options: object) -> Found:
        """Return what ARPACK finds for the operator over `gain`."""
        wrapped = self.arpack.wrapped
        step = wrapped(lambda x: self._step(x) / gain, is_counted=True)
        return eigs(step, M=wrapped(self._metric), Minv=wrapped(lambda x: x), **options)

    def _may_have_overlooked(self, modes: Modes) -> bool:
        """Tell whether a copy may be left of any value but the least dominant of these."""
        pencil, sizes = self.pencil, self.dominance(modes.values)
        gaps = sizes / sizes.min() - 1
        if gaps.max() < _EQUAL:  # another copy would change nothing
            return False
        level = sizes.min() * (1 + 0.9 * gaps[gaps >= _EQUAL].min())
        # A mode of unit energy has a Gaussian component in the start, of this variance.
        # One far above the level grows by that much more in the first step.
        forces = by_rows(1 / pencil.units, pencil.dual(modes.vectors))
        energies = (
            np.abs(modes.values + pencil.sigma) * np.maximum(1, sizes / level / 2) ** 2
        )
        least = (energies * inner(forces, forces)).min() / self.width
        least *= _RISK ** (2 / self.width)
        return not rules_out(self._step, self._metric, self._random(), level, least)


class SearchFromAbove(Search):
    """Looks for the largest values of a matrix, as the dominant modes of JB."""

    least_basis = 60  # the top of a discretised spectrum is crowded
    locks_all_zeros = tries_lanczos = False

    def operator(self, X: Array) -> Array:
        """Return JBX."""
        return self.pencil.form(self.pencil.shifted(X))

    def dominance(self, values: Array) -> Array:
        """Return the values themselves."""
        return values

    def _is_direct(self, count: int) -> bool:
        return False  # that is the caller's choice
