"""Synchronisation by the preamble: search, acquisition, then tracking through the data symbols."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.phasors import phasors
from sim.core.tiles import through_tiles, whole_tiles
from sim.link.disturbance import Disturbance, PerTone
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.interference_rejection import KnownInterferer, rejection_scale
from sim.link.receiver.sync.acquisition import Acquired, Acquisition
from sim.link.receiver.sync.frames import NOISE_FLOOR, powers, rotations
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.receiver.sync.phase_tracker import PhaseTracker, Tracked
from sim.link.receiver.sync.preamble_gains import FrameGains, PreambleGains
from sim.link.receiver.sync.preamble_search import PreambleSearch
from sim.link.schemes.base import Scheme
from sim.link.stage import EstimatedDisturbance, TrainingAngles

_DEEPEST_FADE = 0.01  # of the mean power gain, which an equaliser of samples still inverts


class Synchronised(NamedTuple):
    """Each array has a row for each frame."""

    values: NDArray
    """(frames, antennas, symbols, tones), with the offsets removed."""
    gains: NDArray
    """The same, with one symbol for all unless there are training symbols too."""
    disturbance: EstimatedDisturbance
    """With each of its arrays as (frames, symbols, tones), or 1 for either of the last two."""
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
        self.phase_model = PhaseModel(grid, frame, scheme.tones, self.assumptions)
        self.tracker = PhaseTracker(scheme, self.phase_model)

    @cached_property
    def preamble(self) -> NDArray[np.complex128]:
        known = self.frame.known_symbols(self.scheme.tones, self.scheme.tone_power)
        return known[: self.frame.preamble]

    @cached_property
    def acquire(self) -> Acquisition:
        return Acquisition(self.grid, self.scheme.tones, self.preamble, self.smoothed)

    @cached_property
    def _gains(self) -> PreambleGains:
        delays = self.acquire.delays if self.smoothed else None
        return PreambleGains(self.scheme, self.phase_model, delays)

    @cached_property
    def _correlation(self) -> NDArray:
        return self.assumptions.estimate_correlation(self.frame, self.scheme.rx_tones, True)

    def search(self, lags: int) -> PreambleSearch:
        return PreambleSearch(self.grid, self.scheme.tones, self.preamble, lags)

    def __call__(
        self, acquired: Acquired, declared: Disturbance, interferer: KnownInterferer | None = None
    ) -> Synchronised:
        """The preamble measures the noise. The distortion and interference are those `declared`."""
        scheme, estimate = self.scheme, self._gains(acquired, interferer)
        floor, scale = self._floor(acquired, estimate, declared, interferer)
        matched = weights = gains = estimate.gains
        if interferer:
            matched = interferer.shrunk(gains, scale[:, 0])
            weights = interferer.shrunk(matched, scale[:, 0])
        values, tracked = self._track(
            acquired, matched, weights, floor, declared.distortion, estimate.angles
        )
        gain_scale, fading_part = np.ones((len(gains), 1, 1)), np.zeros((len(gains), 1, 1))
        if scheme.fec:  # only soft bits gain from more detail
            steady = np.exp(-tracked.variance / 2)[..., None]
            aged = 1.0 if self.frame.interpolates else self._correlation[:, None]
            gain_scale = np.maximum(steady * aged, 1e-3)
            fading_part = scheme.tone_power * (1 - steady**2) + declared.distortion
        per_tone = self.acquire.phase_rate_per_tone
        offsets = acquired.frames.offsets + tracked.phase_rate / per_tone
        estimated = EstimatedDisturbance(floor, fading_part, gain_scale, scale)
        return Synchronised(values, gains, estimated, offsets, -1e6 * tracked.slope_rate / per_tone)

    def _floor(
        self,
        acquired: Acquired,
        estimate: FrameGains,
        declared: Disturbance,
        interferer: KnownInterferer | None,
    ) -> tuple[NDArray, NDArray]:
        """What disturbs each value whatever its gain, and the scale that rejects an interferer."""
        gains, with_error = estimate.gains, (1 + estimate.relative_mse)[..., None]
        level = powers(gains).mean(axis=(1, 2, 3))[:, None, None] * self.scheme.tone_power
        aged = level * (1 - self._correlation[:, None] ** 2) if self.assumptions.correlation else 0
        if interferer is None:
            return acquired.noise[:, None] * with_error + aged, np.ones((len(gains), 1, 1))
        floor = (interferer.floor + NOISE_FLOOR * level) * with_error + aged
        jammed = floor + gains.shape[1] * declared.interference * with_error
        return floor, rejection_scale(self.scheme, declared, floor, jammed)

    def _track(
        self,
        acquired: Acquired,
        gains: NDArray,
        weights: NDArray,
        floor: NDArray,
        distortion: PerTone,
        training: TrainingAngles | None,
    ) -> tuple[NDArray, Tracked]:
        """`weights` combine the antennas. `gains` are what the interferer's rejection leaves."""
        scheme, fetched = self.scheme, {}
        power_gains = powers(gains).sum(axis=1, dtype=float) + 1e-60
        noise = floor + power_gains * distortion
        shape = len(gains), self.frame.symbols, len(scheme.tones)
        snr_roots = np.broadcast_to(np.sqrt(power_gains / noise).astype(np.float32), shape)
        combiner = (weights.conj() * (1 / np.sqrt(power_gains * noise))[:, None]).astype(
            np.complex64
        )
        combiner = np.broadcast_to(combiner, (*weights.shape[:2], *shape[1:]))

        def fetch(symbol: int, phase: NDArray, slope: NDArray) -> NDArray:
            place = self.frame.data_places[symbol]
            values = acquired.frames.derotated(place, scheme.rx_tones, phase, slope)
            if scheme.receives_samples:
                values = self._rx_values(values, acquired)
            fetched[symbol] = values, phase, slope
            combined = values * combiner[:, :, symbol]
            return combined[:, 0] if combined.shape[1] == 1 else combined.sum(axis=1)

        tracked = self.tracker(fetch, snr_roots, acquired.slope_rate, None, training)
        values, phase, slope = zip(*fetched.values(), strict=True)
        rest = tracked.phase - np.transpose(phase), tracked.slope - np.transpose(slope)
        return np.stack(values, axis=2) * rotations(scheme.tones, *rest)[:, None], tracked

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
        values = through_tiles(scheme.rx_values, whole_tiles(rows))[: len(rows)]
        return values.reshape(gains.shape) / (weights[..., own] + np.float32(1e-20))
