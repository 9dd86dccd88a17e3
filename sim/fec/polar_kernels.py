"""Polar encoding, and successive cancellation with max-log metrics.

Successive cancellation is from Arıkan (2009), and its list form from Tal and Vardy (2015). The path
metric in terms of LLRs is that of Balatsoukas-Stimming, Bastani Parizi and Burg (2015). A lower
metric is better.

The decoders walk the same tree. With one path, a vector's lanes are eight frames; with a list, they
are the paths of one frame. A node of `size` bits keeps its LLRs in rows size..2·size of `llr`, and
its decided word as sign bits in its own rows of `signs`. Paths are never copied: each subtree hands
up the `parent` of every lane, and older rows are permuted as they are read.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel, uncounted
from sim.core.simd import LANES, load, store
from sim.fec.base import Soft, Words
from sim.fec.crc import CRC11_BITS
from sim.fec.vectors import (
    as_float,
    as_integer,
    filled,
    greater,
    highest,
    least_half,
    lesser,
    lowest,
    permute,
    read,
    shift_down,
    vector,
    write,
)

_SIGN, _MAGNITUDE = -(2**31), 2**31 - 1  # masks for the bits of a float32
_FRAMES = tuple(range(LANES))  # its length sets the width of a vector of frames


@kernel
def encode(bits: Words, unfrozen: NDArray[np.int64], size: int) -> Words:
    """Put the bits on the unfrozen positions of a word of `size`, and apply the polar transform."""
    word = np.zeros((len(bits), size, LANES), np.uint32)
    for t in range(len(bits)):
        for i in range(len(unfrozen)):
            store(word, t, unfrozen[i], load(bits, t, i))
        gap = 1
        while gap < size:
            for pair in range(size // 2):
                i = pair + (pair & -gap)
                store(word, t, i, load(word, t, i) ^ load(word, t, i + gap))
            gap *= 2
    return word


@uncounted
def _descend(llr: Soft, signs: NDArray, place: int, leaf: int, parent: Any, like: Any) -> Any:
    """Compute the LLRs down to the leaf at `place`, by one g update and then min-sum f updates.

    The results are what the path metric gains if the leaf's word is all 0, and if it is all 1.
    """
    width = llr.shape[1]
    size = place & -place if place else len(signs)
    if place:
        for i in range(size):
            a = permute(read(llr, (2 * size + i) * width, like), parent)
            b = permute(read(llr, (3 * size + i) * width, like), parent)
            left = read(signs, (place - size + i) * width, like)
            write(llr, (size + i) * width, b + as_float(as_integer(a) ^ left))
    while size > leaf:
        size >>= 1
        for i in range(size):
            x = as_integer(read(llr, (2 * size + i) * width, like))
            y = as_integer(read(llr, (3 * size + i) * width, like))
            min_sum = lesser(x & _MAGNITUDE, y & _MAGNITUDE) | (x ^ y) & _SIGN
            write(llr, (size + i) * width, as_float(min_sum))
    zero = one = zero_llr = as_float(filled(like, 0))
    for i in range(leaf):
        value = read(llr, (leaf + i) * width, like)
        zero, one = zero - lesser(value, zero_llr), one + greater(value, zero_llr)
    return zero, one


@uncounted
def _combine_halves(signs: NDArray, place: int, size: int, parent: Any, like: Any) -> None:
    """Combine the partial sums of a node's two halves. The right half starts at `place`."""
    width = signs.shape[1]
    for i in range(place, place + size):
        left = permute(read(signs, (i - size) * width, like), parent)
        write(signs, (i - size) * width, left ^ read(signs, i * width, like))


@helper
def _crc_step(remainder: Any, sign: Any, polynomial: int) -> Any:
    """Shift one bit, given as a sign bit, into the CRC's register."""
    remainder = remainder << 1 | shift_down(sign, 31)
    return remainder ^ (remainder << 31 - CRC11_BITS >> 31) & polynomial


