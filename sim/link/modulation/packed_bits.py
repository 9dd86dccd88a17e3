"""The bits of a batch, packed into words (tiles, words, 8) so that eight symbols move at once."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.random import Stream
from sim.core.simd import LANES, load, popcount, store

Words = NDArray[np.uint32]


class Payload:
    """`bits` bits per symbol, `width` to a word, the first bit lowest."""

    def __init__(self, bits: int, width: int = 32) -> None:
        self.bits, self.width = bits, width
        sizes = np.minimum(bits - np.arange(0, bits, width), width)
        self.masks = ((1 << sizes) - 1).astype(np.uint32)

    def draw(self, stream: Stream, tiles: int) -> Words:
        return stream.words(tiles, self.masks)

    def unpack(self, words: Words) -> NDArray[np.uint8]:
        """One bit an element, as (symbols, bits)."""
        return _unpack(words, self.bits, self.width)

    def pack(self, bits: NDArray[np.uint8]) -> Words:
        """The inverse of `unpack`, padded with zero symbols to a whole tile."""
        return _pack(bits, self.width)


@kernel
def bit_errors(sent: Words, decided: Words) -> NDArray[np.uint32]:
    """How many bits differ in each symbol, as (tiles, 8)."""
    out = np.zeros((len(sent), LANES), np.uint32)
    for t in range(len(sent)):
        total = load(out, t)
        for k in range(sent.shape[1]):
            total += popcount(load(sent, t, k) ^ load(decided, t, k))
        store(out, t, total)
    return out


@kernel
def _unpack(words: Words, count: int, width: int) -> NDArray[np.uint8]:
    bits = np.empty((len(words) * LANES, count), np.uint8)
    for row in range(len(bits)):
        for k in range(words.shape[1]):
            word = words[row // LANES, k, row % LANES]
            for i in range(min(width, count - k * width)):
                bits[row, k * width + i] = word >> i & 1
    return bits


@kernel
def _pack(bits: NDArray[np.uint8], width: int) -> Words:
    rows, count = bits.shape
    words = np.zeros(((rows + LANES - 1) // LANES, (count + width - 1) // width, LANES), np.uint32)
    for row in range(rows):
        for k in range(words.shape[1]):
            word = np.int64(0)
            for i in range(min(width, count - k * width)):
                word |= np.int64(bits[row, k * width + i]) << i
            words[row // LANES, k, row % LANES] = word
    return words
