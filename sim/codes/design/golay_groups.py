"""The best groups of sparse Golay codes for a mask: which sizes to use, and where they go."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim.codes.design.cubes import Cube, pack
from sim.codes.design.offer import Demands, Offer
from sim.codes.golay import GolayCode
from sim.codes.groups import Group
from sim.core.limits import MAX_M

_SIZES = 9  # a group under 1/256 of the largest adds too little to be worth the table it needs


def golay_offers(tones: NDArray[np.int64], demands: Demands) -> Iterator[Offer]:
    """For each number of bits, the groups with the lowest bound that the search finds."""
    free = np.zeros(tones[-1] - tones[0] + 1, bool)
    free[tones - tones[0]] = True
    groups = int(demands.horizon / 2) + 1
    codes = {
        m: code
        for m in range(min(len(tones).bit_length(), MAX_M + 1))
        if (code := _richest(m, demands, min(groups, len(tones) >> m)))
    }
    if not codes:
        return
    # The effort is fixed by the mask and the limit, never by the clock.
    effort = 2**21 // (max(len(free), 256) * (groups + 2))
    packings, width = min(max(effort // 24, 1), 12), min(max(effort, 4), 24)
    most, seen = max(codes), list[list[int]]()
    for _ in range(3):  # the largest cube may be what spoils a packing of equal ones
        found = pack(free, most, groups + 2, packings, width)
        for cubes in found:
            room = _room(cubes)
            if not any(all(np.less_equal(room, other)) for other in seen):
                seen.append(room)
                yield from _offers(cubes, room, codes, demands, int(tones[0]))
        most = max(len(cube.steps) for cube in found[0]) - 1
        if most < 1:
            break


def _richest(m: int, demands: Demands, copies: int) -> GolayCode | None:
    """The code on 2^m tones with the most bits that meets the demands, if `copies` are decoded."""
    options = (GolayCode(demands.q, m, paths=paths) for paths in (None, 1))
    return next((code for code in options if demands.allow(code, copies)), None)


def _room(cubes: list[Cube]) -> list[int]:
    """room[m] is the tones in cubes of m steps or more, all of which can be halved down to m."""
    sizes = Counter(len(cube.steps) for cube in cubes)
    return [sum(n << size for size, n in sizes.items() if size >= m) for m in range(MAX_M + 1)]


def _offers(
    cubes: list[Cube], room: list[int], codes: dict[int, GolayCode], demands: Demands, origin: int
) -> Iterator[Offer]:
    """A knapsack over sizes, largest first: peak[tones, bits] is the least Σ sqrt(P·L)."""
    orders = sorted((m for m in codes if room[m]), reverse=True)
    orders = [m for m in orders if m > orders[0] - _SIZES]
    if not orders:
        return
    unit = orders[-1]
    rows = min(room[unit], int(demands.horizon / 2 + 1) << orders[0]) >> unit
    costs = {m: (codes[m].papr_bound * 2**m) ** 0.5 for m in orders}
    budget = (demands.horizon * (rows << unit)) ** 0.5
    most_bits = int(budget * max(codes[m].bits / costs[m] for m in orders))
    peak = np.full((rows + 1, most_bits + max(codes[m].bits for m in orders) + 1), np.inf)
    peak[0, 0], took = 0, {}
    for m in orders:
        size, bits = 1 << (m - unit), codes[m].bits
        took[m] = np.zeros(peak.shape, bool)
        for row in range(size, min(rows, room[m] >> unit) + 1, size):
            with_one = peak[row - size, :-bits] + costs[m]
            took[m][row, bits:] = with_one < peak[row, bits:] - 1e-9
            np.copyto(peak[row, bits:], with_one, where=took[m][row, bits:])

    def design(row: int, bits: int) -> list[Group]:
        wanted: list[int] = []
        for m in reversed(orders):
            while took[m][row, bits]:
                wanted, row, bits = [m, *wanted], row - (1 << (m - unit)), bits - codes[m].bits
        return [_group(cube, codes[len(cube.steps)], origin) for cube in _carve(cubes, wanted)]

    bounds = np.round(peak[1:] ** 2 / (np.arange(1, rows + 1) << unit)[:, None], 12)
    for bits, row in enumerate(bounds.argmin(axis=0)):
        if bounds[row, bits] <= demands.horizon:
            yield Offer(float(bounds[row, bits]), bits, partial(design, row + 1, bits))


def _carve(cubes: list[Cube], wanted: list[int]) -> Iterator[Cube]:
    """Cubes of the `wanted` orders, largest first, each from the smallest one that holds it."""
    spare = list(cubes)
    for m in wanted:
        cube = min((c for c in spare if len(c.steps) >= m), key=lambda c: len(c.steps))
        spare.remove(cube)
        while len(cube.steps) > m:
            cube, other = cube.halves()
            spare.append(other)
        yield cube


def _group(cube: Cube, code: GolayCode, origin: int) -> Group:
    paths = {} if code.paths == code.all_paths else {"paths": code.paths}
    shape = {"q": code.q, "m": code.m, "steps": list(cube.steps)} | paths
    return {"type": "golay", **shape, "first_tone": origin + cube.start}
