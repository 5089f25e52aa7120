"""Whether the point runs off to infinity, and what the cost does on the way."""

import math

import numpy as np

from .model import Model
from .objective import Expansion
from .verdict import LEVELS_OFF

UNBOUNDED = "the cost is unbounded below"

_ENDLESS = math.log(1e30)  # more than any choice of units explains
_OVERFLOW, _UNDERFLOW = -1e250, 1e-290  # costs that are about to leave float64's range
_DOUBLED = math.log(2)  # growth while the cost is level, which tells at the end of a run
_MUCH = 3 * _DOUBLED  # and that which tells before
# A cost is level within so many roundings, or the last third of its digits if that is more,
# provided that it has gained so many times as much.
_LEVEL = 1e4


class Growth:
    """The cost and the length of each iterate, in the units of the first model."""

    def __init__(self, model: Model) -> None:
        self._charts, self._costs, self._logs = model.charts, list[float](), list[float]()
        self.enter(model.here)

    def enter(self, here: Expansion) -> None:
        """Add an iterate. The first model's unit of length is the least that counts."""
        parts = [c.lengths(x) for c, x in zip(self._charts, here.point, strict=True)]
        self._costs.append(here.cost)
        self._logs.append(math.log(max(math.hypot(*np.concatenate(parts, axis=None)), 1)))

    def explained(self, failure: str | None, rounding: float, is_last: bool) -> str | None:
        """Return a reason to go no further that lies in the growth, or else the failure."""
        costs, logs = self._costs, self._logs
        cost, growth = costs[-1], logs[-1] - logs[0]
        is_out_of_range = cost < _OVERFLOW or (growth > _DOUBLED and 0 < cost < _UNDERFLOW)
        if failure == LEVELS_OFF or (growth < _MUCH and not is_out_of_range):
            return failure
        band = max(rounding ** (2 / 3) * abs(cost) ** (1 / 3), _LEVEL * rounding)
        level = cost + min(band, abs(costs[0] - cost) / _LEVEL)
        since = next((i for i, earlier in enumerate(costs) if earlier <= level), 0)
        is_level = since > 0 and logs[-1] - logs[since] > (_DOUBLED if is_last else _MUCH)
        is_certain = is_level or growth > _ENDLESS or is_out_of_range
        if not (is_certain or failure):
            return None
        # Compare what the last third of the growth has gained with the third before.
        highest = np.maximum.accumulate(logs)
        marks = np.linspace(highest[0], highest[-1], 4)[1:3]
        first, second = np.interp(marks, highest, costs)
        is_falling = second - cost > (first - second) / 2 > 0 and not is_level
        if is_falling and cost < 0 and (is_certain or growth > 3 * _MUCH):
            return UNBOUNDED
        trend = "the cost falls while the point grows" if is_falling else LEVELS_OFF
        if is_certain:
            return f"{trend} without bound"
        return f"{trend} by a factor of {math.exp(growth):.2g}, and then {failure}"