@kernel
def decode_one_path(
    soft: Soft, leaves: NDArray[np.int64], payload: int, polynomial: int
) -> tuple[Words, NDArray[np.int32]]:
    """Decode by successive cancellation. Return the payloads, and which frames need a list.

    Trying one path first follows Li, Shen and Tse (2012). The test on the metric is our own.

    A frame's flag is 0 if its word passes the CRC, and its final metric is below that of every
    branch that the decoder rejected. Metrics only grow along a path, so that word would lead any
    list from start to end.
    """
    tiles, length = soft.shape[:2]
    bits = np.empty((tiles, payload, LANES), np.int32)
    needs_list = np.empty((tiles, LANES), np.int32)
    llr, signs = np.empty((2 * length, LANES), np.float32), np.empty((length, LANES), np.int32)
    zeros = filled(vector(_FRAMES), 0)
    for t in range(tiles):
        for i in range(length):
            store(llr, length + i, load(soft, t, i))
        metric, best_rejected, remainder = as_float(zeros), filled(as_float(zeros), np.inf), zeros
        place = decided = np.int64(0)
        for leaf in range(len(leaves)):
            size, sign = leaves[leaf, 0], zeros
            zero, one = _descend(llr, signs, place, size, None, zeros)
            if leaves[leaf, 1]:
                sign = (as_integer(one) - as_integer(zero)) & _SIGN
                best_rejected = lesser(best_rejected, metric + greater(zero, one))
                zero = lesser(zero, one)
                remainder = _crc_step(remainder, sign, polynomial)
                if decided < payload:
                    write(bits, (t * payload + decided) * LANES, shift_down(sign, 31))
                decided += 1
            metric = metric + zero
            for i in range(place, place + size):
                write(signs, i * LANES, sign)
            node, place = place, place + size
            while node & size and place < length:
                _combine_halves(signs, node, size, None, zeros)
                node, size = node - size, 2 * size
        not_best = (as_integer(best_rejected) - as_integer(metric) - 1) & _SIGN
        write(needs_list, t * LANES, remainder | not_best)
    return bits.view(np.uint32), needs_list


@kernel
def decode_list(
    soft: Soft,
    leaves: NDArray[np.int64],
    paths: tuple[int, ...],
    polynomial: int,
    needs_list: NDArray[np.int32],
    bits: Words,
) -> None:
    """Decode again, with a list, each frame whose flag in `needs_list` is not 0.

    `bits` gets the best path that passes the CRC, or else the best path. `paths` is (0, 1, ...),
    and its length is the list size, which is a power of two. The flag becomes 0 if a path passed.
    """
    length, width, lanes = soft.shape[1], len(paths), vector(paths)
    llr, signs = np.empty((2 * length, width), np.float32), np.empty((length, width), np.int32)
    parents = np.empty((length + 1, width), np.int32)
    decisions = np.empty((length, width), np.int32)
    zeros, tag = filled(lanes, 0), 2 * width - 1
    infinity = as_integer(filled(as_float(lanes), np.inf))
    for frame in range(len(soft) * LANES):
        t, lane = frame // LANES, frame % LANES
        if not needs_list[t, lane]:
            continue
        for i in range(length):
            write(llr, (length + i) * width, filled(as_float(lanes), soft[t, i, lane]))
        metric, remainder, parent = as_float(infinity & (zeros - lanes) >> 31), zeros, lanes
        place = decided = np.int64(0)
        for leaf in range(len(leaves)):
            size = leaves[leaf, 0]
            zero, one = _descend(llr, signs, place, size, parent, lanes)
            zero, one, sign, parent = metric + zero, metric + one, zeros, lanes
            metric = zero
            if leaves[leaf, 1]:
                # Non-negative floats sort as integers. The lowest bits of each metric are replaced
                # by a tag that holds the path's lane and its new bit.
                a, b = as_integer(zero) & ~tag | lanes, as_integer(one) & ~tag | lanes | width
                kept, others, metric = lesser(a, b), greater(a, b), lesser(zero, one)
                if highest(kept) > lowest(others):
                    kept = least_half(kept, others)
                    parent = kept & width - 1
                    a, b = as_integer(permute(zero, parent)), as_integer(permute(one, parent))
                    metric = as_float(a ^ (a ^ b) & (zeros - (kept & width)) >> 31)
                    remainder = permute(remainder, parent)
                sign = (zeros - (kept & width)) & _SIGN
                remainder = _crc_step(remainder, sign, polynomial)
                write(decisions, decided * width, kept & tag)
                decided += 1
            for i in range(place, place + size):
                write(signs, i * width, sign)
            node, place = place, place + size
            while node & size and place < length:
                _combine_halves(signs, node, size, parent, lanes)
                parent = permute(read(parents, size * width, lanes), parent)
                node, size = node - size, 2 * size
            write(parents, size * width, parent)
        ranks = as_integer(metric) & ~tag | lanes
        best = lowest(greater(ranks, infinity & (zeros - remainder) >> 31))
        path = (best if best < highest(infinity) else lowest(ranks)) & width - 1
        needs_list[t, lane] = best >= highest(infinity)
        for i in range(decided - 1, -1, -1):
            decision = decisions[i, path]
            if i < bits.shape[1]:
                bits[t, i, lane] = decision >= width
            path = decision & width - 1
