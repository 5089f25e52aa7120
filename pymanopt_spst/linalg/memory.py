"""Refuse a dense method at once, if its arrays cannot fit in memory."""

import contextlib
import math
import os
from pathlib import Path

_ALWAYS_FITS = 2**28  # bytes
_CONTAINER_LIMITS = "memory.max", "memory/memory.limit_in_bytes"


class TooLargeError(MemoryError, ValueError):
    """The input is past what a method can hold."""


def require_memory(shape: tuple[int, int], copies: float, task: str, instead: str) -> None:
    """Raise TooLargeError unless so many dense matrices of this shape fit."""
    needed = 8.0 * math.prod(shape) * copies
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        raise TooLargeError(
            f"{task} takes dense matrices of {shape[0]} x {shape[1]}, and so about "
            f"{needed / 1e9:,.1f} GB of the {limit / 1e9:,.1f} GB there are; {instead}"
        )


def memory_limit() -> float:
    """Return the least of the machine's, the container's and the process's, in bytes."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):  # Windows
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)
