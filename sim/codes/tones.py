"""Sets of signed tones, to and from text such as "-26..-1, 1..26"."""

import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError
from sim.core.limits import MAX_FFT_SIZE

_RANGE = re.compile(r"([+-]?\d{1,18})(?:\.\.([+-]?\d{1,18}))?")


def parse_tones(tones: str | ArrayLike, key: str = "tones") -> NDArray[np.int64]:
    """Ascending distinct tones from inclusive ranges in text, or from whole numbers."""
    if not isinstance(tones, str):
        array = np.asarray(tones)
        if array.ndim != 1 or array.dtype.kind not in "iuf" or (array != np.round(array)).any():
            raise InputError(
                f'{key} = {tones!r}: give whole numbers, or text like "-26..-1, 1..26"'
            )
        _check_extent(key, np.abs(array).max(initial=0))
        return np.unique(array.astype(np.int64))
    text = re.sub(r"\s*(\.\.|…|:)\s*", "..", tones.replace("−", "-").replace("–", "-"))
    used = np.zeros(MAX_FFT_SIZE + 1, bool)
    for part in re.findall(r"[^,;\s]+", text):
        match = _RANGE.fullmatch(part)
        if not match:
            raise InputError(
                f'{key} = {tones!r}: cannot read {part!r}; write ranges like "-26..-1, 1..26"'
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise InputError(f"{key} = {tones!r}: {part} runs backwards; write {last}..{first}")
        _check_extent(key, max(-first, last))
        used[first + MAX_FFT_SIZE // 2 : last + MAX_FFT_SIZE // 2 + 1] = True
    return np.flatnonzero(used) - MAX_FFT_SIZE // 2


def tone_ranges(tones: ArrayLike) -> list[tuple[int, int]]:
    """The first and last tone of each run of adjacent tones."""
    array = np.asarray(tones)
    runs = np.split(array, np.flatnonzero(np.diff(array) != 1) + 1)
    return [(int(run[0]), int(run[-1])) for run in runs if len(run)]


def format_tones(tones: ArrayLike) -> str:
    """The text that `parse_tones` reads back."""
    return ", ".join(f"{a}" if a == b else f"{a}..{b}" for a, b in tone_ranges(tones))


def centred(pattern: NDArray[np.int64]) -> NDArray[np.int64]:
    """Shift ascending positions so that the first is -(span // 2). The span includes the nulls."""
    return pattern - pattern[0] - (pattern[-1] - pattern[0] + 1) // 2


def _check_extent(key: str, furthest: float) -> None:
    if furthest > MAX_FFT_SIZE // 2:
        raise InputError(
            f"{key} reaches {furthest} tones from DC: stay within ±{MAX_FFT_SIZE // 2}, "
            f"as the largest FFT has {MAX_FFT_SIZE} tones"
        )
