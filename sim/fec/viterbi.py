"""The rate-1/2, K=7 (133, 171) convolutional code, on eight frames at once.

Bits are arrays (tiles, bits, 8) with one bit in each uint32. The newest bit is the highest bit of
the shift register.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel
from sim.core.simd import LANES, load, mask_byte, maximum, popcount, spread, store, to_word, where
from sim.fec.base import Words

MEMORY = 6
_G0, _G1, _STATES = 0o133, 0o171, 64
# The two coded bits for each value of the 7-bit register.
_OUTPUTS = np.array(
    [2 * ((r & _G0).bit_count() % 2) + (r & _G1).bit_count() % 2 for r in range(128)]
)
WRAP = 48  # steps before and after a long tail-biting frame: about seven constraint lengths
_NORMALISE_STEPS = 64  # how often the best path metric is subtracted from them all


@kernel
def encode(bits: Words, tail_biting: bool) -> Words:
    """Encode each bit as two coded bits. Without tail-biting, six zeros follow the payload."""
    count = bits.shape[1]
    steps = count if tail_biting else count + MEMORY
    coded = np.empty((len(bits), 2 * steps, LANES), np.uint32)
    for t in range(len(bits)):
        register = to_word(spread(0.0))
        for step in range(-MEMORY if tail_biting else 0, steps):
            register = register >> 1
            if step < count:
                register = register | load(bits, t, step % count) << MEMORY
            if step >= 0:
                store(coded, t, 2 * step, popcount(register & _G0) & 1)
                store(coded, t, 2 * step + 1, popcount(register & _G1) & 1)
    return coded


@helper
def _forward_pass(
    soft: NDArray,
    t: int,
    overlap: int,
    normalise: bool,
    metrics: NDArray,
    branch: NDArray,
    survivors: NDArray,
) -> int:
    """Run add-compare-select along the trellis, from the path metrics in row 0.

    `normalise` subtracts the best path metric at intervals, so a long frame loses no precision.
    The result is the row, 0 or 1, that holds the final metrics.
    """
    frame = soft.shape[1] // 2
    for step in range(len(survivors)):
        at, old, new = 2 * ((step - overlap) % frame), step & 1, 1 - (step & 1)
        a, b = load(soft, t, at), load(soft, t, at + 1)
        for output, score in enumerate((a + b, a - b, b - a, 0.0 - a - b)):
            store(branch, output, score)
        for pair in range(_STATES // 2):
            # Both generators tap the newest and the oldest bit, so one metric serves all four.
            metric = load(branch, _OUTPUTS[2 * pair])
            even, odd = load(metrics, old, 2 * pair), load(metrics, old, 2 * pair + 1)
            survivors[step, pair] = mask_byte(odd - metric > even + metric)
            survivors[step, pair + _STATES // 2] = mask_byte(odd + metric > even - metric)
            store(metrics, new, pair, maximum(odd - metric, even + metric))
            store(metrics, new, pair + _STATES // 2, maximum(odd + metric, even - metric))
        if normalise and step % _NORMALISE_STEPS == _NORMALISE_STEPS - 1:
            best = _best_state(metrics, new)[0]
            for state in range(_STATES):
                store(metrics, new, state, load(metrics, new, state) - best)
    return len(survivors) & 1


@helper
def _start_from(metrics: NDArray, start: Any, width: float) -> None:
    """Start each lane in its own state `start`, or in every state if `width` is infinite."""
    for state in range(_STATES):
        store(metrics, 0, state, where((start - state) * (start - state) > width, -np.inf, 0.0))


@helper
def _best_state(metrics: NDArray, row: int) -> Any:
    """Return each lane's best path metric, and the state that has it."""
    best, at = spread(-np.inf), spread(0.0)
    for state in range(_STATES):
        score = load(metrics, row, state)
        best, at = maximum(score, best), where(score > best, spread(state), at)
    return best, at


@kernel
def decode(soft: NDArray[np.float32], tail_biting: bool, wrap: int) -> Words:
    """Decode LLRs that are positive for a 0, by the algorithm of Viterbi (1967).

    The result is exact maximum likelihood with a zero tail, and for tail-biting frames of fewer
    than `wrap` steps. For those, a first pass from all states bounds the metric of the tail-biting
    path through each state. The decoder then tries only the start states that could still win.

    A longer tail-biting frame is decoded circularly, from `wrap` steps before its start to `wrap`
    steps after its end. That comes close to maximum likelihood. Compare the wrap-around Viterbi
    algorithm of Shao, Lin and Fossorier (2003).
    """
    frame = soft.shape[1] // 2
    count = frame if tail_biting else frame - MEMORY
    overlap = wrap if tail_biting and frame >= wrap else 0
    bits = np.empty((len(soft), count, LANES), np.uint32)
    metrics = np.empty((3, _STATES, LANES), np.float32)  # row 2 bounds untried start states
    branch, ends = np.empty((4, LANES), np.float32), np.empty((2, LANES), np.float32)
    survivors = np.empty((frame + 2 * overlap, _STATES), np.uint8)
    searching = tail_biting and not overlap
    normalise = not searching  # the metrics of different starts must stay comparable
    for t in range(len(soft)):
        best, end, start, width = spread(-np.inf), spread(0.0), spread(0.0), np.inf
        more = searching
        while True:
            _start_from(metrics, start, width if tail_biting else 0.0)
            last = _forward_pass(soft, t, overlap, normalise, metrics, branch, survivors)
            if not more:
                break
            if width:
                metrics[2] = metrics[last]
            else:
                store(ends, 0, start)
                for lane in range(LANES):
                    state = int(ends[0, lane])
                    ends[1, lane], metrics[2, state, lane] = metrics[last, state, lane], -np.inf
                best, end = maximum(load(ends, 1), best), where(load(ends, 1) > best, start, end)
            bound, start = _best_state(metrics, 2)
            more, width = mask_byte(bound > best) != 0, 0.0
            start = start if more else end  # rerun the best start, for its survivors
        store(ends, 0, _best_state(metrics, last)[1] if overlap else end)
        for lane in range(LANES):
            state = int(ends[0, lane])
            for step in range(len(survivors) - 1, overlap - 1, -1):
                if step - overlap < count:
                    bits[t, step - overlap, lane] = state >> (MEMORY - 1)
                state = (state & (_STATES // 2 - 1)) << 1 | survivors[step, state] >> lane & 1
    return bits
