"""`[limits]`: what a transmitter must keep to, and by how much a spectrum does."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from math import ceil, inf, log10
from typing import Annotated, Any, NamedTuple, Self, TypedDict

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sim.codes.masks import Band, ToneText
from sim.codes.presets import PRESETS, Preset
from sim.codes.tones import format_tones, parse_tones, tone_ranges
from sim.core.errors import InputError
from sim.core.limits import MAX_OVERSAMPLING
from sim.core.quantities import in_own_unit
from sim.core.settings import Decibels, Section, one_of
from sim.link.ofdm.grid import Grid
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.density import Density, Edges, Region, ToneRange, decibels, gaps_of
from sim.measure.handset import rules
from sim.measure.handset.limits import IN_BAND, MASK, RIPPLE, HandsetLimits
from sim.measure.handset.probe import HandsetCounts, HandsetProbe
from sim.measure.spectrum import SpectrumCounts, SpectrumProbe, SpectrumSettings

EVM = "evm_db"
_MOST_BANDS = 64
_OF_THE_STANDARD = {
    MASK: "the standard's emission mask",
    IN_BAND: "the standard's in-band emission",
    RIPPLE: "the standard's equaliser ripple",
}


class SpectrumLimits(Section):
    """The keys that `[limits]` and `[frontier]` both take."""

    min_notch_depth_db: Decibels | None = None
    """The least mean depth of the spectrum in the middle half of the mask's widest gap."""
    min_worst_notch_depth_db: Decibels | None = None
    """The least mean depth of the spectrum in the middle half of each of the mask's gaps."""
    min_aclr_db: Decibels | None = None
    """The least adjacent channel leakage ratio (ACLR)."""
    min_mask_margin_db: Decibels | None = None
    """The least margin to the emission mask. Default: 0, if [spectrum] has an emission mask."""

    def spectrum_limits(self) -> dict[str, float]:
        return self.model_dump(include=set(SpectrumLimits.model_fields), exclude_none=True)


class BandLimit(Section):
    """A band to protect. Give tones or hz."""

    tones: ToneText | None = None
    """The band's tones, as signed ranges that include both ends, such as "-4..4"."""
    hz: Annotated[Band, BeforeValidator(partial(in_own_unit, "edges_hz"))] | None = None
    """The band's edges, as [low, high] offsets from DC."""
    min_depth_db: Decibels
    """How far the band's power density must stay under the mean density on the allowed tones."""
    over: Annotated[str, one_of(["worst", "mean"])] = "worst"
    """Whether the limit holds for the band's highest density ("worst") or for its mean."""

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
    """Limits on the transmitted signal.

    A run checks each scheme against them. Crest reduction is tuned to just meet them. If the
    amplifier has no back-off, a run finds the least back-off that meets them.
    """

    max_evm_db: (
        Annotated[Decibels, BeforeValidator(_evm_in_db, json_schema_input_type=float | str)] | None
    ) = None
    """The highest error vector magnitude (EVM). It may be a percentage, such as "17.5%"."""
    bands: Annotated[list[BandLimit], Field(max_length=_MOST_BANDS)] | None = None
    """Protected bands, each with a depth of its own."""
    standard: Annotated[str, one_of([rules.NAME])] | None = None
    """Apply the limits that 3GPP TS 38.101-1 sets for an NR handset of power class 3."""
    channel_mhz: Annotated[float, Field(gt=0, le=1e4)] | None = None
    """The channel width that the standard's limits are for. Default: the preset's width."""
    saturated_dbm: Annotated[float, Field(ge=-50, le=100)] | None = None
    """The amplifier's saturated power at the antenna, for the standard's limits. Default: the
    result of 3GPP's calibration."""

    @model_validator(mode="after")
    def _keys_of_a_standard(self) -> Self:
        for key in ("channel_mhz", "saturated_dbm"):
            if getattr(self, key) is not None and not self.standard:
                raise ValueError(
                    f"{key} needs standard = {rules.NAME!r}: add that, or remove {key}"
                )
        return self

    def in_channel_of(self, preset: str | None) -> Self:
        """The same settings, with the width of the grid's preset for any standard."""
        if not self.standard or (self.channel_mhz and not preset):
            return self
        if not (preset and preset.startswith("NR")):
            raise InputError(
                f"standard = {self.standard!r} needs an NR channel: set a preset in [grid], "
                'such as "NR-20-30"'
            )
        if (width := PRESETS[preset].channel_mhz) != (self.channel_mhz or width):
            raise InputError(
                f"channel_mhz = {self.channel_mhz:g}: the preset {preset} is {width:g} MHz wide; "
                "remove channel_mhz"
            )
        return self.model_copy(update={"channel_mhz": float(width)})

    def plan(self, grid: Grid) -> Preset | None:
        """The standard's channel, if there is one."""
        return rules.channel_plan(self.channel_mhz, grid) if self.channel_mhz else None


