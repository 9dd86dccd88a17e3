"""Error rates far below the reach of plain Monte Carlo, by importance sampling in AWGN.

An error needs the noise to favour some competitor over the sent word: to lie in its half-space. A
trial picks a competitor in proportion to that pairwise error probability. It draws noise inside the
half-space, runs the real decoder, and counts only if that returns this very competitor.

Decision regions do not overlap, so with the sum of the probabilities as its weight the estimate is
unbiased (the estimator for a union of Karp and Luby, 1983). No weight exceeds the union bound, so
the variance cannot hide in trials that were never drawn.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.coset import CosetCode
from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.tiles import to_rows, to_tiles
from sim.link.link import Link
from sim.link.modulation.constellations import constellation
from sim.link.modulation.packed_bits import Words, bit_errors
from sim.link.stage import FrameBatch
from sim.measure.counts import Probe, tiles_for
from sim.measure.distances import SCALE, distances, pair_error, require_enumerable
from sim.measure.error_counts import WeightedErrorCounts, error_counts
from sim.measure.errors import noise_power
from sim.measure.theory import q_function

_LEAST_RATE = 1e-100  # the squares of smaller weights would underflow


class Competitors(NamedTuple):
    """For each symbol: a word, and its pairwise error probability over that of picking it."""

    words: NDArray
    weights: NDArray


class ImportanceProbe(Probe[WeightedErrorCounts]):
    def __init__(self, link: Link, esn0_db: float) -> None:
        scheme = link.scheme
        self.code = scheme.code if isinstance(scheme.code, CosetCode) else None
        if not (self.code or scheme.modulation):
            raise InputError(
                "method = 'importance' covers only uncoded, snc and golay schemes: "
                "move this one to a run with method = 'monte_carlo'"
            )
        if link.statistics != "awgn" or link.in_time or link.antennas * link.frame.symbols > 1:
            raise InputError(
                "method = 'importance' needs plain AWGN: no fading, amplifier, stage, offset, "
                "channel estimate, frame, second antenna or domain = 'time'. "
                "Remove those, or use method = 'monte_carlo'"
            )
        self.link, self.scheme, self.noise = link, scheme, noise_power(link, esn0_db)
        if q_function(scheme.facts()["min_distance"] / (2 * self.noise) ** 0.5) < _LEAST_RATE:
            raise InputError(
                f"at an Es/N0 of {esn0_db:.3g} dB the error rate is under {_LEAST_RATE:g}, the "
                "limit of method = 'importance': remove the highest values of ebn0_db or esn0_db"
            )
        self.seconds = link.seconds(esn0_db) + 1e-7 * len(scheme.tones)
        if self.code:
            require_enumerable(self.code, "method = 'importance'")
            cosets = self.code.labelling.last_rank + 1  # the spectra of a few are soon all known
            self.seconds += 1e-4 + 1e-8 * 2**self.code.bits / (cosets if cosets <= 64 else 1)
        self.tiles = tiles_for(len(scheme.tones), self.seconds)

    def count(self, stream: Stream, start: int, symbols: int) -> WeightedErrorCounts:
        trials = [self._trials(stream) for _ in self.passes(symbols)]
        errors, weights, weights_if_counted = np.hstack(trials)[:, :symbols]
        weighted = weights * errors
        return WeightedErrorCounts(
            **error_counts(errors * (weights > 0), self.scheme.bits).as_record(),
            weighted_bits=float(weighted.sum()),
            weighted_bit_squares=float(weighted @ weighted),
            weighted_blocks=float(weights.sum()),
            weighted_block_squares=float(weights @ weights),
            max_weight=float(weights_if_counted.max()),
        )

    def _trials(self, stream: Stream) -> NDArray:
        """For each trial: its bit errors, its weight, and the weight had it counted."""
        from scipy.special import log_ndtr, ndtri_exp

        data = self.link.transmitter.draw(stream, self.tiles)
        sent = to_rows(self.link.transmitter.frames(data)).astype(complex)
        competitors = (self._words if self.code else self._points)(data, sent, stream)
        step = competitors.words - sent
        distance, deviation = np.linalg.norm(step, axis=1), (self.noise / 2) ** 0.5
        towards = step / distance[:, None]

        noise = to_rows(stream.gaussian(self.tiles, sent.shape[1])) * self.noise**0.5
        beyond = np.log(stream.uniform(len(sent))) + log_ndtr(-distance / (2 * deviation))
        push = -deviation * ndtri_exp(beyond) - (noise * towards.conj()).real.sum(axis=1)
        received = to_tiles(sent + noise + push[:, None] * towards)
        decided = self.link.receiver(FrameBatch(received, stream, self.tiles, self.noise))

        chosen = to_rows(self.link.transmitter.frames(decided))
        differs = np.abs(chosen - competitors.words) > 1e-3
        if self.code:
            share = ~differs.any(axis=1)
        else:  # a block with several wrong tones could have been reached through any of them
            wrong = np.maximum((np.abs(chosen - sent) > 1e-3).sum(axis=1), 1)
            share = ~(differs & (np.abs(step) > 1e-3)).any(axis=1) / wrong
        errors = bit_errors(data, decided).ravel()
        return np.array([errors, share * competitors.weights, competitors.weights])

    def _points(self, data: Words, sent: NDArray, stream: Stream) -> Competitors:
        """Change one tone to another point."""
        points, rows = constellation(self.scheme.modulation).points, np.arange(len(sent))
        probabilities = pair_error(SCALE * np.abs(points - points[:, None]) ** 2, self.noise)
        np.fill_diagonal(probabilities, 0)
        bits = self.scheme.payload.unpack(data).reshape(*sent.shape, -1)
        labels = bits @ (1 << np.arange(bits.shape[-1]))
        by_tone = probabilities.sum(axis=1)[labels]
        tone = _pick(by_tone, stream.uniform(len(sent)))
        words = sent.copy()
        point = _pick(probabilities[labels[rows, tone]], stream.uniform(len(sent)))
        words[rows, tone] = points[point]
        return Competitors(words, by_tone.sum(axis=1))

    def _words(self, data: Words, sent: NDArray, stream: Stream) -> Competitors:
        """Pick a coset and a distance, then any word of that coset at that distance."""
        assert self.code is not None
        table = distances(self.code)
        cosets, _ = self.code.labelling.split(self.scheme.payload.unpack(data))
        competitors = Competitors(np.empty_like(sent), np.empty(len(sent)))
        for row, (first, second) in enumerate(stream.uniform(2 * len(sent)).reshape(-1, 2)):
            own = int(cosets[row])
            spectrum = table.spectrum(own)
            probabilities = spectrum.words * pair_error(spectrum.level, self.noise)
            cell = _pick(probabilities, first)
            other, level = int(spectrum.coset[cell]), spectrum.level[cell]
            members = np.flatnonzero(table.levels(own, slice(other, other + 1)) == level)
            ratio = table.ratio(own, other, int(members[int(second * len(members))]))
            exact = pair_error(SCALE * np.sum(np.abs(ratio - 1.0) ** 2, dtype=float), self.noise)
            competitors.words[row] = sent[row] * ratio
            competitors.weights[row] = probabilities.sum() * exact / pair_error(level, self.noise)
        return competitors


def _pick(probabilities: NDArray, uniform: NDArray) -> NDArray:
    """An index along the last axis, in proportion to `probabilities`."""
    running = np.cumsum(probabilities, axis=-1)
    return (running < (uniform * running[..., -1])[..., None]).sum(axis=-1)
