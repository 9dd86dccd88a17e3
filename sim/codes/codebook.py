"""A code given by the list of its words, whose values may have any modulus."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sim.codes.base import Code
from sim.core.array_checks import complex_rows, with_leading
from sim.sequences.envelope import highest_papr

_MAX_COMPARED = 2**12  # the most words for which the minimum distance is computed
_WORDS_AT_ONCE = 2**12  # the number of words that the decoder correlates at a time
_SECONDS_PER_VALUE, _SECONDS_PER_WORD = 2e-10, 2e-9  # the model of the decoding time


class Codebook(Code):
    """A code that looks its words up in `table`, and decodes by exhaustive search.

    Row i is the word for the bits of i, most significant first.
    """

    def __init__(self, table: NDArray[np.complex128], tones: NDArray[np.int64]) -> None:
        self.table, self.tones, self.size = table, tones, len(table)
        self.bits = self.size.bit_length() - 1
        self.papr_bound = highest_papr(table, tones)

    def __repr__(self) -> str:
        return f"Codebook of {self.size} words"

    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        return self.table[bits @ (1 << np.arange(self.bits)[::-1])].astype(dtype)

    def search(
        self, matched: NDArray[np.complex64], powers: NDArray | None = None
    ) -> NDArray[np.uint8]:
        """Find the word c that maximises Σ Re(z·conj(c)) - ½·|h|²·|c|². `powers` is |h|², or 1."""
        best, winners = np.full(len(matched), -np.inf), np.zeros(len(matched), np.int64)
        parts = np.ascontiguousarray(matched, np.complex64).view(np.float32)
        for first in range(0, self.size, _WORDS_AT_ONCE):
            words = self._single[first : first + _WORDS_AT_ONCE]
            halves = self._half_powers[first : first + _WORDS_AT_ONCE]
            scores = parts @ words.T - (halves.sum(axis=1) if powers is None else powers @ halves.T)
            top = scores.max(axis=1)
            winners = np.where(top > best, first + scores.argmax(axis=1), winners)
            best = np.maximum(top, best)
        return (winners[:, None] >> np.arange(self.bits)[::-1] & 1).astype(np.uint8)

    def decode(self, words: ArrayLike, channel: ArrayLike | None = None) -> NDArray[np.uint8]:
        gains = np.broadcast_to(1 if channel is None else channel, np.shape(words))
        rows, leading = complex_rows("words", words * np.conj(gains), len(self.tones))
        return with_leading(self.search(rows, np.abs(gains.reshape(rows.shape)) ** 2), leading)

    @cached_property
    def _single(self) -> NDArray[np.float32]:
        return np.ascontiguousarray(self.table, np.complex64).view(np.float32)

    @cached_property
    def _half_powers(self) -> NDArray[np.float32]:
        return (np.abs(self.table) ** 2 / 2).astype(np.float32)

    @cached_property
    def energy(self) -> float:
        return float(np.mean(np.abs(self.table) ** 2) * len(self.tones))

    @cached_property
    def min_distance(self) -> Any:
        """The least distance at unit mean power on a tone, or None if there are too many words."""
        if self.size > _MAX_COMPARED:
            return None
        parts = np.ascontiguousarray(self.table).view(float)
        norms, least = (parts**2).sum(axis=1), np.inf
        for first in range(0, self.size, 256):
            rows = slice(first, first + 256)
            squared_distances = norms[rows, None] + norms - 2 * parts[rows] @ parts.T
            np.fill_diagonal(squared_distances[:, first:], np.inf)
            least = min(least, squared_distances.min())
        return float(max(least, 0) * len(self.tones) / self.energy) ** 0.5

    @property
    def decode_seconds(self) -> float:
        return _SECONDS_PER_VALUE * self.table.size + _SECONDS_PER_WORD * self.size
