"""Distances between the words of an SNC or Golay code, and the union bounds that follow.

The distances from a word to a whole coset depend only on the word's own coset, so one word stands
for each. The competing words include the unused ones of a partly used coset, so a bound still
holds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.coset import CosetCode
from sim.core.errors import InputError
from sim.core.limits import MAX_ENUMERATED_BITS
from sim.measure.theory import q_function

SCALE = 4096  # squared distances are held as whole multiples of 1 / SCALE
_LEVELS_PER_BIN = 16  # in a union bound; rounding distances down keeps it a bound
_MAX_PAIR_BITS = 30  # log2 of the most distances that are ever computed: words × cosets


class DistanceSpectrum(NamedTuple):
    """From one word: `words` words of coset `coset` lie at squared distance `level` / SCALE."""

    coset: NDArray[np.int64]
    level: NDArray[np.int64]
    words: NDArray[np.int64]


def require_enumerable(code: CosetCode, key: str, all_pairs: bool = False) -> None:
    """Refuse a code whose distances, from one word or between all cosets, are too many to list."""
    work = code.bits + all_pairs * code.labelling.last_rank.bit_length()
    if code.bits > MAX_ENUMERATED_BITS or work > _MAX_PAIR_BITS:
        raise InputError(
            f"{key} lists the distances of {code!r}, which has 2^{code.bits} words in "
            f"{code.labelling.last_rank + 1} cosets. The limit is 2^{MAX_ENUMERATED_BITS} words"
            + (f", and 2^{_MAX_PAIR_BITS} for words × cosets" if all_pairs else "")
            + ": use a smaller code, or remove the key"
        )


class Distances:
    """The squared Euclidean distances between the words of a coset code.

    A word is its coset's first word times a linear word, which is a product of two halves. So all
    of a coset's correlations are one matrix product.
    """

    def __init__(self, code: CosetCode) -> None:
        self.code, self.cosets = code, code.labelling.last_rank + 1
        count, q = code.labelling.digits, code.q
        self.sizes = q ** (count // 2), q ** (count - count // 2)
        self.size = q**count
        self.firsts = code.indexed_words(np.arange(self.cosets) * self.size)
        base = self.firsts[0].conj()
        self.high = code.indexed_words(np.arange(self.sizes[0]) * self.sizes[1]) * base
        self.low = code.indexed_words(np.arange(self.sizes[1])) * base
        self._columns = (-2 * SCALE * self.low.conj().view(float)).T.copy()
        self._spectra: dict[int, DistanceSpectrum] = {}

    def levels(self, own: int, others: slice) -> NDArray[np.int64]:
        """SCALE × the squared distance from coset `own`'s first word to (others, digits)."""
        rows = (self.firsts[others] * self.firsts[own].conj())[:, None] * self.high
        levels = rows.view(float).reshape(-1, len(self._columns)) @ self._columns
        # Double precision rounds alike for any slice of cosets.
        levels += 2 * SCALE * len(self.code.tones) + 0.5
        return levels.astype(np.int64).reshape(len(rows), self.size)

    def ratio(self, own: int, other: int, index: int) -> NDArray[np.complex128]:
        """The factors that take any word of coset `own` to its competitor (other, index)."""
        high, low = divmod(index, self.sizes[1])
        return self.firsts[other] * self.firsts[own].conj() * self.high[high] * self.low[low]

    def coset_slices(self) -> list[slice]:
        """The cosets, a few hundred thousand words at a time."""
        step = max(2**18 // max(self.size, self.high.size), 1)
        return [
            slice(first, min(first + step, self.cosets)) for first in range(0, self.cosets, step)
        ]

    def spectrum(self, own: int) -> DistanceSpectrum:
        """The distance spectrum from the first word of coset `own` to every other word."""
        if own in self._spectra:
            return self._spectra[own]
        parts = []
        for cosets in self.coset_slices():
            keys = self.levels(own, cosets) + (np.arange(cosets.start, cosets.stop)[:, None] << 32)
            parts.append(np.unique(keys, return_counts=True))
        keys, counts = map(np.concatenate, zip(*parts, strict=True))
        others = keys & 0xFFFFFFFF > 0
        found = DistanceSpectrum(keys[others] >> 32, keys[others] & 0xFFFFFFFF, counts[others])
        if len(keys) * self.cosets < 2**22:
            self._spectra[own] = found
        return found


distances = lru_cache(maxsize=4)(Distances)


def pair_error(level: NDArray, noise: float | NDArray) -> NDArray:
    """The pairwise error probability at the squared distance `level` / SCALE, in AWGN."""
    return q_function(np.sqrt(level / SCALE / (2 * noise)))


def union_bounds(code: CosetCode, esn0_db: NDArray) -> tuple[NDArray, NDArray]:
    """Upper bounds on the BER and the BLER in AWGN.

    Where q is not a power of two a wrong word may have any bits, so the BLER bounds the BER.
    """
    table, labelling = distances(code), code.labelling
    # The mean number of bits that each step of each digit changes, summed over the digits.
    steps = [
        np.bitwise_count(labelling.labels ^ np.roll(labelling.labels, s)) for s in range(code.q)
    ]
    changed = np.zeros(1)
    for _ in range(labelling.digits):
        changed = np.add.outer(changed, np.mean(steps, axis=1)).ravel()
    words, bits = np.zeros((2, 4 * len(code.tones) * SCALE // _LEVELS_PER_BIN + 2))
    for own in range(table.cosets):
        share = min(table.size, 2**code.bits - own * table.size) / 2**code.bits
        for cosets in table.coset_slices():
            cells = (table.levels(own, cosets) // _LEVELS_PER_BIN).ravel()
            wrong = changed + np.bitwise_count(np.arange(cosets.start, cosets.stop) ^ own)[:, None]
            words += share * np.bincount(cells, minlength=len(words))
            bits += share * np.bincount(cells, wrong.ravel(), len(bits))
    words[0] -= 1  # each word itself
    cells = np.flatnonzero(words > 1e-9)
    errors = pair_error(cells * _LEVELS_PER_BIN, 10 ** (-esn0_db[:, None] / 10))
    bler = np.minimum(errors @ words[cells], 1)
    return np.minimum(errors @ bits[cells] / code.bits, bler) if labelling.separable else bler, bler