class Limit(NamedTuple):
    """A limit on the shape of the spectrum, whatever its power."""

    name: str
    least_db: float
    figure: Callable[[Density], float]
    bands: list[Edges]
    """Where leakage counts against it."""
    over: str = "mean"
    """Whether the "mean" density of a band counts, its "worst" one, or that under a "mask"."""


class BandFigure(TypedDict):
    band: str
    depth_db: float
    min_depth_db: float


def limit_key(name: str) -> str:
    """What the config calls a limit."""
    if name.startswith("band"):
        return f"the depth of the {name}"
    return _OF_THE_STANDARD.get(name, f"max_{name}" if name == EVM else f"min_{name}")


class Limits:
    """A config's limits, checked against the grid. Each gap has its own entry in `spectral`.

    A standard's limits depend on the `transmitter`. The config's own hold beside them.
    """

    def __init__(
        self, settings: LimitsSettings, spectrum: SpectrumSettings, transmitter: Transmitter
    ) -> None:
        self.settings, self.spectrum, self.grid = settings, spectrum, transmitter.grid
        least = {"min_mask_margin_db": 0.0} if spectrum.emission_points else {}
        least |= settings.spectrum_limits()
        self.handset, self.max_evm_db = None, settings.max_evm_db
        if plan := settings.plan(self.grid):
            self._check_spectrum(plan)
            self.handset = HandsetLimits(plan, transmitter, settings.saturated_dbm, self.max_evm_db)
            self.max_evm_db = self.handset.max_evm_db
            least["min_aclr_db"] = max(least.get("min_aclr_db", -inf), rules.ACLR_DB)
        self.relative = [
            limit for key, value in least.items() for limit in self._limits_for(key, value)
        ]
        self._bands = [limit for band in settings.bands or () for limit in self._band_limits(band)]
        self.relative += self._bands
        self.spectral = [Region(limit.name, limit.bands) for limit in self.relative]
        """One for each limit on what leaks outside the allowed tones."""
        self.free_bands = [gap.edges for gap in gaps_of(self.grid)] if self.handset else []
        """The gaps in which the standard allows leakage, unless another limit covers it."""
        if self.handset:
            self.spectral += self.handset.regions
        self.names = [limit.name for limit in self.spectral]
        """The name of each value that `margins` returns."""
        if self.max_evm_db is not None:
            self.names.append(EVM)
        if self.handset:
            self.names.append(RIPPLE)

    def _check_spectrum(self, plan: Preset) -> None:
        spectrum, grid = self.spectrum, self.grid
        own = SpectrumSettings(oversampling=MAX_OVERSAMPLING).in_channel_of(plan, grid)
        for key in ("channel_spacing_tones", "channel_width_tones"):
            if getattr(spectrum, key) != getattr(own, key):
                raise InputError(f"the standard sets {key}: remove it from [spectrum]")
        end_mhz = plan.channel_mhz / 2 + rules.emission_mask(plan.channel_mhz)[-1].to_mhz
        if spectrum.oversampling < (
            needed := ceil(2e6 * end_mhz / plan.spacing_hz / grid.fft_size)
        ):
            raise InputError(
                f"oversampling = {spectrum.oversampling} in [spectrum] does not reach the end of "
                f"the standard's emission mask: use {needed} or more"
            )

    def probe(self, transmitter: Transmitter, oversampling: int) -> SpectrumProbe:
        """A probe that gives the counts which `margins` needs."""
        if self.handset:
            return HandsetProbe(transmitter, oversampling, self.handset.plan.last)
        return SpectrumProbe(transmitter, oversampling)

    def calibrated_settings(self) -> LimitsSettings:
        """With the result of any calibration, so that no worker has to repeat it."""
        saturated = self.handset and self.handset.saturated_dbm
        return self.settings.model_copy(update={"saturated_dbm": saturated})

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
            return [Limit(name, least, lambda density: density.mask_margin(points), beyond, "mask")]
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
            depth = partial(figure, edges=(low, high))
            yield Limit(name, band.min_depth_db, depth, [(low, high)], band.over)

    @property
    def bounds(self) -> dict[str, float]:
        """Each limit's value by its name. The EVM's is a maximum, and the others are minima."""
        found = {limit.name: limit.least_db for limit in self.relative}
        evm = self.settings.max_evm_db
        return found if evm is None else found | {EVM: evm}

    def margins(self, counts: SpectrumCounts) -> list[float]:
        """The margin in dB for each of `names`. It is negative if the limit is broken."""
        density = Density(counts.density, self.grid)
        found = [limit.figure(density) - limit.least_db for limit in self.relative]
        if self.handset:
            assert isinstance(counts, HandsetCounts)
            reading = self.handset.reading(counts)
            found += self.handset.emission_margins(reading)
            found += [self.handset.max_evm_db - reading.evm_db, reading.ripple_margin_db]
        elif self.max_evm_db is not None:
            found.append(self.max_evm_db - float(decibels(counts.error / counts.signal)))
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
