"""From counts to the tables and headline figures of a run."""

import platform
from collections import defaultdict
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

import sim
from sim.codes.coset import CosetCode
from sim.codes.tones import format_tones
from sim.core.random import Stream, fixed_uniform
from sim.core.settings import as_whole
from sim.core.tiles import to_rows
from sim.experiment.case import Case
from sim.experiment.config import Experiment
from sim.experiment.net_gain import add_net_gains
from sim.experiment.runner import Runner
from sim.experiment.snapshots import few_symbols
from sim.experiment.store import FORMAT_VERSION
from sim.experiment.study import Study
from sim.experiment.sweeps import main_key, place_columns, place_of
from sim.experiment.tally import Tally
from sim.experiment.tasks import SchemeTasks
from sim.link.link import Link
from sim.link.schemes.base import SchemeSettings
from sim.link.transmitter.predistorter import Predistorter
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.distances import union_bounds
from sim.measure.error_counts import ErrorCounts
from sim.measure.errors import BerSettings, ebn0_at, noise_power, throughput
from sim.measure.frontier import saturation_db
from sim.measure.handset.probe import HandsetCounts
from sim.measure.limit_places import limit_places
from sim.measure.limits import Limits, LimitsSettings
from sim.measure.measurements import RandomPapr
from sim.measure.papr import PaprCounts, ccdf_rows, papr_at
from sim.measure.power import sample_powers
from sim.measure.spectrum import SpectrumCounts, spectrum_figures, spectrum_rows
from sim.measure.theory import gaussian_ccdf, uncoded_ber

Row = dict[str, Any]
"""Stored JSON or a line of a CSV file. Its keys depend on the config, and on the version."""
Tables = dict[str, list[Row]]

TABLES = (
    "ber",
    "papr",
    "power",
    "spectrum",
    "theory",
    "envelope",
    "constellation",
    "sweep",
    "frontier",
    "mpr_map",
)
REVISION = 2
"""Raised when a figure that follows from unchanged counts is corrected. It was 1 if absent."""
_POINTS = 600
_PACKAGES = ("numpy", "scipy", "numba", "scikit-commpy", "matplotlib")


def describe(case: Case, settings: SchemeSettings) -> Row:
    """What is known of a scheme without simulating."""
    link, scheme = case.links[settings.name], case.links[settings.name].scheme
    facts = scheme.facts()
    if RandomPapr.transmitter(link).stages:  # a bound holds only for the scheme's own output
        facts = {key: value for key, value in facts.items() if "papr_bound" not in key}
    row = {
        "name": settings.name,
        "type": settings.type,
        "tones": format_tones(scheme.tones),
        "active_tones": len(scheme.tones),
        "bits": as_whole(scheme.bits / scheme.symbols),
        "rate": scheme.bits / scheme.symbols / len(link.grid.tones),
    }
    return row | facts | ({"fingerprint": settings.plugin.fingerprint} if settings.plugin else {})


def planned_tables(experiment: Experiment) -> list[str]:
    """The tables that a run may write."""
    case = experiment.cases[0][1]
    optional = {
        "ber": case.ber,
        "papr": case.papr,
        "power": case.papr,
        "spectrum": case.spectrum,
        "theory": case.ber or case.papr,
        "constellation": case.ber,
        "sweep": experiment.sweeps,
        "frontier": case.frontier,
        "mpr_map": case.mpr_map,
    }
    return [name for name in TABLES if optional.get(name, True)]


