"""From a mask and a PAPR limit to the shaped waveform with the most bits, or with those asked."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sim.core.errors import InputError
from sim.core.limits import MAX_DESIGN_PAPR
from sim.core.progress import Listener, progress
from sim.link.schemes.shaped.candidates import promise
from sim.link.schemes.shaped.plans import Plan, Request
from sim.link.schemes.shaped.trials import Trials

_LOOSER = (1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 1.8, 2, 2.5, 3, 4, 6, 8, 16, 64)


@lru_cache(maxsize=256)
def find_plan(request: Request, quick: bool = False) -> Plan:
    """Deterministic. A `quick` plan keeps the bound, but its size is only an estimate."""
    with progress(f"Shaping {len(request.mask)} tones for PAPR {request.limit:g}") as say:
        if request.bits is not None:
            return _exactly(request, request.bits, say).sealed(request)
        return (_roughly if quick else _most)(request, say).sealed(request)


def _capacity(request: Request) -> int:
    return 2 * len(request.mask) * request.depth


def _pick(request: Request, top: int, stride: int) -> int:
    """The most promising of the `stride` sizes from `top` down."""
    if stride <= request.depth or top == _capacity(request):
        return top
    highest, count = top // request.depth, stride // request.depth
    sizes = range(highest, max(highest - count, 0), -(1 + count // 24))
    # Fewer symbols always fold more evenly, so a smaller size must be clearly better.
    best = min(sizes, key=lambda size: promise(request.tones, size) - 2 * size / highest)
    return best * request.depth


def _roughly(request: Request, say: Listener) -> Plan:
    """Down in steps of 4% until a size passes a short trial. One bit always does."""
    trials, top = Trials(request, quick=True), _capacity(request)
    while True:
        stride = max(top // 25, 1)
        bits = _pick(request, top, stride)
        say(f"trying {bits} bits")
        if plan := trials.attempt(bits):
            return plan
        top -= stride


def _most(request: Request, say: Listener) -> Plan:
    """Down from above the rough size. A size may pass where a smaller one fails, so no bisection.

    The steps lengthen as the time that the formula allows runs out.
    """
    rough, width = find_plan(request, quick=True).bits, max(len(request.mask) / 250, 1)
    # On a wide mask chance evens out, so the rough size is nearer, and each size costs more.
    top = min(int(rough * (1.03 + 0.04 / width)) + 4, _capacity(request))
    trials, budget, under = Trials(request), 2.5 * width**0.72, 0
    while True:
        haste = 2 ** float(np.clip(4 * (trials.seconds / budget - 0.8), 0, 3))
        stride = max(int(top / 150 * (haste if top > rough else min(haste, 1 + under))), 1)
        stride, under = (min(stride, top - rough), 0) if top > rough else (stride, under + 1)
        bits = rough if top == rough else _pick(request, top, stride)
        say(f"checking {bits} bits")
        if plan := trials.attempt(bits):
            return plan
        top -= stride


def _exactly(request: Request, bits: int, say: Listener) -> Plan:
    trials = Trials(request)
    say(f"checking {bits} bits")
    if bits <= _capacity(request) and (plan := trials.attempt(bits)):
        return plan
    most = find_plan(replace(request, bits=None))
    fault = f"channel_bits = {bits} does not fit on these tones at max_papr = {request.limit:g}"
    if bits > most.bits:
        raise InputError(f"{fault}: use {most.bits} or fewer{_looser(request, bits, say)}")
    for size in sorted(range(1, most.bits), key=lambda size: abs(size - bits)):
        if abs(size - bits) >= most.bits - bits:
            break
        say(f"checking {size} bits")
        if plan := next(filter(None, _detours(trials, size, most)), None):
            if size == bits:
                return plan
            raise InputError(f"{fault}: the nearest that does is {size}")
    if bits == most.bits:
        return most
    raise InputError(f"{fault}: the nearest that does is {most.bits}")


def _detours(trials: Trials, bits: int, most: Plan) -> Iterator[Plan | None]:
    """Ways to carry a size under the most that does not suit the mask: repeat some symbols."""
    request = trials.request
    needed = -(-bits // request.depth)
    more = np.unique(np.geomspace(needed + 1, max(most.symbols, needed + 1), 12).astype(int))
    for symbols in dict.fromkeys([needed + 1, needed + 2, 2 * needed, *more.tolist()]):
        if symbols <= most.symbols:
            yield trials.attempt(bits, symbols)
    yield trials.validate(most.waveform(request, bits), patient=True)
    for symbols in range(needed, min(needed + 4, most.symbols + 1)):
        yield trials.attempt(bits, symbols, patient=True)


def _looser(request: Request, bits: int, say: Listener) -> str:
    """The end of a refusal: a limit at which these bits do fit, if there is one."""
    limits = (min(float(f"{request.limit * factor:.3g}"), MAX_DESIGN_PAPR) for factor in _LOOSER)
    for limit in dict.fromkeys(limits) if bits <= _capacity(request) else ():
        say(f"checking {bits} bits at PAPR {limit:g}")
        if Trials(replace(request, limit=limit)).attempt(bits):
            return f", or max_papr = {limit:g}"
    return ""
