"""Frames at known places in a stream of samples, and the values on their tones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.ofdm.interpolation import REACH, interpolate


def phasors(angles: NDArray) -> NDArray[np.complex64]:
    """exp(j·angles) in single precision, which is ten times as fast."""
    small = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(small), np.sin(small)
    return out


def powers(values: NDArray) -> NDArray:
    return values.real**2 + values.imag**2


@dataclass(frozen=True)
class Frames:
    """`samples` is (antennas, time), at the rate of `grid`. The rest have a row for each frame."""

    grid: Grid
    samples: NDArray[np.complex64]
    starts: NDArray[np.int64]
    """Where the receiver takes each to begin. A path that is up to a guard later does no harm."""
    offsets: NDArray
    """The carrier offset, in tones."""
    dc: NDArray
    """The DC offset at each antenna."""
    clocks: NDArray | None = None
    """The sample clock's offset as a ratio, where each FFT window is resampled to undo it."""

    def only(self, kept: NDArray) -> Self:
        clocks = None if self.clocks is None else self.clocks[kept]
        own = {"starts": self.starts[kept], "offsets": self.offsets[kept], "dc": self.dc[kept]}
        return replace(self, clocks=clocks, **own)

    def values(self, symbols: NDArray, tones: NDArray, late: NDArray | int = 0) -> NDArray:
        """As (frames, antennas, symbols, tones), with each FFT window `late` samples later."""
        size, times = self.grid.fft_size, self._times(symbols, late)
        firsts = np.clip(self.starts[:, None] + times, 0, self.samples.shape[1] - size)
        windows = sliding_window_view(self.samples, size, axis=1)[:, firsts].swapaxes(0, 1)
        if self.clocks is not None:
            for frame in np.flatnonzero(self.clocks):
                for symbol, first in enumerate(firsts[frame]):
                    windows[frame, :, symbol] = self._resampled(first, self.clocks[frame])
        return self._transform(windows - self.dc[..., None, None].astype("c8"), times, tones)

    def dc_values(self, symbols: NDArray, tones: NDArray) -> NDArray:
        """What a DC offset of 1 adds to `values`."""
        return self._transform(np.ones((1, 1, 1, 1), np.complex64), self._times(symbols, 0), tones)

    def _resampled(self, first: int, clock: float) -> NDArray:
        """A window about the same middle."""
        size, low = self.grid.fft_size, max(first - 2 * REACH, 0)
        near = self.samples[:, low : first + size + 2 * REACH]
        return interpolate(near, first - low - clock * (size - 1) / 2, 1 + clock, size)

    def _times(self, symbols: NDArray, late: NDArray | int) -> NDArray:
        return symbols * self.grid.length + self.grid.cyclic_prefix + np.reshape(late, (-1, 1))

    def _transform(self, windows: NDArray, times: NDArray, tones: NDArray) -> NDArray:
        from scipy.fft import fft

        size = self.grid.fft_size
        rates = self.offsets[:, None] * (-2 * np.pi / size)
        steady = windows * phasors(rates * np.arange(size))[:, None, None]
        values = fft(steady, norm="ortho", overwrite_x=True).take(tones, axis=-1)
        return values * phasors(rates * times)[:, None, :, None]