def tabulate(experiment: Experiment, study: Study, runner: Runner) -> tuple[Row, Tables]:
    """The summary and the tables, from whatever has been counted."""
    tables: Tables = defaultdict(list)
    schemes, powers = [], dict[str, tuple[Row, list[Row]]]()
    for at, case, tasks, tuned in study.entries:
        settings, place = case.schemes[0], place_columns(at)
        if tasks is None:  # the run stopped during its search
            schemes.append(describe(case, settings) | place)
            continue
        figures, rows = _measured(case, case.link, tasks, runner)
        figures |= {"limited_by": tuned.limited_by} if tuned and case.all_limits else {}
        if tasks.papr and rows["papr"]:
            if tasks.papr.key not in powers:  # a sweep often leaves it the same
                powers[tasks.papr.key] = _power(case, case.link)
            metric, rows["power"] = powers[tasks.papr.key]
            figures |= metric
        schemes.append(describe(case, settings) | place | figures)
        if at == study.entries[0].place:
            rows["envelope"] = _envelope(case, case.link)
            if case.ber and rows["ber"]:
                rows["constellation"] = _points(case, case.ber)
        for name, found in rows.items():
            tables[name] += [{"scheme": settings.name} | place | row for row in found]
    add_net_gains(schemes, [entry.case for entry in study.entries])
    if keys := [sweep.key for sweep in experiment.sweeps]:
        _add_degradation(schemes, keys)
        swept = (row for row in schemes if None not in place_of(row, keys).values())
        tables["sweep"] = [_sweep_row(row) for row in swept]
    tables.update(study.tables(runner))
    versions = {"sncsim": sim.__version__, "python": platform.python_version()}
    tables = {name: tables[name] for name in TABLES if tables[name]}
    summary = {
        "format_version": FORMAT_VERSION,
        "revision": REVISION,
        "complete": not runner.open,
        "seed": experiment.cases[0][1].seed,
        "schemes": schemes,
        "tables": list(tables),
        "table_rows": {name: len(rows) for name, rows in tables.items()},
        "config": experiment.as_config(),
        "versions": versions | _package_versions(),
    }
    return summary | study.summary(), tables


@cache
def _package_versions() -> dict[str, str]:
    """Reading them takes as long as a short run."""
    return {name: metadata.version(name) for name in _PACKAGES}


def _measured(case: Case, link: Link, tasks: SchemeTasks, runner: Runner) -> tuple[Row, Tables]:
    figures = _transmitter_figures(link)
    rows: Tables = defaultdict(list)
    if case.papr and tasks.papr and (tally := runner.tally(tasks.papr)).symbols:
        enumerated = case.papr.method == "exact" and link.scheme.code is not None
        # Part of an enumeration is no random sample, so it says nothing until it is whole.
        if tally.reason or not enumerated:
            figures |= _papr_figures(tally, enumerated)
            rows["papr"] = ccdf_rows(tally.counts, enumerated)
        if (
            link.scheme.inner_scheme.modulation
            and not RandomPapr.transmitter(link).stages
            and case.papr.oversampling >= 4
            and len(link.scheme.tones) >= 32
        ):
            rows["theory"] += _gaussian_curve(link, figures["papr_max_db"])
    if (
        case.spectrum
        and tasks.spectrum
        and (density := runner.tally(tasks.spectrum).counts).symbols
    ):
        figures |= spectrum_figures(density, case.spectrum, link.grid)
        figures |= {} if link.scheme.knows_ideal else {"evm_excludes_scheme": True}
        # An emission mask is marked in the spectrum even where it is no limit.
        limits = case.all_limits or Limits(LimitsSettings(), case.spectrum, link.transmitter)
        margins = limits.margins(density)
        if case.all_limits:
            figures |= _limit_figures(limits, density, margins)
        if places := limit_places(limits, density, margins):
            figures["spectrum_limits"] = places
        rows["spectrum"] = spectrum_rows(density)
    if case.ber:
        points = {level: runner.tally(task) for level, task in tasks.ber.items()}
        rows["ber"] = [
            error_row(link, *case.ber.point(link, level), tally)
            for level, tally in zip(case.ber.levels, points.values(), strict=True)
            if tally.symbols
        ]
        rate, target = case.ber.target
        needed, uncertainty = ebn0_at(rows["ber"], rate, target)
        figures["domain"] = "time" if link.in_time else "frequency"
        figures |= {f"target_{rate}": target, "ebn0_db_at_target": needed}
        figures["esn0_db_at_target"] = None if needed is None else case.ber.esn0_at(link, needed)
        if (case.limits or case.ber.baseline) and link.config.amplifier and needed is not None:
            figures["saturated_snr_db"] = figures["esn0_db_at_target"] + saturation_db(link)
        figures["uncertainty_db"] = uncertainty
        figures["skipped_ebn0_db"] = [x for x, tally in points.items() if tally.reason == "skipped"]
        rows["theory"] += _error_curves(link, case.ber, case.ber.union_bound and not runner.open)
    return figures, rows


