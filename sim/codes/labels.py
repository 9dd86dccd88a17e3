"""Bits to a path's rank and digits in Z_q, and back, with no table of words."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel


def gray(values: NDArray) -> NDArray:
    """Return the binary reflected Gray code, in which neighbouring phases differ in one bit."""
    return values ^ (values >> 1)


class Labelling:
    """The map between bits and words, where a word is a rank and some digits in Z_q.

    Of the `ranks` × q^digits words, the first 2^bits are used, counted with the last digit fastest.
    If q is a power of two, the rank and each digit have bits of their own, and the digits are
    Gray-coded. Otherwise the bits are one number, rewritten in base q.
    """

    def __init__(self, q: int, ranks: int, digits: int) -> None:
        self.q, self.digits = q, digits
        self.bits = (ranks * q**self.digits).bit_length() - 1
        self.separable = q.bit_count() == 1
        values = np.arange(q, dtype=np.uint8)
        self.labels = gray(values) if self.separable else values
        self.values = np.argsort(self.labels).astype(np.uint8)
        self.last_rank, rest = divmod(2**self.bits - 1, q**self.digits)
        last = [rest // q**i % q for i in reversed(range(self.digits))]
        self.last_digits = np.array(last, np.uint8)

    def split(self, bits: NDArray[np.uint8]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Convert bits (n, self.bits) to ranks (n,) and digits (n, self.digits)."""
        return _split(bits, self.values, self.digits)

    def merge(self, ranks: NDArray[np.int64], digits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The inverse of `split`."""
        return _merge(ranks, digits, self.labels, self.bits)


# Both kernels convert between base 2 and base q, by long division and by Horner's rule. The number
# can outgrow 64 bits, so they hold it in limbs of 32 bits, least significant first.


@kernel
def _split(bits: NDArray[np.uint8], values: NDArray, places: int) -> tuple[NDArray, NDArray]:
    (count, width), q = bits.shape, len(values)
    ranks, digits = np.empty(count, np.int64), np.empty((count, places), np.uint8)
    limbs = np.empty(width // 32 + 2, np.int64)
    for word in range(count):
        for k in range(len(limbs)):
            limb = np.int64(0)
            for i in range(32 * k, min(32 * k + 32, width)):
                limb |= np.int64(bits[word, width - 1 - i]) << (i & 31)
            limbs[k] = limb
        for place in range(places - 1, -1, -1):
            carry = 0
            for k in range((width - 1) // 32, -1, -1):
                limbs[k], carry = divmod(limbs[k] + (carry << 32), q)
            digits[word, place] = values[carry]
        ranks[word] = limbs[0] + (limbs[1] << 32)
    return ranks, digits


@kernel
def _merge(ranks: NDArray, digits: NDArray, labels: NDArray, width: int) -> NDArray[np.uint8]:
    places, q = digits.shape[1], len(labels)
    bits = np.empty((len(ranks), width), np.uint8)
    limbs = np.empty(width // 32 + 2, np.int64)
    for word in range(len(ranks)):
        for k in range(len(limbs)):
            limbs[k] = (ranks[word] >> 32 * k) & 0xFFFFFFFF if k < 2 else 0
        for place in range(places):
            carry = np.int64(labels[digits[word, place]])
            for k in range(len(limbs)):
                carry += limbs[k] * q
                limbs[k], carry = carry & 0xFFFFFFFF, carry >> 32
        for i in range(width):
            bits[word, width - 1 - i] = limbs[i >> 5] >> (i & 31) & 1
    return bits
