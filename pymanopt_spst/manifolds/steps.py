"""The steps that led to points, which the differentiated transport needs."""

from functools import cached_property

import numpy as np

from ..cache import Snapshot, Tags
from ..geometry.frame import Frame
from ..geometry.retractions import Retraction
from ..validation import Array, LinearMap


class Step:
    """A step Δ from U that ends at V."""

    def __init__(
        self, retraction: Retraction, start: Frame, Delta: Array, end: Array
    ) -> None:
        self._retraction, self._start = retraction, start
        self._Delta, self._end = Delta.copy(), Snapshot(end)

    def joins(self, start: Frame, end: Frame) -> bool:
        """Tell whether this is a step between the two points."""
        return self._end.matches(end.U) and (
            start is self._start or np.array_equal(start.U, self._start.U)
        )

    @cached_property
    def derivative(self) -> LinearMap:
        """DR(Δ). Conjugate gradients applies it two or three times."""
        return self._retraction.derivative(self._start, self._Delta)


class Steps:
    """The last step, and the one to each returned array that no step has yet left."""

    def __init__(self) -> None:
        self._by_end: Tags[Step] = Tags()
        self._last: Step | None = None

    def record(self, step: Step, arrays: tuple[object, Array] | None = None) -> None:
        """Keep a step. `arrays` are those that a retraction was given, and returned."""
        self._last = step
        if arrays is not None:
            self._by_end.drop(arrays[0])
            self._by_end.put(arrays[1], step)

    def find(self, start: Frame, end: Frame, array: object) -> Step | None:
        """Return a step between two points, of which the second came as `array`."""
        steps = self._by_end.get(array), self._last
        return next((step for step in steps if step and step.joins(start, end)), None)
