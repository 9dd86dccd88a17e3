"""MOCS of any size, from products with unitary-like matrices."""

from functools import reduce
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS, MAX_M, MAX_Q
from sim.sequences.arguments import numbers, require_size, unit_roots
from sim.sequences.boolean import boolean_mocs
from sim.sequences.golay import golay_factors, golay_pair, with_mate


def dft_matrix(size: int) -> NDArray[np.complex128]:
    """A unitary-like matrix of any order: U·Uᴴ = size·I."""
    index = np.arange(integer("size", size, 1, 4096))
    return unit_roots(size)[np.outer(index, index) % size]


def unitary_product(mocs: ArrayLike, matrix: ArrayLike) -> NDArray[np.complex128]:
    """Join the sets of an (M, N, L)-MOCS n at a time, weighted by each row of a matrix of order n.

    The result is an (n·floor(M/n), N, n·L)-MOCS.
    """
    family, rows = numbers("mocs", mocs, 3), numbers("matrix", matrix, 2)
    (count, size, length), order = family.shape, len(rows)
    gram = rows @ rows.conj().T
    unitary = np.abs(gram - gram[0, 0] * np.eye(order)).max() < 1e-9 * abs(gram[0, 0])
    if rows.shape[1] != order or order > count or not unitary:
        raise InputError(
            f"matrix has shape {rows.shape}: pass a square one of order at most {count}, "
            "with orthogonal rows of equal energy"
        )
    require_size("the product", family.size * order)
    groups = family[: count // order * order].reshape(-1, order, size, length)
    return np.einsum("ik,gkjt->gijkt", rows, groups).reshape(-1, size, order * length)


def kronecker_product(first: ArrayLike, second: ArrayLike) -> NDArray[np.complex128]:
    """The (M1·M2, N1·N2, L1·L2)-MOCS of two others."""
    a, b = numbers("first", first, 3), numbers("second", second, 3)
    require_size("the product", a.size * b.size)
    return np.asarray(np.kron(a, b), complex)


def seed_mocs(size: int, length: int) -> NDArray[np.complex128]:
    """A unimodular MOCS with `size` sequences of `length` in each set, and up to `size` sets.

    It is Boolean if both are powers of two, else from a Golay pair, else from DFT matrices.

    >>> seed_mocs(3, 9).shape
    (3, 3, 9)
    """
    size, length = integer("size", size, 2, MAX_Q), integer("length", length, 1, MAX_ELEMENTS)
    require_size("the MOCS", size * size * length)
    paths, variables = size.bit_length() - 1, length.bit_length() - 1
    if size == 2**paths and length == 2**variables and paths <= variables <= MAX_M:
        return boolean_mocs(2, [range(s + 1, variables + 1, paths) for s in range(paths)])
    if size % 2 == 0 and golay_factors(length):
        # A longer second factor makes more of a set's sequences differ by more than a phase.
        half = size // 2
        deep = half > 1 and length % half == 0 and golay_factors(length // half)
        rest = _from_matrices(half, half if deep else 1)
        return kronecker_product(with_mate(golay_pair(length // rest.shape[-1])), rest)
    return _from_matrices(size, length)


def _from_matrices(size: int, length: int) -> NDArray[np.complex128]:
    powers: dict[int, int] = {}
    rest = length
    for prime in range(2, size + 1):
        while rest % prime == 0:
            powers[prime], rest = powers.get(prime, 0) + 1, rest // prime
    if rest > 1:
        raise InputError(
            f"no built-in seed has {size} sequences of length {length}: use a length with no prime "
            f"factor above {size}, or, with an even size, the length of a Golay pair"
        )

    def sets_left(order: tuple[int, ...]) -> int:
        return reduce(lambda count, prime: count // prime * prime, order, size)

    family = dft_matrix(size)[:, :, None]
    for prime in max(permutations(powers), key=sets_left):
        for _ in range(powers[prime]):
            family = unitary_product(family, dft_matrix(prime))
    return family
