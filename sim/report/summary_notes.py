"""The notes under a run's summary table."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import Any

from sim.experiment.net_gain import own_uncertainty_db
from sim.experiment.result_tables import margin_db
from sim.experiment.sweeps import main_key, place_of, stored_sweeps
from sim.measure.frontier import LEAST_BACKOFF_DB
from sim.measure.handset.limits import IN_BAND, RIPPLE
from sim.measure.limits import EVM, limit_key
from sim.report.handset_notes import net_gain_notes, standard_notes
from sim.report.key_names import key_setting
from sim.report.summary_rows import (
    SNR_NAMES,
    frontiers,
    is_backoff_sweep,
    listed,
    shown_gaps,
    shown_rows,
    shown_settings,
    swept_keys,
    target_text,
    usual_axis,
)

_MOST_GROUPS = 6  # of schemes that a note names
_BACKOFF_SUM = "backoff_plus_ebn0_db"


def summary_notes(summary: dict[str, Any]) -> list[str]:
    """What a reader needs to know of the summary's rows and gaps."""
    schemes = shown_rows(summary)
    notes = [] if summary["complete"] else ["The run was interrupted: these figures are partial."]
    notes += at_each_frontier(summary, _frontier_notes) or _limit_notes(summary)
    if not summary["config"]["grid"].get("window") and any(map(_misses_on_leakage, schemes)):
        notes.append("OFDM's own sidelobes leak at any back-off. A window in [grid] lowers them.")
    notes += [*standard_notes(summary), *net_gain_notes(summary), *too_close(summary)]
    if is_backoff_sweep(summary):
        notes.append("Each scheme is at its best back-off; sweep.csv has them all.")
        main = main_key(swept_keys(summary))
        values = next(s["values"] for s in stored_sweeps(summary["config"]) if s["key"] == main)
        best = [place_of(s, swept_keys(summary))[main] for s in schemes if s.get("best")]
        if {min(values), max(values)}.intersection(best):
            notes.append(
                "Some schemes are best at an end of the sweep, and may do better beyond it."
            )
        notes += _close_backoffs(summary) + _mask_notes(summary)
    if any(scheme.get("ebn0_db_at_target", 0) is None for scheme in schemes):
        notes.append(
            f"A dash under {SNR_NAMES[usual_axis(summary)]} means that the run has no points with "
            "errors on both sides of the target. Add points, or raise max_symbols."
        )
    if len(shown_gaps(summary)) > 1:
        notes.append("Notch depth is that of the widest gap. summary.json lists every gap.")
    if any("worst_band_depth_db" in scheme for scheme in schemes):
        notes.append(
            "Notch depth is measured in the middle half of a gap, and so is any limit on it. "
            "The worst point of notches_hz is the highest density anywhere in those bands."
        )
    if unknown := _names(scheme for scheme in schemes if scheme.get("evm_excludes_scheme")):
        notes.append(
            f"The EVM of {unknown} is that of the amplifier and any stages alone. "
            "To count the scheme's own distortion too, give its class a method named ideal."
        )
    if any(scheme.get("papr_db_at_1e-3", 0) is None for scheme in schemes):
        notes.append("PAPR at 1e-3 needs at least 10,000 symbols.")
    return notes


def _names(rows: Iterable[dict[str, Any]]) -> str:
    return listed(sorted({row["name"] for row in rows}))


def _interval(row: dict[str, Any], key: str) -> tuple[float, float] | None:
    """The 95% interval of a figure that holds the SNR at the target."""
    value, half_width = row.get(key), row.get("uncertainty_db")
    if key == "net_gain_db" and half_width is not None:
        half_width = own_uncertainty_db(row)
    return None if value is None or half_width is None else (value - half_width, value + half_width)


def too_close(summary: dict[str, Any]) -> list[str]:
    """Schemes whose intervals on the SNR at the target overlap, so that they cannot be ranked."""
    key, what = f"{usual_axis(summary)}_db_at_target", "at"
    if is_backoff_sweep(summary):  # it ranks the schemes by this sum
        key, what = _BACKOFF_SUM, "in back-off + Eb/N0 at"
    elif any("net_gain_db" in row for row in summary["schemes"]):
        key, what = "net_gain_db", "in net gain at"
    places = defaultdict(list)
    for row in shown_rows(summary):
        if ends := _interval(row, key):
            places[tuple(shown_settings(summary, row).items())].append((*ends, row["name"]))
    groups = []
    for place, intervals in places.items():
        at = ", ".join(key_setting(*pair) for pair in place)
        reach, last = -inf, list[str]()
        for low, high, name in [*sorted(intervals), (inf, inf, "")]:
            if low > reach:
                if len(last) > 1:
                    groups.append(listed(sorted(last)) + (f" at {at}" if at else ""))
                last = []
            reach = max(reach, high)
            last.append(name)
    if not groups:
        return []
    return [
        f"Too close to call {what} {target_text(summary)}, as their 95% intervals overlap: "
        f"{_few(groups)}."
    ]


def _few(groups: list[str]) -> str:
    more = f"; and {len(groups) - _MOST_GROUPS} more" if len(groups) > _MOST_GROUPS else ""
    return "; ".join(groups[:_MOST_GROUPS]) + more


