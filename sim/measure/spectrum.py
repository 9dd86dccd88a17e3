"""The transmitted spectrum, and what follows from it: notch depth, leakage, EVM and mask margin."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Annotated, Any, NotRequired, Self, TypedDict

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.codes.masks import Band
from sim.codes.presets import Preset
from sim.core.errors import InputError, warn_user
from sim.core.fft import Transform
from sim.core.limits import MAX_SAMPLES
from sim.core.random import Stream
from sim.core.settings import FilePath, Section, SymbolCount, one_of
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy, weigh
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.transmitter.calibration import Calibration
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts, Probe, power_of_two
from sim.measure.density import BINS_PER_TONE, Density, by_tone, decibels, gaps_of
from sim.measure.emission_file import read_emission_mask


def _wifi_mask(channel_mhz: float) -> list[list[float]]:
    """The transmit mask of IEEE 802.11, for 20 MHz as in 802.11a and for more as in 802.11ac."""
    offsets = 0.0, channel_mhz / 2 - 1, channel_mhz / 2 + 1, channel_mhz, 1.5 * channel_mhz
    return [list(row) for row in zip(offsets, (0.0, 0.0, -20.0, -28.0, -40.0), strict=True)]


EMISSION_MASKS = {"802.11a": _wifi_mask(20.0)} | {
    f"802.11ac-{mhz}": _wifi_mask(float(mhz)) for mhz in (20, 40, 80)
}


class SpectrumSettings(Section):
    """The power spectral density at the antenna."""

    symbols: SymbolCount = 4_000
    """At least this many symbols are averaged."""
    oversampling: Annotated[Oversampling, Field(ge=2)] = 4
    """The spectrum spans this many FFT widths."""
    channel_spacing_tones: Annotated[float, Field(gt=0, le=MAX_SAMPLES)] | None = None
    """The distance to the adjacent channel's centre. Default: the preset's spacing, or else 1.1
    channel widths."""
    channel_width_tones: Annotated[float, Field(ge=1, le=MAX_SAMPLES)] | None = None
    """The width of the band in which a channel's power counts. The own channel is centred on DC.
    Default: the preset's width, or else the span of the allowed tones."""
    emission_mask: Annotated[str, one_of(EMISSION_MASKS)] | None = None
    """The name of a built-in emission mask. A run reports each scheme's margin to it."""
    emission_file: FilePath | None = None
    """An emission mask as a table in a file, with the columns offset_mhz and limit_dbr."""
    emission_points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    """An emission mask as rows of [offset_mhz, limit_dbr]. The mask is symmetric about DC, and
    linear in dB between rows."""

    notches_hz: list[Band] | None = None
    """Bands as [low, high] offsets from DC. A run reports the depth at the worst point of each.
    Default: the grid's notches_hz."""

    def with_notches(self, notches_hz: list[list[float]], grid: Grid) -> Self:
        """The same settings. If they name no notches, they take the grid's that are in range."""
        reached = [band for band in notches_hz if self._reaches(band, grid)]
        return self.model_copy(update={"notches_hz": self.notches_hz or reached or None})

    def _reaches(self, band: list[float], grid: Grid) -> bool:
        edge = grid.samples(self.oversampling) / 2 * grid.spacing_for("notches_hz")
        return band[0] <= band[1] and band[0] < edge and band[1] > -edge

    def in_channel_of(self, plan: Preset, grid: Grid) -> Self:
        """The same settings, with the standard's channel where they give none."""
        width = float(np.ptp(plan.tones) + 1)
        if plan.measured_mhz:
            width = round(plan.measured_mhz * 1e6 / plan.spacing_hz, 6)
        own = {
            "channel_spacing_tones": plan.channel_mhz * 1e6 / plan.spacing_hz,
            "channel_width_tones": width,
        }
        found = self.model_copy(update=own | self.model_dump(exclude_none=True))
        needed, needed_before = (
            ceil(2 * np.abs(each.bands(grid)).max() / grid.fft_size) for each in (found, self)
        )
        if needed_before <= self.oversampling < needed:  # the user's own keys are not at fault
            warn_user(
                f"[spectrum]: oversampling = {self.oversampling} does not reach the standard's "
                f"adjacent channel, so {needed} is used"
            )
            return found.model_copy(update={"oversampling": needed})
        return found

    def resolved(self, grid: Grid) -> Self:
        """The same settings with the mask as points, checked against the grid."""
        for low, high in self.notches_hz or ():
            if not self._reaches([low, high], grid):
                raise InputError(
                    f"notches_hz has [{low:g}, {high:g}], which is reversed or lies beyond the "
                    "spectrum: give [low, high] as offsets from DC, or raise oversampling"
                )
        given = {key: value for key, value in self if key.startswith("emission") and value}
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} both give a mask: keep one")
        points = EMISSION_MASKS[self.emission_mask] if self.emission_mask else self.emission_points
        if self.emission_file:
            points = read_emission_mask(Path(self.emission_file))
        extent = float(np.abs(self.bands(grid)).max())
        if points:
            points = sorted(points, key=lambda row: (row[0], -row[1]))
            if points[0][0] < 0 or points[-1][1] >= 0:
                raise InputError(
                    f"{next(iter(given))} starts at {points[0][0]:g} MHz and ends at "
                    f"{points[-1][1]:g} dBr: use offsets from 0 up, and end below 0 dBr"
                )
            end = points[-1][0] * 1e6 / grid.spacing_for(next(iter(given)))
            if end > MAX_SAMPLES / 2:
                raise InputError(
                    f"{next(iter(given))} ends at {points[-1][0]:g} MHz, over {MAX_SAMPLES // 2} "
                    "tones from DC: give the offsets in MHz, and check spacing_hz"
                )
            extent = max(extent, end)
        if 2 * extent > grid.samples(self.oversampling):
            raise InputError(
                f"oversampling = {self.oversampling} does not reach the adjacent channel or the "
                f"end of the emission mask: use {ceil(2 * extent / grid.fft_size)} or more"
            )
        inline = {"emission_mask": None, "emission_file": None, "emission_points": points}
        return self.model_copy(update=inline)

    def bands(self, grid: Grid) -> NDArray:
        """The edges, in tones, of the lower adjacent, the own and the upper adjacent channel."""
        own = np.array([grid.tones[0] - 0.5, grid.tones[-1] + 0.5])
        if self.channel_width_tones:
            own = np.array([-0.5, 0.5]) * self.channel_width_tones
        spacing = self.channel_spacing_tones or 1.1 * (own[1] - own[0])
        return own + spacing * np.array([[-1], [0], [1]])


