"""OFDM demodulation of frames at known positions in a stream of samples."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.jit import kernel
from sim.core.phasors import phasors, ramps
from sim.core.simd import LANES, load, store
from sim.core.tiles import Tiles, gather_rows, scatter_rows, to_rows, to_tiles
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate

NOISE_FLOOR = 1e-6
"""The least noise that synchronisation assumes, over a tone's power: single precision's own."""


def rotations(tones: NDArray, phase: NDArray, slope: NDArray) -> NDArray[np.complex64]:
    """The factors (..., tones) that rotate values back by these angles."""
    return ramps(-phase, -slope, tones)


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

    def values(self, symbols: NDArray, tones: NDArray) -> NDArray:
        """Demodulate `symbols` on `tones`, as (frames, antennas, symbols, tones).

        The DC and carrier offsets are removed first.
        """
        times = self._window_starts(symbols)
        return self._demodulated(times, tones, phasors(self._rates[:, None] * times)[..., None])

    def derotated(self, place: int, tones: NDArray, phase: NDArray, slope: NDArray) -> NDArray:
        """One symbol (frames, antennas, tones), rotated back. The FFT window follows the slope."""
        size = self.grid.fft_size
        late = np.rint(slope * size / (-2 * np.pi)).astype(np.int64)
        times = self._window_starts(np.array([place]), late)
        back = rotations(tones, phase - self._rates * times[:, 0], slope + 2 * np.pi * late / size)
        return self._demodulated(times, tones, back[:, None])[:, :, 0]

    def dc_values(self, symbols: NDArray, tones: NDArray) -> NDArray:
        """What a DC offset of 1 adds to `values`."""
        factors = phasors(self._rates[:, None] * self._window_starts(symbols))
        one = to_rows(self._transform(tones)(self._carriers))
        return one[: len(factors), None, None] * factors[:, None, :, None]

    def _transform(self, tones: NDArray) -> Transform:
        return _to_tones(self.grid.fft_size, np.asarray(tones, np.int64).tobytes())

    @cached_property
    def _rates(self) -> NDArray:
        """In radians a sample, what removes the carrier offset. Its phase is 0 at the start."""
        return self.offsets * (-2 * np.pi / self.grid.fft_size)

    @cached_property
    def _carriers(self) -> Tiles:
        return to_tiles(ramps(0.0, self._rates, np.arange(self.grid.fft_size)))

    def _demodulated(self, times: NDArray, tones: NDArray, factors: NDArray) -> NDArray:
        """The windows at `times` (frames, symbols), times `factors` (frames, symbols, tones)."""
        size, samples = self.grid.fft_size, self.samples
        assert samples.shape[1] >= size and self.dc.shape[1] == len(samples)  # for the kernel
        firsts = np.clip(self.starts[:, None] + times, 0, samples.shape[1] - size)
        if self.clocks is not None and self.clocks.any():
            samples = self._resampled_windows(firsts, self.clocks)
            firsts = size * np.arange(firsts.size).reshape(firsts.shape)
        dc = np.ascontiguousarray(self.dc, np.complex64)
        windows = _windows(np.ascontiguousarray(samples, np.complex64), firsts, dc, self._carriers)
        values = self._transform(tones)(windows)
        rows = _by_frame(values, len(samples), times.shape[1])[: len(firsts)]
        rows *= factors[:, None]
        return rows

    def _resampled_windows(self, firsts: NDArray, clocks: NDArray) -> NDArray:
        """Every window, one after another."""
        windows = sliding_window_view(self.samples, self.grid.fft_size, axis=1)[:, firsts]
        for frame in np.flatnonzero(clocks):
            for symbol, first in enumerate(firsts[frame]):
                windows[:, frame, symbol] = self._resampled(first, clocks[frame])
        return windows.reshape(len(windows), -1)

    def _resampled(self, first: int, clock: float) -> NDArray:
        """The FFT window at `first`, resampled about its middle to undo the clock offset."""
        size, low = self.grid.fft_size, max(first - 2 * HALF_LENGTH, 0)
        near = self.samples[:, low : first + size + 2 * HALF_LENGTH]
        return interpolate(near, first - low - clock * (size - 1) / 2, 1 + clock, size)

    def _window_starts(self, symbols: NDArray, window_shift: NDArray | int = 0) -> NDArray:
        """The first sample of each symbol's FFT window, counted from the frame's start."""
        nominal = symbols * self.grid.length + self.grid.cyclic_prefix
        return nominal + np.reshape(window_shift, (-1, 1))


@lru_cache(maxsize=16)
def _to_tones(size: int, tones: bytes) -> Transform:
    return Transform(size, np.arange(size), np.frombuffer(tones, np.int64), scale=size**-0.5)


@kernel
def _windows(samples: NDArray, firsts: NDArray, dc: NDArray, carriers: Tiles) -> Tiles:
    """A frame in each lane, and a tile for each eight frames, antenna and symbol."""
    (frames, symbols), antennas, size = firsts.shape, len(samples), carriers.shape[1]
    out = np.empty((len(carriers) * antennas * symbols, size, 2, LANES), np.float32)
    starts, offsets = np.empty(LANES, np.int64), np.empty((1, 2, LANES), np.float32)
    for t in range(len(out)):
        group, antenna, symbol = t // (antennas * symbols), t // symbols % antennas, t % symbols
        for lane in range(LANES):
            frame = min(group * LANES + lane, frames - 1)
            starts[lane], offset = 2 * firsts[frame, symbol], dc[frame, antenna]
            offsets[0, 0, lane], offsets[0, 1, lane] = offset.real, offset.imag
        gather_rows(samples[antenna], starts, out[t])
        for i in range(size):
            store(out, t, i, (load(out, t, i) - load(offsets, 0)) * load(carriers, group, i))
    return out


@kernel
def _by_frame(values: Tiles, antennas: int, symbols: int) -> NDArray[np.complex64]:
    """From the layout of `_windows`, with the frames that pad its last tiles."""
    tones, each = values.shape[1], antennas * symbols
    out = np.empty((len(values) // each * LANES, antennas, symbols, tones), np.complex64)
    flat, starts = out.reshape(out.size), np.empty(LANES, np.int64)
    for t in range(len(values)):
        for lane in range(LANES):
            starts[lane] = 2 * tones * ((t // each * LANES + lane) * each + t % each)
        scatter_rows(values[t], flat, starts)
    return out
