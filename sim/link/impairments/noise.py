"""Additive white Gaussian noise."""

from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.stage import NOISE_ALONE, FrameBatch, Stage


class AddNoise(Stage):
    """The transforms keep power, so the noise on a sample is that on a tone."""

    needs_samples = has_memory = False

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        return NOISE_ALONE

    def __call__(self, batch: FrameBatch) -> None:
        if batch.antennas == 1:  # the usual link takes so little time that a loop would show
            batch.stream.add_noise(batch.signal, batch.noise)
            return
        for antenna, signal in enumerate(batch.by_antenna(batch.signal)):
            stream = batch.stream.child(f"antenna {antenna}") if antenna else batch.stream
            stream.add_noise(signal, batch.noise)
