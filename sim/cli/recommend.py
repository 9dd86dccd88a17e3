"""`sncsim recommend`."""

import sys
import time
from pathlib import Path

import click

from sim.cli.options import (
    PATH,
    guard_json,
    json_option,
    parsed,
    print_json,
    set_option,
    width,
    worker_options,
)
from sim.cli.run import progress_bar


@click.command()
@click.argument("config", type=PATH)
@click.option(
    "--bits",
    type=int,
    multiple=True,
    metavar="N",
    help="The payload of one OFDM symbol. Repeatable. Default: the whole frontier.",
)
@click.option("--out", type=PATH, metavar="DIR", help="Default: results/<config name>.")
@click.option(
    "--family",
    "families",
    multiple=True,
    metavar="NAME",
    help="Search only this family, such as ofdm, dft_spread or snc. Repeatable.",
)
@click.option("--no-crest-reduction", is_flag=True, help="Search only transmitters without it.")
@worker_options
@set_option
@json_option
def command(
    config: Path,
    bits: tuple[int, ...],
    out: Path | None,
    families: tuple[str, ...],
    no_crest_reduction: bool,
    workers: int | None,
    scheduler: str | None,
    wait_seconds: float | None,
    settings: tuple[str, ...],
    as_json: bool,
) -> None:
    """Say which waveform to build.

    CONFIG needs [grid], an [amplifier] and a limit. The search resumes after Ctrl-C. It exits with
    1 if nothing meets the limits.
    """
    from sim.api.recommending import recommend
    from sim.core.allocator import keep_freed_memory

    keep_freed_memory()
    guard_json(as_json)
    out, began = out or Path("results") / config.stem, time.monotonic()
    with progress_bar() as show:
        found = recommend(
            config,
            bits or None,
            out,
            families=families,
            crest_reduction=not no_crest_reduction,
            workers=workers,
            scheduler=scheduler,
            wait_seconds=wait_seconds,
            settings=parsed(settings),
            # The search adds tasks as it goes, so the open ones say nothing of the time left.
            progress=lambda status: show(status, "searching"),
        )
    if as_json:
        print_json(found.summary)
    else:
        click.echo(found.text(width()))
        written = ""
        if found.config:
            written = f" {out / 'best.toml'} is ready for run, export and decode."
        elif found.configs:
            written = f" {out / 'best'} has a config for each line."
        click.echo(f"\nSearched for {time.monotonic() - began:.0f} s.{written}")
    if not found.configs:
        sys.exit(1)
