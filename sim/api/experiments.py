"""Running an experiment from Python: the one place that joins experiment and report."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, integer, real, warn_user
from sim.core.limits import MAX_WORKERS
from sim.experiment.config import ConfigSource, load_experiment
from sim.experiment.frontier_search import study_of
from sim.experiment.result_tables import planned_tables, tabulate
from sim.experiment.runner import Runner, Status
from sim.experiment.workers import LocalWorkers, Workers
from sim.files.inputs import tracking_inputs
from sim.report.corrections import corrected_figures
from sim.report.folder import output_folder, run_files
from sim.report.results import Results

_WAIT_SECONDS = 120.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run.

    Attributes
    ----------
    results : Results
        What was counted. Any output folder has it too.

    Examples
    --------
    >>> issubclass(Interrupted, KeyboardInterrupt)
    True
    """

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
    """Run an experiment, or resume it.

    Parameters
    ----------
    config : str, path or dict
        A config file, or the same as a dict.
    out : str or path, optional
        A folder. Counts are stored there as they finish, so that a second call resumes. Tables,
        figures and a report are written there too. Without it, nothing is written.
    workers : int, optional
        How many cores to use. Default: all.
    scheduler : str, Client or cluster, optional
        A Dask cluster to run on: its address, a client, or the cluster object.
    wait_seconds : float, optional
        How long that cluster may be without workers. Default: 120.
    settings : dict, optional
        Keys to override, such as {"ber.max_symbols": 1e6}.
    progress : callable, optional
        It is called a few times a second with a status: `done`, `total`, `label`, `seconds_left`.
    counted : callable, optional
        It is called with the results, before the figures are drawn.
    command : str, optional
        It is recorded as the way to reproduce the run.

    Returns
    -------
    Results
        The summary and the tables.

    Raises
    ------
    Interrupted
        On Ctrl-C, with what was counted so far.

    Examples
    --------
    >>> config = {"grid": {"tones": "1..16"}, "scheme": [{"type": "uncoded"}]}
    >>> results = run(config | {"ber": {"ebn0_db": 0}}, workers=1)
    >>> round(results.ber[0]["ber"], 2)  # Q(√2)
    0.08
    """
    start = worker_source(workers, scheduler, wait_seconds)
    experiment = load_experiment(config, settings)
    study = study_of(experiment.cases)
    study.check(uses_other_processes=workers != 1)

    names = run_files(planned_tables(experiment), experiment.cases[0][1].as_config())
    with nullcontext() if out is None else output_folder(Path(out), names) as folder:
        runner = Runner([], folder.store if folder else None)
        study.start(runner)
        runner.run(start, progress or (lambda status: None))
        study.warn()
        summary, tables = tabulate(experiment, study, runner)
        results = Results(
            summary | ({"command": command} if command else {}), tables, runner.simulated
        )
        if folder:
            changed = [] if runner.corrected else corrected_figures(folder.path, summary, tables)
            if changed:
                message = f"this version corrects figures in {out}: {', '.join(changed)}"
                warn_user(message)
            folder.write_tables(results)
            folder.write_winners(study.configs() if summary["complete"] else {})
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


def worker_source(count: int | None, scheduler: Any, wait: float | None) -> Callable[[], Workers]:
    if scheduler is None:
        if wait is not None:
            raise InputError(f"wait_seconds = {wait} does nothing without a scheduler: remove it")
        count = None if count is None else integer("workers", count, 1, MAX_WORKERS)
        return partial(LocalWorkers, count)
    if count is not None:
        raise InputError(f"workers = {count} does nothing with a scheduler: remove it")
    from sim.experiment.cluster import DaskWorkers

    wait = _WAIT_SECONDS if wait is None else real("wait_seconds", wait, 0, inf)
    return partial(DaskWorkers, scheduler, wait)
