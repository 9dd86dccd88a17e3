"""The summary table of a run, for the terminal, HTML and LaTeX."""

import re
from html import escape
from itertools import pairwise
from textwrap import fill
from typing import Any

from sim.experiment.sweeps import main_key, place_of, stored_sweeps
from sim.report.key_names import key_label, key_setting
from sim.report.text_tables import Cells, cells_html, cells_text, tables_latex

_COLUMNS = {
    "bits": ("Bits per symbol", ".5g"),
    "rate": ("Bits per tone", ".3f"),
    "papr_bound_db": ("PAPR bound (dB)", ".2f"),
    "tight_papr_bound_db": ("Tighter bound (dB)", ".2f"),
    "added_energy_db": ("Added energy (dB)", ".2f"),
    "distorted_share": ("Share distorted", ".2g"),
    "papr_db_at_1e-3": ("PAPR at 1e-3 (dB)", ".2f"),
    "papr_max_db": ("PAPR max (dB)", ".2f"),
    "cubic_metric_db": ("Cubic metric (dB)", ".2f"),
    "input_backoff_db": ("Input back-off (dB)", ".2f"),
    "output_backoff_db": ("Output back-off (dB)", ".2f"),
    "ebn0_db_at_target": ("Eb/N0 at {target} (dB)", ".2f"),
    "esn0_db_at_target": ("Es/N0 at {target} (dB)", ".2f"),
    "total_degradation_db": ("Total degradation (dB)", ".2f"),
    "backoff_plus_ebn0_db": ("Back-off + Eb/N0 (dB)", ".2f"),
    "notch_depth_db": ("Notch depth (dB)", ".1f"),
    "worst_notch_depth_db": ("Worst notch (dB)", ".1f"),
    "aclr_db": ("ACLR (dB)", ".1f"),
    "evm_db": ("EVM (dB)", ".1f"),
    "mask_margin_db": ("Mask margin (dB)", ".1f"),
}
_CUTS = [list(_COLUMNS).index(key) for key in ("bits", "input_backoff_db", "notch_depth_db")]
_GROUPS = [list(_COLUMNS)[first:last] for first, last in pairwise([*_CUTS, len(_COLUMNS)])]
_NARROW = 8  # columns of figures that still fit a terminal or a page


def heading(key: str, summary: dict[str, Any]) -> str:
    return _COLUMNS[key][0].format(target=target_text(summary))


def target_text(summary: dict[str, Any]) -> str:
    targets = {
        f"{rate.upper()} " + re.sub(r"\.?0*e-0*", "e-", f"{scheme[f'target_{rate}']:e}")
        for scheme in summary["schemes"]
        for rate in ("ber", "bler")
        if f"target_{rate}" in scheme
    }
    return targets.pop() if len(targets) == 1 else "the target"


def number(value: Any, form: str) -> str:
    """A dash stands for a figure that does not apply or that the run did not reach."""
    return "–" if value is None else format(value, form)


def summary_tables(summary: dict[str, Any]) -> list[Cells]:
    """One table, or a few if it would be too wide."""
    schemes = shown_rows(summary)
    present = [key for key in _COLUMNS if any(key in scheme for scheme in schemes)]
    gaps = list(dict.fromkeys(gap["tones"] for s in schemes for gap in s.get("notches", ())))
    spare = {
        "worst_notch_depth_db": len(gaps) < 2,
        "esn0_db_at_target": usual_axis(summary) != "esn0",
        **dict.fromkeys(("bits", "rate"), "frontier" in summary),  # it tries many code rates
    }
    present = [key for key in present if not spare.get(key)]
    groups = (
        [present] if len(present) <= _NARROW else [[k for k in g if k in present] for g in _GROUPS]
    )
    labels = [["Scheme", *map(key_label, _shown_keys(summary))]]
    labels += [[s["name"], *map(str, shown_settings(summary, s).values())] for s in schemes]
    tables = [
        [[heading(k, summary) for k in keys]]
        + [[number(s.get(k), _COLUMNS[k][1]) for k in keys] for s in schemes]
        for keys in filter(None, groups)
    ]
    if 1 < len(gaps) <= _NARROW:
        depths = [{gap["tones"]: gap["depth_db"] for gap in s.get("notches", ())} for s in schemes]
        tables.append(
            [[f"Notch {gap} (dB)" for gap in gaps]]
            + [[number(each.get(gap), ".1f") for gap in gaps] for each in depths]
        )
    joined = [[a + b for a, b in zip(labels, cells, strict=True)] for cells in tables]
    best = summary.get("frontier", {}).get("best")
    return [_ranges(best), *joined] if best else joined


