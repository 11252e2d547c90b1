"""Keep a long-running controller's memory flat."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8  # from malloc.h


def use_one_heap() -> None:
    """Make all threads share one heap. Call this before any of them starts.

    Otherwise glibc gives them heaps of their own, and each keeps the most memory that it ever held.
    """
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
