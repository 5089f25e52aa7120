"""What the cost itself does along a line from the point. Costs are in a model's unit."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import EPSILON
from ..validation import Array
from .model import Model
from .objective import Failure, Parts

MOST_NOISE = 1e-5  # of the cost's scale. Single precision leaves less.
_VISIBLE = 1e3  # roundings, by which the cost rises between two samples of its noise
_SPACING = 1e-6  # the longest between those, at which third derivatives do not show
_WIDENING, _WIDENINGS = 4, 8  # of that spacing, where the cost moves in stairs
_SAMPLES = 7  # give five second differences, of which a kink spoils two
_LONGEST = 0.25  # of the point's size: beyond, a lower cost is no fault of a local minimum
_RISE = 300  # at the first length of a line, over the level that counts
_CLEAR = 10  # times that level: so much is no noise even a rung further down
_RUNG, _RUNGS = 10, 16  # by which the length falls, at most until it is rounding
_LINEAR = _RUNG**1.5  # a part that falls by less than this with each rung is linear in t


class Trial(NamedTuple):
    """The end of a step."""

    change: float  # of the cost, or infinity
    point: Parts
    length: float
    failure: Failure | None = None


class Line(NamedTuple):
    """What was found at the lengths ±t, ±t/10, … along a direction."""

    lowest: Trial
    largest: float  # the largest change, of either sign
    kink: float  # the jump of the slope, if the even part is linear in t, or else 0
    is_skewed: bool  # whether the odd part leaves the gradient's, and is linear in t
    failure: Failure | None  # at the nearest point that failed


def trial(model: Model, step: Array) -> Trial:
    """Return how the cost changes with a step."""
    (end, cost), length = model.trial(step), model.norm(step)
    if isinstance(cost, Failure):
        return Trial(math.inf, end, length, cost)
    return Trial((cost - model.here.cost) / model.units.cost, end, length)


def rounding(model: Model) -> float:
    """Return the error of the cost: what rounding must leave, and what samples show.

    Those are second differences to one side. A kink at the point is in none of them, and
    one nearby in two, which their median ignores.
    """
    direction, curvature = model.sample[0], model.norm(model.sample[1])
    least = model.rounding + (EPSILON * max(model.sizes[1], 1)) ** 2 * curvature
    spacing = min(_SPACING, math.sqrt(_VISIBLE * least / curvature) if curvature else 1)
    stair = 0.0
    for _ in range(_WIDENINGS):
        if first := trial(model, spacing * direction).change:
            break
        spacing, stair = _WIDENING * spacing, _WIDENING**-2
    others = [trial(model, i * spacing * direction).change for i in range(2, _SAMPLES + 1)]
    bends, middle = np.sort(np.diff([first, *others], 2)), _SAMPLES // 2 - 1
    noise = max(np.sort(np.abs(bends - bends[middle]))[middle], stair * abs(first))
    most = MOST_NOISE * (model.rounding / EPSILON + curvature)
    return least + (min(noise, most) if math.isfinite(noise) else 0.0)


def along(model: Model, direction: Array, curvature: float, level: float) -> Line:
    """Evaluate the cost to both sides, from where it should rise to where it is `level`.

    The direction has length 1, and the Hessian has the given curvature along it.
    """
    t = math.sqrt(2 * _RISE * level / curvature) if curvature > 0 and level else _LONGEST
    t, shortest = t if model.is_flat else min(t, _LONGEST), EPSILON * max(model.sizes[1], 1)
    slope, trials = model.inner(model.gradient, direction), list[Trial]()
    parts = math.inf, math.inf
    for _ in range(_RUNGS):
        trials += [trial(model, t * direction), trial(model, -t * direction)]
        up, down = trials[-2].change, trials[-1].change
        before, parts = parts, ((up + down) / 2, abs((up - down) / 2 - slope * t))
        if max(abs(parts[0]), parts[1]) <= _CLEAR * level or t < _RUNG * shortest:
            break
        t /= _RUNG
    is_kinked, is_skewed = (
        abs(old) > _CLEAR * level and new / old > 1 / _LINEAR
        for old, new in zip(before, parts, strict=True)
    )
    return Line(
        min(trials, key=lambda found: found.change),
        max((abs(found.change) for found in trials if not found.failure), default=0.0),
        parts[0] / t if is_kinked else 0.0,
        is_skewed,
        next((found.failure for found in reversed(trials) if found.failure), None),
    )
