"""Synchronisation by the preamble: search, acquisition, then tracking through the data symbols."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import to_rows, to_tiles, whole_tiles
from sim.link.disturbance import PerTone
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.sync.acquisition import Acquired, Acquisition
from sim.link.receiver.sync.frames import phasors, powers
from sim.link.receiver.sync.phase_tracker import PhaseTracker, derotated
from sim.link.receiver.sync.preamble_search import PreambleSearch
from sim.link.schemes.base import Scheme

_DEEPEST_FADE = 0.01  # of the mean power gain, which an equaliser of samples still inverts


class Synchronised(NamedTuple):
    """Each array has a row for each frame."""

    values: NDArray
    """(frames, antennas, symbols, tones), with the offsets removed."""
    gain_scale: NDArray
    """(frames, 1, symbols, 1): what an uncertain phase and an aged estimate leave of the gains."""
    disturbance: NDArray
    """The power of all that disturbs each value."""
    offsets: NDArray
    """The carrier offset, in tones."""
    clock_ppm: NDArray
    """How much faster the receiver's sample clock runs than the sender's."""


class Synchroniser:
    """For samples at the rate of `grid`. Of its assumptions it uses only the fading's speed.

    `smoothed` asks for LMMSE gains, in place of the mean over the preamble.
    """

    def __init__(
        self,
        scheme: Scheme,
        grid: Grid,
        frame: FrameFormat,
        assumptions: Assumptions,
        smoothed: bool,
    ) -> None:
        self.scheme, self.grid, self.frame, self.smoothed = scheme, grid, frame, smoothed
        self.assumptions = replace(assumptions, carrier_offset_tones=None, clock_offset=None)
        self.tracker = PhaseTracker(scheme, grid, frame, self.assumptions)

    @cached_property
    def preamble(self) -> NDArray[np.complex128]:
        return self.frame.known_symbols(self.scheme.tones, self.scheme.tone_power)

    @cached_property
    def acquire(self) -> Acquisition:
        return Acquisition(self.grid, self.scheme.tones, self.preamble, self.smoothed)

    @cached_property
    def _correlation(self) -> NDArray:
        return self.assumptions.estimate_correlation(self.frame, self.scheme.rx_tones, True)

    def search(self, lags: int) -> PreambleSearch:
        return PreambleSearch(self.grid, self.scheme.tones, self.preamble, lags)

    def __call__(self, acquired: Acquired, distortion: PerTone) -> Synchronised:
        """The preamble measures the noise. It cannot show the data's `distortion`."""
        scheme, size = self.scheme, self.grid.fft_size

        def fetch(symbol: int, phase: NDArray, slope: NDArray) -> NDArray:
            late = np.rint(slope * size / (-2 * np.pi)).astype(np.int64)  # the window follows
            place = np.array([self.frame.overhead + symbol])
            values = acquired.frames.values(place, scheme.rx_tones, late)[:, :, 0]
            values = derotated(values, scheme.rx_tones, phase, slope + 2 * np.pi * late / size)
            return self._rx_values(values, acquired) if scheme.receives_samples else values

        noise = acquired.noise * (1 + acquired.relative_mse[:, None]).astype(np.float32)
        power_gains = powers(acquired.gains)
        whole = noise + power_gains.sum(axis=1) * distortion
        tracked = self.tracker(fetch, acquired.gains, whole, acquired.slope_rate)
        gain_scale, disturbance = np.ones((len(noise), 1, 1, 1)), noise[:, None, None]
        if scheme.fec:  # only soft bits gain from more detail
            gain_scale = np.exp(-tracked.variance / 2) * self._correlation
            gain_scale = gain_scale.clip(1e-3, 1)[:, None, :, None]
            fading_part = scheme.tone_power * (1 - gain_scale**2) + distortion
            disturbance = disturbance + power_gains[:, :, None] * fading_part
        per_tone = self.acquire.phase_rate_per_tone
        offsets = acquired.frames.offsets + tracked.phase_rate / per_tone
        clock_ppm = -1e6 * tracked.slope_rate / per_tone
        return Synchronised(tracked.values, gain_scale, disturbance, offsets, clock_ppm)

    def _rx_values(self, received: NDArray, acquired: Acquired) -> NDArray:
        """A scheme's work on samples expects them as they were sent, so they are equalised first.

        The preamble tells nothing of the tones beyond the scheme's. They take the strongest path's
        gain, as far as that path is the whole channel.
        """
        scheme, gains = self.scheme, acquired.gains
        own = np.searchsorted(scheme.rx_tones, scheme.tones)
        delays = (acquired.arrivals - acquired.frames.starts) * (2 * np.pi / self.grid.fft_size)
        ramps = phasors(np.outer(delays, scheme.rx_tones))[:, None]
        path = (gains * ramps[..., own]).mean(axis=2, keepdims=True)
        level = powers(gains).mean(axis=2, keepdims=True) + np.float32(1e-30)
        weights = ramps * path.conj() / level
        weights[..., own] = gains.conj() / np.maximum(powers(gains), _DEEPEST_FADE * level)
        rows = (received * weights).reshape(-1, len(scheme.rx_tones))
        values = to_rows(scheme.rx_values(to_tiles(whole_tiles(rows))))[: len(rows)]
        return values.reshape(gains.shape) / (weights[..., own] + np.float32(1e-20))
