"""Golay pairs of every length that the known kernels give."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import numbers, unit_roots

# The published primitive pairs, or kernels, by length. Each digit is a phase in Z_4.
# The lengths 2, 10 and 26 are binary, and the others are quaternary.
_KERNELS = {
    2: ("00", "02"),
    10: ("0020202200", "0020000022"),
    26: ("20220020000222222200222020", "20220020000202000022000202"),
    3: ("002", "010"),
    5: ("11020", "10012"),
    11: ("01202132110", "00333001202"),
    13: ("0001200302031", "0122212003203"),
}


def _kernel(length: int) -> NDArray[np.complex128]:
    return unit_roots(4)[[list(map(int, row)) for row in _KERNELS[length]]]


def golay_factors(length: int) -> tuple[list[int], list[int]] | None:
    """Factor `length` into binary and quaternary kernel lengths. None means no known pair."""
    binary, quaternary = list[int](), list[int]()
    for kernel in (26, 10, 2, 3, 5, 11, 13):
        while length % kernel == 0:
            (quaternary if kernel % 2 else binary).append(kernel)
            length //= kernel
    # Each quaternary kernel after the first needs a binary one to join it.
    return (binary, quaternary) if length == 1 and len(quaternary) <= len(binary) + 1 else None


def golay_pair(length: int) -> NDArray[np.complex128]:
    """Build a Golay complementary pair of a given length.

    The pair is binary if the length is 2^a·10^b·26^c. The length may have up to a + b + c + 1
    further factors from 3, 5, 11 and 13, and the pair is then quaternary. The function multiplies
    published pairs of those seven lengths together.

    Parameters
    ----------
    length : int
        The number of elements in each sequence.

    Returns
    -------
    ndarray of complex128, shape (2, length)
        The pair. Its elements are ±1, or for a quaternary pair ±1 and ±j.

    Raises
    ------
    InputError
        If the length is not of that form. The message gives the next such length below it.

    References
    ----------
    .. [1] M. J. E. Golay, "Complementary Series", 1961.
    .. [2] R. J. Turyn, "Hadamard Matrices, Baumert-Hall Units, Four-Symbol Sequences, Pulse
       Compression, and Surface Wave Encodings", 1974.
    .. [3] R. Craigen, W. Holzmann and H. Kharaghani, "Complex Golay Sequences: Structure and
       Applications", 2002.

    Examples
    --------
    >>> from sim.sequences import check_golay_pair, golay_pair
    >>> golay_pair(2).real.tolist()
    [[1.0, 1.0], [1.0, -1.0]]
    >>> bool(check_golay_pair(*golay_pair(30)))
    True
    """
    factors = golay_factors(integer("length", length, 1, MAX_ELEMENTS // 4))
    if factors is None:
        shorter = next(n for n in range(length, 0, -1) if golay_factors(n))
        raise InputError(
            f"length = {length}: no Golay pair of this length is known; use {shorter}, "
            "the nearest shorter length that has one"
        )
    binary, quaternary = factors
    pair = _kernel(quaternary.pop()) if quaternary else np.ones((2, 1), complex)
    for size in binary:
        a, b = _kernel(size)
        # (a + b)/2 and (a - b)/2 have disjoint supports, which keeps the product unimodular
        # (Turyn, 1974). Craigen, Holzmann and Kharaghani (2002) join two quaternary pairs likewise.
        if quaternary:
            reversed_difference = b[::-1] - a[::-1]
            halves = _turyn_product(
                (a + b + reversed_difference) / 4,
                (a + b - reversed_difference) / 4,
                _kernel(quaternary.pop()),
            )
            pair = _turyn_product(halves[0], halves[1], pair)
        else:
            pair = _turyn_product((a + b) / 2, (a - b) / 2, pair)
    return pair


def _turyn_product(x: NDArray, y: NDArray, pair: NDArray) -> NDArray[np.complex128]:
    """Combine (x, y) with a Golay pair by Kronecker products, as in Turyn's construction."""
    c, d = pair
    reversed_x, reversed_y = x[::-1].conj(), y[::-1].conj()
    return np.array(
        [np.kron(x, c) + np.kron(y, d), np.kron(reversed_y, c) - np.kron(reversed_x, d)]
    )


def with_mate(pair: ArrayLike) -> NDArray[np.complex128]:
    """Extend a Golay pair to a (2, 2, L)-MOCS by adding its mate.

    The mate of (a, b) is (b, -a), with each sequence reversed and conjugated.

    Parameters
    ----------
    pair : array_like of complex, shape (2, L)
        A Golay pair. The function does not check that it is one.

    Returns
    -------
    ndarray of complex128, shape (2, 2, L)
        The pair, then its mate.

    References
    ----------
    .. [1] C.-C. Tseng and C. L. Liu, "Complementary Sets of Sequences", 1972.

    Examples
    --------
    >>> from sim.sequences import with_mate
    >>> with_mate([[1, 1], [1, -1]]).real.astype(int).tolist()
    [[[1, 1], [1, -1]], [[-1, 1], [-1, -1]]]
    """
    values = numbers("pair", pair, 2)
    if len(values) != 2:
        raise InputError(f"pair has {len(values)} sequences: pass two")
    return np.array([values, values[::-1, ::-1].conj() * [[1], [-1]]])
