"""A signal's values between its samples, at any ratio of rates and from any starting point."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel

REACH = 24
"""Samples of the lower rate on each side. The response is flat to 0.44 of that rate."""
_STEPS = 512  # of the table, in one sample


@cache
def _pulse() -> NDArray[np.float32]:
    """One side of a sinc under a Kaiser window, whose images are 80 dB down."""
    times = np.arange(REACH * _STEPS + 1) / _STEPS
    window = np.kaiser(2 * len(times) - 1, 8)[len(times) - 1 :]
    return np.r_[np.sinc(times) * window, 0].astype(np.float32)


def interpolate(rows: NDArray, first: float, step: float, count: int) -> NDArray[np.complex64]:
    """Each row at the times first + step·n, with silence beyond its ends.

    A step well over 1 lowers the rate, so what would alias is filtered out.
    """
    rows = np.ascontiguousarray(rows, np.complex64)
    if step == 1 and first == round(first):
        out, shift = np.zeros((len(rows), count), np.complex64), round(first)
        part = rows[:, max(shift, 0) : max(shift + count, 0)]
        out[:, max(-shift, 0) :][:, : part.shape[1]] = part
        return out
    return _interpolate(rows, float(first), float(step), count, _pulse())


@kernel
def _interpolate(rows: NDArray, first: float, step: float, count: int, pulse: NDArray) -> NDArray:
    out, width = np.empty((len(rows), count), np.complex64), step if step > 1.01 else 1.0
    taps = np.empty(int(2 * REACH * width) + 2, np.float32)
    for n in range(count):
        time = first + step * n
        low = max(int(np.ceil(time - REACH * width)), 0)
        used = min(int(np.floor(time + REACH * width)) + 1, rows.shape[1]) - low
        for i in range(used):
            place = abs(low + i - time) * (_STEPS / width)
            j = int(place)
            taps[i] = (pulse[j] + (pulse[j + 1] - pulse[j]) * (place - j)) / width
        for row in range(len(rows)):
            real = imaginary = np.float32(0)
            for i in range(used):
                real += rows[row, low + i].real * taps[i]
                imaginary += rows[row, low + i].imag * taps[i]
            out[row, n] = complex(real, imaginary)
    return out
