"""The distribution of PAPR over OFDM symbols."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import PeakMeter
from sim.core.random import Stream
from sim.core.settings import Section, SymbolCount, one_of
from sim.core.tiles import Tiles
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts, Probe, tiles_for
from sim.measure.intervals import proportion_interval

BINS_PER_DB = 50


class PaprSettings(Section):
    """The PAPR CCDF of each scheme, before any amplifier."""

    symbols: SymbolCount = 100_000
    """The number of random symbols to measure for each scheme."""
    oversampling: Oversampling = 4
    """Each symbol is sampled at this many times the FFT size."""
    method: Annotated[str, one_of(["monte_carlo", "exact"])] = "monte_carlo"
    """How symbols are chosen. "exact" measures every word of each code. A scheme that is not a
    code is still measured on random symbols."""

    def resolved(self, grid: Grid) -> Self:
        grid.samples(self.oversampling)
        return self


@dataclass(frozen=True, kw_only=True)
class PaprCounts(Counts):
    histogram: list[int] = field(default_factory=list)
    """Bin k holds the symbols whose PAPR in dB is in (k - 1, k] / BINS_PER_DB."""
    max_papr: float = 0.0
    """The highest among the samples, as a ratio."""
    max_continuous_papr: float | None = None
    """The same between the samples too, where every word of a code is listed."""


def symbol_paprs(meter: PeakMeter, x: Tiles) -> NDArray[np.float32]:
    """A silent symbol, as in on-off keying, counts as flat."""
    with np.errstate(invalid="ignore"):
        return np.fmax(meter.papr(x), 1)


def papr_counts(ratios: NDArray, weights: NDArray | None = None) -> PaprCounts:
    # The allowance keeps single-precision rounding from lifting a flat envelope above 0 dB.
    bins = np.ceil(np.log10(ratios) * (10 * BINS_PER_DB) - 1e-3).astype(np.intp)
    histogram = np.bincount(bins.clip(0), weights).astype(np.int64).tolist()
    return PaprCounts(symbols=sum(histogram), histogram=histogram, max_papr=float(ratios.max()))


class PaprProbe(Probe[PaprCounts]):
    """Measures the output of a transmitter, which must have no amplifier."""

    def __init__(self, transmitter: Transmitter, samples: int) -> None:
        self.transmitter, tones = transmitter, transmitter.output_tones
        self.meter, self.symbols = PeakMeter(tones, samples), transmitter.frame.symbols
        self.seconds = (
            transmitter.scheme.transmit_seconds + 1e-9 * samples + 1e-7 + transmitter.seconds
        )
        points = len(tones) if self.meter.full is None else samples
        self.tiles = tiles_for(points * self.symbols, self.seconds * self.symbols)

    def count(self, stream: Stream, start: int, symbols: int) -> PaprCounts:
        batches = (self.transmitter.draw(stream, self.tiles) for _ in self.passes(symbols))
        values = (self.transmitter.output_values(data, stream) for data in batches)
        return papr_counts(np.concatenate([symbol_paprs(self.meter, x) for x in values])[:symbols])


def ccdf_rows(counts: PaprCounts, exact: bool) -> list[dict[str, Any]]:
    """P(PAPR > papr_db) from 0 dB up to the first level that no symbol exceeds."""
    symbols = counts.symbols
    above = symbols - np.cumsum(counts.histogram)
    ccdf = above / symbols
    low, high = (ccdf, ccdf) if exact else proportion_interval(above, symbols)
    columns = np.arange(len(above)) / BINS_PER_DB, ccdf, low, high
    return [
        dict(zip(("papr_db", "ccdf", "ccdf_low", "ccdf_high"), map(float, row), strict=True))
        for row in zip(*columns, strict=True)
    ]


def papr_at(counts: PaprCounts, ccdf: float, exact: bool) -> float | None:
    """The PAPR in dB that a share `ccdf` exceeds; None if under ten random symbols would."""
    symbols, histogram = counts.symbols, counts.histogram
    if not exact and symbols * ccdf < 10:
        return None
    above = symbols - np.cumsum(histogram)
    k = int(np.argmax(above <= symbols * ccdf))
    level = (k - (symbols * ccdf - above[k]) / histogram[k]) / BINS_PER_DB
    return float(max(min(level, 10 * np.log10(counts.max_papr)), 0))
