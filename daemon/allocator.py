"""Lets the event loop reuse memory that the bench's thread has freed."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_KEPT_BYTES = 2**25


def share_freed_memory() -> None:
    """Call it before the first thread starts. It has no effect where the C library is not glibc.

    paho copies a message several times. By default each copy of a large result goes to new pages,
    and the page faults stall the loop several times as long as the copying does.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES // 2)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
