"""Decision-directed tracking of the common phase and the sample clock, with no pilots.

A late sample clock rotates each tone in proportion to its index. So a symbol has two angles: its
phase, and its phase slope in radians per tone. A Kalman filter (1960) follows each angle with its
rate, from the scheme's own decisions. The smoother of Rauch, Tung and Striebel (1965) then goes
backwards over the frame.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.sync.codeword_search import CodewordSearch
from sim.link.receiver.sync.decisions import DetectorGain, decided_values, phase_error
from sim.link.receiver.sync.frames import phasors, powers
from sim.link.schemes.base import Scheme

CLOCK_SPREAD = 60e-6
"""The standard deviation of the clock offsets that the receiver expects."""
_CARRIER_SPREAD = 0.3  # the same for the phase rate of a carrier offset, in radians a symbol
_OSCILLATOR_NOISE = 0.015, 0.001  # steps of the phase and of its rate, in radians a symbol
_CLOCK_NOISE = 1e-4, 1e-6  # variances of such steps in the slope, over that of the slope's rate
_TRIAL_RATES = np.arange(-7, 8) * 0.1  # radians a symbol
# Past either of these, the tracker may have slipped a cycle, and FEC is asked to help.
_MOST_PHASE_DEVIATION, _LEAST_DETECTOR_GAIN = 0.12, 0.2
_LEAST_MATCH = 0.9  # the right codeword's correlation with the values comes to 1
_TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])

Fetch = Callable[[int, NDArray, NDArray], NDArray]
"""One data symbol (frames, antennas, tones), rotated back by a phase at tone 0 and a slope."""


class Tracked(NamedTuple):
    values: NDArray
    """(frames, antennas, symbols, tones), rotated back to where the gains hold."""
    variance: NDArray
    """Of each symbol's phase."""
    phase_rate: NDArray
    """Of tone 0 over the frame, in radians a symbol."""
    slope_rate: NDArray
    """The same for the phase slope."""


