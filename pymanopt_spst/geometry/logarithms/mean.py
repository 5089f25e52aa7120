"""The Karcher mean: the point X at which Σ wᵢ log(X, Uᵢ) vanishes."""

from collections.abc import Sequence

import numpy as np

from ...linalg import EPSILON
from ...validation import Array
from .. import flows
from ..frame import Frame
from ..right_invariant import RightInvariantMetric
from .search import logarithm

_MAX_STEPS, _PATIENCE = 200, 10
_SHORTEST, _LONGEST = 1e-3, 10.0  # steps, in units of that sum


def karcher_mean(
    metric: RightInvariantMetric, points: Sequence[Frame], weights: Array
) -> tuple[Array, float | None]:
    """Descend Σ wᵢ dist²(X, Uᵢ)/2 from the heaviest point, for weights that add up to 1.

    The step is 1 in flat space, and elsewhere that of Barzilai and Borwein. The gradient
    judges the end, as the cost would lose half of the digits.

    Returns:
        The mean, and the length of the sum there if rounding does not explain it.
    """

    def pull_at(frame: Frame) -> tuple[Array, float, float]:
        logs = [logarithm(metric, frame, point.U) for point in points]
        pull = np.tensordot(weights, logs, 1)
        cost = weights @ [metric.inner(frame, log, log) for log in logs] / 2
        return pull, metric.norm(frame, pull), cost

    here, step, idle = points[int(weights.argmax())], 1.0, 0
    pull, slope, cost = pull_at(here)
    # Lengths are angles and logarithms, so they have no unit.
    noise = 1e-12 + max(
        (10 * EPSILON + U.defect / (100 * U.size)) * U.condition for U in points
    )
    best, least, costs = here, slope, [cost]
    for _ in range(_MAX_STEPS):
        if least <= noise or idle >= _PATIENCE:
            break
        there = Frame(flows.exp(here, step * pull))
        new_pull, new_slope, cost = pull_at(there)
        if cost > max(costs[-3:]) * (1 + 1e-9) and slope > 1e3 * noise:
            step, idle = step / 2, idle + 1
            continue
        heading = metric.carry(here, there, pull)
        rest = metric.inner(there, new_pull, heading) / slope**2
        step = min(max(step / (1 - rest), _SHORTEST), _LONGEST) if rest < 1 else 2 * step
        idle += 1
        if new_slope < least or cost < min(costs) * (1 - 1e-6):
            best, least, idle = there, new_slope, 0
        here, pull, slope = there, new_pull, new_slope
        costs.append(cost)
    return np.array(best.U), least if least > 1e3 * noise else None
