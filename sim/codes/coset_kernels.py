"""The encoder of codes whose quadratic form is a path: Golay words and the SNC codebooks.

Over variables x_0..x_(n-1), the phase at index x is (q/2)·Σ x_p[k]·x_p[k+1] + Σ μ_i·x_i + μ for a
path p. An SNC word is such a path too. Let the top variable choose the half: the path starts there,
with a coefficient of 0, and runs through π(m-1), ..., π(1). Each half then has a tail, over the v
low variables, whose path is the top variable and π(v), ..., π(1).

A word is a path's rank and its digits: the μ_i, then μ, then for a free tail its own constant and
coefficients. Paths rank in dictionary order, high variables first, so rank 0 is π = identity.
"""

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel

_FACTORIALS = np.array([factorial(n) for n in range(20)])


class PathShape(NamedTuple):
    """The parameters of a Golay or SNC code that its kernels need.

    `low` is the number v of variables in the tail, or 0 for a Golay code. `free_tail` says that the
    tail has coefficients of its own, as in C2.
    """

    q: int
    variables: int
    low: int
    free_tail: bool


@helper
def _popcount(mask: int) -> int:
    """Count the set bits of a 16-bit mask."""
    mask = mask - ((mask >> 1) & 0x5555)
    mask = (mask & 0x3333) + ((mask >> 2) & 0x3333)
    mask = (mask + (mask >> 4)) & 0x0F0F
    return (mask + (mask >> 8)) & 0x1F


@helper
def _paths_through(variable: int, unused: int, first: int, low: int) -> int:
    """Count the paths that take `variable` next. `unused` is the bit mask of the variables left."""
    if not unused >> variable & 1:
        return 0
    rest = unused & ~(1 << variable)
    if low:
        if variable < low and rest >> low:
            return 0
        return _FACTORIALS[_popcount(rest >> low)] * _FACTORIALS[_popcount(rest & ((1 << low) - 1))]
    if not rest:
        return 1 if variable <= first else 0
    # A Golay path equals its reverse, so only those that end below their start count.
    return _popcount(rest & ((1 << first) - 1)) * _FACTORIALS[_popcount(rest) - 1]


@kernel
def path_phases(shape: PathShape, ranks: NDArray[np.int64], digits: NDArray) -> NDArray[np.uint8]:
    """Compute each word's phases in Z_q. An SNC word comes as head, tail, head, tail."""
    q, n, low, free_tail = shape
    linear = n - 1 if low else n
    head, tail = 1 << linear, (1 << low) if low else 0
    out = np.empty((len(ranks), 2 * (head + tail) if low else head), np.uint8)
    path, edges = np.empty(n, np.int64), np.empty(n, np.int64)
    for word in range(len(ranks)):
        rank, unused = ranks[word], (1 << n) - 1
        for k in range(n):
            edges[k] = 0
        for k in range(n):
            for variable in range(n - 1, -1, -1):
                count = _paths_through(variable, unused, path[0] if k else variable, low)
                if rank < count:
                    path[k] = variable
                    break
                rank -= count
            unused &= ~(1 << path[k])
            if k:
                edges[max(path[k - 1], path[k])] |= 1 << min(path[k - 1], path[k])
        row = out[word]
        _fill_by_doubling(row, 0, linear, digits[word, linear], digits[word], 0, edges, q)
        if not low:
            continue
        if free_tail:
            _fill_by_doubling(row, head, low, digits[word, n], digits[word], n + 1, edges, q)
            if low == 1:
                row[head + 1] = digits[word, n + 1]
        else:
            for x in range(tail):
                row[head + x] = row[x]
        _copy_with_offset(row, 0, head + tail, head, 0, edges[n - 1], q)
        _copy_with_offset(row, head, 2 * head + tail, tail, 0, 1 << path[n - low], q)
    return out


@helper
def _copy_with_offset(
    row: Any, source: int, target: int, count: int, mu: int, edges: int, q: int
) -> None:
    """Copy phases and add μ. Also add q/2 where the index has an odd number of the bits `edges`.

    At most two bits of `edges` are set.
    """
    one, flipped = edges & -edges, (mu + q // 2) % q
    for x in range(count):
        step = flipped if ((x & one) != 0) != ((x & (edges ^ one)) != 0) else mu
        phase = row[np.uint64(source + x)] + step
        row[np.uint64(target + x)] = phase - q if phase >= q else phase


@helper
def _fill_by_doubling(
    row: Any, start: int, n: int, constant: int, digits: Any, first: int, edges: Any, q: int
) -> None:
    """Fill 2^n phases by doubling. Each variable adds its linear and its quadratic terms."""
    row[start] = constant
    for i in range(n):
        _copy_with_offset(row, start, start + (1 << i), 1 << i, digits[first + i], edges[i], q)
