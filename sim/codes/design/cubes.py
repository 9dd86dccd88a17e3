"""Packs a mask with cubes: the tone sets start + Σ x_k·steps[k] on which a Golay word fits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.golay import subset_sums

Free = NDArray[np.bool_]
Beam = dict[tuple[int, ...], tuple[Free, Free]]
"""By (stride, *steps): the starts at which a partial cube fits, and the differences within it."""
Packing = tuple[list["Cube"], Free]
"""Disjoint cubes, and the tones that they leave."""


class Cube(NamedTuple):
    """Each corner is a run of `run` tones, `stride` apart."""

    start: int
    steps: tuple[int, ...]
    stride: int = 1
    run: int = 1

    def places(self) -> NDArray[np.int64]:
        return self.start + subset_sums(self.steps, self.stride * np.arange(self.run))

    def halves(self) -> list["Cube"]:
        return [Cube(self.start + shift, self.steps[:-1]) for shift in (0, self.steps[-1])]


def _moved(flags: Free, by: int) -> Free:
    out = np.zeros_like(flags)
    out[: max(len(flags) - by, 0)] = flags[by:]
    return out


def _corners(free: Free, width: int, run: int) -> Beam:
    """Cubes with no steps yet, at the strides whose runs fit most often."""
    fits, lags = {}, np.abs(np.arange(1 - len(free), len(free)))
    for stride in range(1, (len(free) - 1) // (run - 1) + 1) if run > 1 else [1]:
        fits[stride] = np.all([_moved(free, k * stride) for k in range(run)], axis=0)
    strides = sorted((s for s in fits if fits[s].any()), key=lambda s: -fits[s].sum())[:width]
    return {(s,): (fits[s], (lags % s == 0) & (lags < s * run)) for s in strides}


def largest_cubes(free: Free, most: int, width: int, run: int = 1) -> list[Cube]:
    """Some cubes with as many steps, up to `most`, as a beam search of `width` finds.

    A further step d keeps the starts that have another d above them, so an autocorrelation scores
    every d at once. No step may repeat a difference within the cube.
    """
    size, beam = len(free), _corners(free, width, run)
    for _ in range(most if beam else 0):
        steps, (starts, used) = list(beam), map(np.array, zip(*beam.values(), strict=True))
        spectrum = np.fft.rfft(starts, 2 << size.bit_length())
        scores = np.rint(np.fft.irfft(np.abs(spectrum) ** 2)[:, :size]).astype(np.int64)
        scores[used[:, size - 1 :]] = 0
        grown: Beam = {}
        for place in np.argsort(-scores, axis=None, kind="stable")[: 8 * width]:
            parent, step = divmod(int(place), size)
            if not scores[parent, step] or len(grown) == width:
                break
            key = (steps[parent][0], *sorted((*steps[parent][1:], step)))
            if key not in grown:
                down = _moved(used[parent], step)
                fits = starts[parent] & _moved(starts[parent], step)
                grown[key] = fits, used[parent] | down | down[::-1]
        if not grown:
            break
        beam = grown
    ends = ((steps, np.flatnonzero(starts)[[0, -1]]) for steps, (starts, _) in beam.items())
    return list(
        dict.fromkeys(
            Cube(int(start), steps[1:], steps[0], run) for steps, pair in ends for start in pair
        )
    )


def extended(beam: list[Packing], find: Callable[[Free], list[Cube]], keep: int) -> list[Packing]:
    """Packings with one more cube: the largest cubes first, then those that leave long runs."""
    grown = {}
    for cubes, left in beam:
        for cube in find(left) if left.any() else ():
            rest = left.copy()
            rest[cube.places()] = False
            grown[rest.tobytes()] = [*cubes, cube], rest
    return sorted(grown.values(), key=_promise, reverse=True)[:keep]


def pack(free: Free, most: int, count: int, keep: int, width: int) -> list[list[Cube]]:
    """Ways to take up to `count` cubes, largest first. What is left comes as single tones."""
    beam: list[Packing] = [([], free)]
    for _ in range(count):
        beam = extended(beam, lambda left: largest_cubes(left, most, width), keep) or beam
    return [
        cubes + [Cube(int(place), ()) for place in np.flatnonzero(left)] for cubes, left in beam
    ]


def _promise(packing: Packing) -> tuple[int, int]:
    cubes, left = packing
    return sum(len(cube.steps) for cube in cubes), int((left[1:] & left[:-1]).sum())
