"""From a peak of the search to a frame's timing, offsets, gains and noise, by its preamble."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.delay_profile import Delays
from sim.link.receiver.sync.frames import Frames, phasors, powers
from sim.link.receiver.sync.phase_tracker import CLOCK_SPREAD, tone_arms

_LEAST_EVIDENCE = 20.0  # noise passes this about once in 1e9 samples
_LEAST_NOISE = 1e-6  # of the signal's power: single precision allows no less


@dataclass(frozen=True)
class Acquired:
    """Each array has a row for each frame. Gains hold at the middle of the preamble."""

    frames: Frames
    found: NDArray[np.bool_]
    """Whether a preamble is there at all."""
    arrivals: NDArray
    """The sample at which the frame starts on its strongest path."""
    gains: NDArray
    """(frames, antennas, tones)."""
    noise: NDArray
    """Its power on each tone, with any interference."""
    error: NDArray
    """What the gains' errors add to the noise, as a share of it."""
    drift: NDArray
    """By how much each symbol turns more than the one before, in radians per tone."""

    def only(self, kept: NDArray) -> "Acquired":
        arrays: Any = (getattr(self, field.name)[kept] for field in fields(self)[1:])
        return Acquired(self.frames.only(kept), *arrays)


class Acquisition:
    """`smoothed` asks for LMMSE gains, in place of the mean over the preamble."""

    def __init__(self, grid: Grid, tones: NDArray, preamble: NDArray, smoothed: bool) -> None:
        self.grid, self.tones, self.smoothed = grid, tones, smoothed
        self.inverse, self.power = (1 / preamble).astype(np.complex64), powers(preamble).mean()
        self.symbols, self.delays = np.arange(len(preamble)), Delays(grid, tones)
        self.times = self.symbols - self.symbols.mean()
        self.turn = 2 * np.pi * grid.length / grid.fft_size  # a symbol, for an offset of one tone

    def __call__(self, samples: NDArray, peaks: NDArray, offsets: NDArray) -> Acquired:
        """`samples` is (antennas, time). The search gave the `peaks` and their `offsets`."""
        count, starts = len(self.symbols), np.rint(peaks - self.delays.guard / 2).astype(np.int64)
        spans = (samples[:, max(at, 0) :][:, : count * self.grid.length] for at in starts)
        means = np.array([span.mean(axis=1) for span in spans])
        frames = self._roughly(Frames(self.grid, samples, starts, offsets, means))

        seen, noise, turn, drift = self._finely(frames)
        # On a large FFT a clock offset moves the outer tones by enough to make them interfere.
        widest, clocks = np.abs(self.tones).max(), -drift / self.turn
        clocks *= (np.abs(clocks) * widest > 0.01) & (widest < 0.44 * self.grid.fft_size)
        if clocks.any():
            seen, noise, turn, drift = self._finely(frames := replace(frames, clocks=clocks))
        rates = turn[:, None] + drift[:, None] * self.tones
        turns = phasors(-rates[:, None] * self.times[:, None])[:, None]
        seen, dc = self._without_dc(frames, seen * turns, turns, noise)
        # The carrier is turned back from the frame's start, which moves the preamble's phase.
        middle = count / 2 + (self.grid.cyclic_prefix - 1) / (2 * self.grid.length)
        seen *= phasors(-turn * middle)[:, None, None, None]
        frames = replace(frames, offsets=frames.offsets + turn / self.turn, dc=dc)

        noise, plain = _noise(seen), seen.mean(axis=2)
        gains, evidence, error = self.delays.smooth(plain, noise / count)
        found = self._is_preamble(seen, gains, noise, evidence)
        arrivals = frames.starts + self.delays.strongest(gains)
        if not self.smoothed:
            gains, error = plain, np.ones_like(error)
        return Acquired(frames, found, arrivals, gains, noise * self.power, error / count, drift)

    def _is_preamble(
        self, seen: NDArray, gains: NDArray, noise: NDArray, evidence: NDArray
    ) -> NDArray[np.bool_]:
        count, least = len(self.symbols), noise.min(axis=1, keepdims=True)
        white = seen * np.sqrt(least / noise)[:, None, None]
        if (uneven := (noise > least).any(axis=1)).any():  # gains that were filled in prove nothing
            flat = np.broadcast_to(least / count, noise.shape)[uneven]
            evidence[uneven] = self.delays.smooth(white[uneven].mean(axis=2), flat).evidence
        freedom = seen[0].size - gains[0].size  # the noise power is itself an estimate
        strong = freedom * np.log1p(evidence / freedom) > _LEAST_EVIDENCE
        # Another signal may resemble each symbol, but not along the same paths.
        return strong & (self.delays.agreement(white, gains) > 0.3 + 0.7 / count)

    def _seen(self, frames: Frames) -> NDArray:
        """Each symbol's own estimate of the gains, as (frames, antennas, symbols, tones)."""
        return frames.values(self.symbols, self.tones) * self.inverse

    def _roughly(self, frames: Frames) -> Frames:
        """The carrier offset between the search's steps, and the FFT windows in their place."""
        seen, count = self._seen(frames), len(self.symbols)
        noise = _noise(seen)
        weights = noise.min(axis=1, keepdims=True) / noise
        plain = seen.mean(axis=2) * weights[:, None]
        rough, shifts = self.delays.outline(plain, noise.min(axis=1) / count)
        trials = np.linspace(-1, 1, 65) * 2 * np.pi * min(0.8 / count, 0.45)
        fits = _matched(seen, rough, noise).sum(axis=2) @ np.exp(-1j * np.outer(self.times, trials))
        offsets = frames.offsets + trials[np.abs(fits).argmax(axis=1)] / self.turn
        return replace(frames, starts=frames.starts + shifts, offsets=offsets)

    def _finely(self, frames: Frames) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        seen = self._seen(frames)
        noise = _noise(seen)
        gains = self.delays.smooth(seen.mean(axis=2), noise / len(self.symbols)).gains
        return seen, noise, *self._rates(seen, gains, noise)

    def _rates(self, seen: NDArray, gains: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
        """How fast tone 0 still turns, and each tone more than the last, in radians a symbol."""
        strength = powers(gains).sum(axis=1) / noise
        centre, arms, information = tone_arms(strength, self.tones)
        moments = 2 * np.einsum("fsk,s->fk", _matched(seen, gains, noise).imag, self.times)
        information = information * (self.times @ self.times)
        doubt = (CLOCK_SPREAD * self.turn) ** -2
        drift = (moments * arms).sum(axis=1) / (information[:, 1] + doubt)
        drift = drift.clip(-8 * doubt**-0.5, 8 * doubt**-0.5)
        turn = np.clip(moments.sum(axis=1) / information[:, 0], -0.3, 0.3)
        return turn - drift * centre, drift

    def _without_dc(
        self, frames: Frames, seen: NDArray, turns: NDArray, noise: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The samples' mean held some of the signal too. The DC offset is what no gain explains."""
        trace = frames.dc_values(self.symbols, self.tones) * self.inverse * turns
        apart = trace - trace.mean(axis=2, keepdims=True)
        least = noise.min(axis=1, keepdims=True).astype(float)
        signal = powers(seen).mean(axis=(2, 3), dtype=float) * self.power + least * self.power
        doubt = self.grid.length * len(self.symbols) / signal  # of the mean, as an inverse variance
        information = powers(apart).sum(axis=(2, 3)) / least + doubt
        dc = frames.dc + (seen * apart.conj()).sum(axis=(2, 3)) / least / information
        dc = np.where(powers(dc) * information > 6, dc, 0)
        return seen - (dc - frames.dc).astype(np.complex64)[..., None, None] * trace, dc


def _matched(seen: NDArray, gains: NDArray, noise: NDArray) -> NDArray:
    return (seen * (gains.conj() / noise[:, None])[:, :, None]).sum(axis=1)


def _noise(seen: NDArray) -> NDArray:
    """From how the symbols differ: one power for all tones but those that are clearly worse."""
    from scipy.ndimage import uniform_filter1d
    from scipy.special import gammaincinv

    antennas, count = seen.shape[1:3]
    spread = powers(seen - seen.mean(axis=2, keepdims=True)).sum(axis=(1, 2), dtype=float)
    spread /= antennas * (count - 1)
    spread += _LEAST_NOISE * powers(seen).mean(axis=(1, 2, 3))[:, None] + 1e-25
    local = uniform_filter1d(spread, 3, mode="mirror")
    low, high = gammaincinv(3 * antennas * (count - 1), [0.3, 1 - 1e-6])
    usual = local <= np.quantile(local, 0.3, axis=1, keepdims=True) * (high / low)
    level = (spread * usual).sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
    return np.where(usual, level, np.maximum(local, level)).astype(np.float32)
