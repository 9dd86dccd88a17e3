"""Options and printing that several commands use."""

import json
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from sim.experiment.case import Case

PATH = click.Path(path_type=Path, readable=False)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, such as ber.max_symbols=1e7 or scheme.NAME.m=6. Repeatable.",
)
scheme_option = click.option("--scheme", metavar="NAME", help="Which scheme, if there are several.")


def worker_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "--workers", type=int, metavar="N", help="How many cores to use. Default: all."
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."
        ),
        click.option(
            "--wait-seconds",
            type=float,
            metavar="S",
            help="How long to wait while a cluster has no workers. Default: 120.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def parsed(settings: Sequence[str]) -> dict[str, Any]:
    from sim.experiment.config_file import parse_setting

    return dict(map(parse_setting, settings))


def first_case(
    config: Any, settings: Sequence[str], may_run_code: bool = True, for_recording: bool = False
) -> "Case":
    """A config's case, or the first if it has a sweep."""
    from sim.experiment.config import load_experiment
    from sim.experiment.transmitter_search import needs_search

    case = load_experiment(
        config, parsed(settings), False, may_run_code, for_recording
    ).first_case()
    unused = ["papr", *(("channel", "interferer") if for_recording else ())]
    if not any(needs_search(case.alone(name)) for name in case.links):
        unused += ["ber", "spectrum"]
    for key in parsed(settings):
        if key.partition(".")[0].lower() in unused:
            click.echo(f"Warning: --set {key} does nothing here, only in a run", err=True)
    return case


def guard_json(as_json: bool) -> None:
    """Until the command ends, keep what users' classes print out of its JSON."""
    from sim.link.plugins.calls import keeping_stdout_clean

    if as_json:
        click.get_current_context().with_resource(keeping_stdout_clean())


def width() -> int:
    """The terminal's width. Tables for a file or a pipe are never folded."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 400


def print_table(cells: list[list[str]], left: Sequence[int] = (0,)) -> None:
    from sim.report.text_tables import cells_text

    click.echo(cells_text(cells, left, width()))


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=1))
