"""Which method finds a few modes of a matrix. The first row that fits is taken.

| The matrix is                      | The smallest     | The largest |
|------------------------------------|------------------|-------------|
| hardly larger than the k asked for | direct           | direct      |
| factored, as it has entries        | search           | search      |
| graded, and small enough           | direct           | direct      |
| an operator, or preconditioned     | descent          | search      |

A dense, definite matrix is searched by blocks, which is `Descent` too. A search that fails,
or a descent that meets a zero mode, falls back on the direct method, if that is affordable.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from ...linalg.columns import inner
from ...linalg.memory import require_memory
from ...linalg.precision import Stated, inferred_precision
from ...linalg.symmetric import Dense, Explicit, NotDefiniteError, Symmetric, by_rows
from ...validation import Array
from ..runs import Run, Settings
from .descent import Descent
from .direct import COPIES, all_modes
from .modes import Modes
from .outcome import DIRECT, INACCURATE, UNCLEAR, search_verdict, verdict
from .pencils import MatrixPencil
from .search import Search, SearchFromAbove
from .zero_modes import zero_modes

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
        A, sizes = self.pencil.matrix, self.pencil.sizes
        if A.size <= max(_SMALL, 8 * self.k):
            return self._directly()
        if isinstance(A, Explicit) and inverse is None:
            self.pencil.factor(self.k)
            return self._by_blocks(start) or self._by_search(start)
        if sizes.max() > _GRADED * sizes.min() and self._is_affordable():
            return self._directly()
        if self.is_largest:
            return self._by_search(start)
        try:
            descent = Descent(self.pencil, inverse, self.settings)
            modes, run = self._refine(
                descent, *descent.start(self.k, start, self.generator)
            )
        except NotDefiniteError:
            if not self._is_affordable():
                raise
            return self._directly()
        # Without a factor it can neither find zero modes nor tell them from small values.
        is_in_doubt = run.reason == UNCLEAR and self._is_affordable()
        return self._directly() if is_in_doubt else (modes, run)

    def _is_affordable(self) -> bool:
        return self.pencil.matrix.size <= _AFFORDABLE or isinstance(
            self.pencil.matrix, Dense
        )

    def _directly(self) -> tuple[Modes, Run]:
        A, order = self.pencil.matrix, self.pencil.order
        instead = f"symplectic_eigenpairs takes far less for a k well below {A.size // 8}"
        require_memory((A.size, A.size), COPIES, f"k = {self.k}", instead)
        entries, precision = A.dense()[np.ix_(order, order)], A.precision
        if not isinstance(A, Explicit) and not isinstance(precision, Stated):
            precision = inferred_precision(entries, precision)
        member = Dense(entries, A.name, precision)
        stacked, is_clear = all_modes(member.entries[None], lambda _: member)
        modes = Modes(*(field[0] for field in stacked))
        modes = modes.pick(np.s_[-self.k :] if self.is_largest else np.s_[: self.k])
        is_clear = is_clear or (
            0 not in modes.values and MatrixPencil(member, "xxpp").is_sure_of(modes)
        )
        modes = modes._replace(vectors=modes.vectors[np.argsort(order)])
        run = verdict(modes, self.settings.tolerance, is_clear, 0, DIRECT)
        self.settings.report(f"Stopped after 0 iterations: {run.reason}")
        return modes, run

    def _by_blocks(self, start: Array | None) -> tuple[Modes, Run] | None:
        pencil = self.pencil
        if isinstance(pencil.matrix, Dense) and not (self.is_largest or pencil.null.size):
            descent = Descent(pencil, None, self.settings)
            # A has a factor, so this error means values beyond each other's rounding.
            with contextlib.suppress(NotDefiniteError):
                first, spent = descent.start(self.k, start, self.generator)
                if descent.span(first) < _GRADED:
                    return self._refine(descent, first, spent)
        return None

    def _refine(self, descent: Descent, start: Array, spent: int) -> tuple[Modes, Run]:
        modes, run = descent.refine(start, spent)
        tolerance, is_sure = self.settings.tolerance, self.pencil.is_sure_of(modes)
        end = verdict(modes, tolerance, is_sure, run.iterations, run.reason)
        # The user's own vectors may be exact, and yet not those of the least values.
        if end.converged and run.point is descent.given:
            end = end._replace(converged=run.converged, reason=run.reason)
        return modes, end

    def _by_search(self, start: Array | None) -> tuple[Modes, Run]:
        pencil, k, zero = self.pencil, self.k, zero_modes(self.pencil)
        kind = SearchFromAbove if self.is_largest else Search
        search = kind(pencil, zero, self.settings, self.generator)
        if start is not None:
            start = start.sum(axis=1)[np.argsort(pencil.order)]
        others = len(pencil.order) // 2 - len(zero.values)
        modes = search.run(
            min(k, others) if self.is_largest else k - len(zero.values), start
        )
        if self.is_largest and pencil.null.size:  # more zero modes may be among them
            Z = by_rows(pencil.units, modes.vectors)
            modes = modes.pick(modes.values > 4 * pencil.delta * inner(Z, Z))
        modes = zero.pick(np.s_[: k - len(modes.values)]).join(modes)
        run = search_verdict(modes, search, pencil.is_sure_of(modes), self.settings)
        if (len(modes.values) < k or run.reason == INACCURATE) and self._is_affordable():
            return self._directly()
        if len(modes.values) < k:
            raise ValueError(
                f"Only {len(modes.values)} values of matrix stand clear of rounding; "
                "lower k, or use williamson"
            )
        return modes, run
