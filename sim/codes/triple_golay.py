"""Golay codes on 3·2^m tones, from the quaternary pair of length 3."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import permutations, product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sim.codes.base import Code
from sim.codes.golay import distinct_positions, subset_sums
from sim.codes.labels import Labelling
from sim.codes.tones import centred
from sim.core.errors import integer
from sim.core.jit import helper, kernel
from sim.core.limits import MAX_FFT_SIZE
from sim.core.simd import LANES, load, mask_byte, multiply_add, power, real, spread, sqrt, store
from sim.core.tiles import Tiles, to_tiles
from sim.sequences.arguments import unit_roots

Q = 4
MOST_VARIABLES = 5
_SQUARED_DISTANCES = {1: 2, 2: 4, 3: 12, 4: 32, 5: 64}  # by enumeration, which the tests repeat
_SECONDS_PER_OPERATION = 1.5e-10  # the decoding time for each coset, tone and variable


@cache
def _cosets(m: int) -> NDArray[np.uint8]:
    """List one word of each coset, as phases (cosets, 2^m, 3), in a fixed order.

    A Golay word is a product over its path's edges of [[1, 1], [1, -1]] at the edge's two
    variables. For a Golay pair (c, d), the matrix [[c, d], [d*, -c*]] may stand in on any one edge,
    where * reverses and conjugates. This is the array construction of Fiedler, Jedwab and Parker
    (2008).
    """
    c, d = np.array([[0, 0, 2], [0, 1, 0]])
    pairs = [(a, b) for x, y in ((c, d), (d, c)) for a in (x, -x[::-1]) for b in (y, -y[::-1])]
    ramped = (np.array(pairs)[:, None] + np.outer(range(Q), range(3))[:, None]).reshape(-1, 2, 3)
    matrices = np.stack([ramped, -ramped[:, ::-1, ::-1] + [[0], [2]]], axis=1)
    bits = np.arange(2**m) >> np.arange(m)[:, None] & 1
    words = []
    for path, edge in product(permutations(range(m)), range(m + 1)):
        x = np.pad(bits[list(path)], ((1, 1), (0, 0)))  # the ends are held at 0
        others = (x[:-1] * x[1:]).sum(axis=0) - x[edge] * x[edge + 1]
        words.append(matrices[:, x[edge], x[edge + 1]] + 2 * others[:, None])
    phases = np.concatenate(words).astype(np.int8)
    phases -= phases[:, :1, :1].copy()
    phases -= (phases[:, 1 << np.arange(m), 0] % Q @ bits.astype(np.int8))[:, :, None]
    rows = np.ascontiguousarray(phases % Q, np.uint8).reshape(len(phases), -1)
    return np.unique(rows.view(f"V{rows.shape[1]}")).view(np.uint8).reshape(-1, 2**m, 3)


def run_length(m: int) -> int:
    """Return the number of evenly spaced tones in one run of a code on 3·2^m tones."""
    return 3 << min(m, 2)


class TripleGolayCode(Code):
    """A code of quaternary Golay sequences on 3·2^m tones, with PAPR ≤ 2.

    The words come from the Davis-Jedwab construction, with a quaternary Golay pair of length 3
    inserted at one place on the path through the m variables.

    The tones are runs of 12 evenly spaced tones, or one run of 6 if m = 1. A run starts at each sum
    of a subset of `steps`. A run of 12 splits into a triple and two binary variables in three ways,
    and each of these layouts has words of its own.

    Parameters
    ----------
    m : int
        The number of Boolean variables, from 1 to 5.
    steps : sequence of int, length max(m - 2, 0), optional
        The offsets between the runs, in tones. By default, each run continues the one before it.
    stride : int, default 1
        The spacing within a run, in tones.

    Attributes
    ----------
    m, stride : int
        As given.
    steps : list of int
        The steps, in tones.
    tones, bits, size, papr_bound
        As in `Code`. The tones are centred on DC.

    References
    ----------
    .. [1] F. Fiedler, J. Jedwab and M. G. Parker, "A Multi-Dimensional Approach to the Construction
       and Enumeration of Golay Complementary Sequences", 2008.

    Examples
    --------
    >>> import sim
    >>> code = sim.TripleGolayCode(m=2)
    >>> word = code.encode([1] * code.bits)
    >>> len(word), bool(sim.papr(word) <= 2 + 1e-9)
    (12, True)
    """

    q, papr_bound = Q, 2.0

    def __init__(self, m: int, steps: Sequence[int] | None = None, stride: int = 1) -> None:
        self.m = integer("m", m, 1, MOST_VARIABLES)
        self.stride = integer("stride", stride, 1, MAX_FFT_SIZE)
        run, inner = run_length(self.m), min(self.m, 2)
        given = [run * self.stride << k for k in range(self.m - inner)] if steps is None else steps
        self.steps, positions = distinct_positions(
            self.m - inner, given, self.stride * np.arange(run)
        )
        self.tones, places = centred(np.sort(positions)), np.argsort(np.argsort(positions))
        # For each layout, the tone of each entry: the triple is spaced 1, 2 or 4 within the run.
        self.layouts = np.array(
            [
                places[
                    subset_sums(
                        [(1 if k < j else 3) << k for k in range(self.m)], np.arange(3) << j
                    )
                ]
                for j in range(inner + 1)
            ]
        )
        self.cosets, self.roots = _cosets(self.m), unit_roots(Q)
        count = len(self.layouts) * len(self.cosets)
        self.labelling, self.size = Labelling(Q, count, self.m + 1), count * Q ** (self.m + 1)
        self.bits = self.labelling.bits

    def __repr__(self) -> str:
        return f"TripleGolayCode(m={self.m}, steps={self.steps}, stride={self.stride})"

    @property
    def min_distance(self) -> float:
        return float(_SQUARED_DISTANCES[self.m] ** 0.5)

    @property
    def decode_seconds(self) -> float:
        return _SECONDS_PER_OPERATION * (self.labelling.last_rank + 1) * len(self.tones) * self.m

    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        ranks, digits = self.labelling.split(bits)
        layout, coset = np.divmod(ranks, len(self.cosets))
        terms = np.vstack([np.arange(2**self.m) >> np.arange(self.m)[:, None] & 1, [1] * 2**self.m])
        phases = (self.cosets[coset] + (digits @ terms)[..., None]).reshape(-1, len(self.tones))
        in_order = np.take_along_axis(phases, np.argsort(self.layouts)[layout], axis=1)
        return self.roots.astype(dtype).take(in_order % Q)

    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        metrics = np.full(len(matched), -np.inf, np.float32)
        twiddles = self.roots.conj().astype("c8")
        ranks, digits = np.zeros(len(matched), np.int64), np.zeros((len(matched), self.m + 1), "u1")
        for number, layout in enumerate(self.layouts):
            first = number * len(self.cosets)
            # Every count of used cosets here is a whole number of tiles.
            used = self._conjugates[: (self.labelling.last_rank + 1 - first) // LANES]
            _search(matched.take(layout, axis=1), used, twiddles, first, metrics, ranks, digits)
        return self.labelling.merge(ranks, digits)

    @cached_property
    def _conjugates(self) -> Tiles:
        return to_tiles(self.roots.conj()[self.cosets.reshape(len(self.cosets), -1)])


@helper
def _remove_coset_leaders(z: Tiles, row: NDArray, cosets: Tiles, tile: int) -> Any:
    """Multiply a row by the conjugates of eight coset leaders, and sum each triple into z.

    The result is Σ|z| for each coset, which bounds the metric of every word in it.
    """
    bound = spread(0.0)
    for x in range(z.shape[1]):
        total = spread(0j)
        for i in range(3 * x, 3 * x + 3):
            total = multiply_add(row[i], load(cosets, tile, i), total)
        store(z, 0, x, total)
        bound += sqrt(power(total))
    return bound


@kernel
def _search(
    matched: NDArray,
    cosets: Tiles,
    twiddles: NDArray,
    first: int,
    best: NDArray,
    ranks: NDArray,
    digits: NDArray,
) -> None:
    """Improve each word's `best` metric, rank and digits with the cosets from rank `first` on.

    This is a depth-first branch and bound over the linear coefficients, on eight cosets at once. A
    branch ends when none of the eight can beat the best metric.
    """
    m = digits.shape[1] - 1
    z = np.empty((m + 1, 1 << m, 2, LANES), np.float32)
    bounds, metrics = np.empty((len(cosets), LANES), np.float32), np.empty((1, LANES), np.float32)
    mu = np.empty(m + 1, np.int64)
    for word in range(len(matched)):
        for tile in range(len(cosets)):
            store(bounds, tile, _remove_coset_leaders(z, matched[word], cosets, tile))
        likeliest = int(bounds.argmax()) // LANES
        for attempt in range(len(cosets)):
            tile = (likeliest + attempt) % len(cosets)
            if not mask_byte(load(bounds, tile) > best[word]):
                continue
            _remove_coset_leaders(z, matched[word], cosets, tile)
            d, mu[0] = 0, -1
            while d >= 0:
                mu[d] += 1
                if mu[d] == len(twiddles):
                    d -= 1
                elif d < m:
                    half, bound = 1 << (m - 1 - d), spread(0.0)
                    for x in range(half):
                        value = multiply_add(twiddles[mu[d]], load(z, d, x + half), load(z, d, x))
                        store(z, d + 1, x, value)
                        bound += sqrt(power(value))
                    if mask_byte(bound > best[word]):
                        mu[d + 1], d = -1, d + 1
                else:
                    store(metrics, 0, real(load(z, m, 0) * twiddles[mu[m]]))
                    for lane in range(LANES):
                        if metrics[0, lane] > best[word]:
                            best[word], ranks[word] = metrics[0, lane], first + tile * LANES + lane
                            for i in range(m + 1):
                                digits[word, i] = mu[m - 1 - i if i < m else m]
