"""What the stages of one link share: its settings, its timing, its channel and its amplifier."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, located
from sim.core.limits import MAX_FRAME_SAMPLES
from sim.core.tiles import Tiles, retone
from sim.link.amplifiers.operating_point import DrivenAmplifier
from sim.link.ofdm.frame import frame_symbols, preamble_length
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.preamble import preamble_symbols
from sim.link.receiver.estimation import Estimator, training_symbol
from sim.link.receiver.long_estimator import LongEstimator, is_long
from sim.link.schemes.base import Scheme


class LinkParts:
    """A frame is `symbols` data symbols, after a preamble or a training symbol, if it has one.

    `sections` holds the config's sections by name. Building the parts compiles nothing.
    """

    in_time: bool
    """Whether the link builds every sample, or works on the tones alone."""

    def __init__(self, grid: Grid, scheme: Scheme, sections: Mapping[str, Any]) -> None:
        self.grid, self.scheme, self.sections = grid, scheme, sections
        self.amplifier = sections.get("amplifier")
        self.preamble = preamble_length(sections, len(scheme.tones))
        self.trained = bool(self.preamble) or sections["receiver"].estimator != "known"
        self.antennas: int = sections["receiver"].antennas
        self.symbols = frame_symbols(sections)
        self.overhead = self.preamble or int(self.trained)
        """The symbols of a frame that carry no data."""
        self.span = (self.overhead + self.symbols) * grid.length
        self.guard = grid.cyclic_prefix - grid.window
        self.air = grid if not scheme.receives_samples else grid.oversampled(scheme.oversampling)
        """The grid at the receiver's sample rate, on which the channel works."""
        settings = sections["channel"]
        self.delay: float = settings.timing_offset_samples * self.air.oversampling
        self.clock: float = settings.clock_offset_ppm * 1e-6
        self.silence, after = self._margins()
        """Samples for which the receiver listens before a frame that is on time."""
        length = self.span * self.air.oversampling + self.silence + after
        if (size := length * self.antennas) > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame has {size} samples over its antennas, and the limit is "
                f"{MAX_FRAME_SAMPLES}: lower [frame] symbols, antennas or fft_size"
                + ", or timing_offset_samples"
                * bool(self.delay)
            )
        self.times = self.air.frame_times(self.overhead + self.symbols)
        self.heard_times = self.times[0] - self.silence + np.arange(length)
        self.data_times = np.arange(1 - self.symbols, 1) * self.air.length
        """The middle of each data symbol's FFT window."""
        if self.preamble:  # the offset is removed before the FFT, so it costs the gains nothing
            settings = settings.model_copy(update={"frequency_offset_tones": 0.0})
        with located("[channel]"):
            self.channel = settings.build(self.air, scheme.rx_tones, self.times)
            if self.shifted:
                self.channel.require_samples()
        late = 0 if self.preamble else max(self.delay, 0)
        self.reach = ceil((self.channel.reach + late) / self.air.oversampling)
        """The longest delay that the FFT window meets, in the config's samples."""

    def _margins(self) -> tuple[int, int]:
        """The search for a preamble runs a symbol past either end of the timing offset."""
        if not self.preamble:
            return 0, 0
        stretch = abs(self.clock) * self.span * self.air.oversampling
        early, late = max(-self.delay, 0), max(self.delay, 0) + stretch
        return self.air.length + ceil(early), self.air.length + ceil(late)

    @property
    def shifted(self) -> bool:
        """Whether the receiver's FFT windows may lie anywhere but in their nominal place."""
        return bool(self.preamble or self.delay or self.clock)

    @property
    def tracks(self) -> bool:
        """Whether a run's receiver follows the phase through a frame."""
        moves = self.sections["channel"].frequency_offset_tones or self.clock or self.channel.varies
        return bool(self.preamble or (self.trained and self.symbols > 1 and moves))

    def freshness(self) -> NDArray:
        """For each data symbol, the correlation of its gains with those that were estimated."""
        ages = (np.arange(self.symbols) + (self.overhead + 1) / 2) * self.trained
        kept = np.clip(self.channel.correlation(self.air.length * ages), 1e-3, 1)
        if not (self.tracks and self.channel.varies):
            return kept
        # The common phase is one of two real dimensions for each path that the band resolves.
        overlaps = self.channel.paths.conj().T @ self.channel.paths
        share = np.sum(np.abs(overlaps) ** 2) / np.trace(overlaps).real ** 2 / 2
        return np.sqrt(kept**2 + (1 - kept**2) * share)

    @property
    def blocks(self) -> int:
        """In a frame. A block is what the scheme decides at once: a symbol, or a frame of FEC."""
        return self.symbols // self.scheme.symbols

    @property
    def carried(self) -> NDArray[np.int64]:
        """The tones that enter the channel. Those that go unheard matter only if they can leak."""
        spills = self.amplifier or self.scheme.transmits_samples
        return self.air.bins if spills and self.in_time else self.scheme.rx_tones

    @cached_property
    def radiate(self) -> Callable[[Tiles], Tiles]:
        """From the tones that the scheme emits, through any amplifier, to the `carried` ones."""
        if self.drive:
            return self.drive.on_tones(self.carried)
        return partial(retone, given=self.scheme.tx_tones, wanted=self.carried)

    @cached_property
    def drive(self) -> DrivenAmplifier | None:
        if self.amplifier is None:
            return None
        return DrivenAmplifier(self.amplifier, self.scheme.inner_scheme, self.grid)

    @property
    def energy(self) -> float:
        """The nominal mean energy of a data symbol on its tones, after the amplifier."""
        return self.drive.energy if self.drive else self.scheme.energy

    @cached_property
    def training(self) -> NDArray[np.complex128]:
        """The training symbol, with the data's mean power."""
        tones = self.scheme.tones
        return training_symbol(tones) * (self.scheme.energy / len(tones)) ** 0.5

    @cached_property
    def known_symbols(self) -> NDArray[np.complex128]:
        """The `overhead` symbols that start each frame, on the scheme's tones."""
        tones = self.scheme.tones
        if self.preamble:
            return preamble_symbols(tones, self.preamble) * (self.scheme.energy / len(tones)) ** 0.5
        return self.training[None] if self.trained else np.zeros((0, len(tones)), complex)

    @cached_property
    def estimator(self) -> Estimator | LongEstimator:
        smoothed = self.sections["receiver"].estimator == "lmmse"
        taps = getattr(self.sections["channel"], "powers_db", ())
        if smoothed and not self.delay and is_long(len(self.scheme.tones), len(taps)):
            return LongEstimator(self.training, self.scheme.tones, taps, self.grid.fft_size)
        paths = self.channel.paths[np.searchsorted(self.scheme.rx_tones, self.scheme.tones)]
        if self.delay:
            turns = self.scheme.tones[:, None] * self.delay / self.air.fft_size
            paths = paths * np.exp(-2j * np.pi * turns)
        return Estimator(self.training, paths if smoothed else None)
