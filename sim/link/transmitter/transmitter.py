"""The transmitter: scheme, framing, OFDM modulator, and the stages up to the antenna."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import integer, warn_user
from sim.core.limits import MAX_OVERSAMPLING
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, remap_tones, to_tiles
from sim.link.config import LinkConfig
from sim.link.disturbance import Disturbance
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import demodulator
from sim.link.ofdm.rate_change import resampled
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch
from sim.link.transmitter.amplifier import Amplifier
from sim.link.transmitter.calibration import Calibration, calibrate_on_stream, calibrate_on_tones
from sim.link.transmitter.periodic_chain import PeriodicChain
from sim.link.transmitter.sample_rates import SampleRates
from sim.link.transmitter.stages import transmit_stages


class Transmitter:
    """Every measurement, trace and export takes its signal from here.

    `samples` passes the continuous oversampled stream through the stages. If none of them needs
    samples, `on_tones` gives the same result more quickly.
    """

    def __init__(self, grid: Grid, scheme: Scheme, config: LinkConfig) -> None:
        self.grid, self.scheme, self.config = grid, scheme, config
        self.frame = config.frame_format(len(scheme.tones))
        self.blocks = max(self.frame.symbols // scheme.symbols, 1)
        """The number of blocks in a frame. A block is one OFDM symbol, or one FEC codeword."""
        self.groups = transmit_stages(config, grid, scheme, self.frame)
        self.stages = [stage for group in self.groups for stage in group]
        self.needs_samples = any(stage.needs_samples for stage in self.stages)
        self.rates = SampleRates(grid, scheme, self.frame, self.stages)
        self.seconds = sum(s.seconds for s in self.stages) * self.frame.length / self.frame.symbols
        """Rough time that the stages take for one data symbol."""

    @property
    def energy(self) -> float:
        """The nominal mean energy of a data symbol on its tones, after the amplifier."""
        return self.calibration.energy

    @cached_property
    def unit_scale(self) -> float:
        """The factor that gives the amplifier's output unit mean power."""
        return float((self.grid.fft_size / self.energy) ** 0.5)

    @property
    def amplifier(self) -> Amplifier | None:
        """The amplifier at its operating point, if there is one."""
        return self.calibration.amplifier

    def warn(self, label: str) -> None:
        """Pass on what the calibration found doubtful."""
        for stage, _ in self.calibration.stages:
            for message in stage.warnings:
                warn_user(f"{label}: {message}")

    def waveform_oversampling(self, asked: int | None, before_amplifier: bool = False) -> int:
        """The oversampling of a waveform for the user. By default it is the highest of any stage.

        Before the amplifier, a predistorter's own samples are what a radio is to send.
        """
        least, usual = self.rates.lowest, self.rates.highest
        if before_amplifier and self.config.predistorter:
            least = usual = self.groups.amplification[0].oversampling
        return usual if asked is None else integer("oversampling", asked, least, MAX_OVERSAMPLING)

    def draw(self, stream: Stream, tiles: int) -> Words:
        """Random data for so many tiles of frames."""
        return self.scheme.payload.draw(stream, tiles * self.blocks)

    @cached_property
    def known_symbols(self) -> Tiles:
        """The preamble and the training, on the scheme's `tx_tones`, alike in every lane."""
        scheme = self.scheme
        values = self.frame.known_symbols(scheme.tones, scheme.tone_power)
        return remap_tones(to_tiles(values.repeat(LANES, axis=0)), scheme.tones, scheme.tx_tones)

    def frames(self, data: Words) -> Tiles:
        """The values on the scheme's `tx_tones` in every symbol of each frame."""
        values = self.scheme.tx_values(data)
        return self.frame.with_known(self.known_symbols, values) if self.frame.overhead else values

    def send(
        self,
        symbols: Tiles,
        stream: Stream,
        oversampling: int,
        first_symbols: NDArray[np.int64] | None = None,
    ) -> FrameBatch:
        """A batch whose signal is the samples at the antenna, with a symbol in each tile.

        `symbols` are values on the scheme's `tx_tones`. They fill whole frames if `rates.fixed`.
        """
        batch, rate = self.rates.modulate(symbols, stream, oversampling)
        batch.first_symbols = first_symbols
        for stage, batch.sample_power in self.calibration.stages:
            rate = self.rates.change_for(stage, batch, rate, oversampling)
            stage(batch)
        samples = resampled(batch.signal, rate, oversampling)
        batch.signal = samples.reshape(len(symbols), -1, 2, LANES)
        return batch

    def samples(self, symbols: Tiles, stream: Stream, oversampling: int) -> Tiles:
        return self.send(symbols, stream, oversampling).signal

    def on_tones(self, wanted: NDArray[np.int64], known: bool = False) -> Callable[[Tiles], Tiles]:
        """The shortcut from the scheme's `tx_tones` to the `wanted` tones at the antenna.

        It is either for data or for the `known` symbols.
        """
        assert not self.needs_samples
        if amplifier := self.calibration.shortcut:
            return amplifier.on_tones(wanted)
        if stages := [stage for stage, _ in self.calibration.stages]:
            return PeriodicChain(self.grid, stages, self.scheme.tx_tones, wanted, known)
        return partial(remap_tones, given=self.scheme.tx_tones, wanted=wanted)

    def before_amplifier(self) -> "Transmitter":
        """The digital part alone, at the scale where a magnitude of 1 saturates the amplifier.

        It ends with the predistorter. A real modulator and oscillator add their own faults.
        """
        amplifier, digital = self.amplifier, copy(self)
        assert amplifier is not None
        count = len(self.groups.baseband) + bool(self.config.predistorter)
        digital.calibration = self.calibration._replace(stages=self.calibration.stages[:count])
        digital.unit_scale = amplifier.point.input_scale(amplifier.input_power)
        return digital

    @cached_property
    def output_tones(self) -> NDArray[np.int64]:
        """The tones of `output_values`."""
        return (
            self.grid.oversampled(self.rates.highest).bins if self.stages else self.scheme.tx_tones
        )

    def output_values(self, data: Words, stream: Stream) -> Tiles:
        """Each data symbol at the antenna, without its prefix, as values on `output_tones`."""
        if not self.stages:
            return self.scheme.tx_values(data)
        samples = self.samples(self.frames(data), stream, self.rates.highest)
        return self._output_demodulator(self.frame.data_part(samples))

    @cached_property
    def _output_demodulator(self) -> Callable[[Tiles], Tiles]:
        return demodulator(self.grid, self.output_tones, self.rates.highest)

    @cached_property
    def calibration(self) -> Calibration:
        """It depends on the scheme under any FEC, as the coded bits are scrambled."""
        scheme = self.scheme.inner_scheme
        if not self.stages:
            return Calibration([], scheme.energy, scheme.energy, Disturbance())
        (first, *others), known = self.stages, self.known_symbols
        if others or self.needs_samples or not isinstance(first, Amplifier):
            return calibrate_on_stream(self.groups, scheme, self.rates, known).calibration
        return calibrate_on_tones(first, scheme, self.grid, known if self.frame.training else None)
