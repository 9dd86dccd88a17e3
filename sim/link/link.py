"""The whole link: a scheme, and the stages that its config asks for."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import Any

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_OVERSAMPLING
from sim.core.random import Stream
from sim.core.tiles import Tiles
from sim.link.config import STAGES
from sim.link.frame_timing import LinkParts
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator
from sim.link.schemes.base import Scheme
from sim.link.stage import Flow, Stage


class Link(LinkParts):
    """Building a link checks it and compiles nothing; its stages are set up on first use."""

    def __init__(self, grid: Grid, scheme: Scheme, sections: Mapping[str, Any]) -> None:
        super().__init__(grid, scheme, sections)
        domain = sections["channel"].domain
        self.interference = [cause for stage in STAGES for cause in stage.interference(self)]
        if self.interference and domain == "frequency":
            raise InputError(
                f"[channel]: domain = 'frequency' would not be exact with "
                f"{' and '.join(self.interference)}: use 'auto' or 'time'"
            )
        self.in_time = domain == "time" or bool(self.interference)

    @cached_property
    def stages(self) -> list[Stage]:
        wanted = (stage(self) for stage in STAGES if stage.wanted(self))
        return sorted(wanted, key=lambda stage: stage.weighs)

    @property
    def statistics(self) -> str | None:
        """The channel's statistics if nothing else disturbs a tone, so that closed forms hold."""
        ideal = not (self.interference or self.amplifier or self.trained)
        return self.channel.statistics if ideal else None

    @property
    def revision(self) -> int:
        """Above 1 where a correction changed this link's counts, which must not mix with old ones.

        2: known gains allow for a path beyond the guard, and for an offset on top of Doppler;
        LMMSE allows for a training symbol that is not of unit power.
        """
        return self._own_revision + self.scheme.revision

    @property
    def _own_revision(self) -> int:
        if self.preamble:
            return 1
        if self.trained:
            return 1 + (
                self.sections["receiver"].estimator == "lmmse" and not self.scheme.unit_power
            )
        turning = self.channel.varies and self.sections["channel"].frequency_offset_tones
        return 2 if self.reach > self.guard or turning else 1

    def waveform_oversampling(self, asked: int | None) -> int:
        """For a waveform that a user takes away. By default the amplifier's, or else the least."""
        least = self.scheme.oversampling
        usual = max(self.amplifier.oversampling if self.amplifier else 1, least)
        return usual if asked is None else integer("oversampling", asked, least, MAX_OVERSAMPLING)

    def seconds(self, esn0_db: float) -> float:
        """Rough time for one data symbol."""
        scheme, heard = self.scheme, self.antennas * (1 + self.overhead / self.symbols)
        ebn0 = 10 ** (esn0_db / 10) * self.antennas * len(scheme.tones) / scheme.bits
        effort = min(max(ebn0**-1.5, 0.1), 5) if scheme.code else 1  # a search prunes with the SNR
        time = scheme.transmit_seconds + scheme.receive_seconds * effort
        time += 3e-9 * len(self.scheme.tones) * heard
        if self.in_time:
            time += (5e-9 * self.grid.length + self.channel.seconds) * heard
        if self.amplifier:
            time += 5e-9 * self.grid.fft_size * self.amplifier.oversampling
        if self.tracks:  # it decides and remodulates each symbol once more
            time += scheme.transmit_seconds + scheme.inner_scheme.receive_seconds * effort
            time += 5e-6 + 8e-8 * self.air.length * self.antennas
        if self.preamble:
            searched = len(self.heard_times) - self.symbols * self.air.length
            time += 1e-7 * searched * self.preamble * self.antennas / self.symbols
        return time

    def transmitter(self, oversampling: int) -> Callable[[Tiles], Tiles]:
        """From emitted tones to the samples at the antenna: oversampled, windowed and amplified."""
        modulate = Modulator(self.grid, self.scheme.tx_tones, oversampling)
        if self.drive is None:
            return modulate
        amplify = self.drive.on_samples(self.scheme.energy / self.grid.fft_size)
        return lambda x: amplify(modulate(x))

    def send(self, data: Words, stream: Stream, noise: float) -> Words:
        """The receiver's decisions, with noise of power `noise` on every tone."""
        return self.scheme.receive(*self.observe(data, stream, noise), noise)

    def observe(self, data: Words, stream: Stream, noise: float) -> tuple[Tiles, Tiles | None]:
        """The tones and gains on which the scheme decides. `data` fills whole frames."""
        flow = self.through(self.stages, data, stream, noise)
        return flow.signal, flow.gains

    def through(self, stages: list[Stage], data: Words, stream: Stream, noise: float) -> Flow:
        flow = Flow(self.scheme.tx_values(data), stream, noise, len(data) // self.blocks)
        for stage in stages:
            stage(flow)
        return flow

    def heard(self, data: Words, stream: Stream, noise: float) -> Flow:
        """The data symbols' tones and gains at each antenna."""
        return self.through([s for s in self.stages if not s.weighs], data, stream, noise)

    def weighed(self, heard: Flow) -> Flow:
        flow = copy(heard)
        for stage in self.stages:
            if stage.weighs:
                stage(flow)
        return flow
