"""Depths and margins that are read off a power spectral density."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.tones import format_tones, tone_ranges
from sim.link.ofdm.grid import Grid

BINS_PER_TONE = 4
_RESOLUTION_HZ = 100e3  # the bandwidth in which 802.11 states its mask

Edges = tuple[float, float]
"""Of a band, in tones."""


class Region(NamedTuple):
    """The bands in which leakage counts against the limit of this name."""

    name: str
    bands: list[Edges]


class ToneRange(NamedTuple):
    first: int
    last: int

    @property
    def text(self) -> str:
        return format_tones(range(self.first, self.last + 1))

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    @property
    def middle_half(self) -> Edges:
        middle = (self.first + self.last) / 2
        return middle - self.width / 4, middle + self.width / 4

    @property
    def edges(self) -> Edges:
        """Any further out, the main lobe of a neighbouring tone would count."""
        return self.first - 0.25, self.last + 0.25


def gaps_of(grid: Grid) -> list[ToneRange]:
    empty = np.setdiff1d(np.arange(grid.tones[0], grid.tones[-1]), grid.tones)
    return [ToneRange(*each) for each in tone_ranges(empty)]


def emission_limit(points: list[list[float]], offsets_mhz: NDArray) -> NDArray:
    """The limit in dBr. It is NaN inside the mask's first point, where the mask says nothing."""
    offsets, limits = np.transpose(points)
    return np.interp(np.abs(offsets_mhz), offsets, limits, left=np.nan)


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-20))


def smoothed(density: NDArray, bins: float) -> NDArray:
    """The mean over a band of `bins` bins around each bin."""
    lags = np.arange(-int(bins / 2 + 1), int(bins / 2 + 1) + 1)
    weights = np.clip(bins / 2 + 0.5 - np.abs(lags), 0, 1)
    return np.convolve(np.pad(density, lags[-1], "wrap"), weights / weights.sum(), "valid")


def by_tone(density: NDArray) -> NDArray:
    """The mean density in each tone's width."""
    return smoothed(density, BINS_PER_TONE)[len(density) // 2 % BINS_PER_TONE :: BINS_PER_TONE]


class Density:
    """`values` go from the lowest frequency up. Depths and margins are in dB.

    A depth is relative to the mean density on the allowed tones.
    """

    def __init__(self, values: Sequence[float], grid: Grid) -> None:
        self.values, self.grid, middle = np.array(values), grid, len(values) // 2
        self.tones = (np.arange(len(values)) - middle) / BINS_PER_TONE
        self.level = by_tone(self.values)[middle // BINS_PER_TONE + grid.tones].mean()

    def mean(self, low: float, high: float) -> float:
        near = slice(*np.searchsorted(self.tones, [low - 1, high + 1]))
        inside = np.minimum(self.tones[near] - low, high - self.tones[near])
        weights = np.clip(inside * BINS_PER_TONE + 0.5, 0, 1)
        return float(weights @ self.values[near] / weights.sum())

    def share(self, edges: Edges) -> float:
        """Of the whole power, as a ratio."""
        return float(
            self.values[slice(*np.searchsorted(self.tones, edges))].sum() / self.values.sum()
        )

    def mean_depth(self, edges: Edges) -> float:
        return float(decibels(self.level / self.mean(*edges)))

    def worst_depth(self, edges: Edges) -> float:
        """At the highest density from one edge to the other."""
        return float(decibels(self.level / self.highest(edges)[1]))

    def highest(self, edges: Edges) -> tuple[float, float]:
        """The tone and the value of the highest density from one edge to the other."""
        at_edges = np.exp(np.interp(edges, self.tones, np.log(self.values + 1e-300)))
        inside = slice(*np.searchsorted(self.tones, edges))
        tones, values = np.r_[edges, self.tones[inside]], np.r_[at_edges, self.values[inside]]
        return float(tones[values.argmax()]), float(values.max())

    def aclr(self, channels: NDArray) -> float:
        """`channels` are the edges of the lower adjacent, the own and the upper adjacent one."""
        lower, own, upper = (self.mean(*edges) for edges in channels)
        return float(decibels(own / max(lower, upper)))

    def mask_margin(self, points: list[list[float]]) -> float:
        return float(self.mask_margins(points).min())

    def mask_margins(self, points: list[list[float]]) -> NDArray:
        """The margin at each of `tones`. It is infinite where the mask sets no limit."""
        spacing = self.grid.spacing_for("emission_mask")
        measured = smoothed(self.values, max(_RESOLUTION_HZ / spacing * BINS_PER_TONE, 1))
        limit = emission_limit(points, self.tones * spacing / 1e6)
        # Where the limit is 0 dBr, the peak touches it by definition.
        return np.where(limit < 0, limit - decibels(measured / measured.max()), np.inf)
