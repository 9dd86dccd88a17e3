"""How the SNR that a code needs grows with its rate. This predicts its need on other tones."""

from functools import cache
from math import log10

import numpy as np
from numpy.typing import NDArray

from sim.link.modulation.constellations import BITS_PER_TONE, constellation

MOST_CODE_RATE = 0.93
_MOTHER_RATES = {"convolutional": 1 / 2, "ldpc": 1 / 5}  # under it, a code only repeats its bits
_SNRS_DB = np.arange(-20.0, 30.0, 1.5)


@cache
def bitwise_capacity(modulation: str) -> NDArray:
    """The bits that a point carries in white noise, at each of the SNRs, with soft bits."""
    points, depth = constellation(modulation).points, BITS_PER_TONE[modulation]
    nodes, weights = np.polynomial.hermite.hermgauss(12 if depth <= 4 else 5)  # for speed
    noise, weights = (nodes[:, None] + 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    bits = np.arange(len(points))[:, None] >> np.arange(depth) & 1

    def capacity(snr_db: float) -> float:
        gaps = (points[:, None] - points) * 10 ** (snr_db / 20)
        likelihoods = np.exp(-(np.abs(gaps + noise[:, None, None]) ** 2))  # noise, sent, other
        right = np.where(bits, likelihoods @ bits, likelihoods @ (1 - bits))
        entropy = np.log2(likelihoods.sum(axis=2, keepdims=True) / right).sum(axis=2).mean(axis=1)
        return depth - entropy @ weights / np.pi

    return np.array([capacity(snr) for snr in _SNRS_DB])


def energy_in_noise_db(modulation: str, code: str, bits_per_point: float) -> float:
    """For each bit, up to a constant that depends on the code and its length."""
    depth, capacity = BITS_PER_TONE[modulation], bitwise_capacity(modulation)
    rate = np.clip(bits_per_point, _MOTHER_RATES.get(code, 0) * depth, MOST_CODE_RATE * depth)
    # The gap to Shannon's limit changes slowly, so it is what is interpolated.
    gap_db = np.interp(rate, capacity, _SNRS_DB - 10 * np.log10(2**capacity - 1))
    return float(gap_db + 10 * log10((2**rate - 1) / rate))


def energy_in_fading_db(modulation: str, bits_per_point: float) -> float:
    """The same from the cut-off rate in Rayleigh fading, which rises more steeply."""
    depth = BITS_PER_TONE[modulation]
    rate = min(bits_per_point, MOST_CODE_RATE * depth)
    return 10 * log10(((1 - 2**-depth) / (2**-rate - 2**-depth) - 1) / rate)
