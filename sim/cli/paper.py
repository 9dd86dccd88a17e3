"""`sncsim paper`."""

import sys
from collections import Counter
from pathlib import Path
from textwrap import fill
from typing import Any

import click

from sim.cli.options import PATH, json_option, print_json, print_table, width
from sim.core.errors import InputError
from sim.files.output import prepare_outputs, write_files


@click.command()
@click.option(
    "--plot",
    type=PATH,
    metavar="FILE",
    default="results/paper/theorem.png",
    show_default=True,
    help="Where to draw the PAPR of the theorem's words, as printed and as corrected.",
)
@click.option(
    "--tables", type=PATH, metavar="DIR", help="Write each table here, as CSV and as LaTeX."
)
@click.option("--force", is_flag=True, help="Replace tables that exist.")
@json_option
def command(plot: Path, tables: Path | None, force: bool, as_json: bool) -> None:
    """Recompute the paper's tables beside the printed values.

    Exits 1 on any mismatch other than the known errata.
    """
    from sim.paper.recomputation import COMPARED_CODE, reproduce
    from sim.paper.tables import table_files
    from sim.report.sequence_figures import distribution_figure
    from sim.report.style import save_figure

    if force and not tables:
        raise InputError("--force does nothing without --tables: remove it")
    found, paprs = reproduce()
    files = {tables / n: t for n, t in table_files(found["entries"]).items()} if tables else {}
    prepare_outputs(files, None if force else "exists: pass --force to replace it")
    code = "every word of {codebook} at q={q}, m={m}, v={v}, b={nulls}".format(**COMPARED_CODE)
    save_figure(lambda: distribution_figure(paprs, 4, f"PAPR of {code}"), plot)
    write_files(files)
    if as_json:
        print_json(found)
    else:
        _print(found, code, plot)
        if tables:
            click.echo(f"\nWrote each table to {tables}, as CSV and as LaTeX.")
    sys.exit(0 if found["ok"] else 1)


def _print(found: dict[str, Any], code: str, plot: Path) -> None:
    from sim.paper.tables import by_table, cell, title

    tally = Counter((entry["quantity"], entry["status"]) for entry in found["entries"])
    verdict = "The paper is reproduced" if found["ok"] else "The paper is NOT reproduced"
    counts = "; ".join(f"{name}: {count} {status}" for (name, status), count in tally.items())
    click.echo(f"{verdict}, {'but for' if found['ok'] else 'even with'} its known errata.")
    click.echo(fill(counts, width()) + "\n\nKnown errata:")
    click.echo("".join(f"  {erratum}\n" for erratum in found["errata"]))
    example, above = found["counterexample"], found["share_above_4"]
    click.echo("The main theorem at q={q}, m={m}, v={v}, π={permutation}:".format(**example))
    for name in ("as_printed", "corrected"):
        line = "{word}  PAPR {papr:.4f}  orthogonal: {orthogonal}".format(**example[name])
        click.echo(f"  {name.replace('_', ' '):10}  {line}")
    shares = f"{above['as printed']:.1%} as printed and {above['corrected']:.1%} corrected"
    click.echo(fill(f"Over {code}, PAPR exceeds 4 for {shares}. See {plot}", width()))
    for name, rows in by_table(found["entries"]).items():
        click.echo(f"\n{title(name)}")
        print_table([list(rows[0]), *(list(map(cell, row.values())) for row in rows)])
