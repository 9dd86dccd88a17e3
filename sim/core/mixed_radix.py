"""The mixed-radix FFT (Cooley and Tukey, 1965): odd prime factors first, then powers of two."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.butterflies import all_but_last_stage, bit_reversal, fill_work, last_stage
from sim.core.jit import helper, kernel
from sim.core.simd import LANES, load, spread, store, times_j
from sim.core.tiles import Tiles

MAX_RADIX = 127  # a stage costs its radix for each point; above this a chirp transform is faster


def factorise(size: int) -> tuple[NDArray[np.int64], int] | None:
    """The radices of the first stages and the power of two left, or None if one is too large."""
    power_of_two = size & -size if size % 4 == 0 else 1
    radices, rest = [], size // power_of_two
    for radix in range(2, MAX_RADIX + 1):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return (np.array(radices, np.int64), power_of_two) if rest == 1 else None


def digit_reversal(radices: NDArray[np.int64], power_of_two: int) -> NDArray[np.int64]:
    """The index at which the stages leave each output."""
    order = bit_reversal(power_of_two)
    for radix in radices[::-1]:
        order = (order[:, None] + len(order) * np.arange(radix)).ravel()
    return order


@helper
def _radix_2(work: Any, i: int, step: int, roots: NDArray, exponent: Any) -> None:
    a, b = load(work, i), load(work, i + step)
    store(work, i, a + b)
    store(work, i + step, (a - b) * roots[exponent])


@helper
def _radix_3(work: Any, i: int, step: int, roots: NDArray, exponent: Any) -> None:
    a, b, c = load(work, i), load(work, i + step), load(work, i + 2 * step)
    even, odd = a - (b + c) * 0.5, times_j(b - c) * 0.8660254037844386
    store(work, i, a + (b + c))
    store(work, i + step, (even - odd) * roots[exponent])
    store(work, i + 2 * step, (even + odd) * roots[exponent + exponent])


@helper
def _radix_5(work: Any, i: int, step: int, roots: NDArray, exponent: Any) -> None:
    cos1, cos2 = 0.30901699437494745, -0.8090169943749475
    sin1, sin2 = 0.9510565162951535, 0.5877852522924731
    a, b, c = load(work, i), load(work, i + step), load(work, i + 2 * step)
    d, e = load(work, i + 3 * step), load(work, i + 4 * step)
    outer, inner, far, near = b + e, c + d, times_j(b - e), times_j(c - d)
    twice = exponent + exponent
    store(work, i, a + outer + inner)
    even, odd = a + outer * cos1 + inner * cos2, far * sin1 + near * sin2
    store(work, i + step, (even - odd) * roots[exponent])
    store(work, i + 4 * step, (even + odd) * roots[twice + twice])
    even, odd = a + outer * cos2 + inner * cos1, far * sin2 - near * sin1
    store(work, i + 2 * step, (even - odd) * roots[twice])
    store(work, i + 3 * step, (even + odd) * roots[twice + exponent])


@helper
def _radix_odd(
    work: Any, i: int, step: int, roots: NDArray, exponent: Any, radix: int, pairs: Any
) -> None:
    """Points k and -k share a cosine and a sine, which quarters the work of a plain sum."""
    size = np.uint64(len(roots))
    first = total = load(work, i)
    for k in range(1, radix // 2 + 1):
        a, b = load(work, i + k * step), load(work, i + (radix - k) * step)
        store(pairs, 2 * k, a + b)
        store(pairs, 2 * k + 1, times_j(a - b))
        total += a + b
    store(work, i, total)
    for m in range(1, radix // 2 + 1):
        even, odd = first, spread(0j)
        angle = stride = np.uint64(m * (len(roots) // radix))
        for k in range(1, radix // 2 + 1):
            even += load(pairs, 2 * k) * roots[angle].real
            odd += load(pairs, 2 * k + 1) * roots[angle].imag
            angle += stride
            angle = min(angle, angle - size)  # unsigned, so this wraps without a branch
        store(work, i + m * step, (even + odd) * roots[exponent * np.uint64(m)])
        store(work, i + (radix - m) * step, (even - odd) * roots[exponent * np.uint64(radix - m)])


@kernel
def all_stages(
    work: NDArray, pairs: NDArray, radices: NDArray, roots: NDArray, twiddles: NDArray
) -> None:
    """Transform one tile in place. `pairs` is scratch, of `MAX_RADIX` + 1 points."""
    size = len(roots)
    span = size
    for radix in radices:
        step, stride = span // radix, size // span
        for start in range(0, size, span):
            for i in range(step):
                exponent = np.uint64(i * stride)
                if radix == 3:
                    _radix_3(work, start + i, step, roots, exponent)
                elif radix == 5:
                    _radix_5(work, start + i, step, roots, exponent)
                elif radix == 2:
                    _radix_2(work, start + i, step, roots, exponent)
                else:
                    _radix_odd(work, start + i, step, roots, exponent, radix, pairs)
        span = step
    if span > 1:
        for start in range(0, size, span):
            all_but_last_stage(work, twiddles, start)
        last_stage(work)


@kernel
def mixed_transform(
    x: Tiles,
    skip: int,
    place: NDArray,
    radices: NDArray,
    roots: NDArray,
    twiddles: NDArray,
    pick: NDArray,
    scale: float,
) -> Tiles:
    """`roots` are the twiddles of the whole size, and `twiddles` those of its power of two."""
    size = len(roots)
    work = np.empty((size, 2, LANES), np.float32)
    pairs = np.empty((MAX_RADIX + 1, 2, LANES), np.float32)
    out = np.empty((len(x), len(pick), 2, LANES), np.float32)
    for t in range(len(x)):
        fill_work(work, x, t, skip, place, scale)
        all_stages(work, pairs, radices, roots, twiddles)
        for j in range(len(pick)):
            store(out, t, j, load(work, pick[j]))
    return out
