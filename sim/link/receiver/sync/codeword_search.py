"""Code-aided synchronisation: where single symbols are too weak to track, a codeword is not.

Trial phase trajectories are decoded, and the best fit wins. The choice of trials is our own.
"""

import numpy as np
from numpy.typing import NDArray

from sim.core.phasors import phasors
from sim.core.simd import LANES
from sim.link.receiver.sync.decisions import decided_values, decoded_values
from sim.link.receiver.sync.frames import powers
from sim.link.schemes.base import Scheme

_SIGMAS = 3.0  # how far out trials go
_MOST_NEAR_STEPS, _MOST_TRIALS, _MOST_DECODED = 8, 400, 3 * LANES
_LITTLE_LEARNT = 0.6  # of the prior's deviation; if the tracker's is more, `near` covers the prior
_SYMBOL_FIT_DISCOUNT = 8  # decisions on single symbols make any trial fit too well
_VALUES_AT_ONCE = 2**18
# The right codeword's correlation with the values comes to 1, and it leaves only the noise.
_LEAST_MATCH, _MOST_MISFIT, _MISFIT_SIGMAS = 0.9, 1.1, 4


class CodewordSearch:
    """Decodes values (frames, symbols, tones) along trial trajectories, and keeps each one's best.

    A trajectory is a phase and a phase slope for each symbol, by which the values are rotated back.
    `distances` are those of the tones from the one that a slope leaves alone. Each frame's trials
    end `steps` radians apart. The noise has unit power.
    """

    def __init__(
        self, scheme: Scheme, values: NDArray, gains: NDArray, distances: NDArray, steps: NDArray
    ) -> None:
        self.scheme, self.values, self.gains = scheme, values, gains
        self.distances, self.steps = distances, steps
        self.trajectories, self.sent = np.zeros((*values.shape[:2], 2)), np.zeros_like(values)
        self.costs, self.settled = np.full(len(values), np.inf), np.zeros(len(values), bool)
        """A frame is settled once a codeword fits it so well that no more trials are needed."""

    def derotated(self, frames: NDArray, trajectories: NDArray) -> NDArray:
        angles = trajectories[..., :1] + trajectories[..., 1:] * self.distances[frames, None]
        return self.values[frames] * phasors(-angles)

    def _attempt(self, frames: NDArray, trials: NDArray, prior_costs: NDArray) -> None:
        values, gains = self.derotated(frames, trials), self.gains[frames]
        sent = decoded_values(self.scheme, values, gains)
        fitted, size = gains * sent, values[0].size
        misfits = powers(values - fitted).sum(axis=(1, 2), dtype=float)
        matches = (values * fitted.conj()).real.sum(axis=(1, 2))
        fits = matches > _LEAST_MATCH * powers(fitted).sum(axis=(1, 2))
        fits &= misfits < _MOST_MISFIT * size + _MISFIT_SIGMAS * size**0.5
        for i, (frame, cost) in enumerate(zip(frames, misfits + prior_costs, strict=True)):
            if cost < self.costs[frame]:
                self.costs[frame], self.settled[frame] = cost, fits[i]
                self.trajectories[frame], self.sent[frame] = trials[i], sent[i]

    def near(self, wanted: NDArray, deviations: NDArray) -> None:
        """Try the tracker's own phases, then those around, as far as their `deviations` go."""
        largest = deviations.max(axis=1) + 1e-12
        shape = (deviations / largest[:, None])[..., None] * [1, 0]
        for count in sorted(range(-_MOST_NEAR_STEPS, _MOST_NEAR_STEPS + 1), key=abs):
            within = (abs(count) - 0.5) * self.steps < _SIGMAS * largest
            if len(frames := np.flatnonzero(wanted & within & ~self.settled)):
                ends = count * self.steps[frames]
                costs = (ends / largest[frames]) ** 2 / 2
                self._attempt(frames, ends[:, None, None] * shape[frames], costs)

    def constant_offsets(
        self, frame: int, expected: NDArray, ages: NDArray, prior: NDArray, tracked: float
    ) -> None:
        """After a cycle slip, try constant carrier and clock offsets around those `expected`.

        `prior` has the deviations of their two rates, and `tracked` is that of the tracker's last
        phase. The symbols' own fit picks the trials to decode.
        """
        weights = powers(self.gains[frame, 0]) + 1e-20
        rms_distance = np.sqrt(weights @ self.distances[frame] ** 2 / weights.sum()) + 1e-6
        oldest = np.abs(ages).max()
        steps = self.steps[frame] / oldest / np.array([1, rms_distance])
        counts = np.rint(_SIGMAS * prior / steps)
        covered = tracked > _LITTLE_LEARNT * prior[0] * oldest and counts[0] <= _MOST_NEAR_STEPS
        if (covered and not counts[1]) or not 1 < np.prod(2 * counts + 1) <= _MOST_TRIALS:
            return
        phases, slopes = counts.astype(int)
        rates = np.mgrid[-phases : phases + 1, -slopes : slopes + 1].reshape(2, -1).T * steps
        costs = ((rates / prior) ** 2).sum(axis=1) / 2
        trials = expected + rates[:, None] * ages[:, None]
        order = np.argsort(costs + self._symbol_misfits(frame, trials) / _SYMBOL_FIT_DISCOUNT)
        for first in range(0, min(len(order), _MOST_DECODED), LANES):
            if not self.settled[frame]:
                some = order[first : first + LANES]
                self._attempt(np.full(len(some), frame), trials[some], costs[some])

    def _symbol_misfits(self, frame: int, trials: NDArray) -> NDArray:
        at_once, misfits = max(_VALUES_AT_ONCE // self.values[0].size, 1), []
        for part in np.array_split(trials, -(-len(trials) // at_once)):
            values, gains = self.derotated(np.full(len(part), frame), part), self.gains[frame]
            sent = decided_values(self.scheme.inner_scheme, values, gains)
            misfits.append(powers(values - gains * sent).sum(axis=(1, 2), dtype=float))
        return np.concatenate(misfits)
