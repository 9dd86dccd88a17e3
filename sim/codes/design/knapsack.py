"""Which sizes of group to use: the lowest combined bound for each count of tones and bits."""

from collections.abc import Callable, Mapping
from math import gcd

import numpy as np

from sim.codes.base import Code


class Knapsack:
    """An unbounded knapsack problem over the sizes of groups, solved by dynamic programming.

    `codes` maps each size in tones to its code. Groups of a given size or larger may fill at most
    `capacity(size)` tones. `bounds[row, bits]` is the least joint PAPR bound of groups that fill
    row × `unit` tones and carry `bits` bits.
    """

    def __init__(
        self, codes: Mapping[int, Code], capacity: Callable[[int], int], max_bound: float
    ) -> None:
        self.codes, sizes = codes, sorted(codes, reverse=True)
        self.unit = unit = gcd(*sizes)
        rows = min(capacity(sizes[-1]), int(max_bound / 2 + 1) * sizes[0]) // unit
        costs = {size: (codes[size].papr_bound * size) ** 0.5 for size in sizes}
        bits_per_cost = max(codes[size].bits / costs[size] for size in sizes)
        most_bits = int((max_bound * rows * unit) ** 0.5 * bits_per_cost)
        # The least peak amplitude Σ sqrt(P·L), for groups with the bounds P on L tones.
        peak = np.full((rows + 1, most_bits + max(c.bits for c in codes.values()) + 1), np.inf)
        peak[0, 0], self.took = 0, {}
        for index, size in enumerate(sizes):
            step, bits = size // unit, codes[size].bits
            took = self.took[size] = np.zeros(peak.shape, bool)
            for row in range(
                step, min(rows, capacity(size) // unit) + 1, gcd(*sizes[: index + 1]) // unit
            ):
                with_one = peak[row - step, :-bits] + costs[size]
                took[row, bits:] = with_one < peak[row, bits:] - 1e-9
                np.copyto(peak[row, bits:], with_one, where=took[row, bits:])
        peak[0, 0] = np.inf
        self.bounds = np.round(peak**2 / np.maximum(np.arange(rows + 1) * unit, 1)[:, None], 12)

    def sizes(self, row: int, bits: int) -> tuple[int, ...]:
        """Trace back the group sizes that give one entry of `bounds`, largest first."""
        chosen: tuple[int, ...] = ()
        for size, took in reversed(self.took.items()):
            while took[row, bits]:
                chosen, row = (size, *chosen), row - size // self.unit
                bits -= self.codes[size].bits
        return chosen
