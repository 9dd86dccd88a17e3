"""`[limits]`: what a transmitter must keep to, and by how much a spectrum does."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from math import inf, log10
from typing import Annotated, Any, NamedTuple, Self, TypedDict

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sim.codes.masks import Band, ToneText
from sim.codes.tones import format_tones, parse_tones, tone_ranges
from sim.core.errors import InputError
from sim.core.quantities import in_own_unit
from sim.core.settings import Decibels, Section, one_of
from sim.link.ofdm.grid import Grid
from sim.measure.density import Density, Edges, ToneRange, decibels, gaps_of
from sim.measure.spectrum import SpectrumCounts, SpectrumSettings

EVM = "evm_db"
_MOST_BANDS = 64


class SpectrumLimits(Section):
    """The keys that `[limits]` and `[frontier]` both take."""

    min_notch_depth_db: Decibels | None = None
    """A limit on the mask's widest gap."""
    min_worst_notch_depth_db: Decibels | None = None
    """A limit on every gap."""
    min_aclr_db: Decibels | None = None
    """A limit on the leakage into the adjacent channel."""
    min_mask_margin_db: Decibels | None = None
    """A limit on the margin to the emission mask. Default: 0, if [spectrum] has a mask."""

    def spectrum_limits(self) -> dict[str, float]:
        return self.model_dump(include=set(SpectrumLimits.model_fields), exclude_none=True)