def tone_information(snr: NDArray, tones: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For SNRs (frames, tones), three things.

    They are the centre tone, about which phase and slope are independent; each tone's distance from
    it; and the Fisher information (frames, 2) that one known symbol gives on phase and slope.
    """
    snr = snr + np.float64(1e-12)
    centre = snr @ tones / snr.sum(axis=1)
    distances = tones - centre[:, None]
    sums = snr.sum(axis=1), (snr * distances**2).sum(axis=1) + 1e-12
    return centre, distances, 2 * np.stack(sums, axis=1)


def derotated(values: NDArray, tones: NDArray, phase: NDArray, slope: NDArray) -> NDArray:
    """Values (frames, antennas, ..., tones), rotated back by angles (frames, ...)."""
    return values * phasors(-phase[..., None] - slope[..., None] * tones)[:, None]


class PhaseTracker:
    """It expects only the offsets that its assumptions allow, as a needless search can slip."""

    def __init__(
        self, scheme: Scheme, grid: Grid, frame: FrameFormat, assumptions: Assumptions
    ) -> None:
        self.scheme, self.grid, self.frame, self.assumptions = scheme, grid, frame, assumptions
        self.detector = DetectorGain(scheme.inner_scheme)
        self.carrier_offset = assumptions.carrier_offset_tones != 0

    @cached_property
    def model(self) -> tuple[NDArray, NDArray]:
        """For phase and slope: the rate's prior variance (2,), and the process noise (2, 2, 2)."""
        correlation = self.assumptions.correlation
        # Paths that fade move the mean delay, which slopes the phase as a clock does.
        spread = CLOCK_SPREAD * (1 if self.assumptions.clock_offset != 0 or correlation else 1e-3)
        slope_rate = spread * 2 * np.pi * self.grid.length / self.grid.fft_size
        phase_rate = slope_rate * np.abs(self.scheme.tones).max() + 1e-6
        oscillator = np.zeros(2)
        if self.carrier_offset:
            phase_rate, oscillator = _CARRIER_SPREAD, np.square(_OSCILLATOR_NOISE)
        fading = 2 * max(1 - float(correlation(np.ones(1))[0]), 0) if correlation else 0.0
        steps = oscillator + fading * np.array([1, 0.1]), np.array(_CLOCK_NOISE) * slope_rate**2
        return np.array([phase_rate**2 + fading, slope_rate**2]), np.array([*map(np.diag, steps)])

    def __call__(
        self, fetch: Fetch, gains: NDArray, noise: NDArray, slope_rate: NDArray
    ) -> Tracked:
        """`gains` (frames, antennas, tones) hold at the middle of the symbols that gave them."""
        return _Smoother(self, gains, noise, slope_rate).run(fetch)

    def on_tones(self, values: NDArray, gains: NDArray, noise: NDArray | float) -> Tracked:
        """The same for values (frames, antennas, symbols, tones), whose FFT windows stay put."""

        def fetch(symbol: int, phase: NDArray, slope: NDArray) -> NDArray:
            return derotated(values[:, :, symbol], self.scheme.tones, phase, slope)

        return self(fetch, gains, np.full(gains[:, 0].shape, noise, "f4"), np.zeros(len(gains)))


class _Smoother:
    """One batch of frames. Angles are (frames, 2), for phase and slope; a state adds the rates."""

    def __init__(
        self, tracker: PhaseTracker, gains: NDArray, noise: NDArray, slope_rate: NDArray
    ) -> None:
        self.tracker, self.frame, self.scheme = tracker, tracker.frame, tracker.scheme
        self.rate_prior, self.process_noise = tracker.model
        snr, power = powers(gains).sum(axis=1) / noise + np.float32(1e-20), self.scheme.tone_power
        self.gains = np.sqrt(snr)[:, None]
        self.weights = (gains.conj() / (noise[:, None] * self.gains))[:, :, None]
        self.centre, self.distances, self.information = tone_information(
            snr * power, self.scheme.tones
        )
        self.detector_gain, self.excess_variance = tracker.detector(snr.mean(axis=1) * power)
        self.state = np.zeros((len(gains), 2, 2))
        self.state[:, 0, 1], self.state[:, 1, 1] = slope_rate * self.centre, slope_rate
        known = self.frame.overhead
        time_spread = known * (known**2 - 1) / 12  # Σ t² over the known symbols
        self.covariance = np.zeros((len(gains), 2, 2, 2))
        self.covariance[..., 0, 0] = 1 / (self.information * known)
        self.covariance[..., 1, 1] = 1 / (self.information * time_spread + 1 / self.rate_prior)

    def run(self, fetch: Fetch) -> Tracked:
        fetched, predicted, ages = [], [], self.frame.ages
        if self.tracker.carrier_offset and not self.frame.preamble:
            self._find_rate(fetch)

        def measure(symbol: int, angles: NDArray) -> NDArray:
            fetched.append(fetch(symbol, *self._at_tone_zero(angles)))
            predicted.append(angles)
            values = self._combined(fetched[-1][:, :, None])
            sent = decided_values(self.scheme.inner_scheme, values, self.gains)
            return self._errors(values, sent)[:, 0]

        angles, variance = self._smooth(measure, self.detector_gain, self.excess_variance)
        values = self._derotated(np.stack(fetched, axis=2), angles - np.stack(predicted, axis=1))
        weak = variance[:, -1] > _MOST_PHASE_DEVIATION**2
        weak |= self.detector_gain < _LEAST_DETECTOR_GAIN
        if self.scheme.inner_scheme is not self.scheme and weak.any():
            better, less = self._with_fec(self._combined(values), angles, variance, weak)
            better = np.where(weak[:, None, None], better, angles)
            values, angles = self._derotated(values, better - angles), better
            variance = np.where(weak[:, None], less, variance)
        rates = (x @ ages / (ages @ ages) for x in self._at_tone_zero(angles))
        return Tracked(values, variance, *rates)

    def _at_tone_zero(self, angles: NDArray) -> tuple[NDArray, NDArray]:
        return (angles[..., 0].T - angles[..., 1].T * self.centre).T, angles[..., 1]

    def _derotated(self, values: NDArray, angles: NDArray) -> NDArray:
        return derotated(values, self.scheme.tones, *self._at_tone_zero(angles))

    def _combined(self, values: NDArray) -> NDArray:
        """All antennas as one, whose gains are `self.gains` and whose noise has unit power."""
        return (values * self.weights).sum(axis=1)

    def _errors(self, values: NDArray, sent: NDArray) -> NDArray:
        matched, energies = values * self.gains * sent.conj(), self.information[:, None] / 2
        slope = (matched.imag * self.distances[:, None]).sum(axis=2) / energies[..., 1]
        return np.stack([phase_error(matched.sum(axis=2), energies[..., 0]), slope], axis=2)

    def _find_rate(self, fetch: Fetch) -> None:
        """One training symbol tells no rate, so try several on the first data symbol."""
        zero = np.zeros(len(self.state))
        values = self._combined(fetch(0, zero, zero)[:, :, None]) * phasors(-_TRIAL_RATES)[:, None]
        sent = decided_values(self.scheme.inner_scheme, values, self.gains)
        misfit = powers(values - self.gains * sent).sum(axis=2)
        scale = np.maximum(misfit.min(axis=1) / values.shape[2], 1)  # the noise may be understated
        misfit = misfit * (self.detector_gain / self.excess_variance / scale)[:, None]
        costs = misfit + _TRIAL_RATES**2 / (2 * self.rate_prior[0])
        self.state[:, 0, 1] = _TRIAL_RATES[np.argmin(costs, axis=1)]

    def _smooth(
        self, measure: Callable[[int, NDArray], NDArray], detector_gain: NDArray, excess: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The smoothed angles (frames, symbols, 2), and the variance of the phase."""
        noise = (excess / detector_gain**2)[:, None] / self.information
        lead = np.array([[1, (self.frame.overhead - 1) / 2], [0, 1]])
        state, covariance = self.state @ lead.T, lead @ self.covariance @ lead.T
        states, covariances = [], []
        for symbol in range(self.frame.symbols):
            state, covariance = state @ _TRANSITION.T, self._predicted(covariance)
            error = measure(symbol, state[..., 0]) / detector_gain[:, None]
            gain = covariance[..., 0] / (covariance[..., 0, 0] + noise)[..., None]
            state = state + gain * error[..., None]
            covariance = covariance - gain[..., None] * covariance[..., :1, :]
            states.append(state)
            covariances.append(covariance)
        for i in reversed(range(len(states) - 1)):
            ahead = self._predicted(covariances[i])
            back = np.linalg.solve(ahead, _TRANSITION @ covariances[i]).swapaxes(-1, -2)
            surprise = states[i + 1] - states[i] @ _TRANSITION.T
            states[i] = states[i] + np.matmul(back, surprise[..., None])[..., 0]
            covariances[i] = covariances[i] + back @ (covariances[i + 1] - ahead) @ back.mT
        variance = np.stack(covariances, axis=1)[:, :, 0, 0, 0].clip(0)
        return np.stack(states, axis=1)[..., 0], variance

    def _predicted(self, covariance: NDArray) -> NDArray:
        return _TRANSITION @ covariance @ _TRANSITION.T + self.process_noise

    def _with_fec(
        self, values: NDArray, angles: NDArray, variance: NDArray, weak: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The angles and their variance, from following the codeword that fits best."""
        search, ages = (
            CodewordSearch(self.scheme, values, self.gains, self.distances),
            self.frame.ages,
        )
        search.near(weak, variance)
        for frame in np.flatnonzero(search.match < _LEAST_MATCH).tolist():
            estimate = ages[:, None] * self.state[frame, :, 1] - angles[frame]
            search.constant_offsets(frame, estimate, ages, self.covariance[frame, :, 1, 1] ** 0.5)
        best = search.derotated(np.arange(len(values)), search.trajectories)
        measured = angles + search.trajectories + self._errors(best, search.sent)
        exact = np.ones(len(values))
        return self._smooth(lambda symbol, guess: measured[:, symbol] - guess, exact, exact)
