"""Band-limited interpolation, at any ratio of rates and from any starting point.

The filter is a Kaiser-windowed sinc, which is read from a table (Smith and Gossett, 1984).
"""

from functools import lru_cache
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.simd import LANES, load, load_run, spread, store, swap_halves

HALF_LENGTH = 24
"""The filter's half-length, in samples of the lower rate."""
PASSBAND = 0.44
"""The response is flat up to this share of the lower rate."""
_KAISER_BETA = 8  # puts the images 80 dB down
_TABLE_STEPS = 512  # per sample; the filter is interpolated linearly between them
_MAX_UNFILTERED_STEP = 1.01  # a step this close to 1 aliases nothing into the passband


@lru_cache(maxsize=4)
def _polyphase(stretch: float) -> NDArray[np.float32]:
    """The taps for each fraction of a sample from 0 to 1, as (fractions, runs, 8).

    Each tap stands twice, for the real and the imaginary part of its sample.
    """
    half = 2 * ceil(HALF_LENGTH * stretch / 2)
    fractions = np.linspace(0, 1, ceil(_TABLE_STEPS / stretch) + 1)
    times = (np.arange(1 - half, half + 1) - fractions[:, None]) / stretch
    inside = np.maximum(1 - (times / HALF_LENGTH) ** 2, 0)
    window = np.i0(_KAISER_BETA * inside**0.5) / np.i0(_KAISER_BETA) * (inside > 0)
    taps = (np.sinc(times) * window / stretch).astype(np.float32)
    return taps.repeat(2, axis=1).reshape(len(fractions), -1, LANES)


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
    table = _polyphase(step if step > _MAX_UNFILTERED_STEP else 1.0)
    taps = table[0].size // 2
    lowest = floor(first) + 1 - taps // 2
    needed = interpolate(rows, lowest, 1, ceil(step * count) + taps + 2)
    return _filtered(needed.view(np.float32), float(first % 1), float(step), count, table)


@kernel
def _filtered(floats: NDArray, first: float, step: float, count: int, table: NDArray) -> NDArray:
    """The output at the time t takes the samples from floor(t) on."""
    out, sums = np.empty((len(floats), count), np.complex64), np.empty((1, LANES), np.float32)
    for row in range(len(floats)):
        line = floats[row]
        for n in range(count):
            time = first + step * n
            position = (time - int(time)) * (len(table) - 1)
            fraction, start = min(int(position), len(table) - 2), 2 * int(time)
            below = above = spread(0.0)
            for run in range(table.shape[1]):
                samples = load_run(line, start + run * LANES)
                below += samples * load(table, fraction, run)
                above += samples * load(table, fraction + 1, run)
            total = below + (above - below) * np.float32(position - fraction)
            store(sums, 0, total + swap_halves(total))
            out[row, n] = complex(sums[0, 0] + sums[0, 2], sums[0, 1] + sums[0, 3])
    return out
