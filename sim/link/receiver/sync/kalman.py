"""A Kalman filter (1960) for angles with steady rates, and its smoother.

The smoother is that of Rauch, Tung and Striebel (1965). A state is (frames, angles, 2), for each
angle and its rate, and a covariance has one more axis of 2. The products are written out, as NumPy
is slow at 2 × 2 matrices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 1e-15

Moments = tuple[NDArray, NDArray, NDArray, NDArray, NDArray]
"""The angle and its rate; then the angle's variance, their covariance, and the rate's variance."""
Measure = Callable[[int, NDArray], tuple[NDArray, NDArray]]
"""From a symbol's number and its predicted angles, to its measured angles and their variances."""


class Smoothed(NamedTuple):
    """Each is (frames, symbols, angles)."""

    angles: NDArray
    variances: NDArray
    rate_variances: NDArray


def smooth(
    state: NDArray, covariance: NDArray, process_noise: NDArray, symbols: int, measure: Measure
) -> Smoothed:
    """`state` and `covariance` hold one symbol before the first.

    `process_noise` (..., angles, 2) has the variances of the steps in each angle and in its rate.
    """
    angle, rate = state[..., 0], state[..., 1]
    aa, ar, rr = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    predicted, filtered = [], []
    for symbol in range(symbols):
        angle = angle + rate
        aa, ar, rr = aa + 2 * ar + rr + process_noise[..., 0], ar + rr, rr + process_noise[..., 1]
        predicted.append((angle, rate, aa, ar, rr))
        measured, noise = measure(symbol, angle)
        total, innovation = aa + noise, measured - angle
        angle, rate = angle + aa / total * innovation, rate + ar / total * innovation
        aa, ar, rr = aa * noise / total, ar * noise / total, rr - ar**2 / total
        filtered.append((angle, rate, aa, ar, rr))
    smoothed = [filtered[-1]]
    for own, ahead in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        smoothed.append(_back(own, ahead, smoothed[-1]))
    angles, _, variances, _, rate_variances = np.moveaxis(np.array(smoothed[::-1]), 0, 2)
    return Smoothed(angles, variances.clip(0), rate_variances.clip(0))


def _back(own: Moments, ahead: Moments, later: Moments) -> Moments:
    """A symbol's smoothed moments, from its filtered ones and the next's predicted and smoothed."""
    (angle, rate, aa, ar, rr), (_, _, next_aa, next_ar, next_rr) = own, ahead
    determinant = np.maximum(next_aa * next_rr - next_ar**2, _ROUNDING * next_aa * next_rr)
    # The rows of the smoother's gain, for the angle and for the rate.
    (a, b), (c, d) = (
        ((x * next_rr - y * next_ar) / determinant, (y * next_aa - x * next_ar) / determinant)
        for x, y in ((aa + ar, ar), (ar + rr, rr))
    )
    d_angle, d_rate, d_aa, d_ar, d_rr = (x - y for x, y in zip(later, ahead, strict=True))
    return (
        angle + a * d_angle + b * d_rate,
        rate + c * d_angle + d * d_rate,
        aa + a * a * d_aa + 2 * a * b * d_ar + b * b * d_rr,
        ar + a * c * d_aa + (a * d + b * c) * d_ar + b * d * d_rr,
        rr + c * c * d_aa + 2 * c * d * d_ar + d * d * d_rr,
    )
