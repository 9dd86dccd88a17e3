"""The transmitter's output in the form that a simulated channel takes."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.fractional_delay import ShiftingModulator, sample_shifter
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.rate_change import SymbolResampler
from sim.link.stage import FrameBatch
from sim.link.transmitter.transmitter import Transmitter


class ChannelInput:
    """Whole frames, filtered ideally to the band of `rx_grid`.

    Where the transmitter has a shortcut, the batch's signal is the values on `tones`. Its waveform
    is set if the link works `in_time`.
    """

    def __init__(
        self, transmitter: Transmitter, rx_grid: Grid, tones: NDArray[np.int64], in_time: bool
    ) -> None:
        self.transmitter, self.rx_grid = transmitter, rx_grid
        self.sample_power = transmitter.calibration.radiated_energy / rx_grid.fft_size
        if transmitter.needs_samples:
            rates = transmitter.rates.lowest, rx_grid.oversampling
            self.resample = SymbolResampler(transmitter.grid, *rates)
            return
        self.on_tones = transmitter.on_tones(tones)
        self.modulate = ShiftingModulator(rx_grid, tones) if in_time else None
        # Every frame has the same known symbols, so they pass the amplifier only once.
        self.known = None
        if transmitter.frame.overhead:
            self.known = transmitter.on_tones(tones, known=True)(transmitter.known_symbols)

    def __call__(self, data: Words, stream: Stream, noise: float) -> FrameBatch:
        transmitter, waveform, phases = self.transmitter, None, None
        if transmitter.needs_samples:
            sent = transmitter.send(transmitter.frames(data), stream, self.resample.rates[0])
            # On an oversampled grid, a tone's power is spread over more samples.
            signal = self.resample(sent.signal) * np.float32(self.rx_grid.oversampling**-0.5)
            waveform, phases = sample_shifter(self.rx_grid, signal), sent.common_phases
        else:
            signal = self.on_tones(transmitter.scheme.tx_values(data))
            if self.known is not None:
                signal = transmitter.frame.with_known(self.known, signal)
            if self.modulate:
                waveform = partial(self.modulate, signal)
        frames = len(data) // transmitter.blocks
        return FrameBatch(
            signal,
            stream,
            frames,
            noise,
            self.sample_power,
            waveform=waveform,
            common_phases=phases,
        )
