"""Where in a spectrum each limit has its least margin."""

from typing import NamedTuple, TypedDict

import numpy as np

from sim.measure.density import Density, Edges, by_tone, decibels
from sim.measure.handset.probe import HandsetCounts
from sim.measure.limits import Limit, Limits
from sim.measure.spectrum import SpectrumCounts


class LimitPlace(TypedDict):
    limit: str
    margin_db: float
    tone: float
    level_dbr: float
    """The density that the limit judges there, on the scale of the table `spectrum`."""
    band: list[float]
    """The edges, in tones, between which the limit allows one density."""


class _Place(NamedTuple):
    tone: float
    density: float
    band: Edges


def limit_places(limits: Limits, counts: SpectrumCounts, margins: list[float]) -> list[LimitPlace]:
    """One for each of the limits that are `spectral`. `margins` are what `limits` found."""
    density = Density(counts.density, limits.grid)
    places = [_place(limit, density, limits) for limit in limits.relative]
    if limits.handset:
        assert isinstance(counts, HandsetCounts)
        bands = limits.handset.tightest_bands(limits.handset.reading(counts))
        places += [_middle(band, density) for band in bands]
    peak = by_tone(density.values).max()
    return [
        {
            "limit": name,
            "margin_db": margin,
            "tone": round(place.tone, 2),
            "level_dbr": round(float(decibels(place.density / peak)), 2),
            "band": [round(edge, 2) for edge in place.band],
        }
        for name, margin, place in zip(limits.names, margins, places, strict=False)
    ]


def _place(limit: Limit, density: Density, limits: Limits) -> _Place:
    if limit.over == "mask":
        nearest = int(np.argmin(density.mask_margins(limits.spectrum.emission_points or [])))
        tone = float(density.tones[nearest])
        return _Place(tone, density.mean(tone - 0.5, tone + 0.5), (tone, tone))
    if limit.over == "worst":
        return _Place(*density.highest(limit.bands[0]), limit.bands[0])
    return max((_middle(band, density) for band in limit.bands), key=lambda place: place.density)


def _middle(band: Edges, density: Density) -> _Place:
    low, high = map(float, band)
    return _Place((low + high) / 2, density.mean(low, high), (low, high))
