"""`sncsim verify`."""

import sys
from math import log10
from pathlib import Path
from typing import Any

import click

from sim.cli.options import PATH, json_option, print_json


@click.command()
@click.argument("file", type=PATH)
@click.option("--q", type=int, help="The entries are phases in Z_q, and x marks a null.")
@click.option("--values", is_flag=True, help="Whole numbers from 0 up are values, so 0 is a null.")
@click.option("--columns", is_flag=True, help="Each column is one sequence.")
@click.option("--rows", is_flag=True, help="Each row is one sequence, even under headings.")
@click.option("--variable", metavar="NAME", help="The array to take from a .mat or .npz file.")
@click.option(
    "--set-axis", type=int, help="A 3-D array's axis of sets. Default: 0, or 2 in a .mat."
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1e100),
    help="The sidelobe allowed. Default: what rounding to the file's decimals could cause.",
)
@click.option(
    "--oversampling",
    type=int,
    default=8,
    show_default=True,
    help="The oversampling of the sampled PAPR.",
)
@click.option(
    "--plot",
    type=PATH,
    metavar="FILE",
    help="Draw correlations and envelopes to a PNG, PDF or SVG.",
)
@json_option
def command(
    file: Path,
    tolerance: float | None,
    oversampling: int,
    plot: Path | None,
    as_json: bool,
    **layout: Any,
) -> None:
    """Check whether your sequences are complementary, or a MOCS.

    FILE is text, CSV, .xlsx, .npy, .npz or .mat. A sequence is a row, or a column under a heading.
    A blank line or a third axis separates sets. Exits 1 if the check fails.
    """
    from sim.codes.tones import format_tones
    from sim.sequences.reading import read_sequences
    from sim.sequences.verdict import verdict

    reading = read_sequences(file, **layout)
    found = verdict(reading, tolerance, oversampling)
    if plot:
        from sim.report.sequence_figures import set_figure
        from sim.report.style import save_figure

        save_figure(lambda: set_figure(reading.sets), plot)
    if as_json:
        print_json(found)
    else:
        click.echo("\n".join(_lines(found, format_tones(found["nulls"]))))
    sys.exit(1 if found["problem"] else 0)


def _lines(found: dict[str, Any], nulls: str) -> list[str]:
    shape = found["sets"], found["set_size"], found["length"]
    first, second = (number + 1 for number in found["worst_sets"])
    where = (
        ""
        if shape[0] == 1
        else f" in set {first}"
        if first == second
        else f" between sets {first} and {second}"
    )
    answer = {True: "yes", False: "no"}
    sets = "sets" if shape[0] > 1 else "set"
    lines = [f"Read {shape[0]} {sets} of {shape[1]} sequences of length {shape[2]}."]
    lines += [f"Assumed: {assumption}." for assumption in found["assumptions"]]
    lines += ["", f"Complementary: {answer[found['complementary']]}"]
    if shape[0] > 1:
        complete = ", complete" if found["complete"] else ""
        kind = f", a {shape}-MOCS{complete}" if found["mocs"] else ""
        lines.append(f"MOCS: {answer[found['mocs']]}{kind}")
    place = f" at shift {found['worst_shift']}{where}" if found["worst_sidelobe"] > 1e-9 else ""
    lines.append(
        f"Worst sidelobe: {round(found['worst_sidelobe'], 9):.4g}{place} "
        f"(tolerance {found['tolerance']:.2g})"
    )
    if found["papr"]:
        lines.append(
            f"PAPR: {found['papr']:.4f} ({10 * log10(found['papr']):.2f} dB) at "
            f"{found['oversampling']}× oversampling, {found['papr_continuous']:.4f} continuous"
        )
    zeros = found["other_zeros"]
    extra = f", and {zeros} zeros that not every sequence has" if zeros else ""
    lines.append(f"Nulls (positions from 0): {nulls or 'none'}{extra}")
    passes = "passes" if found["problem"] else "also passes"
    return lines + [f"It {passes} if read with {flag}." for flag in found["would_pass_with"]]
