"""An output folder: one writer at a time, and no file touched that we did not write."""

import hashlib
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sim.core.errors import InputError, RunError, warn_user
from sim.exchange.references import Reference
from sim.experiment.process_pool import process_pool, spare_processes
from sim.experiment.result_tables import TABLES, Row
from sim.experiment.signals import noting_interrupts
from sim.files.failures import write_failure
from sim.files.inputs import is_input
from sim.files.locks import Taken, locked
from sim.files.output import as_bytes, prepare_outputs, write_file, write_files
from sim.report.drawing import Files, Job, drawn, figure_files, jobs_for
from sim.report.page import report_html
from sim.report.run_data import FIGURES, RunData, usual_figures
from sim.report.summary import summary_latex
from sim.report.table_files import to_csv

_FOREIGN = "is in the way, and sncsim did not write it: move it, or choose another --out"
_DRAWN = [*figure_files(list(FIGURES)), "report.html"]
_WINNER = re.compile(r"(winners|best)/\w+\.toml")
RECOMMENDATION_FILES = [
    "best.toml",
    *(f"recommendation.{end}" for end in ("json", "csv", "png", "pdf")),
]
_TABLE_FILES = [f"{name}.csv" for name in TABLES]


def run_files(tables: Collection[str], config: Row) -> list[str]:
    """Every file of a run that has these tables."""
    drawn = figure_files(usual_figures(tables, config))
    return ["summary.json", "summary.tex", "report.html", *(f"{t}.csv" for t in tables), *drawn]


