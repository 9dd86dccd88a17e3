"""Figures as jobs: each knows by a digest when it is current, and any process can draw it."""

import gc
import hashlib
import threading
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, metadata
from pathlib import Path

from sim.codes.tones import parse_tones
from sim.exchange.references import Reference
from sim.experiment.sweeps import stored_sweeps
from sim.report.run_data import FIGURES, RunData, table_for, usual_figures

_ONE_SIZE = ("mask", "envelope", "constellation")  # the others also come at a column's width
_DRAWN_FACTS = ("name", "tones", "sweep_value", "papr_", "tight_", "peak_dbm", "spectrum_")
Files = dict[str, bytes]


@dataclass(frozen=True, eq=False)
class Job:
    """One figure at one size. `runs` hold only what it may show."""

    name: str
    column: bool
    runs: Mapping[str, RunData]
    references: Sequence[Reference]
    axis: str | None

    @property
    def files(self) -> list[str]:
        """The report shows the narrow image on a phone."""
        if self.column:
            return [f"{self.name}_column.pdf", f"store/{self.name}_narrow.png"]
        return [f"{self.name}.png", f"{self.name}.pdf"]

    @cached_property
    def digest(self) -> str:
        data = [(label, run.digest) for label, run in self.runs.items()]
        return hashlib.sha256(
            repr([_code(), data, self.references, self.axis]).encode()
        ).hexdigest()

    def draw(self) -> Files:
        from sim.report import style  # Matplotlib loads only if something is to be drawn
        from sim.report.figures import figures

        collecting = gc.isenabled()
        gc.disable()  # a figure is many small objects, and collecting among them takes a fifth
        try:
            with style.house_style(self.column):
                ((_, figure),) = figures(self.runs, self.references, [self.name], self.axis)
                return {name: style.rendered(figure, name[-3:]) for name in self.files}
        finally:
            if collecting:
                gc.enable()


def figure_files(names: Sequence[str]) -> list[str]:
    """The names of these figures' files, other than those in the store."""
    files = []
    for name in names:
        files += [f"{name}.png", f"{name}.pdf"]
        if name not in _ONE_SIZE:
            files.append(f"{name}_column.pdf")
    return files


def jobs_for(
    runs: Mapping[str, RunData], references: Sequence[Reference] = (), axis: str | None = None
) -> list[Job]:
    usual = {
        name for run in runs.values() for name in usual_figures(run.tables, run.summary["config"])
    }
    if not _tones_differ(runs.values()):
        usual.discard("mask")
    labelled = dict(runs) if len(runs) > 1 else {"": next(iter(runs.values()))}
    parts: dict[str, dict[str, RunData]] = {}
    jobs = []
    for name in (name for name in FIGURES if name in usual):
        if (table := table_for(name)) not in parts:
            parts[table] = {label: _part(run, table) for label, run in labelled.items()}
        own = [curve for curve in references if table_for(curve.figure) == table]
        sizes = (False,) if name in _ONE_SIZE else (False, True)
        jobs += [Job(name, column, parts[table], own, axis) for column in sizes]
    return jobs


def _tones_differ(runs: Iterable[RunData]) -> bool:
    """Whether the figure of the mask would have unlike bars. It shows a sweep's first value."""
    bars = set()
    for run in runs:
        config = run.summary["config"]
        sweeps = stored_sweeps(config)
        bars.add((sweeps[0]["cases"][0] if sweeps else config)["grid"]["tones"])
        bars.update(scheme["tones"] for scheme in run.schemes if run.rows("envelope", scheme))
    return len({tuple(parse_tones(tones)) for tones in bars}) > 1


def _part(run: RunData, table: str) -> RunData:
    """What the figures of one table need, so that a change in the rest redraws none of them."""
    config, several = run.summary["config"], len(stored_sweeps(run.summary["config"])) > 1
    needed = [table, "ber"] if several else [table]
    tables = {name: run.tables.get(name, []) for name in needed}
    measures = {"ber": ("ber", "bler"), "papr": ("ccdf",)}.get(table, ())
    tables["theory"] = [row for row in run.tables.get("theory", []) if row["measure"] in measures]
    if several or table in ("sweep", "frontier"):
        keys = ("schemes", "config", "frontier", "frontiers")
        return RunData({key: run.summary[key] for key in keys if key in run.summary}, tables)
    schemes = [{k: v for k, v in s.items() if k.startswith(_DRAWN_FACTS)} for s in run.schemes]
    kept = {key: config[key] for key in ("grid", "spectrum", "limits", "sweep") if key in config}
    kept["ber"] = {"esn0_db": []} if "esn0_db" in config.get("ber", {}) else {}
    return RunData({"schemes": schemes, "config": kept}, tables)


@cache
def _code() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources).hexdigest() + metadata.version("matplotlib")


def drawn(
    jobs: Sequence[Job], pool: Executor | None, processes: int
) -> Generator[tuple[Job, Files], None, None]:
    """Yield each job with its files. This thread starts at once, and processes join when ready."""
    waiting, delegated = deque(jobs), dict[Job, Future]()
    lock = threading.Lock()

    def feed() -> None:
        assert pool is not None
        with suppress(Exception):  # whatever a process fails to draw is drawn here
            pool.submit(_warm_up).result()
            while True:
                with lock:
                    job = waiting.pop()
                    future = delegated[job] = Future[Files]()
                try:
                    future.set_result(pool.submit(job.draw).result())
                except BaseException as error:
                    future.set_exception(error)
                    raise

    for _ in range(min(processes, len(jobs) - 1) if pool else 0):
        threading.Thread(target=feed, daemon=True).start()
    try:
        while True:
            with lock:
                job = waiting.popleft() if waiting else None
            if job is None:
                break
            yield job, job.draw()
        for job, future in delegated.items():
            yield job, job.draw() if future.exception() else future.result()
    finally:
        with lock:
            waiting.clear()


def _warm_up() -> None:
    import_module("sim.report.figures")
