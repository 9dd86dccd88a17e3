"""`sncsim design`."""

import json
from contextlib import suppress
from math import log10
from pathlib import Path
from typing import Any

import click

from sim.cli.options import PATH, json_option, print_json, print_table
from sim.core.errors import InputError

_MAX_ROWS = 14
_PLOTTED_LIMITS = (1.6, 2.0, 2.5, 3.2, 4.0)
Facts = dict[str, Any]


@click.command()
@click.option(
    "--tones", metavar="TONES", help='Ranges such as "-26..-1, 1..26", or a preset\'s name.'
)
@click.option("--preset", metavar="NAME", help="A standard's tones, such as 802.11a or LTE-DL-5.")
@click.option("--exclude-pilots", is_flag=True, help="Leave the preset's pilot tones empty.")
@click.option("--resource-blocks", metavar="BLOCKS", help="The allocation, such as 0..3.")
@click.option("--blank-resource-blocks", metavar="BLOCKS", help="Resource blocks to leave empty.")
@click.option("--mask-file", metavar="FILE", help="A file of 0 and 1.")
@click.option(
    "--mask-order", metavar="centred|fft", help="Where DC is in that file. Default: centred."
)
@click.option("--notches", metavar="TONES", help="Tones to leave empty.")
@click.option(
    "--notch-hz",
    "notches_hz",
    type=(float, float),
    multiple=True,
    metavar="LOW HIGH",
    help="A band to leave empty, in Hz from DC. Repeatable.",
)
@click.option("--spacing-hz", type=float, help="The tone spacing, for --notch-hz without a preset.")
@click.option(
    "--max-papr", type=float, required=True, metavar="RATIO", help="A ratio: 4 is 6.02 dB."
)
@click.option("--q", type=int, default=4, show_default=True, help="The number of phases.")
@click.option("--min-distance", type=float, help="The least Euclidean distance between words.")
@click.option("--max-decode-seconds", type=float, help="The longest time to decode a noisy word.")
@click.option("--modulation", metavar="NAME", help="The shaped waveform's: qpsk, 16qam or 64qam.")
@click.option("--code-only", is_flag=True, help="Skip the search for a shaped waveform.")
@click.option(
    "--plot", type=PATH, metavar="FILE", help="Draw bits against the limit to a PNG, PDF or SVG."
)
@json_option
def command(
    plot: Path | None, as_json: bool, modulation: str | None, code_only: bool, **options: Any
) -> None:
    """Find a code and a waveform for a mask and a PAPR limit."""
    from sim.codes.design.search import Goal, PaprLimitError, search
    from sim.codes.groups import DesignedCode
    from sim.codes.masks import Mask
    from sim.codes.presets import PRESETS
    from sim.codes.tones import format_tones
    from sim.core.errors import choice, spelling
    from sim.core.settings import normalised, validate
    from sim.link.schemes.shaped.levels import BITS_PER_VALUE

    options = normalised(options)
    if "preset" not in options and spelling(options.get("tones", "")) in map(spelling, PRESETS):
        options["preset"] = options.pop("tones")
    goal = validate(Goal, {key: options.pop(key) for key in Goal.model_fields if key in options})
    mask = validate(Mask, options)
    if code_only and modulation:
        raise InputError(f"--modulation {modulation} does nothing with --code-only: remove one")
    modulation = choice("--modulation", modulation or "qpsk", BITS_PER_VALUE)
    allowed = mask.allowed()
    if plot:
        from sim.report.style import check_figure_path

        check_figure_path(plot)
    grid = {"tones": format_tones(allowed)} | ({"spacing_hz": mask.spacing} if mask.spacing else {})
    if mask.preset:
        plan = PRESETS[mask.preset]
        grid |= {"fft_size": plan.fft_size, "cyclic_prefix": plan.cyclic_prefix}

    try:
        found = search(allowed, goal)
    except PaprLimitError as error:
        shaped = None if code_only else _shaped(allowed, grid, goal.max_papr, modulation)[0]
        other = ". The shaped waveform does meet it, with {bits} bits:\n\n{config}"
        raise InputError(f"{error}{other.format(**shaped) if shaped else ''}") from None
    shaped, why_not = (None, "") if code_only else _shaped(allowed, grid, goal.max_papr, modulation)
    code, front = found.chosen, [_facts(DesignedCode(offer.design())) for offer in found.front]
    snc = _facts(DesignedCode(found.best_snc.design())) if found.best_snc else None
    keys = goal.model_dump(exclude_defaults=True) | {"q": goal.q, "design": code.design}
    answer = _facts(code) | {"allowed": grid["tones"], "front": front, "best_snc": snc}
    answer |= {"config": _config(grid, "designed", keys), "shaped": shaped}
    if plot:
        _draw(plot, allowed, code, answer, goal.max_papr)
    if as_json:
        print_json(answer)
    else:
        _print(allowed, code, answer, why_not)


def _facts(code: Any) -> Facts:
    own = {"coding_gain_db": code.coding_gain_db, "design": code.design}
    return _sizes(code) | code.facts() | own


def _sizes(scheme: Any) -> Facts:
    from sim.codes.tones import format_tones

    return {
        "bits": scheme.bits,
        "tones": format_tones(scheme.tones),
        "tones_used": len(scheme.tones),
    }


