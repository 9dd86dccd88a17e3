"""The sizes, rates and distances of the paper's codebooks."""

from collections.abc import Callable
from itertools import permutations, product
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, choice, integer
from sim.core.limits import MAX_ELEMENTS
from sim.sequences.arguments import even_q, numbers, require_size, unit_roots
from sim.sequences.boolean import check_orders, snc_mocs, snc_sets_as_printed

CODEBOOKS = ("C2", "C3", "C21")
_MAX_COMPARED = 2**14  # the most words that `minimum_distances` takes


def path_count(m: int, v: int, codebook: str = "C3") -> int:
    """Count the permutations that a codebook uses."""
    m, v = check_orders(m, v)
    return (
        1
        if choice("codebook", codebook, CODEBOOKS) == "C21"
        else factorial(v) * factorial(m - 1 - v)
    )


def codebook_size(q: int, m: int, v: int, codebook: str = "C3") -> int:
    """Count the words of one of the paper's codebooks.

    With P = v!·(m-1-v)! permutations, C2 has P·q^(m+v+1) words and C3 has P·q^m. C21 has q^m.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Returns
    -------
    int
        The number of words.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    Here P = 2, so C2 has 2·2^6 words:

    >>> from sim.sequences import codebook_size
    >>> codebook_size(2, 4, 1, "C2")
    128
    """
    m, v = check_orders(m, v)
    free = m + v + 1 if choice("codebook", codebook, CODEBOOKS) == "C2" else m
    return path_count(m, v, codebook) * even_q(q) ** free


def _length(m: int, v: int, nulls: int) -> int:
    return 2**m + 2 ** (v + 1) + integer("nulls", nulls, 0, MAX_ELEMENTS)


