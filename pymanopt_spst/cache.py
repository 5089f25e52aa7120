"""A small cache whose keys are the contents of arrays."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .validation import Array

Value = TypeVar("Value")


class ArrayCache(Generic[Value]):
    """Remember values for the few arrays that were used last.

    A key is a private copy, compared entry by entry, so an array that was changed in
    place misses. The entries are one immutable tuple, replaced whole: threads that race
    can lose an entry, but never read a wrong one. Copies and pickles start empty.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: tuple[tuple[Array, Value], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._capacity,)

    def get(self, array: Array, compute: Callable[[Array], Value]) -> Value:
        """Return the value for `array`. On a miss, `compute` gets the private copy."""
        for entry in self._entries:
            if _equal(entry[0], array):
                break
        else:
            self._entries = self._entries[: self._capacity - 1]  # free before allocating
            key = array.copy()
            entry = (key, compute(key))
        others = (other for other in self._entries if other is not entry)
        self._entries = (entry, *others)[: self._capacity]
        return entry[1]


def _equal(a: Array, b: Array) -> bool:
    # One entry settles nearly every miss.
    return a.item(0) == b.item(0) and np.array_equal(a, b)
