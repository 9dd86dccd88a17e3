"""Figures that a run changes in its folder only because sncsim has been corrected."""

import json
from contextlib import suppress
from math import isclose
from pathlib import Path
from typing import Any

from sim.experiment.result_tables import Row, Tables
from sim.experiment.sweeps import stored_sweeps
from sim.files.inputs import not_inputs
from sim.report.table_files import read_table

_DERIVED_KEYS = ("channel_width_tones", "notches_hz")  # of [spectrum]; a correction may move them


def corrected_figures(folder: Path, summary: Row, tables: Tables) -> list[str]:
    """The keys that differ from those of the same whole run, as an earlier revision wrote it."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        old = json.loads((folder / "summary.json").read_bytes())
        new = json.loads(json.dumps(summary))
        whole = old["complete"] and new["complete"]
        if whole and old.get("revision", 1) < new["revision"] and _asked(old) == _asked(new):
            keys = _changed_keys(old["schemes"], new["schemes"])
            if "frontier" in old["tables"]:
                with not_inputs(), suppress(ValueError):  # the rest is worth saying without it
                    keys |= _changed_keys(read_table(folder, "frontier", old), tables["frontier"])
            return sorted(keys) + (["the best schemes"] if _best(old) != _best(new) else [])
    return []


def _changed_keys(old: list[Row], new: list[Row]) -> set[str]:
    return {
        key
        for before, now in zip(old, new, strict=True)
        for key in before.keys() & now.keys()
        if isinstance(before[key], float) and not _same(before[key], now[key])
    }


def _asked(summary: Row) -> Row:
    config = summary["config"]
    spectrum = {k: v for k, v in config.get("spectrum", {}).items() if k not in _DERIVED_KEYS}
    sweeps = [sweep | {"cases": None} for sweep in stored_sweeps(config)]
    return config | {"spectrum": spectrum, "sweep": sweeps}


def _same(before: float, now: Any) -> bool:
    return now is not None and isclose(before, now, rel_tol=1e-4, abs_tol=1e-4)


def _best(summary: Row) -> list[tuple[str, float]]:
    ranges = summary.get("frontier", {}).get("best", [])
    return [(each["scheme"], round(each["from_db"], 1)) for each in ranges]
