"""The notes under a summary that has a standard's limits, or net gains."""

from collections.abc import Iterator
from typing import Any

from sim.measure.handset import calibration, rules
from sim.report.summary_rows import listed, shown_rows, target_text

_EQUAL_BITS = 0.01  # as a share


def standard_notes(summary: dict[str, Any]) -> Iterator[str]:
    rows = [row for row in shown_rows(summary) if "antenna_dbm" in row]
    if rows and not any("mpr_db" in row for row in rows):
        yield f"With no amplifier, the limits are checked at {rules.POWER_DBM:g} dBm."
    yield from _calibration(rows)
    if any((row.get("mpr_db") or 0) < 0 for row in rows):
        yield (
            "A negative MPR means that the limits would allow more than the power class's "
            f"{rules.POWER_DBM:g} dBm."
        )
    if any(row.get("allowed_mpr_db", 0) is None for row in rows):
        yield "The standard's table allows an MPR only for NR's own waveforms, without gaps."
    judged = (row for row in rows if None not in (row.get("mpr_db"), row.get("allowed_mpr_db")))
    over = (row for row in judged if row["mpr_db"] > row["allowed_mpr_db"] + rules.RESOLUTION_DB)
    if names := sorted({row["name"] for row in over}):
        yield f"The MPR is over the standard's allowance for {listed(names)}."


def _calibration(rows: list[dict[str, Any]]) -> Iterator[str]:
    keys = "calibration_backoff_db", "calibration_dbm", "saturated_dbm"
    scales = {tuple(map(row.get, keys)) for row in rows if "saturated_dbm" in row}
    if not any(backoff is not None for backoff, _, _ in scales):
        if len(scales) == 1:
            yield f"The amplifier saturates at {scales.pop()[2]:g} dBm at the antenna, as given."
        return
    rule = (
        "Calibration: DFT-spread QPSK on 100 resource blocks of 20 MHz just meets the ACLR at an "
        f"MPR of {calibration.MPR_DB:g} dB."
    )
    if len(scales) > 1:
        yield f"{rule} sweep.csv has each amplifier's calibration_backoff_db."
        return
    backoff, own_dbm, saturated = scales.pop()
    own = "" if own_dbm is None else f", which is {own_dbm:.2f} dBm from this amplifier"
    yield (
        f"{rule} Its output back-off is then {backoff:.2f} dB{own}. So saturation is "
        f"{saturated:.2f} dBm at the antenna."
    )


def net_gain_notes(summary: dict[str, Any]) -> Iterator[str]:
    rows = [row for row in shown_rows(summary) if "net_gain_db" in row]
    if not rows:
        return
    name = summary["config"]["ber"]["baseline"]
    yield (
        f"Net gain is the gain in output power over {name}, less the loss in SNR at "
        f"{target_text(summary)}."
    )
    if any(row["power_gain_db"] is None for row in rows):
        yield "There is no net gain where the scheme or the baseline misses a limit."
    bases = {row.get("sweep_value"): row for row in summary["schemes"] if row["name"] == name}
    if unlike := sorted({r["name"] for r in rows if _differ(r, bases[r.get("sweep_value")])}):
        yield (
            f"The payload or the block of {listed(unlike)} differs in size from that of {name}. "
            "Net gain does not allow for that difference."
        )


def _differ(row: dict[str, Any], base: dict[str, Any]) -> bool:
    blocks = row.get("fec_symbols", 1) != base.get("fec_symbols", 1)
    return blocks or abs(row["bits"] / base["bits"] - 1) > _EQUAL_BITS