def _shaped(allowed: Any, grid: Facts, limit: float, modulation: str) -> tuple[Facts | None, str]:
    """The shaped waveform with the most bits, or why there is none."""
    from sim.link.schemes.shaped.scheme import most_bits

    try:
        scheme = most_bits(allowed, limit, modulation)
    except InputError as error:
        return None, str(error)
    keys = {"max_papr": limit, "modulation": modulation}
    own = {"rate": scheme.bits / len(allowed), "config": _config(grid, "shaped", keys)}
    return _sizes(scheme) | scheme.facts() | {"modulation": modulation} | own, ""


def _draw(path: Path, allowed: Any, code: Any, answer: Facts, limit: float) -> None:
    from sim.codes.tones import parse_tones
    from sim.link.schemes.shaped.scheme import most_bits
    from sim.report.design_figure import design_figure
    from sim.report.style import save_figure

    rows = [(f"Code: {g.bits} bits", g.tones, 0) for g in code.groups]
    curve = {}
    if shaped := answer["shaped"]:
        rows.append((f"Shaped: {shaped['bits']} bits", parse_tones(shaped["tones"]), 1))
        curve[limit] = shaped["bits"]
        for other in (other for other in _PLOTTED_LIMITS if not 0.9 < other / limit < 1.1):
            with suppress(InputError):  # too tight for this mask
                curve[other] = most_bits(allowed, other, shaped["modulation"], quick=True).bits
    codes = {row["papr_bound"]: row["bits"] for row in answer["front"]}
    save_figure(
        lambda: design_figure(allowed, rows, codes, dict(sorted(curve.items())), limit), path
    )


def _print(allowed: Any, code: Any, answer: Facts, why_not: str) -> None:
    from sim.report.tone_map import tone_map_text

    shaped, gain = answer["shaped"], answer["coding_gain_db"]
    if shaped:
        # Against QPSK, square QAM's points lie closer for each bit by this much.
        loss = {"qpsk": 0, "16qam": 10 * log10(2.5), "64qam": 10 * log10(7)}[shaped["modulation"]]
        pairs = {
            "Bits per symbol": [str(each["bits"]) for each in (answer, shaped)],
            "Bits per tone": [f"{each['bits'] / len(allowed):.2f}" for each in (answer, shaped)],
            "PAPR bound": [f"{each['papr_bound']:.3g}" for each in (answer, shaped)],
            "Minimum distance": [f"{answer['min_distance']:.2f}", "–"],
            "Gain over QPSK (dB)": [f"{gain:.1f}", f"{-loss - shaped['added_energy_db']:z.1f}"],
        }
        print_table([["", "Code", "Shaped"], *([name, *cells] for name, cells in pairs.items())])
        click.echo(f"\n{_advice(answer['bits'], shaped['bits'], gain)}\n")
    elif why_not:
        click.echo(f"There is no shaped waveform: {why_not}.\n")
    _print_front(answer["front"], code.bits, answer["best_snc"])
    click.echo(f"\nChosen: {code.construction}. Each letter is a group; a dot is an unused tone.\n")
    click.echo(tone_map_text(allowed, [group.tones for group in code.groups]))
    configs = [answer["config"], *([shaped["config"].partition("\n\n")[2]] if shaped else [])]
    them = "them" if shaped else "it"
    click.echo(f"\nTo simulate {them}, paste this into a config:\n\n" + "\n\n".join(configs))


def _advice(code_bits: int, shaped_bits: int, gain_db: float) -> str:
    if shaped_bits <= code_bits:
        return "Take the code: the shaped waveform carries no more here."
    more = f"Take the shaped waveform for data: {shaped_bits / code_bits:.1f} times the bits"
    if gain_db < 0.5:
        return f"{more}.\nThis code has no coding gain; --min-distance finds one that has."
    return f"{more}.\nTake the code for a few bits on a weak link: it needs no further FEC."


def _print_front(front: list[Facts], chosen: int, snc: Facts | None) -> None:
    """Every few rows of a long front, always with the chosen one and its neighbours."""
    at, stride = [row["bits"] for row in front].index(chosen), -(-len(front) // _MAX_ROWS)
    marked = [
        ("chosen" if i == at else "", row)
        for i, row in enumerate(front)
        if i % stride == 0 or abs(i - at) < 2
    ]
    columns = {
        "papr_bound": ("PAPR bound", ".3f"),
        "bits": ("Bits", "d"),
        "tones_used": ("Tones used", "d"),
        "min_distance": ("Distance", ".2f"),
        "coding_gain_db": ("Gain (dB)", "z.1f"),
        "construction": ("Construction", ""),
    }
    cells = [["Codes", *(title for title, _ in columns.values())]]
    for mark, row in marked + ([("paper's", snc)] if snc else []):
        cells.append([mark, *(format(row[key], form) for key, (_, form) in columns.items())])
    print_table(cells, left=(0, len(columns)))


def _config(grid: Facts, kind: str, keys: Facts) -> str:
    def pairs(table: Facts) -> list[str]:
        return [f"{key} = {json.dumps(value)}" for key, value in table.items() if key != "design"]

    lines = ["[grid]", *pairs(grid), "", "[[scheme]]"]
    lines += pairs({"name": kind.capitalize(), "type": kind} | keys)
    if "design" in keys:
        lines += ["design = [", *(f"  {{ {', '.join(pairs(g))} }}," for g in keys["design"]), "]"]
    return "\n".join(lines)