def _transmitter_figures(link: Link) -> Row:
    figures: Row = {}
    if reduction := link.config.crest_reduction:
        figures["clip_ratio_db"] = reduction.clip_ratio_db
    if link.config.amplifier and (amplifier := link.transmitter.amplifier):
        figures["input_backoff_db"] = amplifier.point.input_backoff_db
        figures["output_backoff_db"] = amplifier.point.output_backoff_db
        if (saturated := amplifier.settings.saturated_dbm) is not None:
            figures["output_dbm"] = saturated - amplifier.point.output_backoff_db
        for stage, _ in link.transmitter.calibration.stages:
            if isinstance(stage, Predistorter):
                figures["predistorter_ceiling"] = stage.curve.ceiling
    return figures


def _limit_figures(limits: Limits, counts: SpectrumCounts, margins: list[float]) -> Row:
    name, margin = limits.tightest(margins)
    figures: Row = {"limit_margin_db": margin, "tightest_limit": name}
    if bands := limits.band_figures(counts):
        figures["bands"] = bands
    if limits.handset:
        assert isinstance(counts, HandsetCounts)
        figures |= limits.handset.figures(counts, margin >= 0)
    return figures


def margin_db(row: Row) -> float | None:
    """A scheme's least margin to its limits or, without any, to the emission mask."""
    return row.get("limit_margin_db", row.get("mask_margin_db"))


def error_row(link: Link, ebn0_db: float, esn0_db: float, tally: Tally[ErrorCounts]) -> Row:
    rates = tally.counts.rates()
    return (
        {"ebn0_db": ebn0_db, "esn0_db": esn0_db}
        | dict(rates)
        | {"stop_reason": tally.reason or "interrupted"}
        | {"noise_variance": noise_power(link, esn0_db)}
        | throughput(link, rates["bler"])
    )


def _papr_figures(tally: Tally[PaprCounts], exact: bool) -> Row:
    peak = tally.counts.max_continuous_papr or tally.counts.max_papr
    return {
        "papr_symbols": tally.counts.symbols,
        "papr_exact": exact,
        "papr_db_at_1e-3": papr_at(tally.counts, 1e-3, exact),
        "papr_max_db": max(float(10 * np.log10(peak)), 0.0),
    }


def _power(case: Case, link: Link) -> tuple[Row, list[Row]]:
    """Every sample counts here, so a few thousand symbols do, and nothing needs to be stored."""
    assert case.papr is not None
    transmitter = RandomPapr.transmitter(link)
    size = link.grid.samples(max(case.papr.oversampling, transmitter.rates.highest, 4))
    found = sample_powers(transmitter, size, case.papr.symbols, Stream(case.seed, "power"))
    return {"cubic_metric_db": found.cubic_metric_db()}, found.ccdf_rows()


def _curve(curve: str, measure: str, x: Any, y: Any) -> list[Row]:
    pairs = zip(x, y, strict=True)
    return [{"curve": curve, "measure": measure, "x_db": float(a), "y": float(b)} for a, b in pairs]


def _gaussian_curve(link: Link, top_db: float) -> list[Row]:
    levels = np.arange(40, 10 * top_db + 6) / 10
    return _curve(
        "Gaussian approximation", "ccdf", levels, gaussian_ccdf(link.scheme.tones, levels)
    )


