"""The noise and interference on each tone, from a preamble's least-squares (LS) channel estimates.

The channel is the same in every symbol, so what differs between their estimates is noise. The test
for interference and its thresholds are our own heuristics.
"""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.link.receiver.sync.frames import NOISE_FLOOR

_NOISE_WINDOW = 3  # tones averaged: few, so that a narrow interferer still stands out
_NOISE_QUANTILE = 0.3  # low, so that it measures noise even if most tones have interference
_FALSE_INTERFERER = 1e-6  # the probability that noise alone marks a tone as having interference
LEAST_NOISE_POWER = 1e-25  # keeps the noise power of silence positive in single precision


def noise_powers(estimates: NDArray) -> NDArray:
    """The noise power (frames, tones) from `estimates` (frames, antennas, symbols, tones).

    In Gaussian noise their variance over the symbols has a gamma distribution. A tone far out in
    its tail has interference, and keeps its own estimate. All other tones share their mean.
    """
    from scipy.special import gammaincinv

    antennas, count = estimates.shape[1:3]
    variance, local = _variances(np.ascontiguousarray(estimates, np.complex64))
    shape = _NOISE_WINDOW * antennas * (count - 1)
    low, high = gammaincinv(shape, [_NOISE_QUANTILE, 1 - _FALSE_INTERFERER])
    below, share = divmod(_NOISE_QUANTILE * (local.shape[1] - 1), 1)  # np.quantile is slow
    quantile = np.sort(local)[:, int(below) : int(below) + 2] @ [[1 - share], [share]]
    noise_only = local <= quantile * (high / low)
    total = (variance * noise_only).sum(axis=1, keepdims=True)
    level = total / noise_only.sum(axis=1, keepdims=True)
    return np.where(noise_only, level, np.maximum(local, level)).astype(np.float32)


@kernel
def _variances(estimates: NDArray) -> tuple[NDArray, NDArray]:
    """Each tone's variance over the symbols, and its mean over `_NOISE_WINDOW` tones."""
    frames, antennas, count, tones = estimates.shape
    variance, local = np.zeros((frames, tones)), np.empty((frames, tones), np.float32)
    for frame in range(frames):
        own, energy = variance[frame], 0.0
        for antenna in range(antennas):
            for k in range(tones):
                mean = np.complex64(0)
                for symbol in range(count):
                    mean += estimates[frame, antenna, symbol, k]
                mean *= np.float32(1 / count)
                for symbol in range(count):
                    deviation = estimates[frame, antenna, symbol, k] - mean
                    own[k] += deviation.real**2 + deviation.imag**2
                energy += count * (mean.real**2 + mean.imag**2)
        floor = NOISE_FLOOR * (energy + own.sum()) / (antennas * count * tones) + LEAST_NOISE_POWER
        for k in range(tones):
            own[k] = own[k] / (antennas * (count - 1)) + floor
        for k in range(tones):
            total = 0.0
            for near in range(k - _NOISE_WINDOW // 2, k + _NOISE_WINDOW // 2 + 1):
                total += own[min(abs(near), 2 * (tones - 1) - near)]  # mirrored at the ends
            local[frame, k] = total / _NOISE_WINDOW
    return variance, local
