"""A recording against a config's limits, with the spectrum measured as a run measures it."""

from math import inf, isfinite
from typing import TypedDict

import numpy as np

from sim.core.errors import InputError, RunError
from sim.exchange.analysis import welch_segments
from sim.exchange.recording_rate import Resampled, likely_ratios
from sim.experiment.case import Case
from sim.files.recordings.sample_files import Recording
from sim.measure.density import BINS_PER_TONE, Density
from sim.measure.limits import EVM, Limit, limit_key
from sim.measure.spectrum import SpectrumSettings


class LimitMargin(TypedDict):
    limit: str
    least_db: float
    measured_db: float
    margin_db: float


class Compliance(TypedDict):
    """What `sncsim analyse --config` adds."""

    aclr_db: float | None
    limits: list[LimitMargin]
    not_measured: list[str]
    """Each other limit, with the reason."""


def compliance(recording: Recording, case: Case, carrier_offset_hz: float = 0.0) -> Compliance:
    link, limits = next(iter(case.links.values())), case.all_limits
    grid, spectrum = link.grid, case.spectrum or SpectrumSettings()
    if not (recording.rate and grid.spacing_hz) and "sncsim:oversampling" not in recording.fields:
        fix = "pass --sample-rate" if grid.spacing_hz else "set spacing_hz in [grid]"
        raise InputError(f"the limits need the sample rates of the recording and the grid: {fix}")
    ratio = likely_ratios(recording, link, None)[0]
    source = Resampled(recording, link, ratio, recording.first).off_by(carrier_offset_hz)
    density = _density(source)

    def shortfall(tones: float) -> str | None:
        needed = 2 * (tones + abs(source.offset_tones)) / grid.fft_size
        short = f"it needs a recording at {needed:.3g} times the grid's sample rate"
        return short if needed > ratio * (1 + 1e-9) else None

    def extent(limit: Limit) -> float:
        if isfinite(farthest := np.abs(limit.bands).max()):
            return float(farthest)
        return (spectrum.emission_points or [[inf]])[-1][0] * 1e6 / grid.spacing_for("a mask")

    channels, rows, left = spectrum.bands(grid), dict[str, LimitMargin](), {}
    for limit in limits.relative:
        name = limit_key(limit.name)
        if cause := shortfall(extent(limit)):
            left[name] = cause
            continue
        found, least = limit.figure(density), limit.least_db
        if name not in rows or found < rows[name]["measured_db"]:
            rows[name] = LimitMargin(
                limit=name, least_db=least, measured_db=found, margin_db=found - least
            )
    for name in limits.names[len(limits.relative) :]:
        left[limit_key(name)] = (
            "`sncsim decode` measures it" if name == EVM else "only a run measures it"
        )
    return {
        "aclr_db": None if shortfall(np.abs(channels).max()) else density.aclr(channels),
        "limits": list(rows.values()),
        "not_measured": [f"{name}: {cause}" for name, cause in left.items()],
    }


def _density(source: Resampled) -> Density:
    """At the recording's own rate, as a resampler's filter would hide some leakage."""
    recording, grid = source.recording, source.link.grid
    size = round(BINS_PER_TONE * grid.fft_size * source.ratio)
    if recording.samples - source.skip < size:
        raise RunError(
            f"{recording.path} is too short to check the limits: record at least {size} samples"
        )
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    turn = -2j * np.pi * source.offset_tones / (source.ratio * grid.fft_size)
    window = window * np.exp(turn * np.arange(size))  # which moves the spectrum to the carrier
    total = sum(spectra.sum(axis=0) for _, spectra in welch_segments(recording, window))
    return Density(np.fft.fftshift(total).tolist(), grid)
