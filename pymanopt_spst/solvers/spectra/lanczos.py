"""The search for standing modes, by Lanczos's method, with the rigid ones among them."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from ...linalg.columns import plus_low_rank
from ...linalg.large.arpack import Found
from ...linalg.semidefinite import FIRST_BLOCK
from ...validation import Array
from .mechanical import Standing
from .modes import Modes
from .search import Search

_STEPS, _FAR = 3, 1e4  # so many power steps settle the modes that stand out by so much


class StandingSearch(Search):
    """The search with one real vector for a mode."""

    pencil: Standing
    width, _has_low = 1, True
    locks_all_zeros = tries_lanczos = False  # ARPACK's own is symmetric

    def dominance(self, values: Array) -> Array:
        """Return about 1/(λ + σ)."""
        return 1 / (np.maximum(values, -0.99 * self.pencil.low) + self.pencil.low)

    def lowest(self, count: int) -> tuple[Modes, bool]:
        """Return the modes, rigid ones as zeros, and whether rounding leaves them clear."""
        modes = seen = self.run(count)
        is_rigid, is_clear = self.pencil.rank_of(modes.vectors)
        # Only the first elastic mode shows whether a gap sets the rigid ones off.
        for more in (1, 3, 7, 15) if len(modes.values) == count else ():
            if not is_rigid.all():
                break
            seen = self.run(count + more)
            is_rigid, is_clear = self.pencil.rank_of(seen.vectors)
        is_rigid = is_rigid[: len(modes.values)]
        modes = seen.pick(np.s_[: len(is_rigid)])
        modes = modes._replace(values=np.where(is_rigid, 0, modes.values), free=is_rigid)
        return modes.pick(np.argsort(modes.values, kind="stable")), is_clear

    def _round(self, count: int, start: Array | None, is_direct: bool) -> Modes:
        """Take the modes near σ as a block: one vector finds their copies one by one."""
        pencil, width = self.pencil, 1
        while self._has_low and not is_direct:
            modes = self._ritz(self._iterated(width, min(_STEPS, 2 * width)), width)
            low = modes.pick(modes.values <= 3 * pencil.low)
            if len(low.values) < width:
                self._has_low, sizes = False, self.dominance(modes.values)
                if len(low.values) and (
                    len(sizes) < width
                    or _FAR * sizes.min() < sizes[: len(low.values)].min()
                ):
                    return low
            elif width < count + 2:
                width = max(FIRST_BLOCK, min(4 * width, count + 2))
            elif pencil.rank_of(low.vectors).is_null.all() and low.meet(
                self._settings.tolerance
            ):
                return low
            else:
                self._has_low = False
        return super()._round(count, start, is_direct)

    def _call(self, gain: float, **options: Any) -> Found:
        """Use the inner product of M if that is definite. It is the cheaper."""
        if not self.pencil.has_definite_mass:
            return super()._call(gain, **options)

        def solve(Mx: Array) -> Array:
            forces = plus_low_rank(Mx, self._duals, -1.0, self._locked, Mx)
            return self.deflate(self.pencil.solve(forces)) / gain

        M, inverse = map(self.arpack.wrapped, (self.pencil.form, solve), (False, True))
        values, vectors = eigsh(M, M=M, sigma=0, OPinv=inverse, **options)
        return 1 / values, vectors

    def _may_have_overlooked(self, modes: Modes) -> bool:
        is_low = modes.values.max() <= 3 * self.pencil.low
        are_rigid = is_low and self.pencil.rank_of(modes.vectors).is_null.all()
        return not are_rigid and super()._may_have_overlooked(modes)
