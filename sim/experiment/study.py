"""The tasks of a whole run, and when the runner gets them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from sim.core.errors import InputError, located
from sim.experiment.backoff_search import Tuned
from sim.experiment.case import Case
from sim.experiment.mpr_map import MprMap, why_unmapped
from sim.experiment.runner import Runner, Wait
from sim.experiment.sweeps import Place, place_columns, place_text
from sim.experiment.tasks import SchemeTasks, Task, scheme_tasks
from sim.experiment.transmitter_search import (
    check_search,
    needs_search,
    tuned,
    tunes_crest_reduction,
)
from sim.link.transmitter.transmitter import Calibration


class Entry(NamedTuple):
    """A place in the sweeps, one scheme alone in its case, and that scheme's tasks.

    While the scheme's transmitter has anything left to choose, it has no tasks.
    """

    place: Place
    case: Case
    tasks: SchemeTasks | None
    tuned: Tuned | None = None
    """What a search found, if there was one."""

    @classmethod
    def of(cls, place: Place, case: Case) -> Self:
        tasks = scheme_tasks(case, case.schemes[0])  # it refuses what could not be measured
        check_search(case)
        return cls(place, case, None if needs_search(case) else tasks)

    def after(self, search: Tuned) -> Self:
        tasks = scheme_tasks(search.case, search.case.schemes[0])
        return self._replace(case=search.case, tasks=tasks, tuned=search)


class Study:
    """A run. A scheme's tasks are known at the start, or once its transmitter is tuned."""

    def __init__(self, cases: list[tuple[Place, Case]]) -> None:
        self.entries = [
            Entry.of(place, case.alone(name)) for place, case in cases for name in case.links
        ]
        self._maps: list[tuple[Entry, MprMap]] = []

    @property
    def tasks(self) -> list[Task]:
        return [task for entry in self.entries for task in entry.tasks or ()]

    def check(self, uses_other_processes: bool) -> None:
        """Fail before any work on an unreachable back-off, or on a class that cannot travel."""
        case = self.entries[0].case
        if not (case.papr or case.ber or case.spectrum):
            raise InputError(
                "nothing to measure: add [papr], [ber], [spectrum], [limits] or [frontier]"
            )
        if case.ber and case.ber.baseline and not case.link_config.amplifier:
            raise InputError(
                f"[ber]: baseline = {case.ber.baseline!r}: net gain compares the output powers of "
                "an amplifier; add an [amplifier], or remove baseline"
            )
        self._calibrate()
        if uses_other_processes:
            for case in (entry.case for entry in self.entries):
                for plugin in filter(None, (case.schemes[0].plugin, *case.link_config.plugins)):
                    _ = plugin.packed

    def _calibrate(self) -> None:
        """Once for each transmitter, whatever else a sweep changes."""
        calibrations: dict[Any, Calibration] = {}
        for case in (entry.case for entry in self.entries):
            transmitter, config = case.link.transmitter, case.link_config.up_to_antenna()
            if handset := case.all_limits.handset:
                _ = handset.power_scale
            if not transmitter.stages or tunes_crest_reduction(case):
                continue
            tables = tuple(section.model_dump_json() for _, section in config.sections())
            key = transmitter.scheme.inner_scheme, transmitter.frame, tables, config.plugins
            where = "the transmitter" if config.stages else "[amplifier]"
            with located(f"{where} with scheme {case.schemes[0].name!r}"):
                calibrations[key] = calibrations.get(key) or transmitter.calibration
            transmitter.calibration = calibrations[key]

    def start(self, runner: Runner) -> None:
        runner.add(self.tasks)
        mapped = (
            each for each in self.entries if each.case.mpr_map and not why_unmapped(each.case)
        )
        self._maps = [(entry, MprMap(entry.case)) for entry in mapped]
        runner.add(part.task for _, each in self._maps for part in each.parts)
        for index, entry in enumerate(self.entries):
            if entry.tasks is None:
                runner.follow(self._search(index, runner))

    def _search(self, index: int, runner: Runner) -> Iterator[Wait]:
        yield self._show(index, (yield from tuned(self.entries[index].case, runner)))

    def _show(self, index: int, found: Tuned) -> list[Task]:
        """Make this the transmitter that the tables show for an entry, and return its tasks."""
        self.entries[index] = entry = self.entries[index].after(found)
        return list(entry.tasks or ())

    def warn(self) -> None:
        """Pass on the warnings of each transmitter's calibration."""
        for place, case, tasks, _ in self.entries:
            if tasks is not None:
                where = f" with {place_text(place)}" if place else ""
                case.link.transmitter.warn(f"scheme {case.schemes[0].name!r}{where}")

    def tables(self, runner: Runner) -> dict[str, list[dict[str, Any]]]:
        """The tables that a run adds to those of its measurements."""
        rows = [
            {"scheme": entry.case.schemes[0].name} | place_columns(entry.place) | row
            for entry, each in self._maps
            for row in each.rows(runner)
        ]
        return {"mpr_map": rows}

    def configs(self) -> dict[str, str]:
        """Config files that the results call for, by their paths in the output folder."""
        return {}

    def summary(self) -> dict[str, Any]:
        """The keys that a run adds to its summary."""
        return {}
