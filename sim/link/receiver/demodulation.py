"""From samples to the values on a scheme's tones."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.simd import LANES
from sim.core.tiles import remap_tones
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import demodulator
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


class Demodulate(Step):
    """Prefix removal and the FFT, with each window in its nominal place."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.grid, self.tones = grid, tones

    @cached_property
    def _transform(self) -> Transform:
        return demodulator(self.grid, self.tones)

    def __call__(self, batch: FrameBatch) -> None:
        batch.signal = self._transform(batch.signal.reshape(-1, self.grid.length, 2, LANES))


class ReceiveSamples(Step):
    """A scheme's own work on the received samples, which leaves only its tones."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def __call__(self, batch: FrameBatch) -> None:
        scheme = self.scheme
        batch.signal = np.concatenate([scheme.rx_values(x) for x in batch.by_antenna(batch.signal)])
        if batch.gains is not None and batch.gains.shape[1] != len(scheme.tones):
            batch.gains = remap_tones(batch.gains, scheme.rx_tones, scheme.tones)
