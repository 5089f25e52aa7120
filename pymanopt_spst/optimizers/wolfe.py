"""A line search for Wolfe's conditions, along a curve on which the cost may fail.

SciPy's searches stop at a NaN, and report a failure by a warning.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..linalg import EPSILON

_DECREASE, _CURVATURE = 1e-4, 0.9
_SLACK = 8 * EPSILON  # near a minimum, the true decrease is below the rounding of the cost
_EXPANSION, _MAX_TRIALS = 4.0, 60


class Trial(NamedTuple):
    """A point of the curve, with the cost and its derivative in t."""

    t: float
    point: Any
    cost: float
    slope: float


def search(
    cost_at: Callable[[float], tuple[Any, float]],
    slope_at: Callable[[Any], float],
    start: Trial,
    t: float,
) -> Trial:
    """Return a step that lowers the cost enough, and if it can one that flattens the slope.

    Args:
        cost_at: Gives the point at t and its cost, which is not finite where it fails.
        slope_at: Gives the derivative at such a point, likewise.
        start: The trial at 0, whose slope is negative. It is returned if all else fails.
        t: The first step to try.
    """
    low, high = start, math.inf
    for _ in range(_MAX_TRIALS):
        point, cost = cost_at(t)
        bound = start.cost + _DECREASE * t * start.slope + _SLACK * abs(start.cost)
        is_lower = -math.inf < cost <= bound and (low is start or cost <= low.cost)
        if is_lower and math.isfinite(slope := slope_at(point)):
            low = Trial(t, point, cost, slope)
            if slope >= _CURVATURE * start.slope or high < math.inf:
                break
            t *= _EXPANSION
        elif low is not start:
            break
        else:
            # The least of the parabola through what is known, kept well inside.
            high, rise = t, cost - start.cost - t * start.slope
            share = -0.5 * t * start.slope / rise if 0 < rise < math.inf else 0.25
            t *= min(max(share, 0.1), 0.5)
    return low
