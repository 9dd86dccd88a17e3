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
    """Build the unnormalised DFT matrix U, whose entry (i, k) is exp(2πj·i·k/size).

    The matrix is unitary-like, which means that U·Uᴴ = size·I. So it suits `unitary_product`.

    Parameters
    ----------
    size : int
        The order of the matrix, from 1 to 4,096.

    Returns
    -------
    ndarray of complex128, shape (size, size)
        The matrix. Every entry has modulus 1.

    Examples
    --------
    >>> import numpy as np
    >>> from sim.sequences import dft_matrix
    >>> matrix = dft_matrix(3)
    >>> np.allclose(matrix @ matrix.conj().T, 3 * np.eye(3))
    True
    """
    index = np.arange(integer("size", size, 1, 4096))
    return unit_roots(size)[np.outer(index, index) % size]


def unitary_product(mocs: ArrayLike, matrix: ArrayLike) -> NDArray[np.complex128]:
    """Lengthen a MOCS by concatenating its sets, weighted by the rows of a unitary-like matrix.

    The sets are taken in groups of n, and any that are left over are dropped. For a group S_1,
    ..., S_n, row i of the matrix U gives the set (U(i,1)·S_1 | ... | U(i,n)·S_n).

    Parameters
    ----------
    mocs : array_like of complex, shape (M, N, L)
        The MOCS. The function does not check that it is one.
    matrix : array_like of complex, shape (n, n)
        A matrix with orthogonal rows of equal energy, such as `dft_matrix(n)`. Its order n is at
        most M.

    Returns
    -------
    ndarray of complex128, shape (n·floor(M/n), N, n·L)
        The longer MOCS.

    References
    ----------
    .. [1] N. Suehiro and M. Hatori, "N-Shift Cross-Orthogonal Sequences", 1988.

    Examples
    --------
    >>> from sim.sequences import check_mocs, dft_matrix, seed_mocs, unitary_product
    >>> sets = unitary_product(seed_mocs(4, 4), dft_matrix(3))
    >>> sets.shape, bool(check_mocs(sets))
    ((3, 4, 12), True)
    """
    family, rows = numbers("mocs", mocs, 3), numbers("matrix", matrix, 2)
    (count, size, length), order = family.shape, len(rows)
    gram = rows @ rows.conj().T
    unitary = np.abs(gram - gram[0, 0] * np.eye(order)).max() < 1e-9 * abs(gram[0, 0])
    if rows.shape[1] != order or order > count or not unitary:
        raise InputError(
            f"matrix has shape {rows.shape}: pass a square matrix of order at most {count}, "
            "with orthogonal rows of equal energy"
        )
    require_size("the product", family.size * order)
    groups = family[: count // order * order].reshape(-1, order, size, length)
    return np.einsum("ik,gkjt->gijkt", rows, groups).reshape(-1, size, order * length)


def kronecker_product(first: ArrayLike, second: ArrayLike) -> NDArray[np.complex128]:
    """Combine two MOCS by the Kronecker product along each of their three axes.

    The function does not check that its arguments are MOCS.

    Parameters
    ----------
    first : array_like of complex, shape (M1, N1, L1)
        The MOCS whose indices change slowest in the result.
    second : array_like of complex, shape (M2, N2, L2)
        The MOCS whose indices change fastest.

    Returns
    -------
    ndarray of complex128, shape (M1·M2, N1·N2, L1·L2)
        The product, which is a MOCS.

    Examples
    --------
    >>> from sim.sequences import check_mocs, kronecker_product, seed_mocs
    >>> sets = kronecker_product(seed_mocs(2, 10), seed_mocs(3, 3))
    >>> sets.shape, bool(check_mocs(sets))
    ((6, 6, 30), True)
    """
    a, b = numbers("first", first, 3), numbers("second", second, 3)
    require_size("the product", a.size * b.size)
    return np.asarray(np.kron(a, b), complex)


def seed_mocs(size: int, length: int) -> NDArray[np.complex128]:
    """Build a MOCS of a given set size and length, as a seed for `iterate` or `join_blocks`.

    The function uses `boolean_mocs` if both numbers are powers of two and size ≤ length ≤ 2^15.
    Otherwise, it starts from `golay_pair` if the size is even and a pair of that length is known.
    Otherwise, it applies `unitary_product` to DFT matrices, which needs a length with no prime
    factor above the size.

    Parameters
    ----------
    size : int
        The number of sequences in each set, from 2 to 64.
    length : int
        The number of elements in each sequence.

    Returns
    -------
    ndarray of complex128, shape (sets, size, length)
        The MOCS. Every element has modulus 1. There are `size` sets, or possibly fewer if the
        length has a prime factor that does not divide the size.

    Raises
    ------
    InputError
        If none of the three constructions applies.

    Examples
    --------
    >>> from sim.sequences import check_complete, seed_mocs
    >>> sets = seed_mocs(3, 9)
    >>> sets.shape, bool(check_complete(sets))
    ((3, 3, 9), True)
    """
    size, length = integer("size", size, 2, MAX_Q), integer("length", length, 1, MAX_ELEMENTS)
    require_size("the MOCS", size * size * length)
    paths, variables = size.bit_length() - 1, length.bit_length() - 1
    if size == 2**paths and length == 2**variables and paths <= variables <= MAX_M:
        return boolean_mocs(2, [range(s + 1, variables + 1, paths) for s in range(paths)])
    if size % 2 == 0 and golay_factors(length):
        # Prefer a second factor longer than 1. With it, fewer sequences of a set are equal up to a
        # phase, so an iterated code has more words.
        half = size // 2
        long_factor = half > 1 and length % half == 0 and golay_factors(length // half)
        rest = _from_matrices(half, half if long_factor else 1)
        return kronecker_product(with_mate(golay_pair(length // rest.shape[-1])), rest)
    return _from_matrices(size, length)


def _from_matrices(size: int, length: int) -> NDArray[np.complex128]:
    """Build a MOCS from DFT matrices, with one `unitary_product` for each prime factor of `length`.

    The factors go in the order that keeps the most sets.
    """
    powers: dict[int, int] = {}
    rest = length
    for prime in range(2, size + 1):
        while rest % prime == 0:
            powers[prime], rest = powers.get(prime, 0) + 1, rest // prime
    if rest > 1:
        raise InputError(
            f"no built-in seed has {size} sequences of length {length}: use a length with no prime "
            f"factor above {size}. With an even size, the length of any Golay pair also works"
        )

    def sets_left(order: tuple[int, ...]) -> int:
        return reduce(lambda count, prime: count // prime * prime, order, size)

    family = dft_matrix(size)[:, :, None]
    for prime in max(permutations(powers), key=sets_left):
        for _ in range(powers[prime]):
            family = unitary_product(family, dft_matrix(prime))
    return family
