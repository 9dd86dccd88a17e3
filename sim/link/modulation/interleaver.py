"""Coded bits to their places in a payload, scrambled, and soft bits back again."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.simd import LANES, load, store
from sim.link.modulation.packed_bits import Words


@kernel
def place_bits(coded: Words, source: NDArray, flips: NDArray[np.uint32], width: int) -> Words:
    """Place i of symbol s takes coded bit source[s, i], flipped or not, `width` to a word."""
    symbols, count = source.shape
    out = np.zeros((len(coded) * symbols, (count + width - 1) // width, LANES), np.uint32)
    for t in range(len(out)):
        block, s = divmod(t, symbols)
        for w in range(out.shape[1]):
            word = load(out, t, w)
            for i in range(min((w + 1) * width, count) - 1, w * width - 1, -1):
                word = word << 1 | load(coded, block, source[s, i]) ^ flips[s, i]
            store(out, t, w, word)
    return out


@kernel
def gather_soft(soft: NDArray, source: NDArray, flips: NDArray, coded: int) -> NDArray[np.float32]:
    """The inverse for soft bits, where those of a repeated bit add."""
    symbols, count = source.shape
    out = np.zeros((len(soft) // symbols, coded, LANES), np.float32)
    for t in range(len(soft)):
        block, s = divmod(t, symbols)
        for i in range(count):
            value = load(soft, t, i) * (1.0 - 2 * flips[s, i])
            store(out, block, source[s, i], load(out, block, source[s, i]) + value)
    return out
