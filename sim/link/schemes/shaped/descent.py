"""The kernel that moves each symbol, unseen by the receiver, until its envelope is under a limit.

The cost is the squared excess of the envelope's power over a target. Each step is Polyak's, along
the gradient with whatever would undo the last step taken out (Camerini, Fratta and Maffioli).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.butterflies import (
    all_but_last_stage,
    butterfly,
    butterfly_back,
    stages_back,
)
from sim.core.jit import helper, kernel
from sim.core.simd import (
    LANES,
    conj,
    imag,
    join,
    load,
    mask_byte,
    maximum,
    minimum,
    multiply_add,
    power,
    real,
    spread,
    sqrt,
    store,
    where,
)
from sim.core.tiles import Tiles

MOST_ENERGY = 2.0  # of one symbol, over that of its data
_LAST_MARGIN, _CREEP = 0.005, 0.93
_LONGEST_STEP = 0.15  # over the symbol's own length
_PATIENCE = 25  # steps until added energy is fully welcome
_STUCK = 1e-8  # a share of the gradient's energy that may be only rounding


class Sampling(NamedTuple):
    """The envelope as short transforms of delayed tones, as in `PeakMeter`."""

    bins: NDArray[np.uint32]
    ramps: NDArray[np.complex64]
    twiddles: NDArray[np.complex64]
    conjugates: NDArray[np.complex64]
    order: NDArray[np.uint32]  # where each sample lands, in time order, and the first three again
    slide: NDArray[np.complex64]  # delays the tones by an irrational share of a sample


@helper
def _dot(a: Any, b: Any) -> Any:
    return real(a) * real(b) + imag(a) * imag(b)


@helper
def _excess(x: Any, target: Any, sampling: Sampling, work: Any, powers: Any, slope: Any) -> Any:
    """The cost and the highest sample. Fills `powers`, and `slope` with the gradient over 4."""
    bins, ramps, twiddles, conjugates, _, _ = sampling
    cost, top, delays = spread(0.0), spread(0.0), len(ramps)
    for delay in range(delays):
        for i in range(len(work)):
            store(work, i, spread(0j))
        for n in range(len(x)):
            store(work, bins[n], multiply_add(load(x, n), ramps[delay, n], load(work, bins[n])))
        all_but_last_stage(work, twiddles, 0)
        for i in range(0, len(work), 4):
            a, b, c, d = butterfly(work, i, 1)
            pa, pb, pc, pd = power(a), power(b), power(c), power(d)
            store(powers, i * delays + delay, pa)
            store(powers, (i + 1) * delays + delay, pb)
            store(powers, (i + 2) * delays + delay, pc)
            store(powers, (i + 3) * delays + delay, pd)
            top = maximum(top, maximum(maximum(pa, pb), maximum(pc, pd)))
            pa, pb = maximum(pa - target, 0.0), maximum(pb - target, 0.0)
            pc, pd = maximum(pc - target, 0.0), maximum(pd - target, 0.0)
            cost += (pa * pa + pb * pb) + (pc * pc + pd * pd)
            butterfly_back(work, i, 1, a * pa, b * pb, c * pc, d * pd)
        stages_back(work, conjugates)
        for n in range(len(x)):
            back = conj(ramps[delay, n])
            store(slope, n, multiply_add(load(work, bins[n]), back, load(slope, n)))
    return cost, top


@helper
def _top_of_cubics(powers: Any, order: NDArray[np.uint32]) -> Any:
    """No cubic through four neighbouring samples passes this between its middle two."""
    left, right = load(powers, order[1]), load(powers, order[2])
    rise = right - left
    bend, top = left - load(powers, order[0]) - rise, spread(0.0)
    for i in range(3, len(order)):
        after = load(powers, order[i])
        next_bend = rise - (after - right)
        # Over its chord, the cubic is at most bulge·t·(1 - t).
        bulge = maximum((bend + next_bend + maximum(bend, next_bend)) * (1 / 6), 1e-20)
        lift = maximum(bulge - maximum(rise, 0.0 - rise), 0.0)
        top = maximum(top, maximum(left, right) + lift * lift / bulge * 0.25)
        left, right, rise, bend = right, after, after - right, next_bend
    return top


@helper
def _hide(slope: Any, view: Any, sums: Any, leak: float) -> Any:
    """Take what the receiver would see out of `slope`. Its energy before, and its reach after."""
    classes, across, up = view
    before, after = spread(0.0), spread(0.0)
    for i in range(len(sums)):
        store(sums, i, spread(0j))
    for n in range(len(slope)):
        value = load(slope, n)
        seen = join(real(value) * across[n], imag(value) * up[n])
        store(sums, classes[n], load(sums, classes[n]) + seen)
        before += power(value)
    for n in range(len(slope)):
        seen = load(sums, classes[n])
        seen = join(real(seen) * across[n], imag(seen) * up[n])
        hidden = load(slope, n) - seen
        store(slope, n, hidden + seen * leak)
        after += power(hidden) + power(seen) * leak
    return before, after


@helper
def _direction(slope: Any, x: Any, move: Any, energy: Any, welcome: Any) -> None:
    """Turn the gradient in `slope` into the direction of the next step."""
    outward, against, along, length = spread(0.0), spread(0.0), spread(0.0), spread(1e-30)
    for n in range(len(x)):
        value, last, gradient = load(x, n), load(move, n), load(slope, n)
        outward += _dot(gradient, value)
        against += _dot(gradient, last)
        along += _dot(value, last)
        length += power(last)
    # The target follows the symbol's energy, so the part that only shrinks it is of no use.
    outward = outward / energy * welcome
    against = maximum(against - outward * along, 0.0) / length
    for n in range(len(x)):
        store(slope, n, load(slope, n) - load(x, n) * outward - load(move, n) * against)


@helper
def _copy_lane(source: Any, lane: int, target: Any, target_lane: int) -> None:
    for n in range(len(source)):
        target[n, 0, target_lane] = source[n, 0, lane]
        target[n, 1, target_lane] = source[n, 1, lane]


@kernel
def descend(
    symbols: Tiles,
    taken: NDArray[np.int32],
    sampling: Sampling,
    view: Any,
    ceiling: float,
    steps: int,
    leak: float,
    opening: float,
    reach: float,
) -> None:
    """Replace each symbol by its first version under the ceiling, or else by its lowest.

    `view` holds each tone's class, and its weights for the real and the imaginary part. The target
    starts `opening` under the ceiling, so that easy symbols end soon, and creeps up to it. `reach`
    lengthens every step. A lane takes the next symbol as soon as its own is done, and no lane ever
    reads another.
    """
    arrays = np.zeros((7, symbols.shape[1], 2, LANES), np.float32)
    x, best, move, delay = arrays[0], arrays[1], arrays[2], arrays[3]
    delayed, slope, sums = arrays[4], arrays[5], arrays[6]
    work = np.empty((len(sampling.twiddles), 2, LANES), np.float32)
    powers = np.empty((len(sampling.order), LANES), np.float32)
    owners, ages = np.empty(LANES, np.int64), np.empty((1, LANES), np.float32)
    first, lowest, margin = spread(0.0), spread(0.0), spread(0.0)
    passed, done = np.int64(0), np.int64(255)  # a bit for each lane
    started, finished = 0, 0
    while True:
        for lane in range(LANES):
            if done >> lane & 1:
                owner = owners[lane] if started > lane else len(taken)
                if owner < len(taken):
                    taken[owner] = ages[0, lane] - 1 if passed >> lane & 1 else -1
                    _copy_lane(best, lane, symbols[owner // LANES], owner % LANES)
                    finished += 1
                if started < len(taken):
                    _copy_lane(symbols[started // LANES], started % LANES, x, lane)
                owners[lane], ages[0, lane], started = started, 0, started + 1
        if finished == len(taken):
            return
        age, energy = load(ages, 0), spread(0.0)
        fresh = age < 0.5
        for n in range(len(x)):
            # The samples slide with each step, so that no peak can stay between them.
            turn = where(fresh, spread(1 + 0j), load(delay, n) * sampling.slide[n])
            store(delay, n, turn)
            store(delayed, n, load(x, n) * turn)
            store(move, n, where(fresh, spread(0j), load(move, n)))
            store(slope, n, spread(0j))
            energy += power(load(x, n))
        first, lowest = where(fresh, energy, first), where(fresh, np.inf, lowest)
        margin = where(fresh, opening, _LAST_MARGIN + (margin - _LAST_MARGIN) * _CREEP)
        allowed, room = energy * ceiling, MOST_ENERGY - energy / first
        cost, top = _excess(delayed, allowed * (1.0 - margin), sampling, work, powers, slope)
        if mask_byte(top < allowed):
            top = where(top < allowed, _top_of_cubics(powers, sampling.order), top)
        top = where(room > 0.0, top / allowed, spread(np.inf))
        better, lowest = (top < lowest) | fresh, minimum(top, lowest)
        for n in range(len(x)):
            store(best, n, where(better, load(x, n), load(best, n)))
            store(slope, n, load(slope, n) * conj(load(delay, n)))

        _direction(slope, x, move, energy, minimum(age / _PATIENCE, 1.0) * minimum(room * 2.0, 1.0))
        before, after = _hide(slope, view, sums, leak)
        stride = minimum(cost * (0.5 * reach) / after, sqrt(energy / after) * _LONGEST_STEP)
        for n in range(len(x)):
            step = where(after > before * _STUCK, load(slope, n) * (0.0 - stride), spread(0j))
            store(move, n, step)
            store(x, n, load(x, n) + step)
        store(ages, 0, age + 1.0)
        passed = np.int64(mask_byte(top < 1.0))
        done = passed | np.int64(mask_byte((age > steps - 0.5) | (after < before * _STUCK)))
