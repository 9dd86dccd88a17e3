"""OFDM symbols sampled between their samples, by a phase ramp across their tones."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, to_rows, to_tiles, weigh
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, demodulator


class ShiftingModulator:
    """A modulator that can sample the waveform `sample_offset` samples later, exactly."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.modulate, self.tones, self.size = Modulator(grid, tones), tones, grid.fft_size
        self._ramps: dict[float, NDArray[np.complex64]] = {}

    def __call__(self, x: Tiles, sample_offset: float) -> Tiles:
        if sample_offset and sample_offset not in self._ramps:
            cycles = self.tones * sample_offset / self.size
            self._ramps[sample_offset] = np.exp(2j * np.pi * cycles).astype(np.complex64)
        return self.modulate(weigh(x, self._ramps[sample_offset]) if sample_offset else x)


def sample_shifter(grid: Grid, samples: Tiles) -> Callable[[float], Tiles]:
    """The same for symbols given as samples, a symbol in each tile.

    What is not periodic in a symbol, such as a window's fade, is not shifted.
    """

    @cache
    def split() -> tuple[ShiftingModulator, Tiles, Tiles]:
        modulate = ShiftingModulator(grid.unwindowed(), grid.bins)
        values = demodulator(grid, grid.bins)(samples)
        return modulate, values, samples - modulate(values, 0)

    def shifted(sample_offset: float) -> Tiles:
        if not sample_offset:
            return samples
        modulate, values, rest = split()
        return modulate(values, sample_offset) + rest

    return shifted


class SymbolSampler:
    """Samples a stream of OFDM symbols at `times` that are `step` apart, with no filter.

    Each instant belongs to the symbol of the nearest sample, whose tones give its value exactly.
    What a prefix holds beyond a copy of its symbol's end is not shifted. The stream has `size`
    samples, with silence around them.
    """

    def __init__(self, grid: Grid, times: NDArray, step: float, size: int) -> None:
        nearest = np.floor(times + 0.5).astype(np.int64)
        self.grid, self.count, self.step = grid, len(times), step
        self.inside = slice(*np.searchsorted(nearest, [0, size]))
        times, self.nearest = times[self.inside], nearest[self.inside]
        self.whole = np.array_equal(times, self.nearest)
        symbols, firsts, sizes = np.unique(
            self.nearest // grid.length, return_index=True, return_counts=True
        )
        self.span = slice(symbols[0] * grid.length, (symbols[-1] + 1) * grid.length)
        self.starts = times[firsts] - symbols * grid.length - grid.cyclic_prefix
        """Each symbol's first instant, from the start of its FFT window."""
        self.most = int(sizes.max())
        self.picked = np.flatnonzero(np.arange(self.most) < sizes[:, None])

    def __call__(self, x: Tiles) -> Tiles:
        if not self.whole:
            return to_tiles(self._between_samples(to_rows(x)))
        out = np.empty((len(x), self.count, *x.shape[2:]), x.dtype)
        out[:, : self.inside.start] = out[:, self.inside.stop :] = 0
        out[:, self.inside] = x[:, self.nearest[0] : self.nearest[-1] + 1]
        return out

    def _between_samples(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        grid, out = self.grid, np.zeros((len(rows), self.count), np.complex64)
        symbols = rows[:, self.span].reshape(len(rows), -1, grid.length)
        rest = np.zeros_like(symbols)
        prefix = np.s_[..., : grid.cyclic_prefix]
        rest[prefix] = symbols[prefix] - symbols[..., grid.fft_size :]
        periodic = self._periodic(symbols[..., grid.cyclic_prefix :])
        out[:, self.inside] = periodic.reshape(len(rows), -1).take(self.picked, axis=1)
        places = self.nearest - self.span.start
        out[:, self.inside] += rest.reshape(len(rows), -1).take(places, axis=1)
        return out

    def _periodic(self, windows: NDArray) -> NDArray:
        """The sum of each symbol's tones, at the `most` instants from its start on."""
        from scipy import fft

        size, places = self.grid.fft_size, np.arange(self.most)
        cycles = np.outer(self.starts, fft.fftfreq(size))
        values = fft.fft(windows, norm="forward") * np.exp(2j * np.pi * cycles).astype(np.complex64)
        if self.step == 1:
            return fft.ifft(values, norm="forward", overwrite_x=True).take(places % size, axis=-1)
        from scipy.signal import czt  # the chirp z-transform allows any spacing of the instants

        phase_step = 2j * np.pi * self.step / size
        sums = czt(fft.fftshift(values, axes=-1), self.most, np.exp(phase_step))
        return sums * np.exp(-phase_step * (size // 2) * places)
