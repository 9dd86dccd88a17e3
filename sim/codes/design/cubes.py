"""Packs a mask with cubes: the tone sets start + Σ x_k·steps[k] on which a Golay word fits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.golay import subset_sums

Free = NDArray[np.bool_]


class Cube(NamedTuple):
    start: int
    steps: tuple[int, ...]

    def places(self) -> NDArray[np.int64]:
        return self.start + subset_sums(self.steps)

    def halves(self) -> list["Cube"]:
        return [Cube(self.start + shift, self.steps[:-1]) for shift in (0, self.steps[-1])]


def _moved(flags: Free, by: int) -> Free:
    out = np.zeros_like(flags)
    out[: len(flags) - by] = flags[by:]
    return out


def largest_cubes(free: Free, most: int, width: int) -> list[Cube]:
    """Some cubes with as many steps, up to `most`, as a beam search of `width` finds.

    A partial cube is its steps and the starts at which it fits. A further step d keeps the starts
    that have another d above them, so an autocorrelation scores every d at once.
    """
    size = len(free)
    taken = np.arange(1 - size, size) == 0  # differences within the cube, which no step may repeat
    beam: dict[tuple[int, ...], tuple[Free, Free]] = {(): (free, taken)}
    for _ in range(most):
        steps, (starts, used) = list(beam), map(np.array, zip(*beam.values(), strict=True))
        spectrum = np.fft.rfft(starts, 2 << size.bit_length())
        scores = np.rint(np.fft.irfft(np.abs(spectrum) ** 2)[:, :size]).astype(np.int64)
        scores[used[:, size - 1 :]] = 0
        grown: dict[tuple[int, ...], tuple[Free, Free]] = {}
        for place in np.argsort(-scores, axis=None, kind="stable")[: 8 * width]:
            parent, step = divmod(int(place), size)
            if not scores[parent, step] or len(grown) == width:
                break
            key = tuple(sorted((*steps[parent], step)))
            if key not in grown:
                down = _moved(used[parent], step)
                fits = starts[parent] & _moved(starts[parent], step)
                grown[key] = fits, used[parent] | down | down[::-1]
        if not grown:
            break
        beam = grown
    ends = ((steps, np.flatnonzero(starts)[[0, -1]]) for steps, (starts, _) in beam.items())
    return list(dict.fromkeys(Cube(int(start), steps) for steps, pair in ends for start in pair))


def pack(free: Free, most: int, count: int, packings: int, width: int) -> list[list[Cube]]:
    """Ways to take up to `count` disjoint cubes, largest first; what is left comes as single tones.

    Among packings with equally large cubes, those that leave the longest runs are kept.
    """
    beam: list[tuple[list[Cube], Free]] = [([], free)]
    for _ in range(count):
        grown = {}
        for cubes, left in beam:
            found = largest_cubes(left, most, width) if left.sum() > 1 else []
            for cube in found:
                rest = left.copy()
                rest[cube.places()] = False
                grown[rest.tobytes()] = [*cubes, cube], rest
            if not found:
                grown[left.tobytes()] = cubes, left
        beam = sorted(grown.values(), key=_promise, reverse=True)[:packings]
    return [
        cubes + [Cube(int(place), ()) for place in np.flatnonzero(left)] for cubes, left in beam
    ]


def _promise(state: tuple[list[Cube], Free]) -> tuple[int, int]:
    cubes, left = state
    return sum(len(cube.steps) for cube in cubes), int((left[1:] & left[:-1]).sum())