def _ranges(best: list[dict[str, Any]]) -> Cells:
    cells = [["Best scheme", "From saturated power over noise (dB)", "Up to (dB)", "Bits per tone"]]
    for each in best:
        bits = dict.fromkeys(f"{each[f'{end}_bits_per_tone']:.2f}" for end in ("least", "most"))
        ends = (number(each[key], ".1f") for key in ("from_db", "to_db"))
        cells.append([each["scheme"], *ends, " to ".join(bits)])
    return cells


def summary_notes(summary: dict[str, Any]) -> list[str]:
    """What a reader needs to know of the summary's rows and gaps."""
    schemes = shown_rows(summary)
    notes = [] if summary["complete"] else ["The run was interrupted: these figures are partial."]
    if frontier := summary.get("frontier"):
        notes.append(
            "Each scheme is at its least back-off within the limits; frontier.csv has every rate."
        )
        notes += [f"{name} {problem}." for name, problem in frontier["problems"].items()]
    if any("best" in scheme for scheme in schemes):
        notes.append("Each scheme is at its best back-off; sweep.csv has them all.")
        main = main_key(_keys(summary))
        values = next(s["values"] for s in stored_sweeps(summary["config"]) if s["key"] == main)
        best = [place_of(s, _keys(summary))[main] for s in schemes if s.get("best")]
        if {min(values), max(values)}.intersection(best):
            notes.append("Some are best at an end of the sweep, and may do better beyond it.")
        notes += _mask_notes(summary)
    if any(scheme.get("ebn0_db_at_target", 0) is None for scheme in schemes):
        notes.append(
            "No Eb/N0 is given where no two points with errors bracket the target: "
            "add points, or raise max_symbols."
        )
    if any(len(scheme.get("notches", ())) > 1 for scheme in schemes):
        notes.append("Notch depth is that of the widest gap. summary.json lists every gap.")
    if any(scheme.get("papr_db_at_1e-3", 0) is None for scheme in schemes):
        notes.append("PAPR at 1e-3 needs at least 10,000 symbols.")
    return notes


def _mask_notes(summary: dict[str, Any]) -> list[str]:
    """A note on best points that break the emission mask, as the error rate alone chose them."""

    def line(row: dict[str, Any]) -> str:
        settings = (key_setting(*pair) for pair in shown_settings(summary, row).items())
        return ", ".join([row["name"], *settings])

    rows = summary["schemes"]
    within = {line(row): row for row in rows if row.get("best_within_mask")}
    fixes = [
        f"{line(row)} at {within[line(row)]['output_backoff_db']:.2f} dB"
        if line(row) in within
        else f"{line(row)} nowhere in this sweep"
        for row in rows
        if row.get("best") and row.get("mask_margin_db", 0) < 0
    ]
    note = "Some of these points break the emission mask. The best output back-off within it: "
    return [note + "; ".join(fixes) + "."] if fixes else []


def shown_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """A back-off sweep shows only each scheme's best point, or its last if none is best."""
    shown: dict[Any, dict[str, Any]] = {}
    for scheme in (scheme for scheme in summary["schemes"] if "best" in scheme):
        line = scheme["name"], *(scheme[key] for key in _other_keys(summary))
        if not shown.get(line, {}).get("best"):
            shown[line] = scheme
    return list(shown.values()) or summary["schemes"]


def shown_settings(summary: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """The swept values that tell a shown row from the scheme's others."""
    return {key: place_of(row, _keys(summary))[key] for key in _shown_keys(summary)}


def _shown_keys(summary: dict[str, Any]) -> list[str]:
    return _other_keys(summary) if "best" in summary["schemes"][0] else _keys(summary)


def _keys(summary: dict[str, Any]) -> list[str]:
    return [sweep["key"] for sweep in stored_sweeps(summary["config"])]


def _other_keys(summary: dict[str, Any]) -> list[str]:
    return [key for key in _keys(summary) if key != main_key(_keys(summary))]


def usual_axis(summary: dict[str, Any]) -> str:
    """Error rates are shown against whichever of Eb/N0 and Es/N0 the config gave."""
    return "esn0" if "esn0_db" in summary["config"].get("ber", {}) else "ebn0"


def summary_text(summary: dict[str, Any], width: int = 100) -> str:
    labels = 1 + len(_shown_keys(summary))
    tables = [cells_text(cells, width=width, labels=labels) for cells in summary_tables(summary)]
    return "\n\n".join([*tables, *(fill(note, width) for note in summary_notes(summary))])


def summary_html(summary: dict[str, Any]) -> str:
    notes = (f"<p>{escape(note)}</p>" for note in summary_notes(summary))
    return "\n".join([*map(cells_html, summary_tables(summary)), *notes])


def summary_latex(summary: dict[str, Any]) -> str:
    return tables_latex(summary_tables(summary))
