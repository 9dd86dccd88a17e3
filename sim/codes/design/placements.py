"""Codes that need runs of adjacent tones: the SNC codes and the iterated codes."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sim.codes.design.offer import Candidate, Constraints
from sim.codes.groups import DesignedCode, Group
from sim.codes.tones import tone_ranges
from sim.core.limits import MAX_M
from sim.sequences.codebooks import CODEBOOKS
from sim.sequences.golay import golay_factors

Runs = list[tuple[int, int]]
_MAX_BANDS = 8  # in an iterated code that the search tries


def _starts(runs: Runs, length: int) -> list[int]:
    """Return the first tones of as many bands of `length` tones as fit in the runs."""
    return [s for first, last in runs for s in range(first, last + 2 - length, length)]


def _if_allowed(group: Group, constraints: Constraints) -> Iterator[Candidate]:
    code = DesignedCode([group])
    if constraints.allow(code):
        yield Candidate(code.papr_bound, code.bits, lambda: [group])


def snc_candidates(tones: NDArray[np.int64], constraints: Constraints) -> Iterator[Candidate]:
    """Yield every SNC code whose two bands fit the mask."""
    runs = tone_ranges(tones)
    for m in range(3, MAX_M + 1):
        for v, codebook in product(range(1, m - 1), CODEBOOKS):
            half = 2 ** (m - 1) + 2**v
            if len(starts := _starts(runs, half)) > 1:
                shape = {"q": constraints.q, "m": m, "v": v, "nulls": starts[1] - starts[0] - half}
                group = {"type": "snc", **shape, "codebook": codebook, "first_tone": starts[0]}
                yield from _if_allowed(group, constraints)


def iterated_candidates(tones: NDArray[np.int64], constraints: Constraints) -> Iterator[Candidate]:
    """Yield the iterated code with the longest bands that fit, for each number of bands.

    These codes carry few bits, but have the largest distances.
    """
    runs = tone_ranges(tones)
    longest = max(last - first + 1 for first, last in runs)
    if constraints.q.bit_count() != 1:  # an iterated code needs a power of two
        return
    for count in range(2, min(int(constraints.max_bound), _MAX_BANDS) + 1):
        for length in filter(golay_factors, range(min(longest, len(tones) // count), 0, -1)):
            if len(starts := _starts(runs, length)[:count]) == count:
                gaps = (np.diff(starts) - length).tolist()
                shape = {"q": constraints.q, "set_size": count + count % 2, "block_length": length}
                group = {"type": "iterated", **shape, "gaps": gaps, "first_tone": starts[0]}
                yield from _if_allowed(group, constraints)
                break
