"""The whole link: a transmitter, the stages between the antennas, and a receiver."""

from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, located
from sim.core.limits import MAX_FRAME_SAMPLES
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, to_rows
from sim.link.channels.propagation import FadeTones, Propagate, PropagateWithinGuard
from sim.link.config import LinkConfig
from sim.link.disturbance import Disturbance, SignalLevel, bussgang
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.stages import impairment_stages
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import demodulator
from sim.link.receiver.assumptions import Assumptions, phase_step_variance
from sim.link.receiver.receiver import Receiver, receiver_kind
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Stage, Step
from sim.link.transmitter.channel_input import ChannelInput
from sim.link.transmitter.transmitter import Transmitter

_CALIBRATION_SAMPLES = 2**16  # in each lane, for measuring a stage's disturbance
_LEAST_CALIBRATION_SYMBOLS = 8

# The cost formula. It sizes the batches, so a change to it changes the counts.
_SECONDS_PER_TONE, _SECONDS_PER_SAMPLE = 3e-9, 5e-9
_TRACKER_SECONDS, _TRACKER_SECONDS_PER_SAMPLE, _SEARCH_SECONDS_PER_SAMPLE = 5e-6, 8e-8, 1e-7
_EFFORT_EXPONENT, _LEAST_EFFORT, _MOST_EFFORT = -1.5, 0.1, 5  # a code's search prunes with Eb/N0


