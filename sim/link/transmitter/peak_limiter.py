"""The symbol nearest to a given one among those whose samples stay under a level.

It minimises Σ weight·|Z - X|² over the tones, where X is the given symbol on the mask and 0 outside
it. That is convex. Each step of the alternating direction method of multipliers (ADMM) takes a
weighted mean on every tone, and then clips. This is its Douglas-Rachford form, which has one state:
see Eckstein and Bertsekas, 1992.
"""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.butterflies import (
    all_but_last_stage,
    bit_reversal,
    butterfly,
    butterfly_back,
    stages_back,
    twiddle_factors,
)
from sim.core.fft import Transform
from sim.core.jit import helper, kernel
from sim.core.simd import LANES, load, minimum, power, sqrt, store
from sim.core.tiles import Tiles, weigh

_RELAXATION = 1.7
_PENALTY = 0.8  # over the root of the highest weight
# The steps grow with the highest weight. The signal's power then ends within 0.1 dB of its best.
_LEAST_STEPS, _MORE_STEPS, _STEPS_EXPONENT = 2, 2.4, 0.27
_WEIGHT_PER_STEP = 200  # at high weights, what has not converged would be most of the leakage
_LEAST_FUSED_SIZE = 16


def _admm_steps(highest_weight: float) -> int:
    more = (
        _MORE_STEPS * max(highest_weight, 1) ** _STEPS_EXPONENT + highest_weight / _WEIGHT_PER_STEP
    )
    return _LEAST_STEPS + ceil(more)


class PeakLimiter:
    """`weights` and `in_mask` are for each tone of a period, in the FFT's order."""

    def __init__(self, weights: NDArray, in_mask: NDArray[np.bool_]) -> None:
        size, highest = len(weights), max(float(weights.max()), 1.0)
        penalty, self.steps = _PENALTY * highest**0.5, _admm_steps(highest)
        # The shares of the present estimate and of the target in each tone's mean.
        shares = np.array([np.full(size, penalty), weights * in_mask]) / (weights + penalty) / size
        self.fused = size >= _LEAST_FUSED_SIZE and size.bit_count() == 1
        if self.fused:
            self.shares = np.ascontiguousarray(shares[:, bit_reversal(size)], np.float32)
            self.twiddles = twiddle_factors(size), twiddle_factors(size).conj()
            return
        every, self.shares = np.arange(size), shares.astype(np.complex64)
        self.forward = Transform(size, every, every, scale=1)
        self.inverse = Transform(size, every, every, scale=1, inverse=True)

    def __call__(self, periods: Tiles, level: float) -> Tiles:
        """Each of `periods` is one symbol without its prefix."""
        clip = np.float32(level)
        if self.fused:
            return _limit(periods, clip, self.steps, self.shares, *self.twiddles)
        state, work = periods.copy(), periods.copy()
        target = weigh(self.forward(periods), self.shares[1])
        for step in range(self.steps + 1):
            if step:
                work = self.inverse(weigh(self.forward(work), self.shares[0]) + target)
            _advance_tiles(state, work, clip, step, self.steps)
        return work


@helper
def _clipped(value: Any, level: float) -> Any:
    return value * minimum(level / sqrt(power(value)), 1.0)


@helper
def _advance(state: Any, work: Any, level: float, step: int, steps: int) -> None:
    """From the tones' mean in `work` to the next estimate there, or at last to the result."""
    for i in range(len(work)):
        value = load(state, i)
        if step:
            value += (load(work, i) - _clipped(value, level)) * _RELAXATION
            store(state, i, value)
        clipped = _clipped(value, level)
        store(work, i, clipped if step == steps else clipped + clipped - value)


@kernel
def _advance_tiles(state: Tiles, work: Tiles, level: float, step: int, steps: int) -> None:
    _advance(state.reshape(-1, 2, LANES), work.reshape(-1, 2, LANES), level, step, steps)


@kernel
def _limit(
    x: Tiles, level: float, steps: int, shares: NDArray, twiddles: NDArray, conjugates: NDArray
) -> Tiles:
    """The same for a power of two, where the tones can stay in bit-reversed order."""
    out, size = x.copy(), len(twiddles)
    state, target = np.empty((size, 2, LANES), np.float32), np.empty((size, 2, LANES), np.float32)
    for t in range(len(x)):
        work = out[t]
        for i in range(size):
            store(state, i, load(work, i))
        for step in range(steps + 1):
            all_but_last_stage(work, twiddles, 0)
            for i in range(0, size, 4):
                y0, y1, y2, y3 = butterfly(work, i, 1)
                if step:
                    y0 = y0 * shares[0, i] + load(target, i)
                    y1 = y1 * shares[0, i + 1] + load(target, i + 1)
                    y2 = y2 * shares[0, i + 2] + load(target, i + 2)
                    y3 = y3 * shares[0, i + 3] + load(target, i + 3)
                    butterfly_back(work, i, 1, y0, y1, y2, y3)
                else:
                    store(target, i, y0 * shares[1, i])
                    store(target, i + 1, y1 * shares[1, i + 1])
                    store(target, i + 2, y2 * shares[1, i + 2])
                    store(target, i + 3, y3 * shares[1, i + 3])
            if step:
                stages_back(work, conjugates)
            _advance(state, work, level, step, steps)
    return out