def _error_curves(link: Link, ber: BerSettings, with_bound: bool) -> list[Row]:
    first, last = (ber.point(link, ber.levels[end])[0] for end in (0, -1))
    levels = np.unique(np.linspace(first, last, 61))
    esn0_db = levels + ber.esn0_at(link, 0)
    if link.scheme.modulation and link.statistics:
        fading = link.statistics == "rayleigh"
        rates = uncoded_ber(link.scheme.modulation, esn0_db, fading, link.antennas)
        return _curve("closed form", "ber", levels, rates)
    if with_bound and isinstance(link.scheme.code, CosetCode):
        bits, blocks = union_bounds(link.scheme.code, esn0_db)
        return _curve("union bound", "ber", levels, bits) + _curve(
            "union bound", "bler", levels, blocks
        )
    return []


def _envelope(case: Case, link: Link) -> list[Row]:
    """The power of one random symbol over its mean: 8 samples a tone, and at most 512 peaks."""
    transmitter = Transmitter(link.grid, link.scheme, link.config.up_to_amplifier())
    stream = Stream(case.seed)
    tones = transmitter.output_tones
    size = 512 * max(1, (1 << int(8 * (tones[-1] - tones[0])).bit_length()) // 512)
    values = to_rows(transmitter.output_values(transmitter.draw(stream, 1), stream))[0]
    spectrum = np.zeros(size, complex)
    spectrum[tones - tones[0]] = values
    power = np.abs(np.fft.ifft(spectrum)) ** 2
    peaks = (power / (power.mean() or 1)).reshape(512, -1).max(axis=1)
    return [{"time_symbols": k / 512, "power": round(float(p), 4)} for k, p in enumerate(peaks)]


def _points(case: Case, ber: BerSettings) -> list[Row]:
    """Equalised points, spread over enough symbols to meet several fades.

    They are at the config's highest SNR, even if this scheme skipped it, so that all compare.
    """
    name, scheme = case.schemes[0].name, case.link.scheme
    ebn0_db, esn0_db = ber.point(case.link, ber.levels[-1])
    symbols = max(-(-_POINTS // len(scheme.tones)), 16)
    points = to_rows(few_symbols(case, name, ebn0_db, symbols).points).ravel()
    picked = points[np.sort(np.argsort(fixed_uniform("points", len(points)))[:_POINTS])]
    scale = scheme.tone_power**0.5 if scheme.custom else 1
    pairs = np.nan_to_num(picked.astype(complex) / scale).round(3).tolist()
    return [
        {"ebn0_db": ebn0_db, "in_phase": z.real, "quadrature": z.imag, "esn0_db": esn0_db}
        for z in pairs
    ]


def _add_degradation(schemes: list[Row], keys: list[str]) -> None:
    """Back-off plus the Eb/N0 for the target: in all, and beyond the scheme's own linear need."""
    groups: dict[Any, list[Row]] = defaultdict(list)
    for row in schemes:
        groups[row["name"], *(place_of(row, keys) | {main_key(keys): None}).values()].append(row)
    for *rows, reference in groups.values():
        if place_of(reference, keys)[main_key(keys)] is not None:
            continue
        base = reference["ebn0_db_at_target"]
        for row in rows:
            needed = row.get("ebn0_db_at_target")
            total = None if needed is None else row["output_backoff_db"] + needed
            row["backoff_plus_ebn0_db"] = total
            row["total_degradation_db"] = None if None in (total, base) else total - base
        reached = [row for row in rows if row["backoff_plus_ebn0_db"] is not None]
        best = min(reached, key=lambda row: row["backoff_plus_ebn0_db"], default=None)
        for row in rows:
            row["best"] = row is best
        if margin_db(rows[0]) is not None:
            allowed = [row for row in reached if (margin_db(row) or 0) >= 0]
            best = min(allowed, key=lambda row: row["backoff_plus_ebn0_db"], default=None)
            for row in rows:
                row["best_within_mask"] = row is best


def _sweep_row(row: Row) -> Row:
    left_out = ("name", "tones", "construction", "decode_seconds", "fingerprint")
    return {"scheme": row["name"], "sweep_value": row["sweep_value"]} | {
        k: v for k, v in row.items() if k not in left_out and not isinstance(v, list)
    }
