"""OFDM demodulation of frames at known positions in a stream of samples."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate

NOISE_FLOOR = 1e-6
"""The least noise that synchronisation assumes, over a tone's power: single precision's own."""


def phasors(angles: NDArray) -> NDArray[np.complex64]:
    """exp(j·angles) in single precision, which is ten times as fast as double."""
    wrapped = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(wrapped), np.sin(wrapped)
    return out


def rotations(tones: NDArray, phase: NDArray, slope: NDArray) -> NDArray[np.complex64]:
    """The factors (..., tones) that rotate values back by these angles."""
    return phasors(-phase[..., None] - slope[..., None] * tones)


def powers(values: NDArray) -> NDArray:
    return values.real**2 + values.imag**2


@dataclass(frozen=True)
class Frames:
    """Frames in `samples`, which is (antennas, time) at the rate of `grid`.

    Each other array has a row for each frame.
    """

    grid: Grid
    samples: NDArray[np.complex64]
    starts: NDArray[np.int64]
    """The first sample of each frame. A path up to a guard later causes no interference."""
    offsets: NDArray
    """The carrier offset, in tones."""
    dc: NDArray
    """The DC offset at each antenna."""
    clocks: NDArray | None = None
    """The sample clock's offset as a ratio, where each FFT window is resampled to undo it."""

    def select(self, kept: NDArray) -> Self:
        """Select the frames that `kept` indexes."""
        clocks = None if self.clocks is None else self.clocks[kept]
        selected = {"starts": self.starts[kept], "offsets": self.offsets[kept], "dc": self.dc[kept]}
        return replace(self, clocks=clocks, **selected)

    def values(self, symbols: NDArray, tones: NDArray, window_shift: NDArray | int = 0) -> NDArray:
        """Demodulate `symbols` on `tones`, as (frames, antennas, symbols, tones).

        The DC and carrier offsets are removed first. Each FFT window starts `window_shift` samples
        after its nominal position.
        """
        size, times = self.grid.fft_size, self._window_starts(symbols, window_shift)
        firsts = np.clip(self.starts[:, None] + times, 0, self.samples.shape[1] - size)
        windows = sliding_window_view(self.samples, size, axis=1)[:, firsts].swapaxes(0, 1)
        if self.clocks is not None:
            for frame in np.flatnonzero(self.clocks):
                for symbol, first in enumerate(firsts[frame]):
                    windows[frame, :, symbol] = self._resampled(first, self.clocks[frame])
        return self._transform(windows - self.dc[..., None, None].astype("c8"), times, tones)

    def derotated(self, place: int, tones: NDArray, phase: NDArray, slope: NDArray) -> NDArray:
        """One symbol (frames, antennas, tones), rotated back. The FFT window follows the slope."""
        size = self.grid.fft_size
        late = np.rint(slope * size / (-2 * np.pi)).astype(np.int64)
        values = self.values(np.array([place]), tones, late)[:, :, 0]
        values *= rotations(tones, phase, slope + 2 * np.pi * late / size)[:, None]
        return values

    def dc_values(self, symbols: NDArray, tones: NDArray) -> NDArray:
        """What a DC offset of 1 adds to `values`."""
        unit_dc = np.ones((1, 1, 1, 1), np.complex64)
        return self._transform(unit_dc, self._window_starts(symbols, 0), tones)

    def _resampled(self, first: int, clock: float) -> NDArray:
        """The FFT window at `first`, resampled about its middle to undo the clock offset."""
        size, low = self.grid.fft_size, max(first - 2 * HALF_LENGTH, 0)
        near = self.samples[:, low : first + size + 2 * HALF_LENGTH]
        return interpolate(near, first - low - clock * (size - 1) / 2, 1 + clock, size)

    def _window_starts(self, symbols: NDArray, window_shift: NDArray | int) -> NDArray:
        """The first sample of each symbol's FFT window, counted from the frame's start."""
        nominal = symbols * self.grid.length + self.grid.cyclic_prefix
        return nominal + np.reshape(window_shift, (-1, 1))

    def _transform(self, windows: NDArray, times: NDArray, tones: NDArray) -> NDArray:
        """Remove the carrier offset, with a phase of 0 at the frame's start, and take the FFT."""
        from scipy.fft import fft

        size = self.grid.fft_size
        rates = self.offsets[:, None] * (-2 * np.pi / size)
        derotated = windows * phasors(rates * np.arange(size))[:, None, None]
        values = fft(derotated, norm="ortho", overwrite_x=True).take(tones, axis=-1)
        return values * phasors(rates * times)[:, None, :, None]
