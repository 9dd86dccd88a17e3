"""Net gain: a scheme's gain in output power over a baseline, less the SNR that it loses."""

from math import hypot, log10
from typing import Any

from sim.experiment.case import Case
from sim.measure.handset.rules import RESOLUTION_DB


def add_net_gains(rows: list[dict[str, Any]], cases: list[Case]) -> None:
    """`rows` are the summary's, each with its scheme's case. A sweep has a baseline at each place.

    The SNR is the whole output power over the noise in the allowed tones. So a scheme gains nothing
    by leaving some of them empty, and pays for what it radiates beside them.
    """
    by_name = {(row["name"], row.get("sweep_value")): i for i, row in enumerate(rows)}
    for row, case in zip(rows, cases, strict=True):
        if not (case.ber and case.ber.baseline and case.link_config.amplifier):
            continue
        base = rows[index := by_name[case.ber.baseline, row.get("sweep_value")]]
        row |= dict.fromkeys(("power_gain_db", "snr_loss_db", "net_gain_db"))
        row["net_gain_uncertainty_db"] = None
        if not (_is_usable(row) and _is_usable(base)):
            continue
        row["power_gain_db"] = _power_db(case) - _power_db(cases[index])
        if "saturated_snr_db" in row and "saturated_snr_db" in base:
            row["net_gain_db"] = base["saturated_snr_db"] - row["saturated_snr_db"]
            row["snr_loss_db"] = row["power_gain_db"] - row["net_gain_db"]
            spread = hypot(own_uncertainty_db(row), own_uncertainty_db(base))
            row["net_gain_uncertainty_db"] = 0.0 if row is base else spread


def _is_usable(row: dict[str, Any]) -> bool:
    """Whether its transmitter is settled, and within any limits."""
    return "output_backoff_db" in row and bool(row.get("limit_margin_db", 0) >= 0)


def _power_db(case: Case) -> float:
    return 10 * log10(case.link.transmitter.calibration.output_share or 1)


def own_uncertainty_db(row: dict[str, Any]) -> float:
    """One scheme's part of the interval: from its error counts, and from any search for power."""
    return hypot(row["uncertainty_db"], RESOLUTION_DB if "limited_by" in row else 0)
