"""The receiver's first step: the tones of each class become one equalised value."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.simd import LANES, conj, imag, join, load, power, real, spread, store
from sim.core.tiles import Tiles


@kernel
def combine(
    received: Tiles,
    gains: Tiles,
    classes: NDArray[np.uint32],
    weights: NDArray[np.float32],
    signs: NDArray[np.float32],
    shares: NDArray[np.float32],
    noise: float,
    cancelling: float,
) -> tuple[Tiles, NDArray[np.float32]]:
    """Each class's MMSE estimate, scaled so that the real symbols come out unbiased, and the
    variance (tiles, 1, 8) of their error. Empty `gains` stand for 1.

    `noise` and `cancelling` are powers on a tone, where a class's data has 1, and `shares` sum to 1
    over the classes. Fading turns the cancelling signal towards the data, so it counts as noise
    that fades with its tone. Without noise that is zero forcing, which lets none of it through.
    """
    out = np.zeros((len(received), len(shares), 2, LANES), np.float32)
    variances = np.empty((len(received), 1, LANES), np.float32)
    sums = np.empty((len(shares), 2, LANES), np.float32)
    for t in range(len(received)):
        for i in range(len(shares)):
            store(sums, i, spread(0j))
        for n in range(len(classes)):
            gain, i = load(gains, t, n) if len(gains) else spread(1 + 0j), classes[n]
            trust = weights[n] / (power(gain) * cancelling + noise)
            value = load(received, t, n) * conj(gain) * trust
            store(out, t, i, load(out, t, i) + join(real(value), imag(value) * signs[n]))
            store(sums, i, load(sums, i) + join(power(gain), noise) * (trust * weights[n]))
        kept, lost = spread(1e-20), spread(0.0)
        for i in range(len(shares)):
            signal, error = real(load(sums, i)), imag(load(sums, i))
            scale = 1.0 / (signal + error)
            store(out, t, i, load(out, t, i) * scale)
            kept += signal * scale * shares[i]
            lost += error * scale * shares[i]
        scale = 1.0 / kept
        for i in range(len(shares)):
            store(out, t, i, load(out, t, i) * scale)
        store(variances, t, 0, lost * scale)
    return out, variances
