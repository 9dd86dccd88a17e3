"""Decision-directed tracking of the common phase and the sample clock, with no pilot tones.

1. If even the first symbol may rotate too far to be decided, several phase rates are tried.
2. A Kalman smoother follows both angles of `PhaseModel`, from the scheme's own decisions and
   any later training symbols. It works outwards from the first channel estimate.
3. If those stay uncertain and the scheme has FEC, the codeword that fits best guides a second pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.receiver.sync.codeword_search import CodewordSearch
from sim.link.receiver.sync.decisions import decided_values, detector_gain, phase_fit
from sim.link.receiver.sync.frames import powers, rotations
from sim.link.receiver.sync.kalman import Measure, Smoothed, smooth
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.receiver.sync.rate_search import RateSearch
from sim.link.schemes.base import Scheme
from sim.link.stage import TrainingAngles

# Trials lie this many radians apart over √(1 + SNR), so that the nearest costs at most 0.13 dB.
_TRIAL_STEP, _LEAST_TRIAL_STEP = 0.6, 0.04
# The rate is searched unless so many of its deviations keep the first symbol within a trial step.
# A slip loses the rest of the frame, but FEC can mend one.
_SAFE_SIGMAS, _SAFE_SIGMAS_WITH_FEC = 6, 2
# Past either of these, an uncertain rate may have slipped a cycle, and FEC is asked to help.
_LEAST_DETECTOR_GAIN, _MOST_RATE_DEVIATION = 0.7, 0.05
_LEAST_CAPACITY = 0.5  # over a frame's bits; under 1, as the gains may be underestimated
_LEAST_VARIANCE = 1e-18  # keeps a covariance invertible where a rate is known to be 0

Fetch = Callable[[int, NDArray, NDArray], NDArray]
"""One data symbol (frames, tones), rotated back by a phase at tone 0 and a slope."""


class Tracked(NamedTuple):
    """Each symbol's angles (frames, symbols) against those at which the gains hold."""

    phase: NDArray
    """Of tone 0."""
    slope: NDArray
    variance: NDArray
    """Of the phase."""
    phase_rate: NDArray
    """Of tone 0 over each frame, in radians a symbol."""
    slope_rate: NDArray
    rate_variance: NDArray
    """Of the phase rate."""


