"""A polynomial with memory, for modelling an amplifier and for predistorting it.

It is the generalised memory polynomial of Morgan, Ma, Kim, Zierdt and Pastalan (2006), with two
more kinds of term. With x the input, P a Chebyshev polynomial on 0 ≤ |x| ≤ 1, and m = n - delay:

    envelope   x[m] · P(|x[m - shift]|)
    square     x[m]² · conj(x[m - shift]) · P(|x[m]|), as in Zhu, Pedro and Brazil (2006)
    average    x[m] · (the mean of |x|² over the last `shift` samples) · P(|x[m]|)

The input is first clipped at 1, so the polynomial is never used beyond its data.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import cheb2poly, chebvander
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.simd import LANES, conj, load, minimum, multiply_add, power, spread, sqrt, store
from sim.core.tiles import Tiles, to_rows, to_tiles

KINDS = "envelope", "square", "average"
_ENVELOPE, _SQUARE, _AVERAGE = range(len(KINDS))
_SEGMENT, _SEGMENTS_AT_ONCE = 4096, 64


class Term(NamedTuple):
    kind: str
    delay: int
    shift: int
    degree: int


def terms(
    kind: str, delays: Iterable[int], shifts: Sequence[int], degrees: Sequence[int]
) -> list[Term]:
    """Every combination."""
    return [Term(kind, delay, s, d) for delay in delays for s in shifts for d in degrees]


def margins(used: Sequence[Term]) -> tuple[int, int]:
    """How many samples before and after its own an output depends on."""
    reaches = [0, *(term.delay + shift for term in used for shift in (0, term.shift))]
    return max(reaches), -min(reaches)


def clipped(samples: NDArray, level: float = 1.0) -> NDArray:
    return samples * (level / np.maximum(np.abs(samples), level))


def term_values(used: Sequence[Term], samples: NDArray, most_average: float = 1.0) -> NDArray:
    """Each term as a row, for those of the `samples` that have their `margins` around them."""
    x, (before, after) = clipped(samples), margins(used)
    polynomials = chebvander(2 * np.abs(x) - 1, max(term.degree for term in used)).T.copy()
    energies = np.r_[0, np.cumsum(np.abs(x) ** 2, dtype=float)]
    count = len(x) - before - after

    def late(values: NDArray, delay: int) -> NDArray:
        return values[before - delay : before - delay + count]

    rows = np.empty((len(used), count), x.dtype)
    for row, (kind, delay, shift, degree) in zip(rows, used, strict=True):
        own, envelope = late(x, delay), delay + shift if kind == "envelope" else delay
        np.multiply(own, late(polynomials[degree], envelope), out=row)
        if kind == "square":
            row *= own * late(x, delay + shift).conj()
        elif kind == "average":
            sums = late(energies[1:], delay) - late(energies[1:], delay + shift)
            row *= np.minimum(sums / shift, most_average)
    return rows


class MemoryPolynomial:
    """Σ coefficient·term. A mean power counts as no more than `most_average`."""

    def __init__(
        self, used: Sequence[Term], coefficients: NDArray, most_average: float = 1.0
    ) -> None:
        self.margins, self.most_average = margins(used), np.float32(most_average)
        branches: dict[tuple[int, int, int], dict[int, complex]] = defaultdict(dict)
        for (kind, delay, shift, degree), value in zip(used, coefficients, strict=True):
            branches[KINDS.index(kind), delay, shift][degree] = value
        self.windows = np.array(sorted({s for k, _, s in branches if k == _AVERAGE}), np.int64)
        rows, powers = [], list[complex]()
        for (code, delay, shift), by_degree in sorted(branches.items()):
            series = cheb2poly([by_degree.get(d, 0j) for d in range(max(by_degree) + 1)])
            other = int(np.searchsorted(self.windows, shift)) if code == _AVERAGE else delay + shift
            rows.append((code, delay, other, len(powers), len(powers) + len(series)))
            powers += series[::-1].tolist()
        self.branches, self.powers = np.array(rows, np.int64), np.array(powers, np.complex64)

    def __call__(self, rows: NDArray, edges: Any = "wrap") -> NDArray[np.complex64]:
        """The output for each row. `edges` is the mode in which numpy.pad continues a row."""
        (before, after), length = self.margins, rows.shape[1]
        pieces = max(-(-length // _SEGMENT), -(-LANES // len(rows)))
        size = -(-length // pieces)
        padded = np.pad(rows, ((0, 0), (before, after + size * pieces - length)), edges)
        segments = sliding_window_view(padded, before + size + after, axis=1)[:, ::size]
        out = np.empty((len(rows) * pieces, size), np.complex64)
        for first in range(0, len(out), _SEGMENTS_AT_ONCE):
            some = np.arange(first, min(first + _SEGMENTS_AT_ONCE, len(out)))
            tiles = to_tiles(segments[some // pieces, some % pieces])
            known = self.branches, self.powers, self.windows, self.most_average
            out[some] = to_rows(_evaluate(tiles, before, size, *known))[: len(some)]
        return out.reshape(len(rows), -1)[:, :length]


@kernel
def _evaluate(
    x: Tiles,
    first: int,
    count: int,
    branches: NDArray,
    powers: NDArray,
    windows: NDArray,
    most_average: float,
) -> Tiles:
    """`count` outputs from the sample `first` on. Each polynomial is in 2|x| - 1, highest first."""
    out, length = np.empty((len(x), count, 2, LANES), np.float32), x.shape[1]
    places = np.empty((length, LANES), np.float32)
    averages = np.empty((len(windows), length, LANES), np.float32)
    for t in range(len(x)):
        for n in range(length):
            amplitude = sqrt(power(load(x, t, n)))
            store(x, t, n, load(x, t, n) * minimum(1.0 / amplitude, 1.0))
            store(places, n, minimum(amplitude, 1.0) * 2.0 - 1.0)
        for w, window in enumerate(windows):
            energy = spread(0.0)
            for n in range(length):
                energy += power(load(x, t, n))
                if n >= window:
                    energy = energy - power(load(x, t, n - window))
                store(averages, w, n, minimum(energy / window, most_average))
        for n in range(first, first + count):
            total = spread(0j)
            for b in range(len(branches)):
                kind, m, other = branches[b, 0], n - branches[b, 1], branches[b, 2]
                carrier = load(x, t, m)
                place = load(places, n - other if kind == _ENVELOPE else m)
                if kind == _SQUARE:
                    carrier = carrier * carrier * conj(load(x, t, n - other))
                elif kind == _AVERAGE:
                    carrier = carrier * load(averages, other, m)
                gain = spread(powers[np.uint64(branches[b, 3])])
                for k in range(branches[b, 3] + 1, branches[b, 4]):
                    gain = gain * place + powers[np.uint64(k)]
                total = multiply_add(carrier, gain, total)
            store(out, t, n - first, total)
    return out
