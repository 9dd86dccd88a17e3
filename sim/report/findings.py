"""What a run found, in a few sentences."""

from typing import Any

from sim.report.key_names import key_setting
from sim.report.summary import shown_rows, shown_settings, target_text, usual_axis

Row = dict[str, Any]


def findings(summary: Row) -> list[str]:
    """The best and the worst in each measure, with their bits, since a low rate buys most gains."""
    if best := summary.get("frontier", {}).get("best"):
        widest = max(best, key=lambda each: (each["to_db"] or each["from_db"]) - each["from_db"])
        first, last = best[0], best[-1]
        sentences = [
            f"{first['scheme']} works from the weakest amplifier: {first['from_db']:.1f} dB of "
            f"saturated power over noise, for {first['least_bits_per_tone']:.2f} bits per tone.",
            f"{last['scheme']} delivers the most, {last['most_bits_per_tone']:.2f} bits per tone.",
        ]
        if widest["to_db"] is not None:
            span = f"from {widest['from_db']:.1f} to {widest['to_db']:.1f} dB"
            sentences.insert(1, f"{widest['scheme']} is the best over the widest range, {span}.")
        return sentences
    rows, axis = shown_rows(summary), usual_axis(summary)
    snr = {"ebn0": "Eb/N0", "esn0": "Es/N0"}[axis]
    peak = "papr_db_at_1e-3" if all(r.get("papr_db_at_1e-3") for r in rows) else "papr_max_db"
    papr = "The PAPR" if peak == "papr_max_db" else "The PAPR that 1 symbol in 1,000 exceeds"
    measures = [
        (peak, papr, 1),
        (f"{axis}_db_at_target", f"The {snr} needed for {target_text(summary)}", 1),
        ("notch_depth_db", "The depth of the notch", -1),
    ]
    found = (_extremes(summary, rows, *measure) for measure in measures)
    sentences = [sentence for sentence in found if sentence]
    margins = [row for row in rows if "mask_margin_db" in row]
    if broken := list(dict.fromkeys(row["name"] for row in margins if row["mask_margin_db"] < 0)):
        sentences.append(f"The emission mask is broken by {', '.join(broken)}.")
    elif margins:
        sentences.append("Every scheme keeps within the emission mask.")
    return sentences


def _extremes(summary: Row, rows: list[Row], key: str, what: str, sign: int) -> str:
    def described(row: Row) -> str:
        settings = (key_setting(*pair) for pair in shown_settings(summary, row).items())
        details = ", ".join([*settings, f"{round(row['bits'], 1):g} bits per symbol"])
        return f"{row[key]:.1f} dB for {row['name']} ({details})"

    ranked = sorted((r for r in rows if r.get(key) is not None), key=lambda r: sign * r[key])
    if len(ranked) < 2:
        return f"{what} is {described(ranked[0])}." if ranked else ""
    return f"{what} ranges from {described(ranked[0])} to {described(ranked[-1])}."