def tone_information(snr: NDArray, tones: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the centre tone, each tone's distance from it, and the Fisher information.

    `snr` is (frames, tones). About the centre tone, phase and slope are independent. The
    information (frames, 2) is what one known symbol gives on the phase and on the slope.
    """
    snr = snr + np.float64(1e-12)
    centre = snr @ tones / snr.sum(axis=1)
    distances = tones - centre[:, None]
    sums = snr.sum(axis=1), (snr * distances**2).sum(axis=1) + 1e-12
    return centre, distances, 2 * np.stack(sums, axis=1)


class PhaseTracker:
    """It expects only what `model` allows, as a needless search adds noise and can slip."""

    def __init__(self, scheme: Scheme, model: PhaseModel) -> None:
        self.scheme, self.model, self.frame = scheme, model, model.frame
        self.detector = detector_gain(scheme.inner_scheme)

    def __call__(
        self,
        fetch: Fetch,
        gains: NDArray,
        slope_rate: NDArray | float = 0.0,
        carrier_variance: NDArray | None = None,
        training: TrainingAngles | None = None,
    ) -> Tracked:
        """Track values of one antenna, in noise of unit power.

        `gains` (frames, symbols, tones) have the angles of the first channel estimate.
        The other arguments are what earlier steps have found of each frame.
        """
        if carrier_variance is None:
            carrier_variance = np.full(len(gains), self.model.carrier_variance)
        return _Pass(self, gains, slope_rate, carrier_variance, training).run(fetch)


def _stacked(by_symbol: dict[int, NDArray]) -> NDArray:
    return np.stack([by_symbol[symbol] for symbol in sorted(by_symbol)], axis=1)


class _Pass:
    """One batch of frames. Angles are (frames, ..., 2): the centre tone's phase, and the slope."""

    def __init__(
        self,
        tracker: PhaseTracker,
        gains: NDArray,
        slope_rate: NDArray | float,
        carrier_variance: NDArray,
        training: TrainingAngles | None,
    ) -> None:
        self.model, self.frame, self.scheme = tracker.model, tracker.frame, tracker.scheme
        self.gains, self.ages, self.training = gains, tracker.frame.ages, training
        self.by_age = np.argsort(np.abs(self.ages), kind="stable")
        """The data symbols, from the nearest to the first channel estimate."""
        self.oldest_age = abs(self.ages[self.by_age[-1]])
        self.has_outer_code = self.scheme.inner_scheme is not self.scheme
        snr = powers(gains) * self.scheme.tone_power + np.float32(1e-12)
        mean_snr = snr.mean(axis=1)
        self.centre, self.distances, _ = tone_information(mean_snr, self.scheme.tones)
        arms = np.stack([np.ones_like(self.distances), self.distances**2 + 1e-6], axis=2)
        self.information = 2 * snr @ arms
        self.detector_gain, self.excess_variance = tracker.detector(mean_snr)
        self.steps = np.maximum(_TRIAL_STEP / np.sqrt(1 + mean_snr.mean(axis=1)), _LEAST_TRIAL_STEP)

        self.rates = np.stack(np.broadcast_arrays(slope_rate * self.centre, slope_rate), axis=1)
        clock = self.model.clock_variance
        fading = self.model.fading_variances * (training.fading_share if training else 1)
        self.process_noise = self.model.process_noise(fading)
        prior = fading + np.array([0, clock]) + np.zeros_like(self.rates)
        prior[:, 0] += carrier_variance + clock * self.centre**2
        known = self.first_known = self.frame.preamble or 1
        time_spread = known * (known**2 - 1) / 12  # Σ t² over the known symbols
        self.rate_variances = 1 / (
            self.information[:, 0] * time_spread + 1 / (prior + _LEAST_VARIANCE)
        )

    def run(self, fetch: Fetch) -> Tracked:
        guide, fetched, used = self._searched_angles(fetch), {}, {}
        spread = (self.excess_variance / self.detector_gain**2)[:, None]

        def measure(symbol: int, angles: NDArray) -> tuple[NDArray, NDArray]:
            if symbol in guide:
                angles = np.where(np.isnan(guide[symbol]), angles, guide[symbol])
            values, gains = fetch(symbol, *self._at_tone_zero(angles)), self.gains[:, symbol, None]
            fetched[symbol], used[symbol] = values, angles
            sent = decided_values(self.scheme.inner_scheme, values[:, None], gains)
            fit = phase_fit(values[:, None], gains * sent, self.distances)
            variances = spread / (self.information[:, symbol] * fit.weight)
            return angles + fit.errors[:, 0] / self.detector_gain[:, None], variances

        found = self._smooth(measure)
        if self.has_outer_code and (uncertain := self._is_uncertain(found)).any():
            rest = self._at_tone_zero(found.angles - _stacked(used))
            values = _stacked(fetched) * rotations(self.scheme.tones, *rest)
            found = self._with_fec(values, found, uncertain)
        phase, slope = self._at_tone_zero(found.angles)
        phase_rate, slope_rate = (x @ self.ages / (self.ages @ self.ages) for x in (phase, slope))
        variance, rate_variance = found.variances[..., 0], found.rate_variances[:, -1, 0]
        return Tracked(phase, slope, variance, phase_rate, slope_rate, rate_variance)

    def _at_tone_zero(self, angles: NDArray) -> tuple[NDArray, NDArray]:
        return (angles[..., 0].T - angles[..., 1].T * self.centre).T, angles[..., 1]

    def _smooth(self, measure: Measure) -> Smoothed:
        """`measure` is for the data symbols. Those before the first estimate go back in time."""
        frame = self.frame
        start = frame.preamble or int(frame.training_places[0]) + 1
        parts = [self._smooth_along(np.arange(start, frame.length), 1, measure)]
        if not frame.preamble:
            earlier = self._smooth_along(np.arange(start - 1)[::-1], -1, measure)
            parts.insert(0, earlier and Smoothed(*(x[:, ::-1] for x in earlier)))
        found = [each for each in parts if each]
        return Smoothed(*(np.concatenate(same, axis=1) for same in zip(*found, strict=True)))

    def _smooth_along(self, places: NDArray, direction: int, measure: Measure) -> Smoothed | None:
        """The data symbols among consecutive `places`, if there are any."""
        of_data = np.isin(places, self.frame.data_places)
        if not of_data.any():
            return None
        symbols = np.searchsorted(self.frame.data_places, places).tolist()

        def measure_any(step: int, angles: NDArray) -> tuple[NDArray, NDArray]:
            if of_data[step]:
                return measure(symbols[step], angles)
            return self._training_angles(places[step], symbols[step], angles)

        state = np.stack([np.zeros_like(self.rates), direction * self.rates], axis=2)
        covariance = np.zeros((*state.shape, 2))
        variances = 1 / (self.information[:, self.by_age[0]] * self.first_known)
        if self.frame.training:
            # Where little moves, the estimate's own error is left alone, as without a tracker.
            variances = np.minimum(variances, self.rate_variances * self.oldest_age**2 / 4)
            # A clock has delayed the training symbol too, which LMMSE does not expect.
            variances[:, 1] += self.model.clock_variance * (self.frame.estimate_times[0] + 1) ** 2
        covariance[..., 0, 0] = variances
        covariance[..., 1, 1] = self.rate_variances
        lead = np.array([[1, (self.first_known - 1) / 2], [0, 1]])
        start = state @ lead.T, lead @ covariance @ lead.T
        found = smooth(*start, self.process_noise, len(places), measure_any)
        return Smoothed(*(x[:, of_data] for x in found))

    def _training_angles(self, place: int, near: int, expected: NDArray) -> tuple[NDArray, NDArray]:
        """Those of a training symbol beside the data symbol `near`, and their variances."""
        assert self.training is not None
        index = np.searchsorted(self.frame.estimate_times, place) - 1
        slope = self.training.slope[:, index]
        ahead = self.training.phase[:, index] + slope * self.centre - expected[:, 0]
        phase = expected[:, 0] + np.angle(np.exp(1j * ahead))
        information = self.information[:, min(near, self.frame.symbols - 1)]
        return np.stack([phase, slope], axis=1), self.training.variances[:, index] + 1 / information

    def _searched_angles(self, fetch: Fetch) -> dict[int, NDArray]:
        """Where to decide the nearest symbols, by the likeliest rate. NaN where none is needed."""
        deviations = np.sqrt(self.rate_variances[:, 0])
        sigmas = _SAFE_SIGMAS_WITH_FEC if self.has_outer_code else _SAFE_SIGMAS
        frames = np.flatnonzero(sigmas * deviations * np.abs(self.ages).min() > self.steps)
        if not len(frames):
            return {}
        search = RateSearch(
            self.scheme.inner_scheme,
            deviations[frames],
            self.steps[frames],
            self.distances[frames],
            self.information[frames, 0, 0],
            self.detector_gain[frames],
            self.excess_variance[frames],
        )
        symbols = self.by_age[: search.symbols].tolist()
        ages = self.ages[symbols]
        guide = self.rates[:, None] * ages[:, None]
        values = [fetch(s, *self._at_tone_zero(guide[:, i]))[frames] for i, s in enumerate(symbols)]
        rates = search(np.stack(values, axis=1), self.gains[frames][:, symbols], ages)
        searched = np.full_like(guide, np.nan)
        searched[frames] = guide[frames]
        searched[frames, :, 0] += np.outer(rates, ages)
        return dict(zip(symbols, searched.swapaxes(0, 1), strict=True))

    def _is_uncertain(self, found: Smoothed) -> NDArray[np.bool_]:
        """Whether each frame's angles may be wrong by enough to matter to its codeword."""
        rate_deviations = np.sqrt(self.rate_variances[:, 0])
        slope_arms = np.sqrt(self.information[:, 0, 1] / self.information[:, 0, 0])
        drift = rate_deviations + np.sqrt(self.rate_variances[:, 1]) * slope_arms
        may_slip = self.detector_gain < _LEAST_DETECTOR_GAIN
        may_slip |= rate_deviations > _MOST_RATE_DEVIATION
        rough = np.sqrt(found.variances[..., 0].max(axis=1)) > self.steps / 4
        capacity = np.log2(1 + powers(self.gains) * self.scheme.tone_power).sum(axis=(1, 2))
        bits = self.scheme.bits * self.frame.symbols / self.scheme.symbols
        may_decode = capacity > _LEAST_CAPACITY * bits
        return may_decode & (rough | (may_slip & (drift * self.oldest_age > self.steps / 4)))

    def _with_fec(self, values: NDArray, found: Smoothed, uncertain: NDArray) -> Smoothed:
        """Follow the codeword that fits best. `values` are rotated back by the angles `found`."""
        search = CodewordSearch(self.scheme, values, self.gains, self.distances, self.steps)
        deviations = np.sqrt(found.variances[..., 0])
        search.near(uncertain, deviations)
        for frame in np.flatnonzero(uncertain & ~search.settled).tolist():
            expected = self.ages[:, None] * self.rates[frame] - found.angles[frame]
            prior = np.sqrt(self.rate_variances[frame])
            last = deviations[frame, self.by_age[-1]]
            search.constant_offsets(frame, expected, self.ages, prior, last)
        best = search.derotated(np.arange(len(values)), search.trajectories)
        fit = phase_fit(best, self.gains * search.sent, self.distances)
        measured = found.angles + search.trajectories + fit.errors
        variances = 1 / (self.information * fit.weight[..., None])
        better = self._smooth(lambda symbol, _: (measured[:, symbol], variances[:, symbol]))
        return Smoothed(
            *(np.where(uncertain[:, None, None], *pair) for pair in zip(better, found, strict=True))
        )