def paper_rate(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> float:
    """Compute a codebook's code rate as the paper defines it.

        rate = floor(log_q(words)) / (2^m + 2^(v+1) + nulls)

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    nulls : int, default 1
        The number of null tones between the two halves of a word.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Returns
    -------
    float
        The rate in q-ary symbols per tone. The null tones count as tones.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    This codebook has 192 words, which carry 7 binary symbols on 37 tones:

    >>> from sim.sequences import paper_rate
    >>> paper_rate(2, 5, 1) == 7 / 37
    True
    """
    size, symbols = codebook_size(q, m, v, codebook), 0
    while size >= q:
        size, symbols = size // int(q), symbols + 1
    return symbols / _length(m, v, nulls)


def bit_rate(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> float:
    """Compute the bits per tone that an encoder for a codebook carries.

        rate = floor(log2(words)) / (2^m + 2^(v+1) + nulls)

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    nulls : int, default 1
        The number of null tones between the two halves of a word.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Returns
    -------
    float
        The rate in bits per tone. The null tones count as tones.

    Examples
    --------
    This codebook has 120·4^7 words, which carry 20 bits on 133 tones:

    >>> from sim.sequences import bit_rate
    >>> bit_rate(4, 7, 1) == 20 / 133
    True
    """
    return (codebook_size(q, m, v, codebook).bit_length() - 1) / _length(m, v, nulls)


def codebook_words(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> NDArray:
    """List every word (g | 0 | f) of a codebook, from the corrected theorem.

    The list may hold at most 2^24 elements. `sim.SncCode` encodes larger codebooks without a list.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    nulls : int, default 1
        The number of null tones between the two halves of a word.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Returns
    -------
    ndarray of complex128, shape (words, 2^m + 2^(v+1) + nulls)
        One word in each row. Its nulls are 0, and its other elements have modulus 1.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    >>> from sim.sequences import codebook_words, continuous_papr
    >>> words = codebook_words(2, 4, 1)
    >>> words.shape, bool(continuous_papr(words).max() <= 4)
    ((32, 21), True)
    """
    return _words(snc_mocs, q, m, v, nulls, codebook)


def codebook_words_as_printed(
    q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3"
) -> NDArray:
    """List every word of a codebook, from the theorem as the paper misprints it.

    The halves come from `snc_sets_as_printed`, so a word's PAPR can exceed the claimed bound of 4.

    Parameters
    ----------
    q : int
        The number of phases: an even number from 2 to 64.
    m : int
        The number of Boolean variables, from 3 to 15.
    v : int
        Sets the length 2^v of the tail that follows the first 2^(m-1) elements. From 1 to m - 2.
    nulls : int, default 1
        The number of null tones between the two halves of a word.
    codebook : {"C2", "C3", "C21"}, default "C3"
        The codebook.

    Returns
    -------
    ndarray of complex128, shape (words, 2^m + 2^(v+1) + nulls)
        One word in each row, in the order of `codebook_words`.

    References
    ----------
    .. [1] Y. Zhou, Y. Yang, Z. Zhou, K. Anand, S. Hu and Y. L. Guan, "New Complementary Sets with
       Low PAPR Property under Spectral Null Constraints".

    Examples
    --------
    >>> from sim.sequences import codebook_words_as_printed, continuous_papr
    >>> words = codebook_words_as_printed(2, 4, 1)
    >>> words.shape, bool(continuous_papr(words).max() <= 4)
    ((32, 21), False)
    """
    return _words(snc_sets_as_printed, q, m, v, nulls, codebook)


def _words(
    sets: Callable[..., NDArray], q: int, m: int, v: int, nulls: int, codebook: str
) -> NDArray:
    require_size("the codebook", codebook_size(q, m, v, codebook) * _length(m, v, nulls))
    x = np.arange(2 ** (m - 1) + 2**v) >> np.arange(m)[:, None] & 1
    terms = [np.ones_like(x[0]), *x[:-1]]
    if choice("codebook", codebook, CODEBOOKS) == "C2":
        terms += [x[-1], *(x[:v] * x[-1])]
    linear = unit_roots(q)[np.array(list(product(range(q), repeat=len(terms)))) @ terms % q]
    orders = list(product(permutations(range(1, v + 1)), permutations(range(v + 1, m))))
    words = []
    for low, high in orders[: path_count(m, v, codebook)]:
        g, f = sets(q, m, v, permutation=low + high)[:, 0]
        words.append(np.hstack([g * linear, np.zeros((len(linear), nulls)), f * linear]))
    return np.vstack(words)


class MinimumDistances(NamedTuple):
    """The least Hamming distance and the least Euclidean distance between two words."""

    hamming: int
    euclidean: float


def minimum_distances(words: ArrayLike) -> MinimumDistances:
    """Find the least Hamming and Euclidean distances between two words, by comparing every pair.

    Parameters
    ----------
    words : array_like of complex, shape (words, length)
        From 2 to 16,384 words.

    Returns
    -------
    hamming : int
        The least number of elements in which two words differ, after rounding to 9 decimals.
    euclidean : float
        The least value of `sqrt(Σ|a(i) - b(i)|²)`, in the unit of the elements. The two results are
        the fields of a named tuple.

    Examples
    --------
    >>> from sim.sequences import minimum_distances
    >>> minimum_distances([[1, 1, 1], [1, -1, 1], [-1, -1, -1]])
    MinimumDistances(hamming=1, euclidean=2.0)
    """
    rows = numbers("words", words, 2)
    if not 2 <= len(rows) <= _MAX_COMPARED:
        raise InputError(
            f"words has {len(rows)} rows: pass from 2 to {_MAX_COMPARED} words. For a larger "
            "codebook, use min_distance and min_hamming_distance of sim.SncCode"
        )
    symbols = np.unique(rows.round(9), return_inverse=True)[1].reshape(rows.shape).astype(np.int32)
    energies = (np.abs(rows) ** 2).sum(axis=1)
    hamming, squared = rows.shape[1], np.inf
    for i in range(1, len(rows)):
        hamming = min(hamming, int(np.count_nonzero(symbols[:i] != symbols[i], axis=1).min()))
        squared_distances = energies[:i] + energies[i] - 2 * (rows[:i] @ rows[i].conj()).real
        squared = min(squared, float(squared_distances.min()))
    return MinimumDistances(hamming, max(squared, 0) ** 0.5)
