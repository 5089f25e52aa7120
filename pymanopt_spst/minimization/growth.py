"""Whether the point runs off to infinity, and what the cost does on the way."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

UNBOUNDED = "the cost is unbounded below"
LEVELS_OFF = "the cost levels off while the point grows without bound"

_ENDLESS, _FAR, _MUCH = math.log(1e40), math.log(1e3), math.log(4)
_OVERFLOW = -1e250  # a cost below this is about to leave the range of float64


class Growth:
    """The cost and the length of each iterate, in one set of units for the whole run."""

    def __init__(self, extent: Callable[[Any], float]) -> None:
        self._extent = extent
        self._costs: list[float] = []
        self._logs: list[float] = []

    def enter(self, point: Any, cost: float) -> None:
        """Add an iterate."""
        self._costs.append(cost)
        self._logs.append(math.log(self._extent(point)))

    def is_endless(self) -> bool:
        """Tell whether the point has grown by more than any choice of units explains."""
        return self._logs[-1] - self._logs[0] > _ENDLESS or self._costs[-1] < _OVERFLOW

    def is_creeping(self, gain: float) -> bool:
        """Tell whether the point has grown much while the cost fell by less than `gain`."""
        return self._within(gain) > _MUCH / 2 and self._within(1e3 * gain) > 1.5 * _MUCH

    def _within(self, gain: float) -> float:
        since = next(i for i, c in enumerate(self._costs) if c <= self._costs[-1] + gain)
        return self._logs[-1] - self._logs[since]

    def is_running_off(self) -> bool:
        """Tell whether the point has grown much of late, or more than units explain."""
        recent = self._logs[-1] - min(self._logs[-150:])
        total = self._logs[-1] - self._logs[0]
        return total > 2 * _FAR or (total > _FAR and recent > _MUCH)

    def has_gained(self, gain: float) -> bool:
        """Tell whether the cost has fallen by more than this."""
        return self._costs[-1] < self._costs[0] - gain

    def reason(self) -> str:
        """Compare what the last third of the growth has gained with the third before."""
        logs = np.maximum.accumulate(self._logs)
        marks = np.linspace(logs[0], logs[-1], 4)[1:3]
        first, second, last = *np.interp(marks, logs, self._costs), self._costs[-1]
        return UNBOUNDED if second - last > (first - second) / 2 > 0 else LEVELS_OFF
