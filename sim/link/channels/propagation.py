"""The channel as a stage: on tones where that is exact, and otherwise on samples."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply, repeated
from sim.link.channels.base import Channel
from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.frame_timing import FrameTiming
from sim.link.stage import FrameBatch, Stage

_NEGLIGIBLE_LEAKAGE = 1e-6  # of a tone's power: the rounding of single precision


class Propagation(Stage):
    """Each antenna meets its own draw. A receiver that estimates nothing gets the true gains."""

    def __init__(self, channel: Channel, timing: FrameTiming, antennas: int) -> None:
        self.channel, self.timing, self.antennas = channel, timing, antennas

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        lost = 1 - self.channel.kept
        return Disturbance(leakage=signal.tone_power * lost if lost > _NEGLIGIBLE_LEAKAGE else 0.0)

    def _draw(self, batch: FrameBatch) -> Tiles | None:
        """The first antenna meets the same channel however many there are."""
        batch.antennas = self.antennas
        first = self.channel.draw(batch.stream, batch.frame_tiles)
        if first is None or self.antennas == 1:
            return first
        streams = (batch.stream.child(f"antenna {a}") for a in range(1, self.antennas))
        others: list = [self.channel.draw(stream, batch.frame_tiles) for stream in streams]
        return np.concatenate([first, *others])

    def _true_gains(self, state: Tiles | None) -> Tiles | None:
        if self.timing.frame.estimated:
            return None
        return self.channel.gains(state, self.timing.data_times)

    def _at_each_antenna(self, x: Tiles) -> Tiles:
        return np.tile(x, (self.antennas, 1, 1, 1)) if self.antennas > 1 else x


class FadeTones(Propagation):
    """A static channel within the guard only multiplies each tone by a gain."""

    def __call__(self, batch: FrameBatch) -> None:
        gains = self.channel.gains(self._draw(batch))
        batch.signal = self._at_each_antenna(batch.signal)
        if gains is not None:
            frame = self.timing.frame
            batch.gains = repeated(gains, frame.length)
            batch.signal = multiply(batch.signal, batch.gains, False)
            batch.gains = None if frame.estimated else frame.data_part(batch.gains)


class Propagate(Propagation):
    """Each path samples the transmitter's waveform at its own instant."""

    def __init__(self, channel: Channel, timing: FrameTiming, antennas: int) -> None:
        super().__init__(channel, timing, antennas)
        channel.require_samples()

    def __call__(self, batch: FrameBatch) -> None:
        def frames(sample_offset: float) -> Tiles:
            assert batch.waveform is not None
            sent = batch.waveform(sample_offset).reshape(batch.frame_tiles, -1, 2, LANES)
            return self._at_each_antenna(sent)

        state = self._draw(batch)
        batch.gains = self._true_gains(state)
        batch.signal = self.channel.propagate(state, frames)


class PropagateWithinGuard(Propagation):
    """The same from the values on `tones`, with samples that are right in the FFT windows only."""

    def __init__(
        self, channel: Channel, timing: FrameTiming, antennas: int, tones: NDArray[np.int64]
    ) -> None:
        super().__init__(channel, timing, antennas)
        self.tones = tones

    @cached_property
    def _arrive(self) -> Callable[[Tiles | None, Tiles], Tiles]:
        return self.channel.on_tones(self.tones, self.timing.frame.length)

    def __call__(self, batch: FrameBatch) -> None:
        state = self._draw(batch)
        batch.gains = self._true_gains(state)
        arrived = self._arrive(state, self._at_each_antenna(batch.signal))
        batch.signal = arrived.reshape(-1, self.timing.frame_samples, 2, LANES)
