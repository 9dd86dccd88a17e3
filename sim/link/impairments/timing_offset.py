"""A signal that arrives late or early, and a sample clock that runs fast or slow."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.link.channels.base import Channel
from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import detuning_weights
from sim.link.ofdm.fractional_delay import SymbolSampler
from sim.link.stage import FrameBatch, Stage


class TimingOffset(Stage):
    """With a preamble a frame arrives alone, amid silence. Without, its neighbours surround it."""

    def __init__(self, timing: FrameTiming, channel: Channel) -> None:
        grid, preamble = timing.grid, timing.frame.preamble
        if not preamble and abs(timing.delay) > grid.length:
            most = grid.length // grid.oversampling
            raise InputError(
                f"[channel]: timing_offset_samples = {timing.delay / grid.oversampling:g} is more "
                f"than one symbol: set [frame] preamble = true, or use -{most} to {most}"
            )
        causes = {
            "timing_offset_samples": timing.delay,
            "clock_offset_ppm": timing.clock_offset,
            "a preamble": preamble,
        }
        self.timing, self.channel = timing, channel
        self.name = " and ".join(key for key in causes if causes[key])
        self.leaks = timing.leaks(channel.reach)
        self.disturbance_revision = int(self.leaks)
        # A neighbour that enters the FFT window must have met this frame's channel, not its own.
        self.before_channel = not preamble and timing.overlaps(channel.reach)
        # Revision 1 is for that, and for fractional delays, which use no interpolation filter.
        self.revision = int(bool(timing.clock_offset or timing.delay % 1 or self.before_channel))

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        """From a neighbour within the FFT window, and from a clock that detunes each tone.

        The channel has declared what its paths lose by their own delays. The receiver's gains take
        the two losses as a product, so whatever else they do together is leakage too.
        """
        if not self.leaks:
            return Disturbance()
        timing, (delays, powers) = self.timing, self.channel.power_profile
        alone = timing.window_share(delays)
        together = timing.window_share(delays + timing.data_delays)
        lost = alone**2 - together**2 + (together - alone * timing.window_shares) ** 2
        detuned = 1 - np.sinc(timing.clock_offset * signal.tones) ** 2
        size = timing.grid.fft_size
        clock = self.channel.leakage(signal, detuned, detuning_weights(size))
        # The fewer samples a neighbour takes, the wider they spread over the tones.
        taken = max(round(size * (1 - np.mean(together @ powers))), 1)
        spread = np.abs(np.fft.fft(np.ones(taken), size)) ** 2
        neighbour = self.channel.leakage(signal, max(np.mean(lost @ powers), 0), spread)
        kept = max(np.mean(timing.window_shares**2), 1 / size**2)  # the gains include this loss
        own = Disturbance(
            distortion=neighbour.distortion / kept,
            training_distortion=neighbour.training_distortion / kept,
            leakage=neighbour.leakage,
        )
        return clock.then(own)

    @cached_property
    def _sample(self) -> SymbolSampler:
        timing, step = self.timing, 1 / (1 + self.timing.clock_offset)
        before = 0 if timing.frame.preamble else timing.frame_samples
        times: NDArray = before + (np.arange(timing.rx_samples) - timing.lead - timing.delay) * step
        return SymbolSampler(timing.grid, times, step, timing.frame_samples + 2 * before)

    def __call__(self, batch: FrameBatch) -> None:
        if not self.before_channel:
            batch.signal = self._shifted(batch.by_antenna(batch.signal))
            return
        waveform, shape = batch.waveform, (1, batch.frame_tiles, -1, 2, LANES)
        assert waveform is not None
        batch.waveform = lambda offset: self._shifted(waveform(offset).reshape(shape))

    def _shifted(self, frames: Tiles) -> Tiles:
        """From (antennas, frames, samples, 2, 8)."""
        if not self.timing.frame.preamble:
            frames = np.concatenate([np.roll(frames, i, axis=1) for i in (1, 0, -1)], axis=2)
        return self._sample(frames.reshape(-1, *frames.shape[2:]))
