"""Which method finds a few modes of a matrix, by its size, its form and its grading."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ...linalg.symmetric import Dense, Explicit, NotDefiniteError, Symmetric
from ...validation import Array
from ..driver import Run, Settings
from .descent import Descent
from .direct import all_modes
from .modes import Modes
from .outcome import DIRECT, INACCURATE, search_verdict, verdict
from .pencils import MatrixPencil
from .search import Search, SearchFromAbove

# Sizes 2n up to which the direct method is the first choice, and the last resort.
_SMALL, _AFFORDABLE = 40, 2000
_GRADED = 1e6  # a span of values that the trace cannot resolve


@dataclass
class Task:
    """The k smallest or largest modes of a matrix."""

    pencil: MatrixPencil
    k: int
    is_largest: bool
    settings: Settings
    generator: np.random.Generator

    def solve(self, inverse: Symmetric | None, start: Array | None) -> tuple[Modes, Run]:
        """Return them in the user's ordering, given any approximate inverse and start."""
        pencil, A = self.pencil, self.pencil.matrix
        is_affordable = A.size <= _AFFORDABLE or isinstance(A, Dense)
        has_factor = isinstance(A, Explicit) and (inverse is None or self.is_largest)
        is_graded = pencil.sizes.max() > _GRADED * pencil.sizes.min()
        if A.size <= max(_SMALL, 8 * self.k) or (
            is_graded and is_affordable and not has_factor
        ):
            return self._directly()
        if not (has_factor or self.is_largest):
            descent = Descent(pencil, inverse, self.settings)
            return self._refine(descent, *descent.start(self.k, start, self.generator))
        if has_factor:
            pencil.factor()
        if isinstance(A, Dense) and not (self.is_largest or pencil.null.size):
            descent = Descent(pencil, None, self.settings)
            # A has a factor, so this error means values beyond each other's rounding.
            with contextlib.suppress(NotDefiniteError):
                first, spent = descent.start(self.k, start, self.generator)
                if descent.span(first) < _GRADED:
                    return self._refine(descent, first, spent)
        modes, run = self._by_search(start)
        is_lost = len(modes.values) < self.k or run.reason == INACCURATE
        if is_lost and is_affordable:
            return self._directly()
        if len(modes.values) < self.k:
            raise ValueError(
                f"Only {len(modes.values)} values of matrix stand clear of rounding; "
                "lower k, or use williamson"
            )
        return modes, run

    def _directly(self) -> tuple[Modes, Run]:
        A, order = self.pencil.matrix, self.pencil.order
        member = Dense(A.dense()[np.ix_(order, order)], A.name, A.precision)
        stacked, is_clear = all_modes(member.entries[None], lambda _: member)
        modes = Modes(*(field[0] for field in stacked))
        modes = modes.pick(np.s_[-self.k :] if self.is_largest else np.s_[: self.k])
        modes = modes._replace(vectors=modes.vectors[np.argsort(order)])
        run = verdict(modes, self.settings.tolerance, is_clear, 0, DIRECT)
        self.settings.report(f"Stopped after 0 iterations: {run.reason}")
        return modes, run

    def _refine(self, descent: Descent, start: Array, spent: int) -> tuple[Modes, Run]:
        modes, run = descent.refine(start, spent)
        return modes, verdict(
            modes, self.settings.tolerance, True, run.iterations, run.reason
        )

    def _by_search(self, start: Array | None) -> tuple[Modes, Run]:
        pencil, k, zero = self.pencil, self.k, self.pencil.zero_modes
        kind = SearchFromAbove if self.is_largest else Search
        search = kind(pencil, self.settings, self.generator)
        if start is not None:
            start = start.sum(axis=1)[np.argsort(pencil.order)]
        others = len(pencil.order) // 2 - len(zero.values)
        count = min(k, others) if self.is_largest else max(k - len(zero.values), 0)
        modes = zero.pick(np.s_[: k - count]).join(search.run(count, start))
        return modes, search_verdict(modes, search, self.settings)
