"""The exact PAPR distribution of a code, from every word that its encoder uses."""

import numpy as np
from numpy.typing import NDArray

from sim.codes.base import Code
from sim.core.errors import InputError
from sim.core.fft import PeakMeter
from sim.core.limits import MAX_ENUMERATED_BITS
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import to_tiles
from sim.measure.counts import Probe, tiles_for
from sim.measure.papr import PaprCounts, papr_counts, symbol_paprs
from sim.sequences.envelope import highest_papr, sampling_loss


class ExactPaprProbe(Probe[PaprCounts]):
    """Words that differ by a constant phase share an envelope, so one is measured for them all."""

    def __init__(self, code: Code, samples: int) -> None:
        if code.bits > MAX_ENUMERATED_BITS:
            raise InputError(
                f"method = 'exact' would list 2^{code.bits} words, and the limit is "
                f"2^{MAX_ENUMERATED_BITS}: use a smaller code, or method = 'monte_carlo'"
            )
        self.code, self.meter = code, PeakMeter(code.tones, samples)
        self.length = int(code.tones[-1] - code.tones[0]) + 1
        self.loss = sampling_loss(self.length, samples)
        self.seconds = 2e-9 * samples + 1e-8 * len(code.tones)
        self.tiles = tiles_for(len(code.tones), self.seconds)

    def count(self, stream: Stream, start: int, symbols: int) -> PaprCounts:
        ratios, weights = [], []
        for first in self.passes(symbols):
            classes = np.arange(first, min(first + self.tiles * LANES, symbols)) + start
            words, members = self.code.representatives(classes)
            ratios.append(symbol_paprs(self.meter, to_tiles(words))[: len(words)])
            weights.append(members)
        sampled = np.concatenate(ratios)
        peak = PaprCounts(max_continuous_papr=self._continuous_peak(sampled, start))
        return papr_counts(sampled, np.concatenate(weights)) + peak

    def _continuous_peak(self, sampled: NDArray, start: int) -> float:
        """Refine words, highest samples first, until no other can hide a higher peak."""
        best, order = 0.0, np.argsort(-sampled)
        for first in range(0, len(order), 64):
            if min(sampled[order[first]] / self.loss, self.code.papr_bound) <= best * (1 + 1e-6):
                break
            words, _ = self.code.representatives(order[first : first + 64] + start)
            best = max(best, highest_papr(words, self.code.tones))
        return best
