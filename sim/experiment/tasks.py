"""Tasks: one measurement of one scheme at one point, split into seeded batches."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Generic, NamedTuple

from sim.codes.coset import CosetCode
from sim.core.allocator import keep_freed_memory
from sim.core.errors import InputError, located
from sim.core.jit import compile_times
from sim.core.random import Stream
from sim.core.settings import Section
from sim.core.simd import LANES
from sim.experiment.build_cache import Shelf
from sim.experiment.case import Case, parse_case, parse_sections
from sim.experiment.stopping import StopRule
from sim.link.config import LINK_SECTIONS
from sim.link.link import Link
from sim.link.ofdm.frame import frame_symbols
from sim.link.ofdm.grid import Grid
from sim.link.plugins.packaging import Parcel, Ticket
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.with_fec import WithFec
from sim.measure.counts import AnyCounts, Counts, Probe, power_of_two
from sim.measure.distances import require_enumerable
from sim.measure.error_counts import ErrorCounts
from sim.measure.measurements import (
    MEASUREMENTS,
    ExactPapr,
    Measurement,
    RandomPapr,
    Spectrum,
    WaveformMeasurement,
    read_measurement,
)
from sim.measure.papr import PaprCounts
from sim.measure.spectrum import SpectrumCounts

_BATCH_SECONDS = 0.15  # by the cost formulas; small enough to lose, large enough to schedule


class Batch(NamedTuple):
    number: int
    start: int
    symbols: int


class Schedule(NamedTuple):
    """Batches double from `first` symbols to `largest`, so that easy points stop early."""

    first: int
    largest: int

    def batches(self, limit: int, number: int = 0, start: int = 0) -> Iterator[Batch]:
        """Up to `limit` symbols, from the batch `number`, which has `start` symbols before it."""
        size = min(self.first << min(number, 64), self.largest)
        while start < limit:
            yield Batch(number, start, min(size, limit - start))
            number, start, size = number + 1, start + size, min(2 * size, self.largest)


class Piece(NamedTuple):
    """Consecutive batches that go to a worker together. If `summed`, only their sum comes back."""

    batches: list[Batch]
    summed: bool = False


@dataclass(frozen=True, eq=False)
class Task(Generic[AnyCounts]):
    """`definition` is JSON of all that decides the counts: not names, limits or other schemes.

    A custom scheme is in the definition only as a fingerprint, and travels in `parcel`.
    With `after` and `floor`, the task is skipped if that one ends with a rate under its floor.
    """

    definition: str
    rule: StopRule
    schedule: Schedule
    label: str
    seconds: float
    counts_type: type[AnyCounts]
    after: "Task | None" = None
    floor: tuple[tuple[str, float], ...] = ()
    parcel: Parcel | None = None
    adds_exactly: bool = False
    """Whether its batches may add in any grouping: it sums no floats, and stops on symbols."""

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.definition.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class SchemeTasks:
    papr: Task[PaprCounts] | None
    spectrum: Task[SpectrumCounts] | None
    ber: dict[float, Task[ErrorCounts]]

    def __iter__(self) -> Iterator[Task]:
        return filter(None, (self.papr, self.spectrum, *self.ber.values()))


def scheme_tasks(case: Case, scheme: SchemeSettings) -> SchemeTasks:
    """What the case asks of one scheme, or an InputError if the scheme cannot do it."""
    link, parcel = case.links[scheme.name], case.parcels.get(scheme.name)
    least = link.scheme.oversampling  # any lower would alias the scheme's own samples

    def task(
        sections: list[str], measure: Measurement[AnyCounts], rule: StopRule, **more: Any
    ) -> Task[AnyCounts]:
        config: dict[str, Any] = {
            name: _physics(case.sections[name]) for name in sections if name in case.sections
        }
        if config.get("frame") == {}:  # the same link as without the section
            del config["frame"]
        identity = scheme_identity(case, scheme.name)
        if isinstance(measure, WaveformMeasurement):  # all code rates share one waveform
            identity.pop("fec", None)
        config |= {"seed": case.seed, "scheme": [identity]}
        probe = measure.probe(link)
        step = probe.tiles * LANES
        largest = power_of_two(max(_BATCH_SECONDS / (probe.seconds * probe.symbols), step))
        first = min(power_of_two(max(1024 / probe.symbols, 1)), largest)
        first = largest if isinstance(measure, WaveformMeasurement) else max(first, step)
        first = min(step, first) if parcel else first  # its cost is only a guess
        definition = json.dumps({"config": config, "measure": measure.as_record()}, sort_keys=True)
        schedule, label = (
            Schedule(first * probe.symbols, largest * probe.symbols),
            f"{scheme.name}, {measure.label}",
        )
        return Task(
            definition,
            rule,
            schedule,
            label,
            probe.seconds,
            measure.counts_type,
            parcel=parcel,
            **more,
        )

    papr = spectrum = previous = None
    points = {}
    with located(f"scheme {scheme.name!r}"):
        if case.papr:
            code = link.scheme.code if case.papr.method == "exact" else None
            peaks = (ExactPapr if code else RandomPapr)(max(case.papr.oversampling, least))
            rule = StopRule(code.phase_classes if code else case.papr.symbols)
            papr = task(["grid"], peaks, rule, adds_exactly=True)
        if case.spectrum:
            density = Spectrum(max(case.spectrum.oversampling, least))
            spectrum = task(["grid", "amplifier"], density, StopRule(case.spectrum.symbols))
        if ber := case.ber:
            link.scheme.require_receiver()
            if ber.union_bound and isinstance(link.scheme.code, CosetCode):
                require_enumerable(link.scheme.code, "union_bound = true", all_pairs=True)
                if link.statistics != "awgn" or link.antennas > 1:
                    raise InputError("union_bound = true holds only in plain AWGN: remove it")
            if not (most := ber.max_symbols - ber.max_symbols % link.symbols):
                raise InputError(
                    f"max_symbols = {ber.max_symbols} is under a frame: use {link.symbols} or more"
                )
            rule = StopRule(most, ber.min_block_errors, ber.relative_half_width, ber.max_seconds)
            floors = (("ber", ber.skip_below_ber), ("bler", ber.skip_below_bler))
            floor = tuple((rate, least) for rate, least in floors if least)
            for ebn0_db, esn0_db in (ber.point(link, level) for level in ber.levels):
                measure = MEASUREMENTS[ber.method](ebn0_db, round(esn0_db, 9), link.revision)
                after = {"after": previous, "floor": floor} if floor else {}
                points[ebn0_db] = previous = task(["grid", *LINK_SECTIONS], measure, rule, **after)
    return SchemeTasks(papr, spectrum, points)


def scheme_identity(case: Case, name: str) -> dict[str, Any]:
    """What tells a scheme's counts from any other's."""
    settings = next(scheme for scheme in case.schemes if scheme.name == name)
    keys = {k: v for k, v in _physics(settings).items() if k not in settings.in_fingerprint}
    return keys | ({"fingerprint": case.parcels[name].fingerprint} if name in case.parcels else {})


def random_key(seed: int, scheme: dict[str, Any], kind: str, ebn0_db: float | None) -> str:
    """It leaves the channel and the amplifier out, so a sweep over them compares like with like."""
    return json.dumps([seed, [scheme], kind, ebn0_db], sort_keys=True)


def _physics(section: Section) -> dict[str, Any]:
    """Defaults stay out, so that a key added in a later version changes no task's identity."""
    values = section.model_dump(exclude_defaults=True, exclude={"name"})
    return values | section.model_dump(include={"type"})


