"""Keeping glibc from handing each batch's arrays back to the system."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD in malloc.h
_LARGE_BYTES = 31 << 20  # under 32 MB, the most to which glibc raises its threshold
_SMALL_BYTES = 120 << 10  # under the size from which glibc maps an array apart from the heap
_RESERVE = 56 << 20  # within the 64 MB of one thread's heap
_held: list[NDArray] = []


@cache
def keep_freed_memory() -> None:
    """For a process that is ours alone, as it cannot be undone.

    Freeing one large array lifts both thresholds, unless the environment has fixed one. Dask's
    nanny does that to its workers, so there they are set outright.
    """
    np.empty(_LARGE_BYTES, np.uint8)
    if sys.platform == "linux" and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, _LARGE_BYTES)
            mallopt(_TRIM_THRESHOLD, 2 * _LARGE_BYTES)


def reserve_thread_heap() -> None:
    """The same for one thread of a caller's process. It changes no setting, and no other thread.

    Each thread has a heap of its own, which shrinks only from its top. So one small array, held
    above a free stretch, keeps that stretch for the thread's arrays. The next run takes it over.
    """
    if sys.platform == "linux":
        arrays = [np.empty(_SMALL_BYTES, np.uint8) for _ in range(_RESERVE // _SMALL_BYTES)]
        _held[:] = arrays[-1:]
