"""Statistics of the instantaneous power: its CCDF, as instruments show it, and the cubic metric."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.random import Stream
from sim.core.simd import LANES, load, power, store
from sim.core.tiles import Tiles
from sim.link.ofdm.modulator import period
from sim.link.transmitter.transmitter import Transmitter

_SAMPLES = 2**22  # of each scheme
_SHIFT = 16  # a float's top 16 bits are its bin: 128 to an octave, each under 0.04 dB wide
_BINS = 1 << 31 - _SHIFT
_STEP_DB = 0.1


class PowerHistogram:
    """Takes any number of samples at any level, a part at a time."""

    def __init__(self) -> None:
        self.counts = np.zeros(_BINS, np.int64)

    def add(self, powers: NDArray[np.float32]) -> None:
        """`powers` must be finite."""
        _count(powers.ravel().view(np.uint32), self.counts)

    def _levels(self) -> tuple[NDArray, NDArray, NDArray]:
        """The used range of bins: their shares, edges and middles, at unit mean power."""
        used = np.flatnonzero(self.counts)
        bins = np.arange(used[0], used[-1] + 2, dtype=np.uint32)
        edges, shares = (bins << _SHIFT).view(np.float32).astype(float), self.counts[bins[:-1]]
        shares, middles = shares / shares.sum(), (edges[1:] + edges[:-1]) / 2
        return shares, edges / (shares @ middles), middles / (shares @ middles)

    def cubic_metric_db(self) -> float:
        """3GPP's measure of the back-off needed: (20·log10 rms(|v|³) - 1.52) / 1.56."""
        shares, _, middles = self._levels()
        return float((10 * np.log10(shares @ middles**3) - 1.52) / 1.56)

    def ccdf_rows(self) -> list[dict[str, Any]]:
        """The share of samples above each level, from the mean power up to the peak."""
        shares, edges, _ = self._levels()
        levels = np.arange(0, 10 * np.log10(edges[-1]) + _STEP_DB, _STEP_DB).round(1)
        above = np.interp(10 ** (levels / 10), edges, np.r_[np.cumsum(shares[::-1])[::-1], 0])
        pairs = zip(levels.tolist(), above.tolist(), strict=True)
        return [{"power_db": level, "ccdf": float(f"{share:.5g}")} for level, share in pairs]


def sample_powers(
    transmitter: Transmitter, size: int, symbols: int, stream: Stream
) -> PowerHistogram:
    """Up to `symbols` random data symbols of `size` samples, without their prefix."""
    found, to_time = PowerHistogram(), period(transmitter.output_tones, size)
    tiles = max(2**14 // (size * transmitter.frame.symbols), 1)
    step = tiles * LANES * transmitter.frame.symbols
    for _ in range(0, max(min(symbols, _SAMPLES // size), 1), step):
        values = transmitter.output_values(transmitter.draw(stream, tiles), stream)
        found.add(_powers(to_time(values)))
    return found


@kernel
def _powers(x: Tiles) -> NDArray[np.float32]:
    out = np.empty((len(x), x.shape[1], LANES), np.float32)
    for t in range(len(x)):
        for k in range(x.shape[1]):
            store(out, t, k, power(load(x, t, k)))
    return out


@kernel
def _count(floats: NDArray[np.uint32], counts: NDArray[np.int64]) -> None:
    for bits in floats:
        counts[bits >> _SHIFT & _BINS - 1] += 1
