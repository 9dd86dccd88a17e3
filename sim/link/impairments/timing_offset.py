"""A signal that arrives late or early, and a sample clock that runs fast or slow."""

import numpy as np

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import to_rows, to_tiles
from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.frame_timing import FrameTiming
from sim.link.ofdm.interpolation import interpolate
from sim.link.stage import FrameBatch, Stage


class TimingOffset(Stage):
    """With a preamble a frame arrives alone, amid silence. Without, its neighbours surround it."""

    def __init__(self, timing: FrameTiming) -> None:
        grid, preamble = timing.grid, timing.frame.preamble
        if not preamble and abs(timing.delay) > grid.length:
            raise InputError(
                f"[channel]: timing_offset_samples = {timing.delay / grid.oversampling:g} is over "
                f"a symbol of {grid.length // grid.oversampling}: set [frame] preamble = true, "
                "or use less"
            )
        causes = {
            "timing_offset_samples": timing.delay,
            "clock_offset_ppm": timing.clock_offset,
            "a preamble": preamble,
        }
        self.timing, self.name = timing, " and ".join(key for key in causes if causes[key])
        self.leaks = not preamble and bool(timing.clock_offset or timing.window_shares.min() < 1)
        self.disturbance_revision = int(self.leaks)

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        """From a neighbour within the FFT window, and from a clock that detunes each tone."""
        if not self.leaks:
            return Disturbance()
        detuned = np.sinc(self.timing.clock_offset * signal.tones)
        kept = np.mean(self.timing.window_shares**2) * detuned**2
        return Disturbance(leakage=signal.tone_power * (1 - kept))

    def __call__(self, batch: FrameBatch) -> None:
        timing, signal, before = self.timing, batch.signal, 0
        if not timing.frame.preamble:
            lanes, before = batch.by_antenna(signal), signal.shape[1]
            signal = np.concatenate([np.roll(lanes, i, axis=1) for i in (1, 0, -1)], axis=2)
        rows = to_rows(signal.reshape(len(batch.signal), -1, 2, LANES))
        step = 1 / (1 + timing.clock_offset)
        first = before - (timing.lead + timing.delay) * step
        batch.signal = to_tiles(interpolate(rows, first, step, timing.rx_samples))
