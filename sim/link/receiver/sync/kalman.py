"""A Kalman filter (1960) for angles with steady rates, and its smoother.

The smoother is that of Rauch, Tung and Striebel (1965). A state is (frames, angles, 2), for each
angle and its rate, and a covariance has one more axis of 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])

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
    """`state` and `covariance` hold one symbol before the first."""

    def predicted(covariance: NDArray) -> NDArray:
        return _TRANSITION @ covariance @ _TRANSITION.T + process_noise

    states, covariances = [], []
    for symbol in range(symbols):
        state, covariance = state @ _TRANSITION.T, predicted(covariance)
        angles, noise = measure(symbol, state[..., 0])
        gain = covariance[..., 0] / (covariance[..., 0, 0] + noise)[..., None]
        state = state + gain * (angles - state[..., 0])[..., None]
        covariance = covariance - gain[..., None] * covariance[..., :1, :]
        states.append(state)
        covariances.append(covariance)
    for i in reversed(range(symbols - 1)):
        ahead = predicted(covariances[i])
        back = np.linalg.solve(ahead, _TRANSITION @ covariances[i]).swapaxes(-1, -2)
        innovation = states[i + 1] - states[i] @ _TRANSITION.T
        states[i] = states[i] + np.matmul(back, innovation[..., None])[..., 0]
        covariances[i] = covariances[i] + back @ (covariances[i + 1] - ahead) @ back.mT
    spreads = np.stack(covariances, axis=1).clip(0)
    return Smoothed(np.stack(states, axis=1)[..., 0], spreads[..., 0, 0], spreads[..., 1, 1])
