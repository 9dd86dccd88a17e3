"""Where single symbols are too weak to track from, a whole codeword of FEC is not."""

import numpy as np
from numpy.typing import NDArray

from sim.link.receiver.sync.decisions import decided_values
from sim.link.receiver.sync.frames import phasors, powers
from sim.link.schemes.base import Scheme

_STEP = 0.5  # radians at the end of a frame, between trials
_DECODED_LINES = 12
_MOST_LINES = 400


class CodewordSearch:
    """Decodes values (frames, symbols, tones) along trial paths, and keeps what fits each best.

    A path is a phase and a tilt for each symbol, by which the values are turned back. `arms` are
    the tones' distances from the one that a tilt leaves alone. The noise has unit power.
    """

    def __init__(self, scheme: Scheme, values: NDArray, gains: NDArray, arms: NDArray) -> None:
        self.scheme, self.values, self.gains, self.arms = scheme, values, gains, arms
        self.paths, self.sent = np.zeros((*values.shape[:2], 2)), np.zeros_like(values)
        self.misfit, self.match = np.full(len(values), np.inf), np.ones(len(values))

    def turned(self, frames: NDArray, paths: NDArray) -> NDArray:
        angles = paths[..., :1] + paths[..., 1:] * self.arms[frames, None]
        return self.values[frames] * phasors(-angles)

    def _attempt(self, frames: NDArray, paths: NDArray, trust: NDArray, cost: NDArray) -> None:
        values, gains = self.turned(frames, paths), self.gains[frames]
        sent = decided_values(self.scheme, values, gains * trust[..., None])
        misfit = powers(values - gains * sent).sum(axis=(1, 2)) + cost
        match = (values * gains * sent.conj()).real.sum(axis=(1, 2))
        match /= powers(gains * sent).sum(axis=(1, 2)) + 1e-30
        for i, frame in enumerate(frames):
            if misfit[i] < self.misfit[frame]:
                self.misfit[frame], self.match[frame] = misfit[i], match[i]
                self.paths[frame], self.sent[frame] = paths[i], sent[i]

    def near(self, weak: NDArray, variance: NDArray) -> None:
        """Around the values as they are, whose phase has this variance at each symbol."""
        spread, trust = np.sqrt(variance[:, -1]) + 1e-9, np.exp(-variance / 2).clip(0.1)
        shape = (np.sqrt(variance) / spread[:, None])[..., None] * [1, 0]
        for end in _STEP * np.arange(-4, 5):
            if len(some := np.flatnonzero(weak & (abs(end) < 3 * spread))):
                self._attempt(some, end * shape[some], trust[some], (end / spread[some]) ** 2 / 2)

    def along_lines(self, frame: int, line: NDArray, ages: NDArray, spreads: NDArray) -> None:
        """For a tracker that lost its way: steady rates around the preamble's `line`.

        `spreads` are those of the two rates. The symbols' own fit picks the lines worth decoding.
        """
        weights = powers(self.gains[frame, 0])
        lever = np.sqrt(weights @ self.arms[frame] ** 2 / weights.sum())
        steps = _STEP / ages[-1] / np.array([1, lever])
        reach = (2.8 * spreads / steps).astype(int)
        if not 1 < np.prod(2.0 * reach + 1) <= _MOST_LINES:
            return
        rates = (
            np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1).T * steps
        )
        costs = ((rates / spreads) ** 2).sum(axis=1) / 2
        rates, costs = rates[costs < 4], costs[costs < 4]
        paths, misfits = line + rates[:, None] * ages[:, None], []
        for part in np.array_split(paths, -(-len(paths) // max(2**18 // self.values[0].size, 1))):
            values, gains = self.turned(np.full(len(part), frame), part), self.gains[frame]
            sent = decided_values(self.scheme.inner_scheme, values, gains)
            misfits.append(powers(values - gains * sent).sum(axis=(1, 2), dtype=float))
        best = np.argsort(np.concatenate(misfits) / 8 + costs)[:_DECODED_LINES]
        self._attempt(np.full(len(best), frame), paths[best], np.ones((len(best), 1)), costs[best])
