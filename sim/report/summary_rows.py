"""Which rows of a run's summary are shown, and what tells them apart."""

import re
from collections.abc import Sequence
from typing import Any

from sim.experiment.sweeps import main_key, place_of, stored_sweeps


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