def at_each_frontier(
    summary: dict[str, Any], sentences: Callable[[dict[str, Any]], list[str]]
) -> list[str]:
    """What holds at every place in a sweep stands once. The rest says where it holds."""
    found = [(each, sentences(each)) for each in frontiers(summary)]
    lines = []
    for frontier, own in found:
        at = ", ".join(key_setting(*pair) for pair in shown_settings(summary, frontier).items())
        for text in own:
            lines.append(text if all(text in other for _, other in found) else f"With {at}: {text}")
    return list(dict.fromkeys(lines))


def _limit_notes(summary: dict[str, Any]) -> list[str]:
    """For a run with [limits] and no frontier."""
    rows, notes = [row for row in shown_rows(summary) if "limit_margin_db" in row], []
    searched = [row for row in rows if "limited_by" in row and _backoff_is_free(summary)]
    within = [row for row in searched if row["limit_margin_db"] >= 0]
    if plain := [row for row in within if "clip_ratio_db" not in row]:
        who = "Each scheme" if len(plain) == len(rows) else f"Each of {_names(plain)}"
        notes.append(f"{who} is at its least back-off within the limits.")
    if len(plain) < len(within):
        notes.append("A search has tuned the crest reduction and the back-off to the limits.")
    if free := _names(r for r in searched if not r["limited_by"] and "clip_ratio_db" not in r):
        notes.append(f"No limit binds for {free}, even with the amplifier driven into saturation.")
    broken = sorted(
        f"{_line_name(summary, row)} misses {limit_key(row['tightest_limit'])} "
        f"by {-row['limit_margin_db']:.1f} dB"
        for row in rows
        if row["limit_margin_db"] < 0
    )
    if broken:
        notes.append(f"{_few(broken)}." + (" No back-off would meet it." if searched else ""))
    elif rows and not searched:
        notes.append("Every scheme keeps within the limits.")
    return notes


def _misses_on_leakage(row: dict[str, Any]) -> bool:
    return row.get("limit_margin_db", 0) < 0 and row["tightest_limit"] not in (EVM, IN_BAND, RIPPLE)


def _backoff_is_free(summary: dict[str, Any]) -> bool:
    amplifier = summary["config"].get("amplifier")
    return amplifier is not None and not any("backoff" in key for key in amplifier)


def _frontier_notes(frontier: dict[str, Any]) -> list[str]:
    notes, free = [], frontier.get("no_limit_binds", [])
    if free:
        notes.append(
            f"No limit binds for {listed(sorted(free))}, even at an input back-off of "
            f"{LEAST_BACKOFF_DB:g} dB. Each code rate takes the back-off that needs the least "
            "power, and frontier.csv lists them. The tables show the back-off of the highest rate."
        )
    if tuned := frontier.get("tuned_for_each_rate", []):
        notes.append(
            "With crest reduction, each code rate has its own clip ratio and back-off, and "
            "frontier.csv lists them. The tables show those of the highest rate."
        )
    if len(free) + len(tuned) < len(frontier["limited_by"]):
        notes.append(
            f"{'Each other' if free or tuned else 'Each'} scheme is at its least back-off within "
            "the limits; frontier.csv has every rate."
        )
    for name, rates in sorted(frontier.get("backed_off_further", {}).items()):
        notes.append(
            f"{name} needs less power with more back-off than the limits ask for, at the code rate "
            f"{listed([f'{rate:.2g}' for rate in rates])}."
        )
    notes += [
        f"From {each['from_db']:.1f} dB, {each['scheme']} is too close to call against "
        f"{listed(each['too_close'])}."
        for each in frontier["best"]
        if "too_close" in each
    ]
    return notes + [f"{name} {problem}." for name, problem in sorted(frontier["problems"].items())]


def _line_name(summary: dict[str, Any], row: dict[str, Any]) -> str:
    """What the rows of one curve against the back-off have in common."""
    settings = (key_setting(*pair) for pair in shown_settings(summary, row).items())
    return ", ".join([row["name"], *settings])


def _close_backoffs(summary: dict[str, Any]) -> list[str]:
    """A note on back-offs that the counts cannot tell from a scheme's best."""
    lines = defaultdict(list)
    for row in summary["schemes"]:
        if ends := _interval(row, _BACKOFF_SUM):
            lines[_line_name(summary, row)].append((row, *ends))
    found = []
    for name, points in sorted(lines.items()):
        reach = max((high for row, _, high in points if row["best"]), default=-inf)
        close = sorted(row["output_backoff_db"] for row, low, _ in points if low <= reach)
        if len(close) > 1:
            found.append(f"{name} from {close[0]:.2f} to {close[-1]:.2f} dB")
    note = "Other output back-offs are too close to call against the best"
    return [f"{note}: {_few(found)}."] if found else []


def _mask_notes(summary: dict[str, Any]) -> list[str]:
    """A note on best points that break the emission mask, as the error rate alone chose them."""
    line = partial(_line_name, summary)
    rows = summary["schemes"]
    within = {line(row): row for row in rows if row.get("best_within_mask")}
    fixes = sorted(
        f"{line(row)} at {within[line(row)]['output_backoff_db']:.2f} dB"
        if line(row) in within
        else f"{line(row)} nowhere in this sweep"
        for row in rows
        if row.get("best") and (margin_db(row) or 0) < 0
    )
    what = "the emission mask. The best output back-off within it"
    if "limits" in summary["config"]:
        what = "the limits. The best output back-off within them"
    note = f"Some of these points break {what}: "
    return [note + "; ".join(fixes) + "."] if fixes else []
