"""Projected gradient descent that brings each symbol's envelope under a limit.

The cost is the squared excess of the envelope's power over a target. Steps are projected onto the
null space of the receiver, so the data stay as they are. The step size is Polyak's (1969), and the
gradient is deflected so that no step undoes the last (Camerini, Fratta and Maffioli, 1975). The
schedules of the target and of the added energy are our own heuristics.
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

MAX_ENERGY = 2.0  # of one symbol, relative to that of its data
# The target's relative distance under the ceiling decays to this, by this factor in each step.
_FINAL_MARGIN, _MARGIN_DECAY = 0.005, 0.93
_MAX_STEP = 0.15  # relative to the symbol's norm
_RAMP_STEPS = 25  # over these, the gradient's radial part is phased out, which lets energy grow
_STALL = 1e-8  # a projected gradient with less of the energy than this may be only rounding


class Sampling(NamedTuple):
    """The tables that give the envelope as short transforms of delayed tones, as in `PeakMeter`."""

    bins: NDArray[np.uint32]
    ramps: NDArray[np.complex64]
    twiddles: NDArray[np.complex64]
    conjugates: NDArray[np.complex64]
    order: NDArray[np.uint32]  # where each sample lands, in time order, and the first three again
    step_delay: NDArray[np.complex64]  # delays the tones by an irrational share of a sample


@helper
def _dot(a: Any, b: Any) -> Any:
    return real(a) * real(b) + imag(a) * imag(b)


@helper
def _cost_and_gradient(
    x: Any, target: Any, sampling: Sampling, work: Any, powers: Any, gradient: Any
) -> Any:
    """Return the cost and the peak power. Fill `powers`, and add gradient/4 to `gradient`."""
    bins, ramps, twiddles, conjugates, _, _ = sampling
    cost, peak, delays = spread(0.0), spread(0.0), len(ramps)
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
            peak = maximum(peak, maximum(maximum(pa, pb), maximum(pc, pd)))
            pa, pb = maximum(pa - target, 0.0), maximum(pb - target, 0.0)
            pc, pd = maximum(pc - target, 0.0), maximum(pd - target, 0.0)
            cost += (pa * pa + pb * pb) + (pc * pc + pd * pd)
            butterfly_back(work, i, 1, a * pa, b * pb, c * pc, d * pd)
        stages_back(work, conjugates)
        for n in range(len(x)):
            back = conj(ramps[delay, n])
            store(gradient, n, multiply_add(load(work, bins[n]), back, load(gradient, n)))
    return cost, peak


@helper
def _cubic_peak_bound(powers: Any, order: NDArray[np.uint32]) -> Any:
    """An upper bound on the cubic through any four neighbouring samples, between its middle two."""
    left, right = load(powers, order[1]), load(powers, order[2])
    rise = right - left
    bend, peak = left - load(powers, order[0]) - rise, spread(0.0)
    for i in range(3, len(order)):
        after = load(powers, order[i])
        next_bend = rise - (after - right)
        # The cubic exceeds its chord by at most bulge·t·(1 - t).
        bulge = maximum((bend + next_bend + maximum(bend, next_bend)) * (1 / 6), 1e-20)
        lift = maximum(bulge - maximum(rise, 0.0 - rise), 0.0)
        peak = maximum(peak, maximum(left, right) + lift * lift / bulge * 0.25)
        left, right, rise, bend = right, after, after - right, next_bend
    return peak


@helper
def _project(gradient: Any, projection: Any, sums: Any, leak: float) -> Any:
    """Project `gradient` onto the receiver's null space, but keep the share `leak` of the rest.

    Return its energy before, and the inner product of the gradient before and after.
    """
    classes, real_weights, imag_weights = projection
    before, after = spread(0.0), spread(0.0)
    for i in range(len(sums)):
        store(sums, i, spread(0j))
    for n in range(len(gradient)):
        value = load(gradient, n)
        data_part = join(real(value) * real_weights[n], imag(value) * imag_weights[n])
        store(sums, classes[n], load(sums, classes[n]) + data_part)
        before += power(value)
    for n in range(len(gradient)):
        data_part = load(sums, classes[n])
        data_part = join(real(data_part) * real_weights[n], imag(data_part) * imag_weights[n])
        null_part = load(gradient, n) - data_part
        store(gradient, n, null_part + data_part * leak)
        after += power(null_part) + power(data_part) * leak
    return before, after


@helper
def _direction(gradient: Any, x: Any, last_step: Any, energy: Any, radial_weight: Any) -> None:
    """Replace `gradient` by the deflected direction of the next step."""
    radial, deflection, along, length = spread(0.0), spread(0.0), spread(0.0), spread(1e-30)
    for n in range(len(x)):
        value, last, component = load(x, n), load(last_step, n), load(gradient, n)
        radial += _dot(component, value)
        deflection += _dot(component, last)
        along += _dot(value, last)
        length += power(last)
    # The target follows the symbol's energy, so the radial part, which only scales it, is useless.
    radial = radial / energy * radial_weight
    deflection = maximum(deflection - radial * along, 0.0) / length
    for n in range(len(x)):
        tangential = load(gradient, n) - load(x, n) * radial
        store(gradient, n, tangential - load(last_step, n) * deflection)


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
    projection: Any,
    ceiling: float,
    steps: int,
    leak: float,
    first_margin: float,
    step_factor: float,
) -> None:
    """Replace each symbol by its first iterate under the ceiling, or else by its lowest.

    `taken` gets each symbol's number of steps, or -1 if it stayed over the ceiling. `projection`
    holds each tone's class, and its weights for the real and the imaginary part. The target starts
    `first_margin` under the ceiling, so that easy symbols end soon, and then rises towards it.
    `step_factor` scales Polyak's step. A lane takes the next symbol as soon as its own is done, and
    no lane ever reads another.
    """
    arrays = np.zeros((7, symbols.shape[1], 2, LANES), np.float32)
    x, best, last_step, delay = arrays[0], arrays[1], arrays[2], arrays[3]
    delayed, gradient, sums = arrays[4], arrays[5], arrays[6]
    work = np.empty((len(sampling.twiddles), 2, LANES), np.float32)
    powers = np.empty((len(sampling.order), LANES), np.float32)
    symbol_indices, step_counts = np.empty(LANES, np.int64), np.empty((1, LANES), np.float32)
    data_energy, lowest, margin = spread(0.0), spread(0.0), spread(0.0)
    passed, done = np.int64(0), np.int64(255)  # a bit for each lane
    started, finished = 0, 0
    while True:
        for lane in range(LANES):
            if done >> lane & 1:
                symbol = symbol_indices[lane] if started > lane else len(taken)
                if symbol < len(taken):
                    taken[symbol] = step_counts[0, lane] - 1 if passed >> lane & 1 else -1
                    _copy_lane(best, lane, symbols[symbol // LANES], symbol % LANES)
                    finished += 1
                if started < len(taken):
                    _copy_lane(symbols[started // LANES], started % LANES, x, lane)
                symbol_indices[lane], step_counts[0, lane], started = started, 0, started + 1
        if finished == len(taken):
            return
        step_count, energy = load(step_counts, 0), spread(0.0)
        fresh = step_count < 0.5
        for n in range(len(x)):
            # The sampling times move with each step, so that no peak can stay between them.
            ramp = where(fresh, spread(1 + 0j), load(delay, n) * sampling.step_delay[n])
            store(delay, n, ramp)
            store(delayed, n, load(x, n) * ramp)
            store(last_step, n, where(fresh, spread(0j), load(last_step, n)))
            store(gradient, n, spread(0j))
            energy += power(load(x, n))
        data_energy, lowest = where(fresh, energy, data_energy), where(fresh, np.inf, lowest)
        decayed = _FINAL_MARGIN + (margin - _FINAL_MARGIN) * _MARGIN_DECAY
        margin = where(fresh, first_margin, decayed)
        allowed, headroom = energy * ceiling, MAX_ENERGY - energy / data_energy
        target = allowed * (1.0 - margin)
        cost, peak = _cost_and_gradient(delayed, target, sampling, work, powers, gradient)
        if mask_byte(peak < allowed):
            peak = where(peak < allowed, _cubic_peak_bound(powers, sampling.order), peak)
        peak = where(headroom > 0.0, peak / allowed, spread(np.inf))
        better, lowest = (peak < lowest) | fresh, minimum(peak, lowest)
        for n in range(len(x)):
            store(best, n, where(better, load(x, n), load(best, n)))
            store(gradient, n, load(gradient, n) * conj(load(delay, n)))

        radial_weight = minimum(step_count / _RAMP_STEPS, 1.0) * minimum(headroom * 2.0, 1.0)
        _direction(gradient, x, last_step, energy, radial_weight)
        before, after = _project(gradient, projection, sums, leak)
        step_size = minimum(cost * (0.5 * step_factor) / after, sqrt(energy / after) * _MAX_STEP)
        for n in range(len(x)):
            step = where(after > before * _STALL, load(gradient, n) * (0.0 - step_size), spread(0j))
            store(last_step, n, step)
            store(x, n, load(x, n) + step)
        store(step_counts, 0, step_count + 1.0)
        passed = np.int64(mask_byte(peak < 1.0))
        done = passed | np.int64(mask_byte((step_count > steps - 0.5) | (after < before * _STALL)))