class Link:
    """Building a link checks it and compiles nothing.

    Attributes
    ----------
    stages : list of Stage
        The channel, the impairments and the noise, in order.
    needs_samples : list of str
        The settings that rule out working on the tones alone.
    in_time : bool
        Whether the link builds every sample.
    rx_grid : Grid
        The grid at the receiver's sample rate, on which the channel works.
    """

    def __init__(self, grid: Grid, scheme: Scheme, config: LinkConfig) -> None:
        self.grid, self.scheme, self.config = grid, scheme, config
        self.transmitter = Transmitter(grid, scheme, config)
        self.frame, self.antennas = self.transmitter.frame, config.receiver.antennas
        self.rx_grid = grid.oversampled(_rx_oversampling(scheme, config))
        self.timing = self._checked_timing()
        settings = config.channel
        if config.removes_carrier_offset(self.frame):  # so it costs no gain
            settings = settings.model_copy(update={"frequency_offset_tones": 0.0})
        with located("[channel]"):
            self.channel = settings.build(self.rx_grid, scheme.rx_tones, self.timing.frame_times)
        late = 0 if self.frame.preamble else max(self.timing.delay, 0)
        self.max_delay = ceil((self.channel.reach + late) / self.rx_grid.oversampling)
        """The longest delay that the FFT window meets, in the config's samples."""

        impairments = impairment_stages(config, self.timing, self.channel)
        others = [*self.transmitter.stages, *impairments]
        self.needs_samples = self._channel_needs_samples()
        self.needs_samples += [stage.name for stage in others if stage.needs_samples]
        if self.frame.training and config.receiver.assumed_offset_tones:
            self.needs_samples.append("assumed_offset_tones")  # the prefixes measure the offset
        if self.needs_samples and settings.domain == "frequency":
            raise InputError(
                f"[channel]: domain = 'frequency' would not be exact with "
                f"{' and '.join(self.needs_samples)}: use 'auto' or 'time'"
            )
        self.in_time = settings.domain == "time" or bool(self.needs_samples)
        with located("[channel]"):
            propagation = self._propagation(any(stage.has_memory for stage in others))
        self.stages = sorted([propagation, *impairments], key=lambda each: not each.before_channel)
        self._fixed_disturbance: Disturbance | None = None
        self._disturbance_by_noise: dict[float, Disturbance] = {}

    def _checked_timing(self) -> FrameTiming:
        settings = self.config.channel
        delay = settings.timing_offset_samples * self.rx_grid.oversampling
        timing = FrameTiming(self.rx_grid, self.frame, delay, settings.clock_offset_ppm * 1e-6)
        if (size := timing.rx_samples * self.antennas) > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame has {size} samples, counted over all antennas, and the limit is "
                f"{MAX_FRAME_SAMPLES}: lower [frame] symbols, [receiver] antennas or fft_size"
                + (", or use a smaller timing_offset_samples" if delay else "")
            )
        return timing

    def _channel_needs_samples(self) -> list[str]:
        reasons = {
            "a channel longer than the prefix": self.max_delay > self.grid.guard,
            "doppler_hz": self.channel.varies,
            f"type = {self.config.channel.type!r}": self.channel.needs_samples,
        }
        return [reason for reason, holds in reasons.items() if holds]

    def _propagation(self, memory: bool) -> Stage:
        """The quickest form of the channel that is exact, given whether any stage has `memory`."""
        channel, timing, antennas = self.channel, self.timing, self.antennas
        if not self.in_time:
            return FadeTones(channel, timing, antennas)
        stage: Stage
        if channel.has_quick_samples and not (memory or self.transmitter.needs_samples):
            stage = PropagateWithinGuard(channel, timing, antennas, self._channel_tones)
        else:
            stage = Propagate(channel, timing, antennas)
        # In revision 1, known gains allow for a path beyond the guard and an offset with Doppler.
        offset = channel.varies and self.config.channel.frequency_offset_tones
        stage.revision = int(
            not self.frame.estimated and bool(self.max_delay > self.grid.guard or offset)
        )
        return stage

    @cached_property
    def _channel_tones(self) -> NDArray[np.int64]:
        """Tones that the receiver ignores matter only if they can leak, which takes samples."""
        if not (self.in_time and (self.transmitter.stages or self.scheme.transmits_samples)):
            return self.scheme.rx_tones
        rate = min(self.rx_grid.oversampling, self.transmitter.rates.highest)
        return self.grid.oversampled(rate).bins

    @cached_property
    def _channel_input(self) -> ChannelInput:
        return ChannelInput(self.transmitter, self.rx_grid, self._channel_tones, self.in_time)

    @cached_property
    def receiver(self) -> Receiver:
        """The receiver of a simulation. Its assumptions come from the simulated channel."""
        assumptions = Assumptions.of_simulation(self.config, self.channel, self.timing)
        return receiver_kind(self.frame)(
            self.scheme, self.config.receiver, assumptions, self.timing, self.in_time
        )

    def recording_receiver(self, oversampling: int) -> Receiver:
        """The same receiver for a recording, where nothing is known of the channel."""
        timing = FrameTiming(self.grid.oversampled(oversampling), self.frame)
        settings = self.config.receiver.model_copy(update={"antennas": 1})
        assumptions = replace(
            Assumptions.of_recording(settings, timing),
            phase_step_variance=phase_step_variance(self.config, self.grid),
        )
        return receiver_kind(self.frame)(self.scheme, settings, assumptions, timing, True)

    @property
    def statistics(self) -> str | None:
        """The channel's statistics if nothing else disturbs a tone, so that closed forms hold."""
        ideal = not (self.needs_samples or self.transmitter.stages or self.frame.overhead)
        return self.channel.stated_statistics if ideal else None

    @cached_property
    def revision(self) -> int:
        """It rises with each correction to a part, so that old counts never mix with new."""
        stages, receiver = [*self.transmitter.stages, *self.stages], self.receiver
        parts: list[Scheme | Step | Receiver] = [self.scheme, *stages, receiver, *receiver.steps]
        total = 1 + sum(part.revision for part in parts)
        if receiver.uses_disturbance:
            total += sum(stage.disturbance_revision for stage in stages)
        return total

    def seconds(self, esn0_db: float) -> float:
        """Rough time for one data symbol."""
        scheme, frame, amplifier = self.scheme, self.frame, self.config.amplifier
        received = self.antennas * (1 + frame.overhead / frame.symbols)
        ebn0 = 10 ** (esn0_db / 10) * self.antennas * len(scheme.tones) / scheme.bits
        effort = min(max(ebn0**_EFFORT_EXPONENT, _LEAST_EFFORT), _MOST_EFFORT) if scheme.code else 1
        time = scheme.transmit_seconds + scheme.receive_seconds * effort
        time += _SECONDS_PER_TONE * len(scheme.tones) * received
        if self.in_time:
            time += (_SECONDS_PER_SAMPLE * self.grid.length + self.channel.seconds) * received
        if amplifier:
            time += _SECONDS_PER_SAMPLE * self.grid.fft_size * amplifier.oversampling
        if self.receiver.tracks:  # it decides and remodulates each symbol once more
            time += scheme.transmit_seconds + scheme.inner_scheme.receive_seconds * effort
            per_sample = _TRACKER_SECONDS_PER_SAMPLE
            time += _TRACKER_SECONDS + per_sample * self.rx_grid.length * self.antennas
        if frame.preamble:
            searched = self.timing.rx_samples - frame.symbols * self.rx_grid.length
            search = _SEARCH_SECONDS_PER_SAMPLE * searched * frame.preamble
            time += search * self.antennas / frame.symbols
        return time + self.transmitter.seconds + received * sum(s.seconds for s in self.stages)

    def received(self, data: Words, stream: Stream, noise: float) -> FrameBatch:
        """What reaches the receiver when `data` fills whole frames, and N0 is `noise`."""
        disturbance = self.disturbance(noise)
        batch = self._channel_input(data, stream, noise)
        for stage in self.stages:
            stage(batch)
        batch.disturbance, batch.noise = disturbance, noise * disturbance.noise_gain
        return batch

    def disturbance(self, noise: float) -> Disturbance:
        """The sum over every stage. It depends on `noise` only where a stage has to be measured."""
        if total := self._fixed_disturbance or self._disturbance_by_noise.get(noise):
            return total
        total, measured = self.transmitter.calibration.disturbance, False
        for index, stage in enumerate(self.stages):
            tone_power = self.scheme.tone_power * float(np.mean(total.power_gain))
            powers = tone_power, self._channel_input.sample_power, self.scheme.tone_power
            level = SignalLevel(self.scheme.tones, *powers, self.antennas, self.frame.training)
            if (own := stage.disturbance(level)) is None:
                own, measured = self._measured_disturbance(index, noise), True
            total = total.then(own)
        if measured:
            self._disturbance_by_noise[noise] = total
        else:
            self._fixed_disturbance = total
        return total

    def _measured_disturbance(self, index: int, noise: float) -> Disturbance:
        """From the input and output of one of `stages`, on fixed random frames."""
        stream, timing = Stream("calibration"), self.timing
        least = -(-_LEAST_CALIBRATION_SYMBOLS // self.frame.symbols)
        tiles = max(_CALIBRATION_SAMPLES // (timing.rx_samples * self.antennas), least)
        batch = self._channel_input(self.transmitter.draw(stream, tiles), stream, noise)
        for stage in self.stages[:index]:
            stage(batch)
        after = replace(batch, signal=batch.signal.copy())
        self.stages[index](after)

        def data_values(signal: Tiles) -> NDArray:
            if self.in_time:
                first = timing.lead + round(timing.delay) if self.frame.preamble else 0
                frames = signal[:, first : first + timing.frame_samples]
                symbols = np.ascontiguousarray(frames).reshape(-1, self.rx_grid.length, 2, LANES)
                signal = demodulator(self.rx_grid, self.scheme.tones)(symbols)
            return by_frame(to_rows(self.frame.data_part(signal)), self.frame.symbols)

        estimated = self.frame.estimated
        gain, rest, _ = bussgang(data_values(batch.signal), data_values(after.signal), estimated)
        if not np.abs(gain).max() > 1e-9:
            raise InputError(
                f"{self.stages[index].name} leaves no power on the scheme's tones: "
                "make it pass the signal on, or remove it"
            )
        return Disturbance(gain=gain, leakage=rest)


def _rx_oversampling(scheme: Scheme, config: LinkConfig) -> int:
    """The receiver has one sample rate, for its stages and for a scheme's work on samples."""
    least = scheme.oversampling if scheme.receives_samples else 1
    rates = {stage.oversampling for stage in config.stages_at("receiver")} or {least}
    if len(rates) > 1 or min(rates) < least:
        needed = max(*rates, least)
        other = "another stage" if needed in rates else "the scheme"
        raise InputError(
            f"[[stage]]: oversampling = {min(rates)}: the receiver has one sample rate, and "
            f"{other} needs a higher one; give every stage with at = 'receiver' the same "
            f"oversampling, such as {needed}"
        )
    return min(rates)
