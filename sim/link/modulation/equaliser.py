"""The one-tap equaliser of OFDM."""

import numpy as np

from sim.core.jit import kernel
from sim.core.simd import conj, load, power, store
from sim.core.tiles import Tiles, multiply


def equalise(received: Tiles, gains: Tiles | None, noise: float = 0.0) -> Tiles:
    """Zero forcing, or MMSE when given the noise power. No gains means a gain of 1."""
    return received if gains is None else _equalise(received, gains, np.float32(noise + 1e-30))


def matched_filter(received: Tiles, gains: Tiles | None) -> Tiles:
    """Each value times the conjugate of its gain. No gains means a gain of 1."""
    return received if gains is None else multiply(received, gains, True)


@kernel
def _equalise(received: Tiles, gains: Tiles, floor: float) -> Tiles:
    out = np.empty(received.shape, np.float32)
    for t in range(len(out)):
        for k in range(received.shape[1]):
            gain = load(gains, t, k)
            store(out, t, k, load(received, t, k) * conj(gain) * (1.0 / (power(gain) + floor)))
    return out