@dataclass(frozen=True, kw_only=True)
class SpectrumCounts(Counts):
    density: list[float] = field(default_factory=list)
    """The sum of the periodograms, from the lowest frequency up, BINS_PER_TONE to a tone."""
    error: float = 0.0
    """The energy of the error vectors."""
    signal: float = 0.0
    """The energy of the ideal values."""


class Notch(TypedDict):
    tones: str
    depth_db: float
    worst_point_db: float


class StatedBand(TypedDict):
    hz: list[float]
    worst_point_db: float


class SpectrumFigures(TypedDict):
    aclr_db: float
    evm_db: float
    notch_depth_db: NotRequired[float]
    worst_notch_depth_db: NotRequired[float]
    notches: NotRequired[list[Notch]]
    stated_bands: NotRequired[list[StatedBand]]
    worst_band_depth_db: NotRequired[float]
    mask_margin_db: NotRequired[float]


class SpectrumProbe(Probe[SpectrumCounts]):
    """Welch's method (1967) on the continuous stream, with Hann segments of four symbols."""

    counts_type: type[SpectrumCounts] = SpectrumCounts

    def __init__(self, transmitter: Transmitter, oversampling: int) -> None:
        self.transmitter, self.oversampling, frame = transmitter, oversampling, transmitter.frame
        self.size = BINS_PER_TONE * transmitter.grid.samples(oversampling)
        self.symbols = frame.symbols
        # Each batch stores a whole spectrum, so the cap keeps a large FFT's batches few.
        self.seconds = 2 * transmitter.scheme.transmit_seconds + min(3e-9 * self.size, 5e-4)
        self.seconds += transmitter.seconds
        symbols = BINS_PER_TONE * power_of_two(max(1, min(4, 2**16 / self.size)))  # in each lane
        self.tiles = max(symbols // power_of_two(frame.length), 1)

    @cached_property
    def _demodulate(self) -> Callable[[Tiles], Tiles]:
        return self.transmitter.rates.demodulator(self.oversampling)

    @cached_property
    def _operators(self) -> tuple[NDArray, Transform]:
        bins = np.arange(self.size)
        return (
            (np.sin(np.pi * bins / self.size) ** 2).astype(np.complex64),
            Transform(self.size, bins, bins - self.size // 2, scale=1 / self.size),
        )

    def _equaliser(self, gain: NDArray) -> NDArray[np.complex64]:
        """For the EVM, it takes out the stages' mean gain and delay. Their ripple stays in."""
        tones = self.transmitter.scheme.tones
        slope = np.angle((gain[1:] * gain[:-1].conj())[np.diff(tones) == 1].sum())
        ramp = np.exp(-1j * slope * tones)
        return (ramp / (np.mean(gain * ramp) + 1e-12)).astype(np.complex64)

    def count(self, stream: Stream, start: int, symbols: int) -> SpectrumCounts:
        transmitter, calibration = self.transmitter, self.transmitter.calibration
        totals: dict[str, NDArray] = {"density": np.zeros(self.size)}
        for _ in self.passes(symbols):
            data = transmitter.draw(stream, self.tiles)
            samples = transmitter.samples(transmitter.frames(data), stream, self.oversampling)
            # A random start keeps the segments from locking to the symbol boundaries.
            totals["density"] += self._periodograms(samples, stream.uniform(1)[0])
            sums = self._on_tones(data, samples, calibration)
            totals |= {name: totals.get(name, 0) + value for name, value in sums.items()}
        return self._counts(symbols, totals, calibration)

    def measure(self, data: Words, samples: Tiles, calibration: Calibration) -> SpectrumCounts:
        """The same for some samples that are at hand. Overlapping segments get more out of them."""
        length = samples.shape[0] * samples.shape[1]
        starts = np.array([0, 0.5]) * self.size / length
        density = np.sum([self._periodograms(samples, start) for start in starts], axis=0)
        sums = self._on_tones(data, samples, calibration)
        return self._counts(0, sums | {"density": density}, calibration)

    def _counts(
        self, symbols: int, sums: dict[str, NDArray], calibration: Calibration
    ) -> SpectrumCounts:
        fields: dict[str, Any] = {name: value.tolist() for name, value in sums.items()}
        return self.counts_type(symbols=symbols, **fields | self._constants(calibration))

    def _constants(self, calibration: Calibration) -> dict[str, Any]:
        """Any fields of the counts that are not sums."""
        return {}

    def _periodograms(self, samples: Tiles, start: float) -> NDArray:
        """The periodograms' sum, from a `start` that is a share of the periodic stream."""
        window, transform = self._operators
        line = samples.reshape(-1, 2, LANES)
        line = np.roll(line, int(start * len(line)), axis=0)
        segments = line[: len(line) // self.size * self.size].reshape(-1, self.size, 2, LANES)
        spectra = transform(weigh(segments, window))
        return np.einsum("tkcl,tkcl->k", spectra, spectra)

    def _on_tones(
        self, data: Words, samples: Tiles, calibration: Calibration
    ) -> dict[str, NDArray]:
        values = self.transmitter.frame.data_part(self._demodulate(samples))
        return self._sums(values, self.transmitter.scheme.ideal(data), calibration.disturbance.gain)

    def _sums(self, values: Tiles, ideal: Tiles, gain: NDArray | None) -> dict[str, NDArray]:
        """The fields of the counts that come from the data symbols' values."""
        if gain is not None:
            values = weigh(values, self._equaliser(gain))
        error, signal = (np.array(energy(x).sum(dtype=float)) for x in (values - ideal, ideal))
        return {"error": error, "signal": signal}


def spectrum_figures(
    counts: SpectrumCounts, settings: SpectrumSettings, grid: Grid
) -> SpectrumFigures:
    """Notch depth, adjacent-channel leakage ratio, EVM and mask margin, in dB."""
    density = Density(counts.density, grid)
    figures: SpectrumFigures = {
        "aclr_db": density.aclr(settings.bands(grid)),
        "evm_db": float(decibels(counts.error / counts.signal)),
    }
    if gaps := gaps_of(grid):
        depths = {gap: density.mean_depth(gap.middle_half) for gap in gaps}
        figures["notch_depth_db"] = depths[max(gaps, key=lambda gap: gap.width)]
        figures["worst_notch_depth_db"] = min(depths.values())
        figures["notches"] = [
            {"tones": gap.text, "depth_db": depth, "worst_point_db": density.worst_depth(gap.edges)}
            for gap, depth in depths.items()
        ]
    if bands := settings.notches_hz:
        spacing = grid.spacing_for("notches_hz")
        figures["stated_bands"] = [
            {"hz": [a, b], "worst_point_db": density.worst_depth((a / spacing, b / spacing))}
            for a, b in bands
        ]
        figures["worst_band_depth_db"] = min(b["worst_point_db"] for b in figures["stated_bands"])
    if settings.emission_points:
        figures["mask_margin_db"] = density.mask_margin(settings.emission_points)
    return figures


def spectrum_rows(counts: SpectrumCounts) -> list[dict[str, Any]]:
    """The density in each tone's bandwidth, relative to its peak."""
    levels = decibels(by_tone(np.array(counts.density)))
    return [
        {"tone": k - len(levels) // 2, "psd_dbr": round(float(level), 2)}
        for k, level in enumerate(levels - levels.max())
    ]
