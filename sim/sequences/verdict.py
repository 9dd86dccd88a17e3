"""The findings that `sncsim verify` reports on a user's sequences."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.sequences.correlation import check_complementary, check_mocs
from sim.sequences.envelope import both_paprs
from sim.sequences.reading import Reading

_SINGLE_PRECISION = 1e-7  # the relative rounding error of a float32
_MAX_DECIMALS = 6  # beyond this, decimal rounding is no coarser than single precision


def rounding_tolerance(sets: NDArray) -> float:
    """Return the largest sidelobe that rounding to the values' own decimals could cause.

    The result is at most a quarter of an element's mean power, so a wrong element still fails.
    """
    parts, moduli = np.stack([sets.real, sets.imag]), np.abs(sets)
    error = _SINGLE_PRECISION * moduli.max()
    for decimals in range(_MAX_DECIMALS + 1):
        if np.abs(parts - parts.round(decimals)).max() < 1e-12:
            error = max(error, 0.5 * 10.0**-decimals) if decimals > 1 else error
            break
    mean_power = (moduli**2).sum() / max(np.count_nonzero(moduli), 1)
    return float(min(2 * 2**0.5 * error * moduli.sum(axis=(1, 2)).max(), mean_power / 4))


def _is_evidence(flag: str, layout: NDArray) -> bool:
    """Tell whether a pass in another layout would suggest that the file was read the wrong way.

    A set of many short sequences can pass just because its columns are orthogonal.
    """
    count, size, length = layout.shape
    transposed = flag in ("--columns", "--rows")
    return count <= size and length >= (max(size, 3) if transposed else 2)


def verdict(
    reading: Reading, tolerance: float | None = None, oversampling: int = 8
) -> dict[str, Any]:
    """Check the sequences, and return the findings for JSON. Sets and positions count from 0."""
    sets = reading.sets
    limit = rounding_tolerance(sets) if tolerance is None else tolerance
    count, size, length = sets.shape
    mocs_check = check_mocs(sets, limit)
    nonzero, rows = sets.any(axis=-1).ravel(), sets.reshape(-1, length)
    sampled, continuous = [], None
    if nonzero.any():
        each, peaks = both_paprs(rows if nonzero.all() else rows[nonzero], oversampling)
        sampled, continuous = each.tolist(), float(peaks.max())
    each_set = (check_complementary(members, limit) for members in sets)
    others = {flag: v for flag, v in reading.others.items() if _is_evidence(flag, v)}
    others = others if not mocs_check or size > length else {}
    return {
        "complementary": bool(mocs_check) or (count > 1 and all(each_set)),
        "mocs": bool(mocs_check) if count > 1 else None,
        "complete": bool(mocs_check) and count == size,
        "sets": count,
        "set_size": size,
        "length": length,
        "papr": max(sampled, default=None),
        "papr_continuous": continuous,
        "papr_each": sampled,
        "oversampling": oversampling,
        "nulls": np.flatnonzero(~np.abs(sets).any(axis=(0, 1))).tolist(),
        "other_zeros": int(((sets == 0) & np.abs(sets).any(axis=(0, 1))).sum()),
        "worst_sidelobe": mocs_check.worst,
        "worst_shift": mocs_check.shift,
        "worst_sets": list(mocs_check.sets),
        "tolerance": limit,
        "problem": mocs_check.problem,
        "assumptions": reading.assumptions,
        "would_pass_with": [flag for flag, layout in others.items() if check_mocs(layout, limit)],
    }
