"""Running an experiment from Python: the one place that joins experiment and report."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, integer, located, real
from sim.core.limits import MAX_WORKERS
from sim.experiment.case import Case
from sim.experiment.config import ConfigSource, load_experiment
from sim.experiment.frontier_search import Frontier
from sim.experiment.result_tables import Entry, planned_tables, tabulate
from sim.experiment.runner import Runner, Status
from sim.experiment.sweeps import Place
from sim.experiment.tasks import scheme_tasks
from sim.experiment.workers import LocalWorkers, Workers
from sim.files.inputs import tracking_inputs
from sim.report.folder import output_folder, run_files
from sim.report.results import Results

_WAIT_SECONDS = 120.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `results` holds what was counted, and any folder has it too."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


@tracking_inputs()
def run(
    config: ConfigSource,
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    wait_seconds: float | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[Status], None] | None = None,
    counted: Callable[[Results], None] | None = None,
    command: str | None = None,
) -> Results:
    """Run a config file or dict.

    With `out`, counts are stored there as they finish, a second call resumes, and tables, figures
    and a report are written. `workers` defaults to every core. `scheduler` is a Dask address,
    `Client` or cluster object, which may be without workers for `wait_seconds`, 120 by default.
    `settings` overrides keys, as in {"ber.max_symbols": 1e6}. `progress` is called a few times a
    second, and `counted` gets the results before the figures are drawn. `command` is recorded as
    the way to reproduce the run.
    """
    start = _workers(workers, scheduler, wait_seconds)
    experiment = load_experiment(config, settings)
    first, entries = experiment.cases[0][1], _entries(experiment.cases)
    frontier = Frontier(first) if "frontier" in first.sections else None
    tasks = [task for *_, planned in entries for task in planned]
    if not tasks:
        raise InputError("nothing to measure: add [papr], [ber], [spectrum] or [frontier]")
    _calibrate(entries)  # an unreachable back-off fails here, before any work
    for task in tasks if workers != 1 else ():
        _ = task.parcel and task.parcel.packed  # and so does a scheme that cannot travel

    names = run_files(planned_tables(experiment), first.as_config())
    with nullcontext() if out is None else output_folder(Path(out), names) as folder:
        runner = Runner([] if frontier else tasks, folder.store if folder else None)
        if frontier:
            frontier.start(runner)
        runner.run(start, progress or (lambda status: None))
        if frontier:  # each scheme has its own back-off
            entries = _entries([({}, each.case) for each in frontier.contenders])
            runner.add(task for *_, planned in entries for task in planned)
        summary, tables = tabulate(experiment, entries, runner, frontier)
        results = Results(
            summary | ({"command": command} if command else {}), tables, runner.simulated
        )
        if folder:
            folder.write_tables(results)
        try:
            if counted:
                counted(results)
            if folder:
                folder.write_figures({folder.path.resolve().name: results}, workers=workers)
        except KeyboardInterrupt:
            raise Interrupted(results) from None
    if not summary["complete"]:
        raise Interrupted(results)
    return results


def _entries(cases: list[tuple[Place, Case]]) -> list[Entry]:
    return [
        (place, case, scheme, scheme_tasks(case, scheme))
        for place, case in cases
        for scheme in case.schemes
    ]


def _calibrate(entries: list[Entry]) -> None:
    """Once for each scheme and amplifier, whatever else a sweep changes."""
    drives: dict[Any, Any] = {}
    for _, case, scheme, _ in entries:
        link = case.links[scheme.name]
        key = link.scheme.inner_scheme, link.amplifier and link.amplifier.model_dump_json()
        with located(f"[amplifier] with scheme {scheme.name!r}"):
            link.drive = drives[key] = drives.get(key) or link.drive


def _workers(count: int | None, scheduler: Any, wait: float | None) -> Callable[[], Workers]:
    if scheduler is None:
        if wait is not None:
            raise InputError(f"wait_seconds = {wait} does nothing without a scheduler: remove it")
        from loky import cpu_count  # unlike os.cpu_count, it heeds affinity and container quotas

        count = cpu_count() if count is None else integer("workers", count, 1, MAX_WORKERS)
        return partial(LocalWorkers, count)
    if count is not None:
        raise InputError(f"workers = {count} does nothing with a scheduler, whose cluster decides")
    from sim.experiment.cluster import DaskWorkers

    wait = _WAIT_SECONDS if wait is None else real("wait_seconds", wait, 0, inf)
    return partial(DaskWorkers, scheduler, wait)
