"""Golay pairs of every length that the known kernels give."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import numbers, unit_roots

# Published kernels, as phases in Z_4: the binary ones first, then the quaternary.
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
    """The binary and the quaternary kernels whose lengths multiply to `length`, if any do."""
    binary, quaternary = list[int](), list[int]()
    for kernel in (26, 10, 2, 3, 5, 11, 13):
        while length % kernel == 0:
            (quaternary if kernel % 2 else binary).append(kernel)
            length //= kernel
    # Each quaternary kernel after the first needs a binary one to join it.
    return (binary, quaternary) if length == 1 and len(quaternary) <= len(binary) + 1 else None


def golay_pair(length: int) -> NDArray[np.complex128]:
    """A pair (2, length): binary at 2^a·10^b·26^c, quaternary with factors 3, 5, 11 or 13.

    >>> golay_pair(2).real.tolist()
    [[1.0, 1.0], [1.0, -1.0]]
    """
    factors = golay_factors(integer("length", length, 1, MAX_ELEMENTS // 4))
    if factors is None:
        shorter = next(n for n in range(length, 0, -1) if golay_factors(n))
        raise InputError(f"length = {length}: no Golay pair is known; the next below is {shorter}")
    binary, quaternary = factors
    pair = _kernel(quaternary.pop()) if quaternary else np.ones((2, 1), complex)
    for size in binary:
        a, b = _kernel(size)
        # Halves with disjoint supports keep the products unimodular: Turyn's construction, and
        # that of Craigen, Holzmann and Kharaghani for two quaternary factors.
        if quaternary:
            turn = b[::-1] - a[::-1]
            halves = _weave((a + b + turn) / 4, (a + b - turn) / 4, _kernel(quaternary.pop()))
            pair = _weave(halves[0], halves[1], pair)
        else:
            pair = _weave((a + b) / 2, (a - b) / 2, pair)
    return pair


def _weave(x: NDArray, y: NDArray, pair: NDArray) -> NDArray[np.complex128]:
    c, d = pair
    back_x, back_y = x[::-1].conj(), y[::-1].conj()
    return np.array([np.kron(x, c) + np.kron(y, d), np.kron(back_y, c) - np.kron(back_x, d)])


def with_mate(pair: ArrayLike) -> NDArray[np.complex128]:
    """The (2, 2, L)-MOCS of a Golay pair (a, b) and its mate: (b, -a), reversed and conjugated."""
    values = numbers("pair", pair, 2)
    if len(values) != 2:
        raise InputError(f"pair has {len(values)} sequences: pass two")
    return np.array([values, values[::-1, ::-1].conj() * [[1], [-1]]])
