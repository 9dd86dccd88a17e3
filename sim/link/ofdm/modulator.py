"""OFDM modulation and demodulation. Scaling keeps a tone's power the same at any oversampling."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.jit import kernel
from sim.core.simd import load, store
from sim.core.tiles import Tiles, weigh
from sim.link.ofdm.grid_settings import Grid


def fade_in(samples: int) -> NDArray[np.float32]:
    """The raised cosine with which a windowed symbol begins."""
    return np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples).astype(np.float32) ** 2


class Modulator:
    """Tone mapping, the oversampled inverse FFT, the cyclic prefix and the window."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64], oversampling: int = 1) -> None:
        size, self.prefix = grid.samples(oversampling), grid.cyclic_prefix * oversampling
        times = np.arange(-self.prefix, size)
        self.transform = Transform(size, tones, times, scale=grid.fft_size**-0.5, inverse=True)
        self.ramp = fade_in(grid.window * oversampling)

    def __call__(self, x: Tiles) -> Tiles:
        samples = self.transform(x)
        if len(self.ramp):
            _cross_fade(samples, self.ramp, self.prefix)
        return samples


class ShiftingModulator:
    """A modulator that can sample the waveform a fraction of a sample later, exactly."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.modulate, self.tones, self.size = Modulator(grid, tones), tones, grid.fft_size
        self._ramps: dict[float, NDArray[np.complex64]] = {}

    def __call__(self, x: Tiles, lead: float) -> Tiles:
        if lead and lead not in self._ramps:
            turns = self.tones * lead / self.size
            self._ramps[lead] = np.exp(2j * np.pi * turns).astype(np.complex64)
        return self.modulate(weigh(x, self._ramps[lead]) if lead else x)


def sample_shifter(grid: Grid, samples: Tiles) -> Callable[[float], Tiles]:
    """The same for symbols given as samples. What is not periodic, a window's fade, stays put."""
    modulate = ShiftingModulator(replace(grid, window=0), grid.bins)
    analyse = cache(lambda: demodulator(grid, grid.bins)(samples))
    rest = cache(lambda: samples - modulate(analyse(), 0))
    return lambda lead: modulate(analyse(), lead) + rest() if lead else samples


def demodulator(grid: Grid, tones: NDArray[np.int64], oversampling: int = 1) -> Transform:
    """Prefix removal, the FFT, and the choice of tones."""
    size, prefix = grid.samples(oversampling), grid.cyclic_prefix * oversampling
    return Transform(size, np.arange(size), tones, scale=grid.fft_size**0.5 / size, skip=prefix)


def period(tones: NDArray[np.int64], size: int) -> Transform:
    """One period in `size` samples, with unit mean power when the tones have it."""
    return Transform(size, tones, np.arange(size), scale=len(tones) ** -0.5, inverse=True)


def period_tones(tones: NDArray[np.int64], size: int, wanted: NDArray[np.int64]) -> Transform:
    """The inverse of `period(tones, size)`, read on the `wanted` tones."""
    return Transform(size, np.arange(size), wanted, scale=len(tones) ** 0.5 / size)


@kernel
def _cross_fade(samples: Tiles, ramp: NDArray[np.float32], prefix: int) -> None:
    """Each prefix rises while the symbol before it carries on cyclically and falls."""
    for t in range(len(samples)):
        before = t - 1 if t else len(samples) - 1
        for i in range(len(ramp)):
            old = load(samples, before, prefix + i)
            store(samples, t, i, old + (load(samples, t, i) - old) * ramp[i])
