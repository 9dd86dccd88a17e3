"""`sncsim run`."""

import re
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from sim.cli.options import PATH, parsed, set_option, width, worker_options

_PLAIN = re.compile(r"[\w\\/:.=+-]+")  # what neither cmd.exe nor PowerShell acts on


@click.command()
@click.argument("config", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="Default: results/<config name>.")
@worker_options
@set_option
def command(
    config: Path,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    wait_seconds: float | None,
    settings: tuple[str, ...],
) -> None:
    """Run or resume an experiment.

    Writes tables, figures and report.html, and prints a summary. Ctrl-C saves what there is.
    """
    from sim.api.experiments import Interrupted, run
    from sim.core.allocator import keep_freed_memory
    from sim.report.summary import summary_text

    keep_freed_memory()
    words = ["sncsim", "run", str(config), *(word for s in settings for word in ("--set", s))]
    stored = config.name == "summary.json"
    out = out or Path("results") / (config.resolve().parent.name if stored else config.stem)
    began, interrupted = time.monotonic(), False
    bar = ExitStack()

    def summarise(results: Any) -> None:
        bar.close()
        with suppress(BrokenPipeError):  # as under `| head`, which must not cost the report
            click.echo(summary_text(results.summary, width()))

    try:
        with bar:
            results = run(
                config,
                out,
                workers=workers,
                scheduler=scheduler,
                wait_seconds=wait_seconds,
                settings=parsed(settings),
                progress=bar.enter_context(progress_bar()),
                counted=summarise,
                command=_shell_line(words),
            )
    except Interrupted as interrupt:
        results, interrupted = interrupt.results, True
    work = (
        f"Simulated {results.simulated:,} symbols" if results.simulated else "Simulated nothing new"
    )
    report = out / "report.html"
    where = f"Open {report}" if report.exists() else f"The tables are in {out}, with no figures yet"
    if any(out.glob("winners/*.toml")) and "frontier" in results.tables and not interrupted:
        click.echo(f"\n{out / 'winners'} has a config for each winner.")
    click.echo(f"\n{work} in {time.monotonic() - began:.1f} s. {where}")
    if interrupted:
        given = {"--out": out, "--scheduler": scheduler, "--wait-seconds": wait_seconds}
        options = (str(word) for pair in given.items() if pair[1] is not None for word in pair)
        again = _shell_line([*words, *options])
        click.echo(f"Interrupted, and saved. To go on, run: {again}", err=True)
        sys.exit(1)


def _shell_line(words: list[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if _PLAIN.fullmatch(word) else _windows_quoted(word) for word in words)


def _windows_quoted(word: str) -> str:
    """In double quotes, as cmd.exe takes no others. Backslashes count only before a quote."""
    return '"' + re.sub(r'(\\*)("|$)', lambda m: 2 * m[1] + '\\"' * len(m[2]), word) + '"'


@contextmanager
def progress_bar() -> Iterator[Callable[..., None]]:
    """A bar on a terminal; in a log file, a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    bar = Progress(
        BarColumn(30),
        MofNCompleteColumn(),
        text,
        console=console,
        transient=True,
        auto_refresh=False,
    )
    task, began, due = bar.add_task(""), time.monotonic(), 0.0
    unknown, said = "starting", ""

    def show(status: Any, activity: str = "") -> None:
        """An `activity` stands in place of the time left."""
        nonlocal due, unknown, said
        known, left = status.seconds_left is not None or bool(activity), activity or unknown
        if known and not activity:
            left, unknown = f"about {timedelta(seconds=round(status.seconds_left))} left", "stalled"
        if console.is_terminal:
            bar.update(
                task,
                completed=status.done,
                total=status.total,
                description=f"{left} · {status.label}",
                refresh=True,
            )
            bar.start()
        elif (now := time.monotonic()) >= due and (known or left != said):
            due, said = now + min(max(now - began, 5), 300), left
            click.echo(f"{status.done}/{status.total} done, {left}: {status.label}", err=True)

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()
