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
_MAX_COMPARED = 2**14


def path_count(m: int, v: int, codebook: str = "C3") -> int:
    """The permutations that a codebook uses."""
    m, v = check_orders(m, v)
    return (
        1
        if choice("codebook", codebook, CODEBOOKS) == "C21"
        else factorial(v) * factorial(m - 1 - v)
    )


def codebook_size(q: int, m: int, v: int, codebook: str = "C3") -> int:
    """The number of words.

    >>> codebook_size(2, 4, 1, "C2")
    128
    """
    m, v = check_orders(m, v)
    free = m + v + 1 if choice("codebook", codebook, CODEBOOKS) == "C2" else m
    return path_count(m, v, codebook) * even_q(q) ** free


def _length(m: int, v: int, nulls: int) -> int:
    return 2**m + 2 ** (v + 1) + integer("nulls", nulls, 0, MAX_ELEMENTS)


def paper_rate(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> float:
    """floor(log_q(size)) over the length, nulls counted: the paper's code rate."""
    size, symbols = codebook_size(q, m, v, codebook), 0
    while size >= q:
        size, symbols = size // int(q), symbols + 1
    return symbols / _length(m, v, nulls)


def bit_rate(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> float:
    """floor(log2(size)) over the length, nulls counted: the bits that an encoder carries."""
    return (codebook_size(q, m, v, codebook).bit_length() - 1) / _length(m, v, nulls)


def codebook_words(q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3") -> NDArray:
    """Every word (g | 0 | f), as (size, length)."""
    return _words(snc_mocs, q, m, v, nulls, codebook)


def codebook_words_as_printed(
    q: int, m: int, v: int, nulls: int = 1, codebook: str = "C3"
) -> NDArray:
    """The words of the misprinted theorem, many of which have a PAPR above 4."""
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
    hamming: int
    euclidean: float


def minimum_distances(words: ArrayLike) -> MinimumDistances:
    """The least distances between two rows of (words, length), by comparing every pair."""
    rows = numbers("words", words, 2)
    if not 2 <= len(rows) <= _MAX_COMPARED:
        raise InputError(
            f"words has {len(rows)} rows: pass 2 to {_MAX_COMPARED}; for larger codebooks, "
            "SncCode has min_distance and min_hamming_distance"
        )
    symbols = np.unique(rows.round(9), return_inverse=True)[1].reshape(rows.shape).astype(np.int32)
    energies = (np.abs(rows) ** 2).sum(axis=1)
    hamming, squared = rows.shape[1], np.inf
    for i in range(1, len(rows)):
        hamming = min(hamming, int(np.count_nonzero(symbols[:i] != symbols[i], axis=1).min()))
        gaps = energies[:i] + energies[i] - 2 * (rows[:i] @ rows[i].conj()).real
        squared = min(squared, float(gaps.min()))
    return MinimumDistances(hamming, max(squared, 0) ** 0.5)
