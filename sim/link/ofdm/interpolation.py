"""Band-limited interpolation, at any ratio of rates and from any starting point.

The filter is a Kaiser-windowed sinc, which is read from a table (Smith and Gossett, 1984).
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel

HALF_LENGTH = 24
"""The filter's half-length, in samples of the lower rate."""
PASSBAND = 0.44
"""The response is flat up to this share of the lower rate."""
_KAISER_BETA = 8  # puts the images 80 dB down
_TABLE_STEPS = 512  # per sample; the filter is interpolated linearly between them
_MAX_UNFILTERED_STEP = 1.01  # a step this close to 1 aliases nothing into the passband


@cache
def _windowed_sinc() -> NDArray[np.float32]:
    """The right half of the filter, with a final 0 for the interpolation between entries."""
    times = np.arange(HALF_LENGTH * _TABLE_STEPS + 1) / _TABLE_STEPS
    window = np.kaiser(2 * len(times) - 1, _KAISER_BETA)[len(times) - 1 :]
    return np.r_[np.sinc(times) * window, 0].astype(np.float32)


def interpolate(rows: NDArray, first: float, step: float, count: int) -> NDArray[np.complex64]:
    """Evaluate each row at the times first + step·n, taking it as 0 beyond its ends.

    A step well over 1 lowers the rate, so what would alias is filtered out.
    """
    rows = np.ascontiguousarray(rows, np.complex64)
    if step == 1 and first == round(first):
        out, shift = np.zeros((len(rows), count), np.complex64), round(first)
        part = rows[:, max(shift, 0) : max(shift + count, 0)]
        out[:, max(-shift, 0) :][:, : part.shape[1]] = part
        return out
    return _interpolate(rows, float(first), float(step), count, _windowed_sinc())


@kernel
def _interpolate(rows: NDArray, first: float, step: float, count: int, table: NDArray) -> NDArray:
    out = np.empty((len(rows), count), np.complex64)
    stretch = step if step > _MAX_UNFILTERED_STEP else 1.0
    taps = np.empty(int(2 * HALF_LENGTH * stretch) + 2, np.float32)
    for n in range(count):
        time = first + step * n
        low = max(int(np.ceil(time - HALF_LENGTH * stretch)), 0)
        used = min(int(np.floor(time + HALF_LENGTH * stretch)) + 1, rows.shape[1]) - low
        for i in range(used):
            position = abs(low + i - time) * (_TABLE_STEPS / stretch)
            j = int(position)
            taps[i] = (table[j] + (table[j + 1] - table[j]) * (position - j)) / stretch
        for row in range(len(rows)):
            real = imaginary = np.float32(0)
            for i in range(used):
                real += rows[row, low + i].real * taps[i]
                imaginary += rows[row, low + i].imag * taps[i]
            out[row, n] = complex(real, imaginary)
    return out
