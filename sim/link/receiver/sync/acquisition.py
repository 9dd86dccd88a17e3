"""Data-aided acquisition: a frame's timing, offsets, channel and noise, from its preamble.

Every step works on least-squares (LS) channel estimates, one from each preamble symbol:

1. Coarse synchronisation places the FFT window, and takes the carrier offset from the peak of a
   periodogram over the symbols (Rife and Boorstyn, 1974).
2. Fine synchronisation fits the remaining carrier and clock offsets by weighted least squares. The
   first rotates all tones alike, and the second in proportion to their index (Speth, Fechtel, Fock
   and Meyr, 1999).
3. The DC offset is estimated and removed.
4. `DelayProfileEstimator` gives the LMMSE channel estimate.
5. A generalised likelihood ratio test (GLRT) decides whether a preamble is there.
6. At a high SNR, the FFT window moves to where the symbols interfere least, and 2 to 5 repeat.

The order of the steps, the coherence test and all thresholds are our own heuristics.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.phasors import phasors
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.interpolation import PASSBAND
from sim.link.receiver.sync.delay_profile import DelayProfileEstimator
from sim.link.receiver.sync.frames import NOISE_FLOOR, Frames, powers, rotations
from sim.link.receiver.sync.noise_estimation import LEAST_NOISE_POWER, noise_powers
from sim.link.receiver.sync.phase_model import CLOCK_SPREAD, phase_rate_per_tone
from sim.link.receiver.sync.phase_tracker import tone_information

# The coarse grid of carrier offsets. Its range to each side covers a whole step of the search,
# but stays under half a cycle per symbol, where offsets alias.
_TRIAL_OFFSETS = 65  # odd, so that the search's own offset is among them
_MAX_CYCLES_PER_PREAMBLE = 0.8
_MAX_CYCLES_PER_SYMBOL = 0.45

# The fine estimates rest on a small-angle approximation, and are clipped to these limits.
_MAX_PHASE_RATE = 0.3  # radians per symbol
_MAX_CLOCK_SIGMAS = 8  # standard deviations of the prior, `CLOCK_SPREAD`
_MIN_RESAMPLED_SHIFT = 0.01  # tones; a smaller shift leaves inter-carrier interference under -35 dB

# Where the noise is under this share of the signal, a weak echo's interference may outweigh it.
_MOST_WALKED_NOISE = 0.05
_WINDOW_STEPS = 16  # across the guard
_LESS_NOISE = 0.93  # a step is taken only if the noise falls under this share of what it was

_DC_THRESHOLD = 6  # |estimate|² over its variance; with no DC offset, 1 frame in 400 exceeds it
_DETECTION_THRESHOLD = 20.0  # a log-likelihood ratio that noise exceeds about once in 1e9 samples
_MIN_COHERENCE = 0.3  # on a scale from 0 for unrelated symbols to 1 for equal ones


@dataclass(frozen=True)
class Acquired:
    """What acquisition found. Each array has a row for each frame.

    The gains are those at the middle of the preamble.
    """

    frames: Frames
    found: NDArray[np.bool_]
    """Whether a preamble is there at all."""
    arrivals: NDArray
    """The sample at which the frame starts on its strongest path."""
    gains: NDArray
    """The channel estimate, as (frames, antennas, tones)."""
    ls_gains: NDArray
    """The same before any smoothing."""
    noise: NDArray
    """The power of noise and interference, as (frames, tones)."""
    relative_mse: NDArray
    """The channel estimate's mean square error, relative to the noise power."""
    slope_rate: NDArray
    """The growth of the phase slope that a clock offset causes, in radians per tone per symbol."""

    def select(self, kept: NDArray) -> "Acquired":
        """Select the frames that `kept` indexes."""
        arrays: Any = (getattr(self, field.name)[kept] for field in fields(self)[1:])
        return Acquired(self.frames.select(kept), *arrays)


