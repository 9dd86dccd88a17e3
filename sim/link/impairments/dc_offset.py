"""The receiver's DC offset."""

from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.frame_timing import FrameTiming
from sim.link.stage import FrameBatch, Stage


class DcOffset(Stage):
    """`power_db` is relative to the wanted signal. A receiver with a preamble removes it."""

    name, has_memory = "dc_offset_db", False

    def __init__(self, power_db: float, timing: FrameTiming) -> None:
        self.share, self.fft_size = 10 ** (power_db / 10), timing.grid.fft_size
        self.removed = bool(timing.frame.preamble)
        self.disturbance_revision = int(not self.removed and 0 in timing.grid.tones)

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        if self.removed or 0 not in signal.tones:
            return Disturbance()
        power = self.share * signal.sample_power * self.fft_size
        return Disturbance(leakage=power * (signal.tones == 0))

    def __call__(self, batch: FrameBatch) -> None:
        batch.signal[:, :, 0] += (self.share * batch.sample_power) ** 0.5
