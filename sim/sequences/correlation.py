"""Aperiodic correlation, and the checks for complementary sets that rest on it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError
from sim.sequences.arguments import numbers

_ELEMENTS_AT_ONCE = 2**20  # about how many elements of one set are transformed at a time
_MAX_ENERGY = 1e280  # of a set, so that its power spectrum cannot overflow
_RELATIVE_TOLERANCE = 1e-9  # the default limit on a sidelobe, over the largest energy of a set


def cross_correlation(a: ArrayLike, b: ArrayLike) -> NDArray[np.complex128]:
    """Compute the aperiodic cross-correlation of two sequences of length L.

        R(u) = Σ a(i)·conj(b(i + u)),  for u = -(L-1), ..., L-1

    Elements outside a sequence count as 0. The sum is computed by FFT, so it has rounding errors.

    Parameters
    ----------
    a, b : array_like of complex, shape (..., L)
        The sequences, on the last axis. The leading axes broadcast.

    Returns
    -------
    ndarray of complex128, shape (..., 2L - 1)
        R(u) at the index u + L - 1, in the unit of an element squared.

    Examples
    --------
    >>> from sim.sequences import cross_correlation
    >>> cross_correlation([1, 2], [1, 0]).real.round().astype(int).tolist()
    [2, 1, 0]
    """
    first, second = numbers("a", a), numbers("b", b)
    length = first.shape[-1]
    if second.shape[-1] != length:
        raise InputError(
            f"a has length {length}, but b has length {second.shape[-1]}: "
            "pad the shorter one with zeros"
        )
    return _spectrum_to_correlation(
        np.fft.fft(first, 2 * length) * np.fft.fft(second, 2 * length).conj()
    )


def autocorrelation(a: ArrayLike) -> NDArray[np.complex128]:
    """Compute the aperiodic autocorrelation of a sequence of length L.

        R(u) = Σ a(i)·conj(a(i + u)),  for u = -(L-1), ..., L-1

    Parameters
    ----------
    a : array_like of complex, shape (..., L)
        The sequence, on the last axis.

    Returns
    -------
    ndarray of complex128, shape (..., 2L - 1)
        R(u) at the index u + L - 1, in the unit of an element squared. The middle entry is the
        sequence's energy.

    Examples
    --------
    The Barker sequence of length 5 has no sidelobe above 1:

    >>> from sim.sequences import autocorrelation
    >>> autocorrelation([1, 1, 1, -1, 1]).real.round().astype(int).tolist()
    [1, 0, 1, 0, 5, 0, 1, 0, 1]
    """
    return cross_correlation(a, a)


def _spectrum_to_correlation(product: NDArray) -> NDArray[np.complex128]:
    """Transform a cross-spectrum to the correlation at each shift. This overwrites `product`."""
    return np.fft.fftshift(np.fft.fft(product, norm="forward", out=product), axes=-1)[..., 1:]


def _cross_spectra(family: NDArray) -> Iterator[NDArray[np.complex128]]:
    """Yield each set's cross-spectra with itself and every later set, summed over the sequences."""
    size = 2 * family.shape[-1]
    if len(family) == 1:  # a single set may be huge, so transform a few sequences at a time
        count = min(family.shape[1], 1 + family.size // _ELEMENTS_AT_ONCE)
        chunks = np.array_split(family[0], count)
        powers = sum((np.abs(np.fft.fft(rows, size)) ** 2).sum(axis=0) for rows in chunks)
        yield np.array([powers], complex)
        return
    spectra = np.fft.fft(family, size)
    for first, own in enumerate(spectra):
        yield np.einsum("jf,kjf->kf", own, spectra[first:].conj())


@dataclass(frozen=True)
class Check:
    """The result of a correlation check. It is true if the check passed.

    Attributes
    ----------
    worst : float
        The largest sidelobe `|Σ R(u)|` among those that should be 0, in the unit of an element
        squared.
    shift : int
        The shift u of that sidelobe, in elements.
    sets : tuple of (int, int)
        The two sets whose correlations have that sidelobe, counted from 0. The two numbers are
        equal for an autocorrelation.
    tolerance : float
        The largest sidelobe that the check allowed, in the unit of `worst`.
    problem : str
        Why the check failed. It is empty if the check passed.

    Examples
    --------
    Each of these sequences has R(1) = 1:

    >>> from sim.sequences import check_golay_pair
    >>> check = check_golay_pair([1, 1], [1, 1])
    >>> bool(check), check.problem
    (False, 'the autocorrelations sum to 2 at shift 1')
    """

    worst: float
    shift: int
    sets: tuple[int, int]
    tolerance: float
    problem: str = ""

    def __bool__(self) -> bool:
        return not self.problem


def check_mocs(sets: ArrayLike, tolerance: float | None = None) -> Check:
    """Check that sets of sequences are complementary and mutually orthogonal.

    Within a set, the autocorrelations must sum to 0 at every shift but 0. Between two sets, the
    cross-correlations of corresponding sequences must sum to 0 at every shift. A set of only zeros
    fails.

    Parameters
    ----------
    sets : array_like of complex, shape (sets, sequences, length)
        The sets. A null is 0.
    tolerance : float, optional
        The largest sidelobe `|Σ R(u)|` that counts as 0, in the unit of an element squared. The
        default is 1e-9 of the largest energy of a set.

    Returns
    -------
    Check
        True if the check passes. It also holds the largest sidelobe and its shift.

    References
    ----------
    .. [1] C.-C. Tseng and C. L. Liu, "Complementary Sets of Sequences", 1972.

    Examples
    --------
    A Golay pair is orthogonal to its mate, but not to itself:

    >>> from sim.sequences import check_mocs
    >>> pair, mate = [[1, 1], [1, -1]], [[-1, 1], [-1, -1]]
    >>> bool(check_mocs([pair, mate])), bool(check_mocs([pair, pair]))
    (True, False)
    """
    family = numbers("sets", sets, 3)
    with np.errstate(over="ignore"):
        length, energies = family.shape[-1], (np.abs(family) ** 2).sum(axis=(1, 2))
    # Any comparison with NaN is false, so NaN in a sidelobe or in the limit would pass the check.
    if energies.max() > _MAX_ENERGY:
        raise InputError(f"the sequences have an energy over {_MAX_ENERGY:g}: scale them down")
    limit = float(_RELATIVE_TOLERANCE * energies.max() if tolerance is None else tolerance)
    if not limit >= 0:
        raise InputError(f"tolerance = {tolerance}: use 0 or a positive number")
    worst, shift, pair = 0.0, 0, (0, 0)
    for first, products in enumerate(_cross_spectra(family)):
        sums = np.abs(_spectrum_to_correlation(products))
        sums[0, :length] = 0  # the peak, and the mirror image of the positive shifts
        other, place = divmod(int(sums.argmax()), sums.shape[1])
        if sums[other, place] > worst:
            worst, shift, pair = (
                float(sums[other, place]),
                place - length + 1,
                (first, first + other),
            )
    problem = ""
    if worst > limit:
        kind = "autocorrelations" if pair[0] == pair[1] else "cross-correlations"
        problem = f"the {kind} sum to {worst:.6g} at shift {shift}"
    elif not energies.all():
        problem = "a set holds only zeros"
    return Check(worst, shift, pair, limit, problem)


def check_complementary(sequences: ArrayLike, tolerance: float | None = None) -> Check:
    """Check that the autocorrelations of some sequences sum to 0 at every shift but 0.

    Parameters
    ----------
    sequences : array_like of complex, shape (sequences, length)
        The set. A null is 0, and a set of only zeros fails.
    tolerance : float, optional
        The largest sidelobe `|Σ R(u)|` that counts as 0, in the unit of an element squared. The
        default is 1e-9 of the set's energy.

    Returns
    -------
    Check
        True if the check passes. It also holds the largest sidelobe and its shift.

    References
    ----------
    .. [1] C.-C. Tseng and C. L. Liu, "Complementary Sets of Sequences", 1972.

    Examples
    --------
    At shift 1, these autocorrelations are 0 and 2:

    >>> from sim.sequences import check_complementary
    >>> check = check_complementary([[1, 1, -1], [1, 1, 1]])
    >>> bool(check), check.shift, round(check.worst, 6)
    (False, 1, 2.0)
    """
    return check_mocs(numbers("sequences", sequences, 2)[None], tolerance)


def check_golay_pair(a: ArrayLike, b: ArrayLike, tolerance: float | None = None) -> Check:
    """Check that two sequences are a Golay pair, which is a complementary set of two.

        R_a(u) + R_b(u) = 0,  for every shift u but 0

    Parameters
    ----------
    a, b : array_like of complex, shape (length,)
        The sequences.
    tolerance : float, optional
        The largest sidelobe `|Σ R(u)|` that counts as 0, in the unit of an element squared. The
        default is 1e-9 of the pair's energy.

    Returns
    -------
    Check
        True if the check passes. It also holds the largest sidelobe and its shift.

    References
    ----------
    .. [1] M. J. E. Golay, "Complementary Series", 1961.

    Examples
    --------
    >>> from sim.sequences import check_golay_pair
    >>> bool(check_golay_pair([1, 1, 1, -1], [1, 1, -1, 1]))
    True
    """
    return check_complementary([numbers("a", a, 1), numbers("b", b, 1)], tolerance)


def check_complete(sets: ArrayLike, tolerance: float | None = None) -> Check:
    """Check for a complete complementary code: a MOCS with as many sets as a set has sequences.

    Parameters
    ----------
    sets : array_like of complex, shape (sets, sequences, length)
        The sets. A null is 0.
    tolerance : float, optional
        The largest sidelobe `|Σ R(u)|` that counts as 0, in the unit of an element squared. The
        default is 1e-9 of the largest energy of a set.

    Returns
    -------
    Check
        True if the check passes. It also holds the largest sidelobe and its shift.

    References
    ----------
    .. [1] N. Suehiro and M. Hatori, "N-Shift Cross-Orthogonal Sequences", 1988.

    Examples
    --------
    >>> from sim.sequences import check_complete
    >>> pair, mate = [[1, 1], [1, -1]], [[-1, 1], [-1, -1]]
    >>> bool(check_complete([pair, mate]))
    True
    >>> check_complete([pair]).problem
    'a complete code has 2 sets of 2 sequences, but this has 1'
    """
    check, (count, size, _) = check_mocs(sets, tolerance), np.shape(sets)
    if check and count != size:
        problem = f"a complete code has {size} sets of {size} sequences, but this has {count}"
        return replace(check, problem=problem)
    return check
