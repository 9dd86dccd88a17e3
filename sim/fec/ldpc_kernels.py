"""LDPC encoding, and layered sum-product decoding in 16-bit integers.

The layered schedule is that of Hocevar (2004): each row of the base graph is one layer, and the
beliefs, which are the bits' posterior LLRs, are updated after each layer.

The decoder takes one frame at a time, and a vector's lanes are neighbouring checks of a layer. A
column of beliefs stays in the rotation of the layer that last wrote it, and is stored twice in a
row, so that any other rotation is a plain read from an offset.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel, uncounted
from sim.core.simd import LANES, load, maximum, minimum, store, to_word, where
from sim.fec.base import Soft, Words
from sim.fec.vectors import (
    add_saturating,
    capped,
    excess,
    filled,
    greater,
    lesser,
    lowest,
    read,
    shift_down,
    subtract_saturating,
    write,
)

SOLVED, FAILED, STALLED = range(3)
"""A frame has stalled if it is unsolved, yet the checks were too weak to change any bit."""

WIDTH = 16  # the lanes of a vector
_LIKE = (0,) * WIDTH  # its length tells `read` how many lanes to load
_LLR_SCALE = 64  # the integer that stands for an LLR of 1
_MAX_LLR = 31 * _LLR_SCALE  # the limit on a channel LLR and on a check's message
_FILLER_LLR = 2**14  # the belief in a filler bit, which is known to be 0
# The correction term ln(1 + exp(-x)) is near (3.31 - x)² / 16 up to x = 3.31, and near 0 beyond.
_CORRECTION_LIMIT = 212  # 3.31 × _LLR_SCALE
_MAX_ROW_DEGREE = 19  # in either base graph


class LayerSchedule(NamedTuple):
    starts: NDArray[np.int64]  # each layer's first edge, and the end
    places: NDArray[np.int64]  # for each edge, where to read, to write, and to read between rounds
    rotations: NDArray[np.int64]  # the rotation of each column between iterations
    lifting: int
    stride: int  # the distance from one column of beliefs to the next


def schedule(layers: list[NDArray[np.int64]], columns: int, lifting: int) -> LayerSchedule:
    """Compute the addresses from each layer's edges (column, shift), in decoding order."""
    stride = (2 * -(-lifting // WIDTH) + 1) * WIDTH
    edges, rotations = np.concatenate(layers).tolist(), [0] * columns
    for column, shift in edges:
        rotations[column] = shift
    places, now = [], rotations.copy()
    for column, shift in edges:
        offsets = (shift - now[column], 0, shift - rotations[column])
        places.append([column * stride + offset % lifting for offset in offsets])
        now[column] = shift
    starts = np.cumsum([0, *map(len, layers)], dtype=np.int64)
    return LayerSchedule(starts, np.array(places), np.array(rotations), lifting, stride)


@kernel
def add_parity(word: Words, steps: NDArray[np.int64], z: int) -> None:
    """Compute the parity columns in place, by the steps (target, source, shift)."""
    for t in range(len(word)):
        for step in range(len(steps)):
            target, source, shift = steps[step, 0] * z, steps[step, 1] * z, steps[step, 2]
            for i in range(z):
                added = load(word, t, source + i + (shift if i < z - shift else shift - z))
                store(word, t, target + i, load(word, t, target + i) ^ added)


@helper
def _box_plus(a: Any, b: Any) -> Any:
    """Return the magnitude of a ⊞ b, the LLR of the XOR of two bits, from the magnitudes a and b.

    The box-plus operation (Hagenauer, Offer and Papke, 1996) gives
    min(a, b) - ln(1 + exp(-|a - b|)) + ln(1 + exp(-(a + b))). A parabola approximates each
    logarithm.
    """
    low, limit = lesser(a, b), filled(a, _CORRECTION_LIMIT)
    near, far = excess(limit, greater(a, b) - low), excess(limit, a + b)
    # At this scale, a square over 16 is a division by 2^10. Adding 512 rounds it.
    return low - shift_down((near - far) * (near + far) + 512, 10)


@helper
def _magnitude(value: Any) -> Any:
    sign = value >> 15
    return capped((value ^ sign) - sign, _MAX_LLR)


@uncounted
def _layer(
    beliefs: NDArray,
    messages: NDArray,
    work: NDArray,
    places: NDArray,
    first: int,
    end: int,
    z: int,
) -> None:
    """Update the checks of the edges first..end, by the forward-backward recursion of box-plus.

    It is that of Hu, Eleftheriou, Arnold and Dholakia (2001). The forward pass reads every belief
    before the backward pass writes any.
    """
    chunks, degree = (z + WIDTH - 1) // WIDTH, end - first
    for chunk in range(chunks):
        at, own = 3 * chunk * degree * WIDTH, (first * chunks + chunk * degree) * WIDTH
        value = read(beliefs, places[first, 0] + chunk * WIDTH, _LIKE)
        signs = subtract_saturating(value, read(messages, own, _LIKE))
        forward = _magnitude(signs)
        write(work, at, signs)
        for edge in range(first + 1, end):
            at, own = at + 3 * WIDTH, own + WIDTH
            value = read(beliefs, places[edge, 0] + chunk * WIDTH, _LIKE)
            value = subtract_saturating(value, read(messages, own, _LIKE))
            magnitude, signs = _magnitude(value), signs ^ value
            write(work, at, value)
            write(work, at + WIDTH, magnitude)
            write(work, at + 2 * WIDTH, forward)
            if edge < end - 1:
                forward = _box_plus(forward, magnitude)
        # The product of the signs goes in the first edge's slot for a magnitude, which is unused.
        write(work, 3 * chunk * degree * WIDTH + WIDTH, signs)
    # Downwards, so that the second copy of a column covers what the first spills past its end.
    for chunk in range(chunks - 1, -1, -1):
        base, own = 3 * chunk * degree * WIDTH, (first * chunks + (chunk + 1) * degree) * WIDTH
        at, signs = base + 3 * (degree - 1) * WIDTH, read(work, base + WIDTH, _LIKE)
        backward, magnitude = read(work, at + WIDTH, _LIKE), read(work, at + 2 * WIDTH, _LIKE)
        for edge in range(end - 1, first - 1, -1):
            value, own = read(work, at, _LIKE), own - WIDTH
            sign = (signs ^ value) >> 15
            message = (magnitude ^ sign) - sign
            value = add_saturating(value, message)
            write(messages, own, message)
            write(beliefs, places[edge, 1] + chunk * WIDTH, value)
            write(beliefs, places[edge, 1] + chunk * WIDTH + z, value)
            at, magnitude = at - 3 * WIDTH, backward
            if edge > first + 1:
                magnitude = _box_plus(read(work, at + 2 * WIDTH, _LIKE), backward)
                backward = _box_plus(read(work, at + WIDTH, _LIKE), backward)


@uncounted
def _satisfied(beliefs: NDArray, starts: NDArray, places: NDArray, valid_lanes: NDArray) -> bool:
    """Tell whether the hard decisions satisfy every parity check."""
    for layer in range(len(starts) - 2, -1, -1):  # the last layers are the likeliest to fail
        for at in range(0, len(valid_lanes), WIDTH):
            signs = filled(read(valid_lanes, at, _LIKE), 0)
            for edge in range(starts[layer], starts[layer + 1]):
                signs = signs ^ read(beliefs, places[edge, 2] + at, _LIKE)
            if lowest(signs & read(valid_lanes, at, _LIKE)) < 0:
                return False
    return True


@kernel
def decode(
    soft: Soft,
    starts: NDArray[np.int64],
    places: NDArray[np.int64],
    rotations: NDArray[np.int64],
    z: int,
    stride: int,
    iterations: int,
    bits: Words,
    first: int,
    wanted: int,
) -> NDArray[np.uint8]:
    """Decode each frame, and put its first `wanted` bits in `bits` from the index `first` on.

    In `soft`, a filler bit has the LLR +inf. Returns each frame's outcome, as (tiles, 8).
    """
    outcomes = np.empty((len(soft), LANES), np.uint8)
    padded = (z + WIDTH - 1) // WIDTH * WIDTH
    beliefs = np.zeros(len(rotations) * stride, np.int16)
    messages = np.zeros(len(places) * padded, np.int16)
    work = np.zeros(3 * _MAX_ROW_DEGREE * padded, np.int16)
    valid_lanes, levels = np.zeros(padded, np.int16), np.empty((soft.shape[1], LANES), np.uint32)
    for i in range(z):
        valid_lanes[i] = -1
    zeros, one = filled(read(valid_lanes, 0, _LIKE), 0), np.uint64(1)
    for t in range(len(soft)):
        for i in range(soft.shape[1]):
            value = load(soft, t, i)
            clipped = minimum(maximum(value * _LLR_SCALE, -_MAX_LLR), _MAX_LLR)
            level = clipped + where(value < 0.0, -0.5, 0.5)
            store(levels, i, to_word(where(value > 1e38, _FILLER_LLR, level)))
        for lane in range(LANES):
            for column in range(len(rotations)):
                # Unsigned indices spare numba's test for negative ones.
                to, row = np.uint64(column * stride), np.uint64(column * z)
                for i in range(z):
                    beliefs[to + np.uint64(i)] = levels[row + np.uint64(i), lane]
                _rotate(beliefs, work, column * stride, rotations[column], z)
            for at in range(0, len(messages), WIDTH):
                write(messages, at, zeros)
            solved, unknown = False, 0
            for _ in range(iterations):
                for layer in range(len(starts) - 1):
                    _layer(beliefs, messages, work, places, starts[layer], starts[layer + 1], z)
                solved = _satisfied(beliefs, starts, places, valid_lanes)
                if solved:
                    break
            for column in range((wanted + z - 1) // z):
                to = np.uint64(first + column * z)
                row = np.uint64(column * stride + z - rotations[column])
                for _ in range(min(z, wanted - column * z)):
                    bits[t, to, lane] = beliefs[row] < 0
                    unknown += beliefs[row] == 0
                    to, row = to + one, row + one
            if solved and not unknown:
                outcomes[t, lane] = SOLVED
            elif _overturned(beliefs, soft, t, lane, rotations, z, stride):
                outcomes[t, lane] = FAILED
            else:
                outcomes[t, lane] = STALLED
    return outcomes


@uncounted
def _overturned(
    beliefs: NDArray, soft: Soft, t: int, lane: int, rotations: NDArray, z: int, stride: int
) -> bool:
    """Tell whether any belief has the opposite sign to its channel LLR."""
    for column in range(len(rotations)):
        for i in range(z):
            belief = beliefs[column * stride + z - rotations[column] + i]
            if belief * soft[t, column * z + i, lane] < 0:
                return True
    return False


@uncounted
def _rotate(beliefs: NDArray, work: NDArray, start: int, rotation: int, z: int) -> None:
    """Turn a column in its natural order into two copies of it, rotated."""
    for copy in range(2):
        for at in range(0, z, WIDTH):
            write(work, copy * z + at, read(beliefs, start + at, _LIKE))
    for copy in range(2):
        for at in range(0, z, WIDTH):
            write(beliefs, start + copy * z + at, read(work, rotation + at, _LIKE))
