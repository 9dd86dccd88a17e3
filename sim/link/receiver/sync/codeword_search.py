"""Code-aided synchronisation: where single symbols are too weak to track, a codeword is not.

Trial phase trajectories are decoded, and the best fit wins. The choice of trials is our own.
"""

import numpy as np
from numpy.typing import NDArray

from sim.link.receiver.sync.decisions import decided_values
from sim.link.receiver.sync.frames import phasors, powers
from sim.link.schemes.base import Scheme

_STEP = 0.5  # radians at the end of a frame, between trials
_MOST_COST = 4  # the negative log prior of a trial, which is 2.8 standard deviations out
_MOST_TRIALS, _DECODED_TRIALS = 400, 12
_SYMBOL_FIT_DISCOUNT = 8  # decisions on single symbols make any trial fit too well
_VALUES_AT_ONCE = 2**18


class CodewordSearch:
    """Decodes values (frames, symbols, tones) along trial trajectories, and keeps each one's best.

    A trajectory is a phase and a phase slope for each symbol, by which the values are rotated back.
    `distances` are those of the tones from the one that a slope leaves alone. The noise has unit
    power.
    """

    def __init__(self, scheme: Scheme, values: NDArray, gains: NDArray, distances: NDArray) -> None:
        self.scheme, self.values, self.gains, self.distances = scheme, values, gains, distances
        self.trajectories, self.sent = np.zeros((*values.shape[:2], 2)), np.zeros_like(values)
        self.misfit, self.match = np.full(len(values), np.inf), np.ones(len(values))

    def derotated(self, frames: NDArray, trajectories: NDArray) -> NDArray:
        angles = trajectories[..., :1] + trajectories[..., 1:] * self.distances[frames, None]
        return self.values[frames] * phasors(-angles)

    def _attempt(
        self, frames: NDArray, trials: NDArray, gain_scale: NDArray, cost: NDArray
    ) -> None:
        values, gains = self.derotated(frames, trials), self.gains[frames]
        sent = decided_values(self.scheme, values, gains * gain_scale[..., None])
        misfit = powers(values - gains * sent).sum(axis=(1, 2)) + cost
        match = (values * gains * sent.conj()).real.sum(axis=(1, 2))
        match /= powers(gains * sent).sum(axis=(1, 2)) + 1e-30
        for i, frame in enumerate(frames):
            if misfit[i] < self.misfit[frame]:
                self.misfit[frame], self.match[frame] = misfit[i], match[i]
                self.trajectories[frame], self.sent[frame] = trials[i], sent[i]

    def near(self, weak: NDArray, variance: NDArray) -> None:
        """Try phases around the tracker's own, which has this variance at each symbol."""
        deviation, gain_scale = np.sqrt(variance[:, -1]) + 1e-9, np.exp(-variance / 2).clip(0.1)
        shape = (np.sqrt(variance) / deviation[:, None])[..., None] * [1, 0]
        for end in _STEP * np.arange(-4, 5):
            if len(some := np.flatnonzero(weak & (abs(end) < 3 * deviation))):
                cost = (end / deviation[some]) ** 2 / 2
                self._attempt(some, end * shape[some], gain_scale[some], cost)

    def constant_offsets(
        self, frame: int, estimate: NDArray, ages: NDArray, deviations: NDArray
    ) -> None:
        """After a cycle slip, try constant carrier and clock offsets near the preamble's estimate.

        `deviations` are those of its two rates. The symbols' own fit picks the trials to decode.
        """
        weights = powers(self.gains[frame, 0])
        rms_distance = np.sqrt(weights @ self.distances[frame] ** 2 / weights.sum())
        steps = _STEP / ages[-1] / np.array([1, rms_distance])
        phases, slopes = counts = (2.8 * deviations / steps).astype(int)
        if not 1 < np.prod(2.0 * counts + 1) <= _MOST_TRIALS:
            return
        rates = np.mgrid[-phases : phases + 1, -slopes : slopes + 1].reshape(2, -1).T * steps
        costs = ((rates / deviations) ** 2).sum(axis=1) / 2
        rates, costs = rates[costs < _MOST_COST], costs[costs < _MOST_COST]
        trials, misfits = estimate + rates[:, None] * ages[:, None], []
        at_once = max(_VALUES_AT_ONCE // self.values[0].size, 1)
        for part in np.array_split(trials, -(-len(trials) // at_once)):
            values, gains = self.derotated(np.full(len(part), frame), part), self.gains[frame]
            sent = decided_values(self.scheme.inner_scheme, values, gains)
            misfits.append(powers(values - gains * sent).sum(axis=(1, 2), dtype=float))
        best = np.argsort(np.concatenate(misfits) / _SYMBOL_FIT_DISCOUNT + costs)[:_DECODED_TRIALS]
        self._attempt(np.full(len(best), frame), trials[best], np.ones((len(best), 1)), costs[best])
