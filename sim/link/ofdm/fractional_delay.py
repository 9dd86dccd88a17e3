"""OFDM symbols sampled a fraction of a sample later, by a phase ramp across their tones."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, weigh
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, demodulator


class ShiftingModulator:
    """A modulator that can sample the waveform `lead` samples later, exactly."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.modulate, self.tones, self.size = Modulator(grid, tones), tones, grid.fft_size
        self._ramps: dict[float, NDArray[np.complex64]] = {}

    def __call__(self, x: Tiles, lead: float) -> Tiles:
        if lead and lead not in self._ramps:
            cycles = self.tones * lead / self.size
            self._ramps[lead] = np.exp(2j * np.pi * cycles).astype(np.complex64)
        return self.modulate(weigh(x, self._ramps[lead]) if lead else x)


def sample_shifter(grid: Grid, samples: Tiles) -> Callable[[float], Tiles]:
    """The same for symbols given as samples, a symbol in each tile.

    What is not periodic in a symbol, such as a window's fade, is not shifted.
    """

    @cache
    def split() -> tuple[ShiftingModulator, Tiles, Tiles]:
        modulate = ShiftingModulator(grid.unwindowed(), grid.bins)
        values = demodulator(grid, grid.bins)(samples)
        return modulate, values, samples - modulate(values, 0)

    def shifted(lead: float) -> Tiles:
        if not lead:
            return samples
        modulate, values, rest = split()
        return modulate(values, lead) + rest

    return shifted
