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
    """Return each class's MMSE estimate, and the error variance (tiles, 1, 8) of the real symbols.

    The estimates are scaled so that the real symbols come out unbiased. Empty `gains` stand for 1.
    `noise` and `cancelling` are powers on a tone, relative to a class's data. `shares` sum to 1
    over the classes.

    Fading leaks the cancelling signal into the data, so that signal counts as noise that fades with
    its tone. Without other noise this is zero forcing, which lets none of it through.
    """
    out = np.zeros((len(received), len(shares), 2, LANES), np.float32)
    variances = np.empty((len(received), 1, LANES), np.float32)
    sums = np.empty((len(shares), 2, LANES), np.float32)
    for t in range(len(received)):
        for i in range(len(shares)):
            store(sums, i, spread(0j))
        for n in range(len(classes)):
            gain, i = load(gains, t, n) if len(gains) else spread(1 + 0j), classes[n]
            mmse_weight = weights[n] / (power(gain) * cancelling + noise)
            value = load(received, t, n) * conj(gain) * mmse_weight
            store(out, t, i, load(out, t, i) + join(real(value), imag(value) * signs[n]))
            store(sums, i, load(sums, i) + join(power(gain), noise) * (mmse_weight * weights[n]))
        bias, error_power = spread(1e-20), spread(0.0)
        for i in range(len(shares)):
            signal, error = real(load(sums, i)), imag(load(sums, i))
            scale = 1.0 / (signal + error)
            store(out, t, i, load(out, t, i) * scale)
            bias += signal * scale * shares[i]
            error_power += error * scale * shares[i]
        scale = 1.0 / bias
        for i in range(len(shares)):
            store(out, t, i, load(out, t, i) * scale)
        store(variances, t, 0, error_power * scale)
    return out, variances
