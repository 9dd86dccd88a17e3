"""From a mask and a PAPR limit to the shaped waveform with the most bits, or with those asked.

The search and its step sizes are our own heuristics.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sim.core.errors import InputError
from sim.core.limits import MAX_DESIGN_PAPR
from sim.core.progress import Listener, progress
from sim.link.schemes.shaped.candidates import folding_cost
from sim.link.schemes.shaped.plans import Plan, Request
from sim.link.schemes.shaped.trials import Trials

# A refusal tries these multiples of the PAPR limit, to suggest one that fits.
_LIMIT_FACTORS = (1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 1.8, 2, 2.5, 3, 4, 6, 8, 16, 64)
_QUICK_STEP_DIVISOR, _FULL_STEP_DIVISOR = 25, 150  # a step down is the size over this
_SIZES_COMPARED = 24  # within one step
_SIZE_REWARD = 2  # folding cost that the whole size is worth

# The full search starts above the quick estimate by a share, a further share on a narrow mask, and
# some bits. A mask's width is 1 up to _NARROW_TONES, and in proportion beyond.
_START_FACTOR, _NARROW_SHARE, _START_BITS, _NARROW_TONES = 1.03, 0.04, 4, 250
_BUDGET_SECONDS, _BUDGET_EXPONENT = 2.5, 0.72  # the second is for the width
# From this share of the budget on, the steps double so often in each further budget.
_SPEED_UP_FROM, _DOUBLINGS_PER_BUDGET, _MAX_DOUBLINGS = 0.8, 4, 3
_REPEATED_SIZES, _EXHAUSTIVE_SIZES = 12, 4  # tried for a number of bits that does not suit the mask


@lru_cache(maxsize=256)
def find_plan(request: Request, quick: bool = False) -> Plan:
    """Search deterministically. A `quick` plan keeps the bound, but its size is an estimate."""
    with progress(f"Shaping {len(request.mask)} tones for PAPR {request.limit:g}") as report:
        if request.bits is not None:
            return _fixed_size_search(request, request.bits, report).with_checksum(request)
        return (_quick_search if quick else _full_search)(request, report).with_checksum(request)


def _capacity(request: Request) -> int:
    return 2 * len(request.mask) * request.depth


def _best_size(request: Request, top: int, stride: int) -> int:
    """The size with the lowest folding cost, among the `stride` sizes from `top` down."""
    if stride <= request.depth or top == _capacity(request):
        return top
    highest, count = top // request.depth, stride // request.depth
    sizes = range(highest, max(highest - count, 0), -(1 + count // _SIZES_COMPARED))
    # Fewer symbols always fold more evenly, so a smaller size must be clearly better.
    best = min(
        sizes, key=lambda size: folding_cost(request.tones, size) - _SIZE_REWARD * size / highest
    )
    return best * request.depth


def _quick_search(request: Request, report: Listener) -> Plan:
    """Lower the size in steps of 4% until it passes a short trial. One bit always does."""
    trials, top = Trials(request, quick=True), _capacity(request)
    while True:
        stride = max(top // _QUICK_STEP_DIVISOR, 1)
        bits = _best_size(request, top, stride)
        report(f"trying {bits} bits")
        if plan := trials.attempt(bits):
            return plan
        top -= stride


def _full_search(request: Request, report: Listener) -> Plan:
    """Lower the size, from above the quick search's estimate, until it passes a full trial.

    Bisection would not work, as a size may pass where a smaller one fails. The steps lengthen as
    the time budget runs out. That time comes from a cost formula, never from the clock.
    """
    estimate, width = find_plan(request, quick=True).bits, max(len(request.mask) / _NARROW_TONES, 1)
    # On a wide mask chance evens out, so the estimate is nearer, and each size costs more.
    start = int(estimate * (_START_FACTOR + _NARROW_SHARE / width)) + _START_BITS
    top = min(start, _capacity(request))
    trials, budget, steps_below = Trials(request), _BUDGET_SECONDS * width**_BUDGET_EXPONENT, 0
    while True:
        doublings = _DOUBLINGS_PER_BUDGET * (trials.seconds / budget - _SPEED_UP_FROM)
        speed_up = 2 ** float(np.clip(doublings, 0, _MAX_DOUBLINGS))
        factor = speed_up if top > estimate else min(speed_up, 1 + steps_below)
        stride = max(int(top / _FULL_STEP_DIVISOR * factor), 1)
        if top > estimate:
            stride, steps_below = min(stride, top - estimate), 0
        else:
            steps_below += 1
        bits = estimate if top == estimate else _best_size(request, top, stride)
        report(f"checking {bits} bits")
        if plan := trials.attempt(bits):
            return plan
        top -= stride


def _fixed_size_search(request: Request, bits: int, report: Listener) -> Plan:
    """A plan for exactly `bits`, or an InputError that names a size that fits."""
    trials = Trials(request)
    report(f"checking {bits} bits")
    if bits <= _capacity(request) and (plan := trials.attempt(bits)):
        return plan
    most = find_plan(replace(request, bits=None))
    fault = f"channel_bits = {bits} does not fit on these tones at max_papr = {request.limit:g}"
    if bits > most.bits:
        hint = _looser_limit_hint(request, bits, report)
        raise InputError(f"{fault}: use {most.bits} or fewer{hint}")
    for size in sorted(range(1, most.bits), key=lambda size: abs(size - bits)):
        if abs(size - bits) >= most.bits - bits:
            break
        report(f"checking {size} bits")
        if plan := next(filter(None, _plans_with_repeats(trials, size, most)), None):
            if size == bits:
                return plan
            raise InputError(f"{fault}: use {size}, the nearest number that fits")
    if bits == most.bits:
        return most
    raise InputError(f"{fault}: use {most.bits}, the nearest number that fits")


def _plans_with_repeats(trials: Trials, bits: int, most: Plan) -> Iterator[Plan | None]:
    """Try to carry a size that does not suit the mask on more symbols, some of them repeats."""
    request = trials.request
    needed = -(-bits // request.depth)
    largest = max(most.symbols, needed + 1)
    more = np.unique(np.geomspace(needed + 1, largest, _REPEATED_SIZES).astype(int))
    for symbols in dict.fromkeys([needed + 1, needed + 2, 2 * needed, *more.tolist()]):
        if symbols <= most.symbols:
            yield trials.attempt(bits, symbols)
    yield trials.validate(most.waveform(request, bits), exhaustive=True)
    for symbols in range(needed, min(needed + _EXHAUSTIVE_SIZES, most.symbols + 1)):
        yield trials.attempt(bits, symbols, exhaustive=True)


def _looser_limit_hint(request: Request, bits: int, report: Listener) -> str:
    """The end of an error message: a PAPR limit at which these bits do fit, if there is one."""
    if bits > _capacity(request):
        return ""
    limits = (
        min(float(f"{request.limit * factor:.3g}"), MAX_DESIGN_PAPR) for factor in _LIMIT_FACTORS
    )
    for limit in dict.fromkeys(limits):
        report(f"checking {bits} bits at PAPR {limit:g}")
        if Trials(replace(request, limit=limit)).attempt(bits):
            return f", or max_papr = {limit:g}"
    return ""
