"""The tasks and the table of `[mpr_map]`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sim.codes.tones import format_tones
from sim.core.errors import InputError
from sim.experiment.build_cache import BuildCache
from sim.experiment.case import Case
from sim.experiment.runner import Runner
from sim.experiment.tasks import Task, trial_task
from sim.link.schemes.mcs import McsSettings
from sim.measure.handset.mpr_map import MprCounts
from sim.measure.handset.rules import Allocation
from sim.measure.limits import LimitsSettings
from sim.measure.measurements import MprTrials

_MOST_SEPARATE_ALLOCATIONS = 150
_MAPPED_LIMITS = {"standard", "channel_mhz", "saturated_dbm", "min_aclr_db", "max_evm_db"}


class _Part(NamedTuple):
    length: int
    starts: list[int]
    task: Task[MprCounts]


def why_unmapped(case: Case) -> str | None:
    """For a case of one scheme: what ties it to its own allocation, if anything."""
    settings, config = case.schemes[0], case.link_config
    if not isinstance(settings, McsSettings) or settings.searches or settings.plugin:
        return f"a scheme of type {settings.type!r}"
    causes = {
        "guard_tones": settings.guard_tones,
        "crest reduction": config.crest_reduction,
        "a [[stage]]": config.stages_at("transmitter", "antenna"),
    }
    return next(filter(causes.get, causes), None)


def unmapped_limits(case: Case) -> list[str]:
    """The keys of limits that hold only for the config's own allocation."""
    given = case.all_limits.settings.model_dump(exclude_none=True, exclude=_MAPPED_LIMITS)
    return [
        *given,
        *(["the mask in [spectrum]"] if case.all_limits.spectrum.emission_points else []),
    ]


class MprMap:
    """For a case of one scheme. Lengths at which the scheme cannot be built are left out."""

    def __init__(self, case: Case) -> None:
        handset = case.all_limits.handset
        assert case.mpr_map and case.spectrum and handset
        self.plan, self.waveform = handset.plan, case.link.scheme.nr_waveform
        limits = case.all_limits.settings.model_dump(include=_MAPPED_LIMITS, exclude_none=True)
        spectrum = case.spectrum.model_copy(update={"emission_points": None, "notches_hz": None})
        self._case = replace(
            case, limits=LimitsSettings(**limits), spectrum=spectrum, frontier=None
        )
        self._cache, total = BuildCache(), handset.allocation.channel_blocks
        transmitter = case.link.transmitter
        slides = len(transmitter.stages) == 1 and not transmitter.needs_samples
        step = case.mpr_map.step or (1 if slides else _coarse_step(total))
        self.parts: list[_Part] = []
        for length, starts in _lattice(total, step):
            for group in [starts] if slides else [[start] for start in starts]:
                with suppress(InputError):
                    self.parts.append(_Part(length, group, self._task(length, group)))

    def _task(self, length: int, starts: list[int]) -> Task[MprCounts]:
        case, middle = self._case, (starts[0] + starts[-1]) // 2
        tones = Allocation(self.plan, middle + np.arange(length)).tones
        moved = replace(case, grid=case.grid.model_copy(update={"tones": format_tones(tones)}))
        scheme = case.schemes[0].model_copy(update={"fec": None})
        moved = moved.with_scheme(scheme, case.grid.window, self._cache)
        return trial_task(moved, MprTrials, shifts=[start - middle for start in starts])

    def rows(self, runner: Runner) -> Iterator[dict[str, Any]]:
        for length, starts, task in self.parts:
            if not (tally := runner.tally(task)).symbols:
                continue
            found = zip(starts, tally.counts.mpr_db, tally.counts.limited_by, strict=True)
            for start, mpr_db, limit in found:
                allocation = Allocation(self.plan, start + np.arange(length))
                yield {
                    "start": start,
                    "length": length,
                    "allocation": allocation.position,
                    "mpr_db": mpr_db,
                    "allowed_mpr_db": allocation.allowed_mpr_db(self.waveform),
                    "limited_by": limit,
                }


def _lattice(total: int, step: int) -> list[tuple[int, list[int]]]:
    """Each length with its starts. The shortest, and both edges, are always among them."""
    lengths = sorted({1, 2, *range(step, total, step), total})
    return [(n, sorted({*range(0, total - n, step), total - n})) for n in lengths]


def _coarse_step(total: int) -> int:
    def allocations(step: int) -> int:
        return sum(len(starts) for _, starts in _lattice(total, step))

    return next(step for step in count(1) if allocations(step) <= _MOST_SEPARATE_ALLOCATIONS)
