"""A hint to the allocator, which halves the time of a large kernel."""

import numpy as np

_LARGEST_RETAINED_ENTRIES = 4_000_000


def retain_memory(entries: int) -> None:
    """Have the allocator reuse temporaries of this size, not return them to the system.

    glibc keeps freed memory up to twice the largest block that it has seen freed, if that
    was below 32 MiB. Past that, each temporary pays for its pages anew, which doubles the
    time of a kernel at n=1000, k=10. So show it one larger block, which is never touched.
    """
    np.empty(min(8 * entries, _LARGEST_RETAINED_ENTRIES))
