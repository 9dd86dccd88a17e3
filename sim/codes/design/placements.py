"""Codes that need runs of adjacent tones: the paper's, and blocks of orthogonal sets."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sim.codes.design.offer import Demands, Offer
from sim.codes.groups import DesignedCode, Group
from sim.codes.tones import tone_ranges
from sim.core.limits import MAX_M
from sim.sequences.codebooks import CODEBOOKS
from sim.sequences.golay import golay_factors

Runs = list[tuple[int, int]]


def _starts(runs: Runs, length: int) -> list[int]:
    """The first tones of as many blocks of `length` as fit."""
    return [s for first, last in runs for s in range(first, last + 2 - length, length)]


def _offered(group: Group, demands: Demands) -> Iterator[Offer]:
    code = DesignedCode([group])
    if demands.allow(code):
        yield Offer(code.papr_bound, code.bits, lambda: [group])


def snc_offers(tones: NDArray[np.int64], demands: Demands) -> Iterator[Offer]:
    """Every SNC code whose two bands fit."""
    runs = tone_ranges(tones)
    for m in range(3, MAX_M + 1):
        for v, codebook in product(range(1, m - 1), CODEBOOKS):
            half = 2 ** (m - 1) + 2**v
            if len(starts := _starts(runs, half)) > 1:
                shape = {"q": demands.q, "m": m, "v": v, "nulls": starts[1] - starts[0] - half}
                group = {"type": "snc", **shape, "codebook": codebook, "first_tone": starts[0]}
                yield from _offered(group, demands)


def block_offers(tones: NDArray[np.int64], demands: Demands) -> Iterator[Offer]:
    """For each number of blocks, the longest that fit: few bits, but the most distance."""
    runs = tone_ranges(tones)
    longest = max(last - first + 1 for first, last in runs)
    for count in range(2, min(int(demands.horizon), 8) + 1) if demands.q.bit_count() == 1 else ():
        for length in filter(golay_factors, range(min(longest, len(tones) // count), 0, -1)):
            if len(starts := _starts(runs, length)[:count]) == count:
                gaps = (np.diff(starts) - length).tolist()
                shape = {"q": demands.q, "set_size": count + count % 2, "block_length": length}
                group = {"type": "iterated", **shape, "gaps": gaps, "first_tone": starts[0]}
                yield from _offered(group, demands)
                break
