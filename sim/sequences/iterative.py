"""Complementary sets with spectral nulls, from mutually orthogonal sets laid side by side."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import numbers, require_size


def _widths(name: str, values: Sequence[int]) -> list[int]:
    if np.ndim(values) != 1:
        raise InputError(f"{name} = {values!r}: pass a list of widths, such as [1, 2]")
    return [integer(name, value, 0, MAX_ELEMENTS) for value in values]


def iterate(mocs: ArrayLike, nulls: Sequence[int]) -> NDArray[np.complex128]:
    """The paper's iterative construction, one step for each of nulls = (b1, b2, ...).

    A step joins set i to set i + floor(M/2) across b zeros, and drops an odd set out. It turns an
    (M, N, L)-MOCS into a (floor(M/2), N, 2L + b)-MOCS.

    >>> iterate(np.ones((5, 4, 3)), [1, 2]).shape
    (1, 4, 16)
    """
    family, widths = numbers("mocs", mocs, 3), _widths("nulls", nulls)
    if len(family) < 2 ** len(widths):
        raise InputError(
            f"nulls = {widths} takes {2 ** len(widths)} sets, and the MOCS has {len(family)}: "
            f"give at most {len(family).bit_length() - 1} values, or use a larger seed"
        )
    for width in widths:
        half, size = len(family) // 2, family.shape[1]
        require_size("the result", family.size + half * size * width)
        parts = family[:half], np.zeros((half, size, width)), family[half : 2 * half]
        family = np.concatenate(parts, axis=-1)
    return family


def join_blocks(
    mocs: ArrayLike, gaps: Sequence[int], phases: ArrayLike | None = None
) -> NDArray[np.complex128]:
    """One complementary set (N, length) from the first len(gaps) + 1 sets, with any gaps between.

    `phases` turns each block by its own angle, in radians, which keeps the set complementary.
    """
    family, widths = numbers("mocs", mocs, 3), _widths("gaps", gaps)
    count, (size, length) = len(widths) + 1, family.shape[1:]
    if len(family) < count:
        raise InputError(
            f"gaps = {widths} takes {count} sets, and the MOCS has {len(family)}: "
            f"give at most {len(family) - 1} gaps, or use a larger seed"
        )
    angles = np.zeros(count) if phases is None else numbers("phases", phases, 1).real
    if len(angles) != count:
        raise InputError(f"phases has {len(angles)} values: give one for each of {count} blocks")
    require_size("the result", size * (count * length + sum(widths)))
    joined = np.zeros((size, count * length + sum(widths)), complex)
    for block, start in enumerate(np.cumsum([0, *widths]) + length * np.arange(count)):
        joined[:, start : start + length] = family[block] * np.exp(1j * angles[block])
    return joined
