"""From one oversampling to another, for a signal that is no longer a sum of periodic symbols."""

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import Tiles, remap_tones, to_rows, to_tiles
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, demodulator


def lane_streams(x: Tiles) -> NDArray[np.complex64]:
    """Each lane's tiles end to end, as (8, samples). The first sample follows the last."""
    return to_rows(x.reshape(1, -1, 2, LANES))


def resampled(x: Tiles, given: int, wanted: int) -> Tiles:
    """Ideal interpolation or decimation, from the oversampling `given` to the one `wanted`.

    A lane's stream is periodic, so its FFT can be padded or cut. A round trip upwards is exact.
    """
    if given == wanted:
        return x
    from scipy.fft import fft, ifft

    spectrum = fft(lane_streams(x), norm="forward", overwrite_x=True)
    changed = np.zeros((LANES, spectrum.shape[1] * wanted // given), np.complex64)
    kept = min(spectrum.shape[1], changed.shape[1])
    bins = np.arange(kept) - kept // 2
    changed[:, bins] = spectrum[:, bins]
    return to_tiles(ifft(changed, norm="forward", overwrite_x=True)).reshape(len(x), -1, 2, LANES)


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
