"""From one oversampling to another, for a signal that is no longer a sum of periodic symbols."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.simd import LANES
from sim.core.tiles import Tiles, mean_power, remap_tones, to_rows
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, demodulator


class Streams(NamedTuple):
    """Periodic rows of samples. A mean power is that of the places that are `counted`."""

    rows: NDArray
    counted: NDArray[np.bool_] | slice = slice(None)

    def power_of(self, rows: NDArray) -> float:
        return mean_power(rows[:, self.counted])

    @property
    def power(self) -> float:
        return self.power_of(self.rows)


def lane_streams(x: Tiles) -> NDArray[np.complex64]:
    """Each lane's tiles end to end, as (8, samples). The first sample follows the last."""
    return to_rows(x.reshape(1, -1, 2, LANES))


def resampled(x: Tiles, given: int, wanted: int) -> Tiles:
    """Ideal interpolation or decimation, from the oversampling `given` to the one `wanted`.

    A lane's stream is periodic, so its FFT can be padded or cut. A round trip upwards is exact.
    """
    if given == wanted:
        return x
    streams = x.reshape(1, -1, 2, LANES)
    forward, inverse = _transforms(streams.shape[1], streams.shape[1] * wanted // given)
    return inverse(forward(streams)).reshape(len(x), -1, 2, LANES)


@lru_cache(maxsize=8)
def _transforms(given: int, wanted: int) -> tuple[Transform, Transform]:
    """From so many samples to the frequencies that both lengths hold, and on to so many."""
    bins = np.arange(min(given, wanted)) - min(given, wanted) // 2
    return (
        Transform(given, np.arange(given), bins, scale=1 / given),
        Transform(wanted, bins, np.arange(wanted), scale=1, inverse=True),
    )


def resampled_rows(rows: NDArray, length: int) -> NDArray[np.complex64]:
    """The same for periodic rows, each of which gets `length` samples."""
    from scipy.fft import fft, ifft

    if length == rows.shape[1]:
        return rows
    spectrum = fft(rows, norm="forward")
    changed = np.zeros((len(rows), length), np.complex64)
    kept = min(rows.shape[1], length)
    upper, lower = kept - kept // 2, kept // 2
    changed[:, :upper], changed[:, length - lower :] = spectrum[:, :upper], spectrum[:, -lower:]
    return ifft(changed, norm="forward", overwrite_x=True)


class SymbolResampler:
    """A change of oversampling that leaves every tone of each FFT window as it was.

    An ideal filter over the stream would ring at the symbols' edges. So each symbol is made again
    from its tones, and only what its prefix holds beyond a copy of its end is filtered.
    """

    def __init__(self, grid: Grid, given: int, wanted: int) -> None:
        self.rates, self.prefix = (given, wanted), grid.cyclic_prefix * wanted
        self.bins, self.kept = grid.oversampled(given).bins, grid.oversampled(min(self.rates)).bins
        self.demodulate = demodulator(grid, self.bins, given)
        self.as_given = Modulator(grid, self.bins, given)
        self.as_wanted = Modulator(grid, self.kept, wanted)

    def __call__(self, symbols: Tiles) -> Tiles:
        if self.rates[0] == self.rates[1]:
            return symbols
        values = self.demodulate(symbols)
        rest = resampled(symbols - self.as_given(values), *self.rates)
        changed = self.as_wanted(remap_tones(values, self.bins, self.kept))
        changed[:, : self.prefix] += rest[:, : self.prefix]
        return changed