class Folder:
    """`store/outputs.json` lists the files that are ours to replace.

    `store/figures.json` has a hash for each figure's file, of its content and of what it shows.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.store = path, path / "store"
        self.ours: set[str] = set()

    def recall(self) -> None:
        try:
            self.ours = set(json.loads((self.store / "outputs.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            # In a copy of a run without its store, the summary shows what the run wrote.
            with suppress(OSError, ValueError, TypeError, KeyError):
                summary = json.loads((self.path / "summary.json").read_bytes())
                if "sncsim" in summary["versions"]:
                    self.ours = set(run_files(summary["tables"], summary["config"]))
        possible = ("summary.json", "summary.tex", *_TABLE_FILES, *_DRAWN, *RECOMMENDATION_FILES)
        known = (name for name in self.ours if name in possible or _WINNER.fullmatch(str(name)))
        self.ours = set(filter(self._has, known))

    def claim(self, names: Collection[str]) -> None:
        """Refuse, before any work, if one of `names` is an input or someone else's file."""
        prepare_outputs((self.path / name for name in names if name not in self.ours), _FOREIGN)
        # A run may go on from its own summary.json, which it writes back.
        prepare_outputs(self.path / name for name in names if name != "summary.json")

    def write_tables(self, results: RunData) -> None:
        files = {f"{name}.csv": to_csv(rows) for name, rows in results.tables.items()}
        files["summary.tex"] = summary_latex(results.summary)
        files["summary.json"] = json.dumps(results.summary, indent=1, ensure_ascii=False) + "\n"
        if not all(self._has(name, content) for name, content in files.items()):
            # Old figures beside new tables would look current.
            current = [n for job in jobs_for({"": results}) if self._kept(job) for n in job.files]
            self._publish({}, [name for name in _DRAWN if name not in current])
            self._publish(files, _TABLE_FILES)

    def write_winners(self, files: Mapping[str, str]) -> None:
        """A frontier's configs, in place of the earlier ones. A file that is not ours stays."""
        self.ours.update(name for name, text in files.items() if self._has(name, text))
        foreign = [name for name in files if name not in self.ours and (self.path / name).exists()]
        for name in foreign:
            warn_user(f"{self.path / name} {_FOREIGN}")
        free = {name: text for name, text in files.items() if name not in foreign}
        self._publish(free, self._configs_in("winners"))

    def write_recommendation(self, files: Mapping[str, bytes | str]) -> None:
        self._publish(files, [*RECOMMENDATION_FILES, *self._configs_in("best")])

    def _configs_in(self, folder: str) -> list[str]:
        return [name for name in self.ours if name.startswith(f"{folder}/")]

    def write_figures(
        self,
        runs: Mapping[str, RunData],
        references: Sequence[Reference] = (),
        axis: str | None = None,
        *,
        workers: int | None = None,
        afresh: bool = False,
    ) -> None:
        """Every figure as PNG and PDF, the curves at column width too, and one run's report.

        Figures that are current stay, unless `afresh`.
        """
        jobs = jobs_for(runs, references, axis)
        names = figure_files([job.name for job in jobs])
        if len(runs) == 1:
            names.append("report.html")
        self.claim(names)
        found = {job: {} if afresh else self._kept(job) for job in jobs}
        stale = [job for job in jobs if not found[job]]
        processes = spare_processes(workers) if len(stale) > 4 else 0
        pool = process_pool(processes) if processes else None
        # Matplotlib can turn a KeyboardInterrupt into another error, so it never meets one.
        with noting_interrupts() as interrupts, closing(drawn(stale, pool, processes)) as done:
            for job, content in done:
                if interrupts:
                    raise KeyboardInterrupt
                found[job] = content
            files = {name: content for each in found.values() for name, content in each.items()}
            checksums = {
                n: _checksum(job, content) for job in jobs for n, content in found[job].items()
            }
            if len(runs) == 1:
                ((title, results),) = runs.items()
                files["report.html"] = report_html(results, title, files).encode()
            self._publish(files | {"store/figures.json": json.dumps(checksums).encode()}, _DRAWN)

    def _kept(self, job: Job) -> Files:
        """The job's files if they are as it would draw them, or else none."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            checksums = json.loads((self.store / "figures.json").read_bytes())
            files = {name: (self.path / name).read_bytes() for name in job.files}
            if all(checksums[name] == _checksum(job, content) for name, content in files.items()):
                return files
        return {}

    def _has(self, name: str, content: str | bytes | None = None) -> bool:
        path = self.path / name
        with suppress(PermissionError):  # open in another program: writing it will say so
            return path.is_file() and (content is None or path.read_bytes() == as_bytes(content))
        return False

    def _publish(self, files: Mapping[str, bytes | str], among: Sequence[str]) -> None:
        """Write `files`, and remove our outdated files `among` these names."""
        seen = [name for name in files if not name.startswith("store/")]
        self.claim(seen)  # a long run leaves time for a file to appear
        try:
            self._record(self.ours.union(seen))
            write_files({self.path / n: new for n, new in files.items() if not self._has(n, new)})
            outdated = self.ours.intersection(among).difference(files)
            for path in (self.path / name for name in outdated):
                if not is_input(path):
                    path.unlink(missing_ok=True)
            self._record(self.ours - outdated)
        except OSError as error:
            raise write_failure(self.path, error) from None

    def _record(self, names: set[str]) -> None:
        write_file(self.store / "outputs.json", json.dumps(sorted(names)))
        self.ours = names


def _checksum(job: Job, content: bytes) -> str:
    return hashlib.sha256(job.digest.encode() + content).hexdigest()[:24]


@contextmanager
def output_folder(path: Path, names: Collection[str] = ()) -> Iterator[Folder]:
    """Lock a folder, and check that `names` may be written. The lock dies with the process."""
    folder = Folder(path)
    with ExitStack() as stack:
        try:
            folder.store.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder.store / "lock"))
        except Taken as taken:
            message = f"another run is using {path}: wait for it, or choose another --out"
            raise RunError(". ".join([message, *taken.args])) from None
        except OSError as error:
            raise InputError(
                f"cannot write to {path}: {error.strerror}. Choose another --out"
            ) from None
        folder.recall()
        folder.claim(names)
        yield folder
