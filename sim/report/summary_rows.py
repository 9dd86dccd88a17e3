"""Which rows of a run's summary are shown, and what tells them apart."""

import re
from collections.abc import Sequence
from typing import Any

from sim.experiment.sweeps import main_key, place_of, stored_sweeps

SNR_NAMES = {"ebn0": "Eb/N0", "esn0": "Es/N0"}


def listed(words: Sequence[str]) -> str:
    """
    >>> listed(["A", "B", "C"])
    'A, B and C'
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def target_text(summary: dict[str, Any]) -> str:
    targets = {
        f"{rate.upper()} " + re.sub(r"\.?0*e-0*", "e-", f"{scheme[f'target_{rate}']:e}")
        for scheme in summary["schemes"]
        for rate in ("ber", "bler")
        if f"target_{rate}" in scheme
    }
    return targets.pop() if len(targets) == 1 else "the target"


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
    return {key: place_of(row, swept_keys(summary))[key] for key in shown_keys(summary)}


def shown_keys(summary: dict[str, Any]) -> list[str]:
    return _other_keys(summary) if is_backoff_sweep(summary) else swept_keys(summary)


def frontiers(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The run's frontier, or one for each place in its sweeps, or none."""
    return [summary["frontier"]] if "frontier" in summary else summary.get("frontiers", [])


def is_backoff_sweep(summary: dict[str, Any]) -> bool:
    """Whether the run found each scheme's best back-off among those of a sweep."""
    return "best" in summary["schemes"][0]


def swept_keys(summary: dict[str, Any]) -> list[str]:
    return [sweep["key"] for sweep in stored_sweeps(summary["config"])]


def _other_keys(summary: dict[str, Any]) -> list[str]:
    return [key for key in swept_keys(summary) if key != main_key(swept_keys(summary))]


def usual_axis(summary: dict[str, Any]) -> str:
    """Error rates are shown against whichever of Eb/N0 and Es/N0 the config gave."""
    return "esn0" if "esn0_db" in summary["config"].get("ber", {}) else "ebn0"


def shown_gaps(summary: dict[str, Any]) -> list[str]:
    """The gaps whose depths are worth showing. One at DC is, only if a limit is on the gaps."""
    config = summary["config"]
    limits = config.get("limits", {}) | config.get("frontier", {})
    gaps = _gaps(summary)
    if "min_worst_notch_depth_db" in limits:
        return gaps
    if gaps in (["0"], ["-1..1"]):  # the standards leave these tones empty
        return gaps if "min_notch_depth_db" in limits else []
    return [gap for gap in gaps if gap != "0"]


def spare_depths(summary: dict[str, Any]) -> dict[str, bool]:
    """Whether each of the two notch depths would say nothing, or be that of a gap not shown."""
    shown = shown_gaps(summary)
    several = any(len(scheme.get("notches", ())) > 1 for scheme in summary["schemes"])
    return {
        "notch_depth_db": not shown,
        "worst_notch_depth_db": not several or shown != _gaps(summary),
    }


def _gaps(summary: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(g["tones"] for s in summary["schemes"] for g in s.get("notches", ())))
