"""A grid search for the phase rate, where even a frame's first symbols may rotate too far.

Each trial rate is judged by how well the scheme's own decisions then fit, and by its Gaussian
prior. So the result is the maximum a posteriori rate, with the data taken as decided.
"""

from dataclasses import dataclass
from math import ceil, log2

import numpy as np
from numpy.typing import NDArray

from sim.core.phasors import phasors
from sim.link.receiver.sync.decisions import decided_values, phase_fit
from sim.link.schemes.base import Scheme

_SEARCH_SIGMAS, _MOST_RATES = 3.5, 128  # to each side of 0
_MOST_SYMBOLS = 8
_WANTED_INFORMATION = 400  # that the searched symbols should give: a deviation of 0.05 radians


@dataclass(frozen=True)
class RateSearch:
    """Each array has a row for each frame."""

    scheme: Scheme
    deviations: NDArray
    """Of the prior, in radians a symbol."""
    steps: NDArray
    """The most that two trials may differ at the last searched symbol, in radians."""
    distances: NDArray
    """Of each tone from the centre tone."""
    information: NDArray
    """The Fisher information on the phase in one known symbol."""
    detector_gain: NDArray
    excess_variance: NDArray
    """Both as `DetectorGain` gives them."""

    @property
    def symbols(self) -> int:
        """How many symbols the search should be given."""
        usable = np.median(self.information * self.detector_gain * self._reliability)
        return min(ceil(_WANTED_INFORMATION / usable), _MOST_SYMBOLS)

    @property
    def _reliability(self) -> NDArray:
        return self.detector_gain / self.excess_variance

    def __call__(self, received: NDArray, gains: NDArray, ages: NDArray) -> NDArray:
        """Each frame's rate, from values (frames, symbols, tones) in noise of unit power.

        `ages` are in symbols since the gains held.
        """
        # The phases should lie on a line, which starts near the known symbols' own phase of 0.
        design = np.c_[np.ones(len(ages) + 1), np.r_[0, ages]]
        line_fit = np.linalg.pinv(design)[:, 1:]
        off_line = np.eye(len(ages) + 1)[:, 1:] - design @ line_fit
        trials = self._trials(np.abs(ages).max())
        rates, misfits, residuals = np.empty((3, len(trials), len(received)))
        for i, rate in enumerate(trials):
            rotated = received * phasors(-rate * ages)[:, None]
            fitted = gains * decided_values(self.scheme, rotated, gains)
            fit = phase_fit(rotated, fitted, self.distances)
            errors, misfits[i] = fit.errors[..., 0], fit.misfit.mean(axis=1)
            rates[i] = rate + errors @ line_fit[1]
            residuals[i] = np.square(errors @ off_line.T).sum(axis=1)
        costs = misfits * received[0].size + residuals * self.information / 2
        costs *= self._reliability / np.maximum(misfits.min(axis=0), 1)  # the noise may be higher
        best = (costs + np.square(rates / self.deviations) / 2).argmin(axis=0)
        return rates[best, np.arange(len(received))]

    def _trials(self, last_age: float) -> NDArray:
        """They are a whole fraction of 360° apart.

        So those that a constellation's symmetry makes alike fit exactly as well, and the prior
        alone chooses among them.
        """
        step = 2 * np.pi / 2 ** ceil(log2(2 * np.pi * last_age / self.steps.min()))
        most = min(ceil(min(_SEARCH_SIGMAS * self.deviations.max(), np.pi) / step), _MOST_RATES)
        return step * np.arange(-most, most + 1)
