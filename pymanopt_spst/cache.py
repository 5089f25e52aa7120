"""Reuse of values, by a cache whose keys are the contents of arrays, and of memory."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .validation import Array

Value = TypeVar("Value")
_LARGEST_RETAINED_ENTRIES = 4_000_000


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


def retain_memory(entries: int) -> None:
    """Have the allocator reuse temporaries of this size, not return them to the system.

    glibc keeps freed memory up to twice the largest block that it has seen freed, if that
    was below 32 MiB. Past that, each temporary pays for its pages anew, which doubles the
    time of a kernel at n=1000, k=10. So show it one larger block, which is never touched.
    """
    np.empty(min(8 * entries, _LARGEST_RETAINED_ENTRIES))


def _equal(a: Array, b: Array) -> bool:
    # One entry settles nearly every miss.
    return a.item(0) == b.item(0) and np.array_equal(a, b)
