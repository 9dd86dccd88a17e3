"""The best groups of sparse Golay codes for a mask: which sizes to use, and where they go."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim.codes.design.cubes import Cube, Packing, extended, largest_cubes, pack
from sim.codes.design.knapsack import Knapsack
from sim.codes.design.offer import Candidate, Constraints
from sim.codes.golay import GolayCode
from sim.codes.groups import Group
from sim.codes.triple_golay import MOST_VARIABLES, Q, TripleGolayCode, run_length
from sim.core.limits import MAX_M

_MAX_SIZE_RATIO = 256  # of the largest group to the smallest that the knapsack considers
# Codes on 3·2^m tones are tried only up to this span in tones and this PAPR limit. Beyond those,
# they cost much search time and gain few bits.
_MIXED_SPAN, _MIXED_PAPR = 1024, 16
# The beams narrow as the mask's span times the number of groups grows, within this total.
_BEAM_BUDGET = 2**21
_MAX_PACKINGS, _MAX_BEAM_WIDTH = 12, 24  # the widest beams of packings and of partial cubes
_PLACEMENT_BUDGET = 2**15  # limits the mixes of sizes that are placed, times the mask's span


def golay_candidates(tones: NDArray[np.int64], constraints: Constraints) -> list[Candidate]:
    """Find groups of Golay codes with a low joint bound, for each number of bits."""
    search = _Search(tones, constraints)
    candidates = list(search.from_packings()) if search.codes else []
    if (
        constraints.q == Q
        and len(search.free) <= _MIXED_SPAN
        and constraints.max_papr <= _MIXED_PAPR
    ):
        candidates += search.from_targets(candidates)
    return candidates


class _Search:
    """The search on one mask. Its effort depends on the mask and the limit, never on the clock."""

    def __init__(self, tones: NDArray[np.int64], constraints: Constraints) -> None:
        self.origin, self.constraints, self.count = int(tones[0]), constraints, len(tones)
        self.free = np.zeros(tones[-1] - tones[0] + 1, bool)
        self.free[tones - tones[0]] = True
        self.groups = int(constraints.max_bound / 2) + 1
        effort = _BEAM_BUDGET // (max(len(self.free), 256) * (self.groups + 2))
        self.keep = min(max(effort // _MAX_BEAM_WIDTH, 1), _MAX_PACKINGS)
        self.width = min(max(effort, 4), _MAX_BEAM_WIDTH)
        self.codes: dict[int, GolayCode | TripleGolayCode] = {}
        for m in range(min(len(tones).bit_length(), MAX_M + 1)):
            self._admit(GolayCode(constraints.q, m, paths=1))
            self._admit(GolayCode(constraints.q, m))
        self.placed: dict[tuple[int, ...], list[Packing]] = {(): [([], self.free)]}

    def _admit(self, code: GolayCode | TripleGolayCode) -> None:
        if self.constraints.allow(code, copies=min(self.groups, self.count // len(code.tones))):
            self.codes[len(code.tones)] = code

    def from_packings(self) -> Iterator[Candidate]:
        """Pack the mask with large cubes, then let the knapsack choose which of them to split."""
        most, seen = max(self.codes).bit_length() - 1, list[list[int]]()
        # Retry with smaller cubes, since one large cube can displace several of the next size.
        for _ in range(3):
            found = pack(self.free, most, self.groups + 2, self.keep, self.width)
            for cubes in found:
                orders = Counter(len(cube.steps) for cube in cubes)
                capacity = [
                    sum(n << k for k, n in orders.items() if k >= m) for m in range(MAX_M + 1)
                ]
                if not any(all(np.less_equal(capacity, other)) for other in seen):
                    seen.append(capacity)
                    yield from self._halvings(cubes, {1 << m: r for m, r in enumerate(capacity)})
            most = max(len(cube.steps) for cube in found[0]) - 1
            if most < 1:
                break

    def _halvings(self, cubes: list[Cube], capacity: dict[int, int]) -> Iterator[Candidate]:
        sizes = [size for size in self.codes if capacity[size]]
        codes = {size: self.codes[size] for size in sizes if size * _MAX_SIZE_RATIO >= max(sizes)}
        if not codes:
            return
        table = Knapsack(codes, capacity.__getitem__, self.constraints.max_bound)

        def design(row: int, bits: int) -> list[Group]:
            return self._design(list(_split_cubes(cubes, table.sizes(row, bits))))

        for bits, row in enumerate(table.bounds.argmin(axis=0)):
            if table.bounds[row, bits] <= self.constraints.max_bound:
                yield Candidate(float(table.bounds[row, bits]), bits, partial(design, row, bits))

    def from_targets(self, candidates: list[Candidate]) -> list[Candidate]:
        """Try to place each mix of sizes, 3·2^m included, that would improve on `candidates`."""
        for m in range(1, min((self.count // 3).bit_length(), MOST_VARIABLES + 1)):
            self._admit(TripleGolayCode(m))
        codes = {size: code for size, code in self.codes.items() if self._place((size,))}
        if not codes:
            return []
        table = Knapsack(codes, lambda size: self.count, self.constraints.max_bound)
        to_beat = np.full(table.bounds.shape[1], self.constraints.max_bound + 1e-9)
        for candidate in candidates:
            end = candidate.bits + 1
            to_beat[:end] = to_beat[:end].clip(max=candidate.papr_bound)
        cells = [
            (float(table.bounds[r, b]), int(b), int(r))
            for r, b in np.argwhere(table.bounds < to_beat)
        ]
        # The most bits within the limit come first; any budget left improves the Pareto front.
        cells.sort(key=lambda cell: (cell[0] > self.constraints.max_papr, -cell[1], cell[0]))
        found, budget = [], _PLACEMENT_BUDGET // max(len(self.free), 128)
        for bound, bits, row in cells:
            if len(self.placed) > budget:
                break
            if bound < to_beat[bits] and (packings := self._place(table.sizes(row, bits))):
                to_beat[: bits + 1] = to_beat[: bits + 1].clip(max=bound)
                found.append(Candidate(bound, bits, partial(self._design, packings[0][0])))
        return found

    def _place(self, sizes: tuple[int, ...]) -> list[Packing]:
        """Find packings of exactly these sizes. A cache shares the work on common prefixes."""
        if sizes not in self.placed:
            before, code = self._place(sizes[:-1]), self.codes[sizes[-1]]
            run, m = run_length(code.m) if isinstance(code, TripleGolayCode) else 1, len(code.steps)
            if not before:
                return []

            def find(left: NDArray) -> list[Cube]:
                return [c for c in largest_cubes(left, m, self.width, run) if len(c.steps) == m]

            self.placed[sizes] = extended(before, find, min(self.keep, 6))
        return self.placed[sizes]

    def _design(self, cubes: list[Cube]) -> list[Group]:
        design = []
        for cube in cubes:
            code = self.codes[len(cube.places())]
            group: Group
            if isinstance(code, TripleGolayCode):
                group = {"type": "triple_golay", "m": code.m, "stride": cube.stride}
            else:
                group = {"type": "golay", "q": code.q, "m": code.m}
                group |= {"paths": code.paths} if code.paths < code.all_paths else {}
            design.append(
                group | {"steps": list(cube.steps), "first_tone": self.origin + cube.start}
            )
        return design


def _split_cubes(cubes: list[Cube], sizes: Sequence[int]) -> Iterator[Cube]:
    """Cut cubes of these sizes, largest first, each by halving the smallest cube that holds it."""
    spare = list(cubes)
    for size in sizes:
        cube = min((c for c in spare if 2 ** len(c.steps) >= size), key=lambda c: len(c.steps))
        spare.remove(cube)
        while 2 ** len(cube.steps) > size:
            cube, other = cube.halves()
            spare.append(other)
        yield cube
