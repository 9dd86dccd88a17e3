"""What a run found, in a few sentences."""

from typing import Any

from sim.experiment.result_tables import Row
from sim.experiment.sweeps import main_key, place_of
from sim.measure.frontier import BestRange
from sim.report.key_names import key_setting
from sim.report.summary_notes import at_each_frontier, too_close
from sim.report.summary_rows import (
    SNR_NAMES,
    listed,
    shown_gaps,
    shown_rows,
    shown_settings,
    swept_keys,
    target_text,
    usual_axis,
)


def findings(summary: Row) -> list[str]:
    """The best and the worst in each measure, with their bits, since a low rate buys most gains."""
    if sentences := at_each_frontier(summary, _frontier_findings):
        return sentences
    rows, axis = shown_rows(summary), usual_axis(summary)
    peak = "papr_db_at_1e-3" if all(r.get("papr_db_at_1e-3") for r in rows) else "papr_max_db"
    papr = "The PAPR" if peak == "papr_max_db" else "The PAPR at a probability of 1e-3"
    measures = [
        (peak, papr, 1),
        (f"{axis}_db_at_target", f"The {SNR_NAMES[axis]} needed for {target_text(summary)}", 1),
    ]
    if shown_gaps(summary):
        measures.append(("notch_depth_db", "The depth of the notch", -1))
    if searched := [
        row for row in rows if row.get("limit_margin_db", -1) >= 0 and "limited_by" in row
    ]:
        key, what = "output_backoff_db", "The output back-off within the limits"
        if "mpr_db" in searched[0]:
            key, what = "mpr_db", "The power reduction (MPR)"
        sentences = [_extremes(summary, searched, key, what, 1)]
    if baseline := summary["config"].get("ber", {}).get("baseline"):
        rivals = [row for row in rows if row["name"] != baseline]
        sentences.insert(
            0, _extremes(summary, rivals, "net_gain_db", f"The net gain over {baseline}", -1)
        )
    found = (_extremes(summary, rows, *measure) for measure in measures)
    return [*filter(None, [*sentences, *found]), *too_close(summary), *_emission_mask(summary)]


def _frontier_findings(frontier: Row) -> list[str]:
    if not (best := frontier["best"]):
        return []
    widest = max(best, key=lambda each: (each["to_db"] or each["from_db"]) - each["from_db"])
    first, last = best[0], best[-1]
    sentences = [
        f"{_winner(first)} needs the least amplifier power: {first['from_db']:.1f} dB of "
        f"saturated power over noise, for {first['least_bits_per_tone']:.2f} bits per tone.",
        f"{_winner(last)} delivers the most, {last['most_bits_per_tone']:.2f} bits per tone.",
    ]
    if widest["to_db"] is not None:
        span = f"from {widest['from_db']:.1f} to {widest['to_db']:.1f} dB"
        sentences.insert(1, f"{_winner(widest)} is the best over the widest range, {span}.")
    return sentences


def _winner(best: BestRange) -> str:
    rivals = best.get("too_close")
    return best["scheme"] + (f" (too close to call against {listed(rivals)})" if rivals else "")


def _emission_mask(summary: Row) -> list[str]:
    """In a sweep, where each scheme passes."""
    keys, lines = swept_keys(summary), dict[str, list[tuple[Any, bool]]]()
    for row in summary["schemes"]:
        place = place_of(row, keys)
        if "mask_margin_db" in row and None not in place.values():
            value = place.pop(main_key(keys)) if keys else None
            name = ", ".join([row["name"], *(key_setting(*pair) for pair in place.items())])
            lines.setdefault(name, []).append((value, row["mask_margin_db"] >= 0))
    broken, sentences = [], []
    for name, points in sorted(lines.items()):
        if not (passed := [value for value, passes in points if passes]):
            broken.append(name)
        elif len(passed) < len(points):
            where = key_setting(main_key(keys), listed([str(value) for value in passed]))
            sentences.append(f"{name} keeps within the emission mask at {where}.")
    if broken:
        sentences.append(f"The emission mask is broken by {listed(broken)}.")
    return sentences or (["Every scheme keeps within the emission mask."] if lines else [])


def _extremes(summary: Row, rows: list[Row], key: str, what: str, sign: int) -> str:
    def described(row: Row) -> str:
        settings = (key_setting(*pair) for pair in shown_settings(summary, row).items())
        details = "; ".join([*settings, f"{round(row['bits'], 1):g} bits per symbol"])
        spread = row.get("uncertainty_db") if key.endswith("at_target") else None
        spread = row.get("net_gain_uncertainty_db") if key == "net_gain_db" else spread
        value = f"{row[key]:z.1f}" + ("" if spread is None else f" ± {max(spread, 0.1):.1f}")
        return f"{value} dB for {row['name']} ({details})"

    measured = (row for row in rows if row.get(key) is not None)
    ranked = sorted(measured, key=lambda row: (sign * row[key], row["name"]))
    if len(ranked) < 2:
        return f"{what} is {described(ranked[0])}." if ranked else ""
    if f"{ranked[0][key]:z.1f}" == f"{ranked[-1][key]:z.1f}" and len(ranked) == len(rows):
        return f"{what} is {ranked[0][key]:z.1f} dB in every case."
    return f"{what} ranges from {described(ranked[0])} to {described(ranked[-1])}."