class BandLimit(Section):
    """A band to protect. Give tones or hz."""

    tones: ToneText | None = None
    """Signed inclusive ranges, such as "-4..4"."""
    hz: Annotated[Band, BeforeValidator(partial(in_own_unit, "edges_hz"))] | None = None
    """[low, high], as offsets from DC."""
    min_depth_db: Decibels
    """How far its density must stay under the mean density on the allowed tones."""
    over: Annotated[str, one_of(["worst", "mean"])] = "worst"
    """Whether its highest density counts, or its mean."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (not self.tones) == (self.hz is None):
            raise ValueError("give each band exactly one of tones and hz")
        if self.hz and self.hz[0] >= self.hz[1]:
            raise ValueError(f"hz = {self.hz}: put the lower edge first")
        return self

    def parts(self, grid: Grid) -> dict[str, Edges]:
        """Its unbroken parts, by their names."""
        if self.hz is None:
            ranges = (ToneRange(*each) for each in tone_ranges(parse_tones(self.tones or "")))
            return {f"band {each.text}": each.edges for each in ranges}
        (low, high), spacing = self.hz, grid.spacing_for("a band in hz")
        scale, unit = (1e6, "MHz") if max(-low, high) >= 1e6 else (1e3, "kHz")
        return {f"band {low / scale:g} to {high / scale:g} {unit}": (low / spacing, high / spacing)}


def _evm_in_db(value: Any) -> Any:
    found = isinstance(value, str) and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)
    if found and 0 < float(found[1]) < 100:
        return round(20 * log10(float(found[1]) / 100), 4)
    if isinstance(value, str) or (isinstance(value, int | float) and value >= 0):
        raise ValueError('give an EVM under 0 dB, such as -15, or a share, such as "17.5%"')
    return value


class LimitsSettings(SpectrumLimits):
    """A run checks them, crest reduction spends them, and they decide a missing back-off."""

    max_evm_db: (
        Annotated[Decibels, BeforeValidator(_evm_in_db, json_schema_input_type=float | str)] | None
    ) = None
    """A limit on the error vector magnitude. It may be a percentage, such as "17.5%"."""
    bands: Annotated[list[BandLimit], Field(max_length=_MOST_BANDS)] | None = None
    """Protected bands, each with a depth of its own."""


class Limit(NamedTuple):
    """One on the spectrum."""

    name: str
    least_db: float
    figure: Callable[[Density], float]
    bands: list[Edges]
    """Where leakage counts against it."""


class BandFigure(TypedDict):
    band: str
    depth_db: float
    min_depth_db: float


def limit_key(name: str) -> str:
    """What the config calls a limit."""
    if name.startswith("band"):
        return f"the depth of the {name}"
    return f"max_{name}" if name == EVM else f"min_{name}"


class Limits:
    """Checked against the grid. Several of `spectral` may have one name, one for each gap."""

    def __init__(self, settings: LimitsSettings, spectrum: SpectrumSettings, grid: Grid) -> None:
        self.settings, self.spectrum, self.grid = settings, spectrum, grid
        least = {"min_mask_margin_db": 0.0} if spectrum.emission_points else {}
        self.spectral = [
            limit
            for key, value in (least | settings.spectrum_limits()).items()
            for limit in self._limits_for(key, value)
        ]
        self._bands = [limit for band in settings.bands or () for limit in self._band_limits(band)]
        self.spectral += self._bands
        self.names = [limit.name for limit in self.spectral]
        """Those of `margins`."""
        if settings.max_evm_db is not None:
            self.names.append(EVM)

    def __bool__(self) -> bool:
        return bool(self.names)

    def _limits_for(self, key: str, least: float) -> list[Limit]:
        name, points = key.removeprefix("min_"), self.spectrum.emission_points
        if key == "min_aclr_db":
            channels = self.spectrum.bands(self.grid)
            adjacent = [(low, high) for low, high in channels[::2].tolist()]
            return [Limit(name, least, lambda density: density.aclr(channels), adjacent)]
        if key == "min_mask_margin_db":
            if not points:
                raise InputError(f"{key} cannot be checked, as [spectrum] has no mask: remove it")
            start = max([points[0][0], *(offset for offset, level in points if level >= 0)])
            edge = start * 1e6 / self.grid.spacing_for("emission_mask")
            beyond = [(-inf, -edge), (edge, inf)]
            return [Limit(name, least, lambda density: density.mask_margin(points), beyond)]
        if not (gaps := gaps_of(self.grid)):
            raise InputError(f"{key} cannot be checked, as the tones have no gap: remove it")
        if key == "min_notch_depth_db":
            gaps = [max(gaps, key=lambda gap: gap.width)]
        halves = [gap.middle_half for gap in gaps]
        return [Limit(name, least, partial(Density.mean_depth, edges=h), [h]) for h in halves]

    def _band_limits(self, band: BandLimit) -> Iterator[Limit]:
        tones, span = self.grid.tones, self.grid.samples(self.spectrum.oversampling) / 2
        figure = Density.mean_depth if band.over == "mean" else Density.worst_depth
        for name, (low, high) in band.parts(self.grid).items():
            if len(used := tones[(low <= tones) & (tones <= high)]):
                raise InputError(
                    f"the {name} holds the allowed tones {format_tones(used)}: take them out with "
                    f"{'notches' if band.tones else 'notches_hz'} in [grid], or move the band"
                )
            if max(-low, high) > span:
                raise InputError(
                    f"the {name} lies beyond the spectrum, which ends at tone ±{span:g}: "
                    "give offsets from DC, or raise oversampling in [spectrum]"
                )
            yield Limit(name, band.min_depth_db, partial(figure, edges=(low, high)), [(low, high)])

    @property
    def bounds(self) -> dict[str, float]:
        """By name. That of the EVM is the most allowed, and each other the least."""
        found = {limit.name: limit.least_db for limit in self.spectral}
        evm = self.settings.max_evm_db
        return found if evm is None else found | {EVM: evm}

    def margins(self, counts: SpectrumCounts) -> list[float]:
        """In dB, for each of `names`. A limit that is broken has a negative one."""
        density = Density(counts.density, self.grid)
        found = [limit.figure(density) - limit.least_db for limit in self.spectral]
        if (evm := self.settings.max_evm_db) is not None:
            found.append(evm - float(decibels(counts.error / counts.signal)))
        return found

    def leakage(self, counts: SpectrumCounts) -> list[float]:
        """The share of the power that falls under each of `spectral`."""
        density = Density(counts.density, self.grid)
        return [sum(map(density.share, limit.bands)) for limit in self.spectral]

    def tightest(self, margins: list[float]) -> tuple[str, float]:
        return self.names[int(np.argmin(margins))], min(margins)

    def band_figures(self, counts: SpectrumCounts) -> list[BandFigure]:
        density = Density(counts.density, self.grid)
        return [
            {"band": each.name, "depth_db": each.figure(density), "min_depth_db": each.least_db}
            for each in self._bands
        ]
