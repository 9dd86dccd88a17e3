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
    """Insert spectral nulls into a MOCS by the paper's iterative construction.

    One step concatenates each sequence of set i, then b zeros, then the same sequence of set
    i + floor(M/2). If M is odd, the last set is dropped. The step turns an (M, N, L)-MOCS into a
    (floor(M/2), N, 2L + b)-MOCS.

    Parameters
    ----------
    mocs : array_like of complex, shape (M, N, L)
        The seed. It needs at least 2^k sets for k steps. The function does not check that it is a
        MOCS.
    nulls : sequence of int, length k
        The number of zeros b that each step inserts.

    Returns
    -------
    ndarray of complex128, shape (floor(M / 2^k), N, length)
        The MOCS after the last step.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    The length goes from 4 to 2·4 + 1 = 9, and then to 2·9 + 2 = 20:

    >>> from sim.sequences import check_mocs, iterate, seed_mocs
    >>> sets = iterate(seed_mocs(4, 4), [1, 2])
    >>> sets.shape, bool(check_mocs(sets))
    ((1, 4, 20), True)
    """
    family, widths = numbers("mocs", mocs, 3), _widths("nulls", nulls)
    if len(family) < 2 ** len(widths):
        raise InputError(
            f"nulls = {widths} needs {2 ** len(widths)} sets, but the MOCS has only {len(family)}: "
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
    """Concatenate the sets of a MOCS into one complementary set, with any gaps between them.

    Each set is one band of the result. The sets are orthogonal, so the cross terms between bands
    sum to 0 at every shift. The result is therefore complementary for any gaps and any phases.

    Parameters
    ----------
    mocs : array_like of complex, shape (M, N, L)
        The seed, of which the first B = len(gaps) + 1 sets are used. The function does not check
        that it is a MOCS.
    gaps : sequence of int, length B - 1
        The number of zeros between each band and the next.
    phases : array_like of float, shape (B,), optional
        The phase rotation of each band, in radians. The default is zeros.

    Returns
    -------
    ndarray of complex128, shape (N, B·L + sum(gaps))
        The complementary set.

    Examples
    --------
    >>> from sim.sequences import check_complementary, join_blocks, seed_mocs
    >>> members = join_blocks(seed_mocs(3, 3), gaps=[2, 7], phases=[0, 1, 2])
    >>> members.shape, bool(check_complementary(members))
    ((3, 18), True)
    """
    family, widths = numbers("mocs", mocs, 3), _widths("gaps", gaps)
    count, (size, length) = len(widths) + 1, family.shape[1:]
    if len(family) < count:
        raise InputError(
            f"gaps = {widths} needs {count} sets, but the MOCS has only {len(family)}: "
            f"give at most {len(family) - 1} gaps, or use a larger seed"
        )
    angles = np.zeros(count) if phases is None else numbers("phases", phases, 1)
    if angles.imag.any():
        raise InputError("phases holds a complex number: give angles in radians, as np.angle does")
    if len(angles) != count:
        raise InputError(f"phases has {len(angles)} values: give one for each of the {count} bands")
    require_size("the result", size * (count * length + sum(widths)))
    joined = np.zeros((size, count * length + sum(widths)), complex)
    for band, start in enumerate(np.cumsum([0, *widths]) + length * np.arange(count)):
        joined[:, start : start + length] = family[band] * np.exp(1j * angles[band])
    return joined