class Acquisition:
    """Acquires frames that start with `preamble`, which is (symbols, tones).

    With `smoothed` the gains are LMMSE estimates. Without it they are the mean of the LS estimates.
    """

    def __init__(self, grid: Grid, tones: NDArray, preamble: NDArray, smoothed: bool) -> None:
        self.grid, self.tones, self.smoothed = grid, tones, smoothed
        self.inverse_preamble = (1 / preamble).astype(np.complex64)
        self.power = powers(preamble).mean()
        self.symbols, self.delays = np.arange(len(preamble)), DelayProfileEstimator(grid, tones)
        self.times = self.symbols - self.symbols.mean()
        self.phase_rate_per_tone = phase_rate_per_tone(grid)

    def __call__(self, samples: NDArray, peaks: NDArray, offsets: NDArray) -> Acquired:
        """Acquire one frame at each peak of the preamble search.

        `samples` is (antennas, time). `peaks` are in samples, and their carrier `offsets` in tones.
        """
        starts = np.rint(peaks - self.delays.guard / 2).astype(np.int64)
        means = _means(np.ascontiguousarray(samples), starts, len(self.symbols) * self.grid.length)
        frames = self._coarse_sync(Frames(self.grid, samples, starts, offsets, means))
        acquired = self._from_window(frames)
        if (shifts := self._window_shifts(acquired)).any():
            return self._from_window(replace(frames, starts=frames.starts + shifts))
        return acquired

    def _window_shifts(self, acquired: Acquired) -> NDArray[np.int64]:
        """Walk each strong frame's FFT window for as long as the preamble's symbols agree better.

        The coarse step cannot tell a weak echo from the sidelobe of a strong one.
        """

        def disagreement(rows: NDArray, shifts: NDArray) -> NDArray:
            frames = acquired.frames.select(rows)
            estimates = self._ls_estimates(replace(frames, starts=frames.starts + shifts))
            return noise_powers(estimates).min(axis=1) * self.power

        least, shifts = acquired.noise.min(axis=1), np.zeros(len(acquired.noise), np.int64)
        share = least / (self.power * powers(acquired.gains).mean(axis=(1, 2)) + LEAST_NOISE_POWER)
        strong = np.flatnonzero((share > 2 * NOISE_FLOOR) & (share < _MOST_WALKED_NOISE))
        stride = max(self.delays.guard // _WINDOW_STEPS, 1)
        for step in (stride, -stride):
            rows = strong[shifts[strong] == 0]
            for _ in range(_WINDOW_STEPS):
                if len(rows):
                    found = disagreement(rows, shifts[rows] + step)
                    better = found < _LESS_NOISE * least[rows]
                    rows = rows[better]
                    least[rows], shifts[rows] = found[better], shifts[rows] + step
        return shifts

    def _from_window(self, frames: Frames) -> Acquired:
        """All that follows once the FFT windows are in place."""
        count = len(self.symbols)
        estimates, noise, phase_rate, slope_rate = self._fine_sync(frames)
        # On a large FFT a clock offset moves the outer tones by enough to make them interfere.
        outermost, clocks = np.abs(self.tones).max(), -slope_rate / self.phase_rate_per_tone
        interferes = np.abs(clocks) * outermost > _MIN_RESAMPLED_SHIFT
        clocks *= interferes & (outermost < PASSBAND * self.grid.fft_size)
        if clocks.any():
            frames = replace(frames, clocks=clocks)
            estimates, noise, phase_rate, slope_rate = self._fine_sync(frames)
        phases, slopes = np.outer(phase_rate, self.times), np.outer(slope_rate, self.times)
        derotation = rotations(self.tones, phases, slopes)[:, None]
        estimates, dc = self._without_dc(frames, estimates * derotation, derotation, noise)
        # `Frames` removes the offset from the frame's start on, which rotates the preamble too.
        middle = count / 2 + (self.grid.cyclic_prefix - 1) / (2 * self.grid.length)
        estimates *= phasors(-phase_rate * middle)[:, None, None, None]
        frames = replace(
            frames, offsets=frames.offsets + phase_rate / self.phase_rate_per_tone, dc=dc
        )

        noise, ls_gains = noise_powers(estimates), _over_symbols(estimates)
        gains, log_likelihood, error = self.delays.smooth(ls_gains, noise / count)
        found = self._is_preamble(estimates, gains, noise, log_likelihood)
        arrivals = frames.starts + self.delays.strongest_delay(gains)
        if not self.smoothed:
            gains, error = ls_gains, np.ones_like(error)
        return Acquired(
            frames, found, arrivals, gains, ls_gains, noise * self.power, error / count, slope_rate
        )

    def _is_preamble(
        self, estimates: NDArray, gains: NDArray, noise: NDArray, log_likelihood: NDArray
    ) -> NDArray[np.bool_]:
        """Whether each frame passes the GLRT, and its symbols agree on the channel."""
        count, min_noise = len(self.symbols), noise.min(axis=1, keepdims=True)
        whitened = estimates * np.sqrt(min_noise / noise)[:, None, None]
        # Gains that were interpolated under an interferer must not count towards detection.
        if (uneven := (noise > min_noise).any(axis=1)).any():
            flat = np.broadcast_to(min_noise / count, noise.shape)[uneven]
            refitted = self.delays.smooth(whitened[uneven].mean(axis=2), flat)
            log_likelihood[uneven] = refitted.log_likelihood
        # The noise power is itself an estimate, which lowers the likelihood ratio.
        degrees_of_freedom = estimates[0].size - gains[0].size
        statistic = degrees_of_freedom * np.log1p(log_likelihood / degrees_of_freedom)
        detected = statistic > _DETECTION_THRESHOLD
        # Another signal may resemble each symbol, but not along the same paths.
        min_coherence = _MIN_COHERENCE + (1 - _MIN_COHERENCE) / count
        return detected & (self.delays.coherence(whitened, gains) > min_coherence)

    def _ls_estimates(self, frames: Frames) -> NDArray:
        """Each preamble symbol's LS channel estimate, as (frames, antennas, symbols, tones)."""
        return frames.values(self.symbols, self.tones) * self.inverse_preamble

    def _coarse_sync(self, frames: Frames) -> Frames:
        """Move the FFT windows into place, and refine the search's carrier offset on a grid."""
        estimates, count = self._ls_estimates(frames), len(self.symbols)
        noise = noise_powers(estimates)
        weights = noise.min(axis=1, keepdims=True) / noise
        ls_gains = _over_symbols(estimates) * weights[:, None]
        coarse_gains, shifts = self.delays.coarse_estimate(ls_gains, noise.min(axis=1) / count)
        max_cycles = min(_MAX_CYCLES_PER_PREAMBLE / count, _MAX_CYCLES_PER_SYMBOL)
        trial_rates = np.linspace(-1, 1, _TRIAL_OFFSETS) * 2 * np.pi * max_cycles
        matched = _matched_filter(estimates, coarse_gains, noise).sum(axis=2)
        correlations = matched @ np.exp(-1j * np.outer(self.times, trial_rates))
        offsets = (
            frames.offsets
            + trial_rates[np.abs(correlations).argmax(axis=1)] / self.phase_rate_per_tone
        )
        return replace(frames, starts=frames.starts + shifts, offsets=offsets)

    def _fine_sync(self, frames: Frames) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Return the LS estimates, their noise power, and the two results of `_phase_rates`."""
        estimates = self._ls_estimates(frames)
        noise = noise_powers(estimates)
        gains = self.delays.smooth(_over_symbols(estimates), noise / len(self.symbols)).gains
        return estimates, noise, *self._phase_rates(estimates, gains, noise)

    def _phase_rates(
        self, estimates: NDArray, gains: NDArray, noise: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Estimate the phase rate of tone 0, and its increase per tone, in radians per symbol.

        This is one Gauss-Newton step from zero. The increase per tone comes from the clock offset,
        and has a Gaussian prior.
        """
        snr = powers(gains).sum(axis=1) / noise
        centre, from_centre, information = tone_information(snr, self.tones)
        matched = _matched_filter(estimates, gains, noise)
        scores = 2 * np.einsum("fsk,s->fk", matched.imag, self.times)
        information = information * (self.times @ self.times)
        prior_precision = (CLOCK_SPREAD * self.phase_rate_per_tone) ** -2
        slope_rate = (scores * from_centre).sum(axis=1) / (information[:, 1] + prior_precision)
        max_drift = _MAX_CLOCK_SIGMAS * prior_precision**-0.5
        slope_rate = slope_rate.clip(-max_drift, max_drift)
        phase_rate = scores.sum(axis=1) / information[:, 0]
        phase_rate = np.clip(phase_rate, -_MAX_PHASE_RATE, _MAX_PHASE_RATE)
        return phase_rate - slope_rate * centre, slope_rate

    def _without_dc(
        self, frames: Frames, estimates: NDArray, derotation: NDArray, noise: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return the LS estimates without the DC offset, and that offset at each antenna.

        `frames.dc` is the mean of the samples, which includes some of the signal, so it serves only
        as a prior. The channel is the same in every symbol and a DC offset's effect is not, which
        tells them apart. An offset that is not significant is taken as 0.
        """
        dc_values = frames.dc_values(self.symbols, self.tones)
        dc_response = dc_values * self.inverse_preamble * derotation
        varying = dc_response - _over_symbols(dc_response)[:, :, None]
        min_noise = noise.min(axis=1, keepdims=True).astype(float)
        mean_power = powers(estimates).mean(axis=(2, 3), dtype=float)
        signal = mean_power * self.power + min_noise * self.power
        prior_precision = self.grid.length * len(self.symbols) / signal
        information = powers(varying).sum(axis=(2, 3)) / min_noise + prior_precision
        dc = frames.dc + (estimates * varying.conj()).sum(axis=(2, 3)) / min_noise / information
        dc = np.where(powers(dc) * information > _DC_THRESHOLD, dc, 0)
        return estimates - (dc - frames.dc).astype(np.complex64)[..., None, None] * dc_response, dc


def _over_symbols(values: NDArray) -> NDArray:
    """The mean on axis 2. NumPy's own is slow, as it divides complex numbers."""
    return values.sum(axis=2) * np.float32(1 / values.shape[2])


def _matched_filter(estimates: NDArray, gains: NDArray, noise: NDArray) -> NDArray:
    """Maximum-ratio combining of the antennas, as (frames, symbols, tones)."""
    return (estimates * (gains.conj() / noise[:, None])[:, :, None]).sum(axis=1)


@kernel
def _means(samples: NDArray, starts: NDArray, length: int) -> NDArray[np.complex64]:
    """Of `length` samples from each start, as (starts, antennas)."""
    out = np.empty((len(starts), len(samples)), np.complex64)
    for frame in range(len(starts)):
        for antenna in range(len(samples)):
            span, total = samples[antenna, max(starts[frame], 0) :][:length], 0j
            for value in span:
                total += value
            out[frame, antenna] = total / max(len(span), 1)
    return out
