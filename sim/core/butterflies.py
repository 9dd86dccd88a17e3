"""In-place FFT stages on a work array (points, 2, 8), which a kernel in any file may call.

The algorithm is radix-4 decimation in frequency (Gentleman and Sande, 1966), after one radix-2
stage for an odd power of two. A transform of len(twiddles) points, a power of two from 4, runs on
each run of that many points.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper
from sim.core.simd import load, spread, store, times_j

_CACHED_POINTS = 256  # of a tile: 16 kB, which fit the first-level cache


@lru_cache(maxsize=32)
def twiddle_factors(size: int) -> NDArray[np.complex64]:
    """exp(-2πj·k/size) for each k of a transform of `size` points."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def bit_reversal(size: int) -> NDArray[np.int64]:
    """The index at which the stages leave each output."""
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@helper
def fill_work(work: Any, x: Any, t: int, skip: int, place: NDArray, scale: float) -> None:
    """Set work[place[i]] to scale·x[t, skip + i], and every other point to 0."""
    if len(place) < len(work):
        for i in range(len(work)):
            store(work, i, spread(0j))
    for i in range(len(place)):
        store(work, place[i], load(x, t, skip + i) * scale)


@helper
def butterfly(work: Any, i: int, step: int) -> Any:
    """A 4-point transform, in bit-reversed order."""
    a, c = load(work, i), load(work, i + 2 * step)
    b, d = load(work, i + step), load(work, i + 3 * step)
    even, odd, diff, rotated = a + c, b + d, a - c, times_j(b - d)
    return even + odd, even - odd, diff - rotated, diff + rotated


@helper
def _stage(work: Any, twiddles: NDArray[np.complex64], start: int, stop: int, span: int) -> None:
    step, stride = span // 4, np.uint64(len(twiddles) // span)
    while start < stop:
        exponent = np.uint64(0)
        for i in range(start, start + step):
            y0, y2, y1, y3 = butterfly(work, i, step)
            store(work, i, y0)
            store(work, i + step, y2 * twiddles[exponent + exponent])
            store(work, i + 2 * step, y1 * twiddles[exponent])
            store(work, i + 3 * step, y3 * twiddles[exponent + exponent + exponent])
            exponent += stride
        start += span


@helper
def all_but_last_stage(work: Any, twiddles: NDArray[np.complex64], first: int) -> None:
    """Decimate the run at `first` in frequency, until groups of four neighbours remain."""
    size = span = len(twiddles)
    if size & 0xAAAAAAAA:  # an odd power of two
        span = size // 2
        for i in range(span):
            a, b = load(work, first + i), load(work, first + i + span)
            store(work, first + i, a + b)
            store(work, first + i + span, (a - b) * twiddles[i])
    while span > _CACHED_POINTS:
        _stage(work, twiddles, first, first + size, span)
        span //= 4
    # Finish each part while the first cache level holds it.
    for start in range(first, first + size, span):
        inner = span
        while inner > 4:
            _stage(work, twiddles, start, start + span, inner)
            inner //= 4


@helper
def last_stage(work: Any) -> None:
    for i in range(0, len(work), 4):
        y0, y2, y1, y3 = butterfly(work, i, 1)
        store(work, i, y0)
        store(work, i + 1, y2)
        store(work, i + 2, y1)
        store(work, i + 3, y3)


@helper
def butterfly_back(work: Any, i: int, step: int, y0: Any, y2: Any, y1: Any, y3: Any) -> None:
    """The inverse of `butterfly`, unscaled: it stores four times the original values."""
    even, odd, diff, rotated = y0 + y2, y0 - y2, y1 + y3, times_j(y1 - y3)
    store(work, i, even + diff)
    store(work, i + step, odd + rotated)
    store(work, i + 2 * step, even - diff)
    store(work, i + 3 * step, odd - rotated)


@helper
def stages_back(work: Any, conjugates: NDArray[np.complex64]) -> None:
    """Undo `all_but_last_stage`, unscaled, given the conjugates of its twiddles."""
    size, span = len(conjugates), 16
    while span <= size:
        step, stride = span // 4, np.uint64(size // span)
        for start in range(0, size, span):
            exponent = np.uint64(0)
            for i in range(start, start + step):
                y2 = load(work, i + step) * conjugates[exponent + exponent]
                y1 = load(work, i + 2 * step) * conjugates[exponent]
                y3 = load(work, i + 3 * step) * conjugates[exponent + exponent + exponent]
                butterfly_back(work, i, step, load(work, i), y2, y1, y3)
                exponent += stride
        span *= 4
    if size & 0xAAAAAAAA:
        for i in range(size // 2):
            a, b = load(work, i), load(work, i + size // 2) * conjugates[i]
            store(work, i, a + b)
            store(work, i + size // 2, a - b)
