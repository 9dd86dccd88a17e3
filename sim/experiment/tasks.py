"""Tasks: one measurement of one scheme at one point, split into seeded batches."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self

from sim.codes.coset import CosetCode
from sim.core.errors import InputError, located
from sim.core.jit import compile_times
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.experiment.case import Case
from sim.experiment.definitions import Plugins, Subject, key_of, prepared
from sim.experiment.stopping import StopRule
from sim.link.link import Link
from sim.link.plugins.packaging import Plugin, PluginRef
from sim.link.schemes.base import SchemeSettings
from sim.measure.counts import AnyCounts, Counts, Probe, power_of_two
from sim.measure.distances import require_enumerable
from sim.measure.error_counts import ErrorCounts
from sim.measure.errors import BerSettings
from sim.measure.measurements import (
    MEASUREMENTS,
    ExactPapr,
    HandsetSpectrum,
    Measurement,
    RandomPapr,
    Spectrum,
    TrialMeasurement,
    WaveformMeasurement,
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

    @classmethod
    def of(cls, probe: Probe, plugins: Plugins, may_stop_early: bool = True) -> Self:
        """A plugin's cost is only a guess, so its first batch is one pass."""
        step = probe.tiles * LANES
        first = largest = power_of_two(max(_BATCH_SECONDS / (probe.seconds * probe.symbols), step))
        if may_stop_early:
            first = max(min(power_of_two(max(1024 / probe.symbols, 1)), largest), step)
        return cls((step if plugins else first) * probe.symbols, largest * probe.symbols)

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

    A user's class is in the definition only as a fingerprint, and travels in `plugins`.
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
    plugins: Plugins = ()
    adds_exactly: bool = False
    """Whether its batches may add in any grouping: it sums no floats, and stops on symbols."""

    @cached_property
    def key(self) -> str:
        return key_of(self.definition)


@dataclass(frozen=True)
class SchemeTasks:
    papr: Task[PaprCounts] | None
    spectrum: Task[SpectrumCounts] | None
    ber: dict[float, Task[ErrorCounts]]

    def __iter__(self) -> Iterator[Task]:
        return filter(None, (self.papr, self.spectrum, *self.ber.values()))


def scheme_tasks(case: Case, scheme: SchemeSettings) -> SchemeTasks:
    """What the case asks of one scheme, or an InputError if the scheme cannot do it."""
    name, link = scheme.name, case.links[scheme.name]

    def task(measurement: Measurement, rule: StopRule, **more: Any) -> Task:
        subject = Subject.of(case, name, type(measurement))
        return _task(f"{name}, {measurement.kind}", link, subject, measurement, rule, **more)

    papr = spectrum = None
    with located(f"scheme {scheme.name!r}"):
        if case.papr:
            code = link.scheme.code if case.papr.method == "exact" else None
            measurement = (ExactPapr if code else RandomPapr).of(link, case.papr.oversampling)
            rule = StopRule(code.phase_classes if code else case.papr.symbols)
            papr = task(measurement, rule, adds_exactly=True)
        if case.spectrum:
            density = Spectrum.of(link, case.spectrum.oversampling)
            if plan := case.limits and case.limits.plan(link.grid):
                density = HandsetSpectrum(density.oversampling, plan.last)
            spectrum = task(density, StopRule(case.spectrum.symbols))
        points = _error_tasks(case, scheme.name, case.ber) if case.ber else {}
    return SchemeTasks(papr, spectrum, points)


def trial_task(case: Case, kind: type[TrialMeasurement[AnyCounts]], **more: Any) -> Task[AnyCounts]:
    """For a case of one scheme. It is one batch of fixed symbols, so it is alike for every seed."""
    name, limits = case.schemes[0].name, case.all_limits
    measurement = kind(
        Spectrum.of(case.link, limits.spectrum.oversampling).oversampling,
        limits.calibrated_settings().model_dump(exclude_defaults=True),
        limits.spectrum.model_dump(exclude_defaults=True, exclude={"symbols"}),
        **more,
    )
    subject = Subject.of(replace(case, seed=0), name, kind)
    return _task(f"{name}, {kind.kind}", case.link, subject, measurement, StopRule(1))


def _error_tasks(case: Case, name: str, ber: BerSettings) -> dict[float, Task[ErrorCounts]]:
    link, symbols = case.links[name], case.link_config.frame_symbols
    link.scheme.require_receiver()
    if ber.union_bound and isinstance(link.scheme.code, CosetCode):
        require_enumerable(link.scheme.code, "union_bound = true", all_pairs=True)
        if link.statistics != "awgn" or link.antennas > 1:
            raise InputError(
                "union_bound = true: the bound holds only in plain AWGN; remove the key"
            )
    if not (most := ber.max_symbols - ber.max_symbols % symbols):
        raise InputError(f"max_symbols = {ber.max_symbols} is under a frame: use {symbols} or more")
    rule = StopRule(most, ber.min_block_errors, ber.relative_half_width, ber.max_seconds)
    floors = (("ber", ber.skip_below_ber), ("bler", ber.skip_below_bler))
    floor, previous, points = tuple((rate, least) for rate, least in floors if least), None, {}
    kind = MEASUREMENTS[ber.method]
    subject = Subject.of(case, name, kind)
    for level in ber.levels:
        ebn0_db, esn0_db = ber.point(link, level)
        measurement = kind(ebn0_db, round(esn0_db, 9), link.revision)
        label = f"{name}, {'Eb/N0' if ber.ebn0_db else 'Es/N0'} {level:g} dB"
        after = {"after": previous, "floor": floor} if floor else {}
        points[ebn0_db] = previous = _task(label, link, subject, measurement, rule, **after)
    return points


def _task(
    label: str,
    link: Link,
    subject: Subject,
    measurement: Measurement[AnyCounts],
    rule: StopRule,
    **more: Any,
) -> Task[AnyCounts]:
    probe, plugins = measurement.probe(link), subject.plugins
    definition = subject.definition(measurement)
    schedule = Schedule.of(probe, plugins, not isinstance(measurement, WaveformMeasurement))
    counts_type = measurement.counts_type
    return Task(
        definition, rule, schedule, label, probe.seconds, counts_type, plugins=plugins, **more
    )


def run_batch(definition: str, plugins: Plugins, batch: Batch) -> Counts:
    """Measure one batch, from nothing but these arguments."""
    with ExitStack() as locks:
        for plugin in plugins:
            locks.enter_context(plugin.lock)
        probe, key = prepared(definition, plugins)
        began = time.perf_counter()
        with compile_times() as compiling:
            counts = probe.count(Stream(key, batch.number), batch.start, batch.symbols)
    return replace(counts, seconds=max(time.perf_counter() - began - sum(compiling), 0.0))


def run_piece(definition: str, plugins: Sequence[Plugin | PluginRef], piece: Piece) -> list[Counts]:
    """All that a worker does."""
    own = tuple(each.resolve() if isinstance(each, PluginRef) else each for each in plugins)
    found = (run_batch(definition, own, batch) for batch in piece.batches)
    return [sum(found, Counts())] if piece.summed else list(found)