@lru_cache(maxsize=16)
def _shelf(grid_and_scheme: str) -> Shelf:
    """The links of a sweep share their scheme, with its tables and its calibration."""
    return Shelf()


@lru_cache(maxsize=16)
def _link(config: str, parcel: Parcel | None) -> Link:
    tables = json.loads(config)
    if parcel is None:
        shelf = _shelf(json.dumps([tables["grid"], tables["scheme"]]))
        return next(iter(parse_case(tables, shelf=shelf).links.values()))
    sections, scheme = parse_sections(tables), parcel.open()
    if fec := tables["scheme"][0].get("fec"):
        scheme = WithFec.around(scheme, FecSettings(**fec), frame_symbols(sections))
    return Link(Grid.of(sections["grid"]), scheme, sections)


@lru_cache(maxsize=16)
def _prepared(definition: str, parcel: Parcel | None) -> tuple[Probe, str]:
    """A task's probe, and the key of its random numbers."""
    parts = json.loads(definition)
    config, measure = parts["config"], read_measurement(parts["measure"])
    key = random_key(config["seed"], config["scheme"][0], measure.kind, measure.ebn0_db)
    return measure.probe(_link(json.dumps(config), parcel)), key


def run_batch(definition: str, parcel: Parcel | None, batch: Batch) -> Counts:
    """Measure one batch, from nothing but these arguments."""
    keep_freed_memory()
    with parcel.lock if parcel else nullcontext():
        probe, key = _prepared(definition, parcel)
        began = time.perf_counter()
        with compile_times() as compiling:
            counts = probe.count(Stream(key, batch.number), batch.start, batch.symbols)
    return replace(counts, seconds=max(time.perf_counter() - began - sum(compiling), 0.0))


def run_piece(definition: str, parcel: Parcel | Ticket | None, piece: Piece) -> list[Counts]:
    """All that a worker does."""
    parcel = parcel.redeem() if isinstance(parcel, Ticket) else parcel
    found = (run_batch(definition, parcel, batch) for batch in piece.batches)
    return [sum(found, Counts())] if piece.summed else list(found)
