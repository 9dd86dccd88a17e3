"""OFDM modulation and demodulation. Scaling keeps a tone's power the same at any oversampling."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.jit import kernel
from sim.core.simd import load, store
from sim.core.tiles import Tiles


class Numerology(Protocol):
    """The sizes of a symbol, in samples. `Grid` has them, but it imports this file."""

    @property
    def fft_size(self) -> int: ...
    @property
    def cyclic_prefix(self) -> int: ...
    @property
    def window(self) -> int: ...
    def samples(self, oversampling: int) -> int: ...


def fade_in(samples: int) -> NDArray[np.float32]:
    """The raised cosine with which a windowed symbol begins."""
    return np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples).astype(np.float32) ** 2


class Modulator:
    """Tone mapping, the oversampled inverse FFT, the cyclic prefix and the window."""

    def __init__(self, grid: Numerology, tones: NDArray[np.int64], oversampling: int = 1) -> None:
        size, self.prefix = grid.samples(oversampling), grid.cyclic_prefix * oversampling
        times = np.arange(-self.prefix, size)
        self.transform = Transform(size, tones, times, scale=grid.fft_size**-0.5, inverse=True)
        self.ramp = fade_in(grid.window * oversampling)

    def __call__(self, x: Tiles) -> Tiles:
        samples = self.transform(x)
        if len(self.ramp):
            _cross_fade(samples, self.ramp, self.prefix)
        return samples


def with_prefixes(grid: Numerology, periods: Tiles, oversampling: int) -> Tiles:
    """Symbols of one period each, with their cyclic prefixes and the window."""
    prefix = grid.cyclic_prefix * oversampling
    samples = np.concatenate([periods[:, periods.shape[1] - prefix :], periods], axis=1)
    if grid.window:
        _cross_fade(samples, fade_in(grid.window * oversampling), prefix)
    return samples


def demodulator(grid: Numerology, tones: NDArray[np.int64], oversampling: int = 1) -> Transform:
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
