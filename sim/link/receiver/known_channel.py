"""Perfect channel knowledge: what the offsets and the stages do to each tone, besides fading."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import multiply, weigh
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import carrier_gain
from sim.link.ofdm.frame import FrameFormat
from sim.link.stage import FrameBatch, Step


class DropTraining(Step):
    def __init__(self, frame: FrameFormat) -> None:
        self.frame = frame

    def __call__(self, batch: FrameBatch) -> None:
        batch.signal = self.frame.data_part(batch.signal)
        if batch.common_phases is not None:
            batch.common_phases = self.frame.data_part(batch.common_phases)


class UndoCarrierOffset(Step):
    """Removes the gain and the phase that a known offset brings. Its leakage stays."""

    def __init__(self, offset_tones: float, timing: FrameTiming) -> None:
        self.offset_tones, self.timing = offset_tones, timing

    def __call__(self, batch: FrameBatch) -> None:
        timing = self.timing
        batch.signal /= carrier_gain(self.offset_tones, timing.grid.fft_size)
        if timing.frame.length > 1:
            cycles = timing.data_times * self.offset_tones / timing.grid.fft_size
            back = np.exp(-2j * np.pi * cycles).repeat(batch.signal.shape[1]).astype(np.complex64)
            frames = batch.signal.reshape(-1, len(back), 2, LANES)
            batch.signal = weigh(frames, back).reshape(batch.signal.shape)


class IncludeTiming(Step):
    """A known delay rotates each of the `tones`, and past the prefix also weakens them."""

    def __init__(self, timing: FrameTiming, tones: NDArray[np.int64]) -> None:
        self.timing, self.tones = timing, tones
        self.revision = int(bool(timing.grid.window) and timing.leaks(0))  # the fade counts

    @cached_property
    def _gains(self) -> NDArray[np.complex64]:
        timing = self.timing
        ramps = np.exp(-2j * np.pi * timing.data_delays * self.tones / timing.grid.fft_size)
        return (ramps * timing.window_shares).ravel().astype(np.complex64)

    def __call__(self, batch: FrameBatch) -> None:
        frames = batch.stated_gains().reshape(-1, len(self._gains), 2, LANES)
        batch.gains = weigh(frames, self._gains).reshape(batch.signal.shape)


class IncludeStageGains(Step):
    """The mean gain that the stages give each tone, and the phase that they give each symbol."""

    def __call__(self, batch: FrameBatch) -> None:
        if (gain := batch.disturbance.gain) is not None:
            batch.gains = weigh(batch.stated_gains(), gain.astype(np.complex64))
        if batch.common_phases is not None:
            phases = np.tile(batch.common_phases, (batch.antennas, batch.signal.shape[1], 1, 1))
            batch.gains = multiply(batch.stated_gains(), phases, False)
