"""The summary table of a run, for the terminal, HTML and LaTeX."""

from html import escape
from itertools import pairwise
from textwrap import fill
from typing import Any

from sim.report.key_names import capitalised, key_label
from sim.report.summary_notes import summary_notes
from sim.report.summary_rows import (
    frontiers,
    shown_gaps,
    shown_keys,
    shown_rows,
    shown_settings,
    spare_depths,
    target_text,
    usual_axis,
)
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
    "clip_ratio_db": ("Clip ratio (dB)", ".2f"),
    "input_backoff_db": ("Input back-off (dB)", ".2f"),
    "output_backoff_db": ("Output back-off (dB)", ".2f"),
    "output_dbm": ("Output (dBm)", ".2f"),
    "limited_by": ("Limited by", "s"),
    "ebn0_db_at_target": ("Eb/N0 at {target} (dB)", ".2f"),
    "esn0_db_at_target": ("Es/N0 at {target} (dB)", ".2f"),
    "saturated_snr_db": ("Saturated power over noise (dB)", ".2f"),
    "uncertainty_db": ("95% interval (± dB)", ".2f"),
    "total_degradation_db": ("Total degradation (dB)", ".2f"),
    "backoff_plus_ebn0_db": ("Back-off + Eb/N0 (dB)", ".2f"),
    "notch_depth_db": ("Notch depth (dB)", ".1f"),
    "worst_notch_depth_db": ("Worst notch (dB)", ".1f"),
    "worst_band_depth_db": ("Worst point of notches_hz (dB)", ".1f"),
    "aclr_db": ("ACLR (dB)", ".1f"),
    "evm_db": ("EVM (dB)", ".1f"),
    "mask_margin_db": ("Mask margin (dB)", ".1f"),
    "max_evm_db": ("EVM limit (dB)", ".1f"),
    "equaliser_ripple_db": ("Equaliser ripple (dB)", ".1f"),
    "emission_mask_margin_db": ("Emission mask margin (dB)", ".1f"),
    "in_band_margin_db": ("In-band emission margin (dB)", ".1f"),
    "limit_margin_db": ("Margin to the limits (dB)", ".2f"),
    "net_gain_db": ("Net gain (dB)", ".2f"),
    "net_gain_uncertainty_db": ("95% interval (± dB)", ".2f"),
    "power_gain_db": ("Gain in power (dB)", ".2f"),
    "snr_loss_db": ("Loss in SNR (dB)", ".2f"),
    "allocation": ("Allocation", "s"),
    "antenna_dbm": ("At the antenna (dBm)", ".2f"),
    "mpr_db": ("MPR (dB)", ".2f"),
    "allowed_mpr_db": ("Allowed MPR (dB)", ".1f"),
}
_LEADING = {
    "net_gain_db": ["net_gain_db", "net_gain_uncertainty_db", "power_gain_db", "snr_loss_db"],
    "allocation": ["allocation", "antenna_dbm", "mpr_db", "allowed_mpr_db", "limited_by"],
}
"""Where a run has one of these keys, its table comes first."""
_CUTS = [list(_COLUMNS).index(key) for key in ("bits", "clip_ratio_db", "notch_depth_db")]
_GROUPS = [list(_COLUMNS)[first:last] for first, last in pairwise([*_CUTS, len(_COLUMNS)])]
_NARROW = 8  # columns of figures that still fit a terminal or a page


def heading(key: str, summary: dict[str, Any]) -> str:
    return _COLUMNS[key][0].format(target=target_text(summary))


def number(value: Any, form: str) -> str:
    """A dash stands for a figure that does not apply or that the run did not reach."""
    if value is None:
        return "–"
    return format(value, f"z{form}" if isinstance(value, float) else form)


def summary_tables(summary: dict[str, Any]) -> list[Cells]:
    """One table, or a few if it would be too wide."""
    schemes = shown_rows(summary)
    present = [key for key in _COLUMNS if any(key in scheme for scheme in schemes)]
    gaps = shown_gaps(summary)
    spare = {
        **spare_depths(summary),
        "uncertainty_db": all(s.get("uncertainty_db") is None for s in schemes),
        "esn0_db_at_target": usual_axis(summary) != "esn0",
        **dict.fromkeys(("bits", "rate"), bool(frontiers(summary))),  # it tries many code rates
    }
    present = [key for key in present if not spare.get(key)]
    leading = [
        [k for k in keys if k in present] for key, keys in _LEADING.items() if key in present
    ]
    present = [key for key in present if not any(key in keys for keys in leading)]
    groups = leading + (
        [present] if len(present) <= _NARROW else [[k for k in g if k in present] for g in _GROUPS]
    )
    labels = [["Scheme", *map(key_label, shown_keys(summary))]]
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
    if 0 < len(bands := _band_names(schemes)) <= _NARROW:
        depths = [{band["band"]: band["depth_db"] for band in s.get("bands", ())} for s in schemes]
        tables.append(
            [[f"{capitalised(band)} (dB)" for band in bands]]
            + [[number(each.get(band), ".1f") for band in bands] for each in depths]
        )
    joined = [[a + b for a, b in zip(labels, cells, strict=True)] for cells in tables]
    ranges = _ranges(summary)
    return [ranges, *joined] if len(ranges) > 1 else joined


def _band_names(schemes: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(band["band"] for each in schemes for band in each.get("bands", ())))


def _ranges(summary: dict[str, Any]) -> Cells:
    titles = "From saturated power over noise (dB)", "Up to (dB)", "Bits per tone"
    cells = [["Best scheme", *map(key_label, shown_keys(summary)), *titles]]
    for frontier in frontiers(summary):
        place = list(map(str, shown_settings(summary, frontier).values()))
        for each in frontier["best"]:
            span = each["least_bits_per_tone"], each["most_bits_per_tone"]
            bits = dict.fromkeys(f"{value:.2f}" for value in span)
            ends = number(each["from_db"], ".1f"), number(each["to_db"], ".1f")
            cells.append([each["scheme"], *place, *ends, " to ".join(bits)])
    return cells


def summary_text(summary: dict[str, Any], width: int = 100) -> str:
    labels = 1 + len(shown_keys(summary))
    tables = [cells_text(cells, width=width, labels=labels) for cells in summary_tables(summary)]
    return "\n\n".join([*tables, *(fill(note, width) for note in summary_notes(summary))])


def summary_html(summary: dict[str, Any]) -> str:
    notes = (f"<p>{escape(note)}</p>" for note in summary_notes(summary))
    return "\n".join([*map(cells_html, summary_tables(summary)), *notes])


def summary_latex(summary: dict[str, Any]) -> str:
    return tables_latex(summary_tables(summary))
