"""Bits as Gray-coded real values of unit power: the two axes of QPSK or QAM, one at a time."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.simd import LANES, load, maximum, minimum, spread, store, to_real, to_word
from sim.link.modulation.packed_bits import Payload, Words

BITS_PER_VALUE = {"qpsk": 1, "16qam": 2, "64qam": 3}

Values = NDArray[np.float32]  # (tiles, values, 8)


class Levels:
    """A value's bits, the first lowest, are the Gray code of its level counted from the top.

    The last value has fewer levels if the bits do not divide evenly.
    """

    def __init__(self, bits: int, modulation: str) -> None:
        self.depth = depth = BITS_PER_VALUE[modulation]
        self.payload = Payload(bits, 32 // depth * depth)
        self.depths = np.minimum(bits - np.arange(0, bits, depth), depth)
        self.count = len(self.depths)
        self.tops = (2**self.depths - 1).astype(np.float32)
        self.steps = np.sqrt(12 / (4.0**self.depths - 1)).astype(np.float32)

    def map(self, data: Words) -> Values:
        return _map(data, self.depth, self.tops, self.steps)

    def decide(self, values: Values) -> Words:
        return _decide(values, self.depth, self.tops, self.steps)

    def soft_bits(self, values: Values, variances: Values) -> NDArray[np.float32]:
        """Exact log-likelihood ratios in Gaussian noise, as (tiles, bits, 8), positive for a 0.

        `variances` has one for each symbol, as (tiles, 1, 8).
        """
        if self.depth == 1:
            return 2 * values / variances
        whole = self.payload.bits // self.depth
        parts = (part for part in (slice(whole), slice(whole, None)) if len(self.depths[part]))
        return np.concatenate([self._ratios(p, values[:, p], variances) for p in parts], 1)

    def _ratios(self, part: slice, values: Values, variances: Values) -> NDArray[np.float32]:
        depth, index = self.depths[part][0], np.arange(2 ** self.depths[part][0])
        levels = ((index[-1] / 2 - index) * self.steps[part][0]).astype(np.float32)
        levels = levels[:, None, None, None]
        logs = (values - levels / 2) * levels / variances

        def total(chosen: NDArray[np.bool_]) -> Values:
            terms = logs[chosen]
            top = terms.max(axis=0)
            return top + np.log(np.exp(np.maximum(terms - top, -80)).sum(axis=0))

        ones = [(index ^ index >> 1) >> bit & 1 == 1 for bit in range(depth)]
        ratios = np.stack([total(~one) - total(one) for one in ones], axis=2)
        return ratios.reshape(len(values), values.shape[1] * depth, LANES)


@kernel
def _map(data: Words, depth: int, tops: NDArray, steps: NDArray) -> Values:
    out = np.empty((len(data), len(tops), LANES), np.float32)
    per_word = 32 // depth
    for t in range(len(data)):
        for w in range(data.shape[1]):
            word = load(data, t, w)
            for k in range(w * per_word, min((w + 1) * per_word, len(tops))):
                gray, word = word & int(tops[k]), word >> depth
                store(out, t, k, (tops[k] / 2 - to_real(gray ^ gray >> 1 ^ gray >> 2)) * steps[k])
    return out


@kernel
def _decide(values: Values, depth: int, tops: NDArray, steps: NDArray) -> Words:
    per_word = 32 // depth
    out = np.empty((len(values), (len(tops) + per_word - 1) // per_word, LANES), np.uint32)
    for t in range(len(values)):
        for w in range(out.shape[1]):
            word = to_word(spread(0.0))
            for k in range(min((w + 1) * per_word, len(tops)) - 1, w * per_word - 1, -1):
                cell = (tops[k] + 1) / 2 - load(values, t, k) / steps[k]
                index = to_word(minimum(maximum(cell, 0.0), tops[k]))
                word = word << depth | index ^ index >> 1
            store(out, t, w, word)
    return out
