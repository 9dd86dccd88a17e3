"""File names from users' text."""

import re
from collections.abc import Iterable

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)  # reserved on Windows


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A safe stem for each name, distinct even on a file system that ignores case."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"\W+", "_", name).strip("_")[:50] or "scheme"
        if _DEVICES.fullmatch(stem):
            stem += "_"
        taken = {other.casefold() for other in stems.values()}
        trials = (stem, *(f"{stem}_{n}" for n in range(2, len(stems) + 2)))
        stems[name] = next(trial for trial in trials if trial.casefold() not in taken)
    return stems
