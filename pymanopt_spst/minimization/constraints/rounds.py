"""The method of multipliers (Hestenes; Powell; Rockafellar): minimise, update y, repeat."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg import EPSILON
from ...optimizers.verdict import OUT_OF_ITERATIONS, STALLED
from ...validation import Array
from ..history import STOPPED
from ..loop import GUESSED, descend
from ..model import Model
from ..objective import Expansion
from ..units import measure
from ..verdict import flaw
from .lagrangian import Lagrangian
from .limits import Limits
from .variations import variations

UNMET = "the constraints cannot be met from here"

_FIRST_PENALTY, _LAST_PENALTY = 10.0, 1e12  # over the cost's curvature; then it is lost
# The penalty is raised tenfold unless the gaps fall quickly. Once it is firm, a slower fall
# will do: a round is then as accurate as its steps, and more would only make it stiff.
_RAISE, _FIRM, _QUICK, _SLOW = 10, 1e4, 3000, 4
_ASTRAY = 2  # variations, by which a round may add to a violation before it is ended
_WEAK = 0.1  # of a variation: a violation that is left so large asks for more penalty
_STUCK, _MOST_STUCK = 0.9, 3  # rounds in a row that leave this share of the violation
_ROUGH = 1e-2  # the tolerance of a round that is not the last, or else the gap so far
_MET = 1e3 * EPSILON  # of how much a value varies: a smaller gap is rounding
_NEAR = 3  # iterations of a round, up to which it has stayed where the scales hold


class Solution(NamedTuple):
    """Where a run has ended, under which Lagrangian, and why."""

    here: Expansion
    lagrangian: Lagrangian
    spans: Array
    reason: str
    converged: bool = False


def solve(
    model: Model,
    limits: Limits,
    enter: Callable[[Lagrangian, Expansion], bool],
    tolerance: float,
    budget: int,
    penalty: float = _FIRST_PENALTY,
) -> Solution:
    """Minimise within the limits, from a model of the plain cost.

    `enter` is shown the start and each iterate, and returns True to end the run.
    """
    plain, point, units = model.objective, model.here.point, None
    values, (spans, sizes) = limits.values(point), variations(model, limits)
    gaps = worst = limits.violations(values)
    y, count, stuck = np.zeros(len(values)), -1, 0
    is_met = is_stopped = is_near = False

    def ends_round(here: Expansion) -> bool:
        nonlocal count, is_stopped
        count, is_stopped = count + 1, enter(lagrangian, here)
        now = limits.violations(lagrangian.terms(here.point)[1])
        return is_stopped or _largest(now / spans) > _ASTRAY * (
            1 + _largest(misses / spans)
        )

    while True:
        # The forces of the limits may be all that gives the cost a size.
        unit, misses = max(model.units.cost, _largest(y * spans)), limits.violations(values)
        lagrangian = Lagrangian(plain, limits, y, penalty * unit / spans / spans)
        here = lagrangian.expand(point, lagrangian.cost(point))
        if units and is_near:
            start = Model(lagrangian, here, units)
        else:
            start = measure(lagrangian, here, units, is_sure=True)
        if count < 0 and (reason := STOPPED if ends_round(here) else flaw(start)):
            return Solution(here, lagrangian, spans, reason)
        before, is_rough = count, not (is_met or stuck)
        rough = min(_ROUGH, _largest(gaps / spans) or _ROUGH)
        here, reason, converged = descend(
            start, ends_round, rough if is_rough else tolerance, budget - count, is_rough
        )
        end, point, units = (
            Solution(here, lagrangian, spans, reason),
            here.point,
            start.units,
        )
        values, is_astray = lagrangian.terms(point)[1], reason == STOPPED and not is_stopped
        if not (converged or is_astray or reason == GUESSED or reason.startswith(STALLED)):
            return end
        is_near = before > 0 and count - before <= _NEAR and not is_astray
        if not is_near:
            model = measure(plain, plain.expand(point, plain.cost(point)), is_sure=True)
            spans, sizes = variations(model, limits)
        violation, old_gap = (
            _largest(limits.violations(values) / spans),
            _largest(gaps / spans),
        )
        if is_astray:  # the scales were of another region, so y would be wrong too
            is_met, is_slow = False, violation > _WEAK
        else:
            gaps, y, _ = lagrangian.gaps(values)
            gap, worst = _largest(gaps / spans), np.maximum(worst, np.abs(gaps))
            # A value that tends to 0 is held to what its gap has been.
            scales = np.abs(values) + sizes + np.minimum(spans, worst)
            is_met = (np.abs(gaps) <= max(tolerance, _MET) * scales).all()
            if is_met and not is_rough:
                return end._replace(converged=converged)
            is_slow = not is_met and gap > old_gap / (_QUICK if penalty < _FIRM else _SLOW)
            is_stuck = not is_met and violation > _STUCK * _largest(misses / spans) > 0
            stuck = (stuck + 1) * is_stuck
        if stuck > _MOST_STUCK or penalty > _LAST_PENALTY:
            return end._replace(reason=UNMET)
        if count == budget and not is_met:
            return end._replace(reason=OUT_OF_ITERATIONS)
        penalty *= _RAISE if is_slow else 1


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))
