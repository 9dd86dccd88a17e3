"""The receiver's steps that find frames and follow their phase."""

from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, multiply, repeated, to_rows, whole_tiles
from sim.link.receiver.interference_rejection import KnownInterferer
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.decisions import frames_to_tiles
from sim.link.receiver.sync.frames import NOISE_FLOOR, rotations
from sim.link.receiver.sync.phase_tracker import PhaseTracker, Tracked
from sim.link.receiver.sync.preamble_search import LEAST_SCORE, PreambleSearch
from sim.link.receiver.sync.synchroniser import Synchronised, Synchroniser
from sim.link.stage import EstimatedDisturbance, FrameBatch, Step, after

_MOST_SEARCHED_PREAMBLES = 8  # lengths searched at once, so the work is linear in the timing offset


def _as_tiles(values: NDArray, symbols: int) -> Tiles:
    """From (frames, antennas, symbols, tones), where one symbol may stand for all."""
    by_antenna = values.swapaxes(0, 1)
    tiles = frames_to_tiles(by_antenna.reshape(-1, *values.shape[2:]))
    return repeated(tiles, symbols // values.shape[2])


def _in_lanes(values: NDArray) -> NDArray[np.float32]:
    """Real values (frames, symbols, tones) as (frames / 8, symbols, tones, 1, 8)."""
    lanes = whole_tiles(values).reshape(-1, LANES, *values.shape[1:], 1)
    return np.ascontiguousarray(np.moveaxis(lanes, 1, -1), np.float32)


class Synchronise(Step):
    """From samples to tones and gains. Each frame is sought at `lags` starts, on its own."""

    revision = 1  # the tracker weighs its decisions, and allows for distortion and an interferer

    def __init__(self, synchroniser: Synchroniser, lags: int) -> None:
        self.synchroniser, self.lags = synchroniser, lags

    @cached_property
    def _search(self) -> PreambleSearch:
        preamble = self.synchroniser.frame.preamble * self.synchroniser.grid.length
        return self.synchroniser.search(min(self.lags, _MOST_SEARCHED_PREAMBLES * preamble))

    def acquired(self, samples: NDArray) -> tuple[Acquired, NDArray[np.bool_]]:
        """The likeliest frame in each row of (antennas, rows, time), and whether it is one."""
        search, rows, parts = self._search, np.arange(samples.shape[1]), []
        for start in range(0, self.lags, search.lags):
            scores, offsets = search(samples[..., start : start + search.size].swapaxes(0, 1))
            best = scores[:, : ceil((self.lags - start) / search.step)].argmax(axis=1)
            parts.append([scores[rows, best], start + best * search.step, offsets[rows, best]])
        peaks = np.array(parts)
        scores, times, offsets = peaks[peaks[:, 0].argmax(axis=0), :, rows].T
        line = samples.reshape(len(samples), -1)
        found = self.synchroniser.acquire(line, rows * samples.shape[2] + times, offsets)
        return found, found.found & (scores > LEAST_SCORE)

    def __call__(self, batch: FrameBatch) -> None:
        samples = to_rows(batch.signal).reshape(batch.antennas, -1, batch.signal.shape[1])
        self.fill(batch, *self.acquired(samples))

    def fill(self, batch: FrameBatch, acquired: Acquired, found: NDArray[np.bool_]) -> Synchronised:
        """Put the acquired frames' data symbols in `batch`, with their gains and weights."""
        interferer = None
        if self.synchroniser.assumptions.known_interferer:
            assert batch.interferer_phases is not None
            directions = np.hstack([to_rows(each) for each in batch.interferer_phases])
            interferer = KnownInterferer(directions, batch.disturbance.floor(batch.noise))
        result = self.synchroniser(acquired, batch.disturbance, interferer)
        symbols, batch.missed = self.synchroniser.frame.symbols, ~found
        result.values[batch.missed] = 0
        batch.signal = _as_tiles(result.values, symbols)
        batch.gains = _as_tiles(result.gains, symbols)
        batch.estimated_disturbance = EstimatedDisturbance(*map(_in_lanes, result.disturbance))
        return result


class TrackPhase(Step):
    """For a frame with training symbols. The tracker sees what `combining` makes of it."""

    def __init__(self, tracker: PhaseTracker, combining: list[Step]) -> None:
        self.tracker, self.combining = tracker, combining

    def angles(self, batch: FrameBatch) -> Tracked:
        scheme, symbols = self.tracker.scheme, self.tracker.frame.symbols
        power = scheme.tone_power * float(np.mean(batch.disturbance.power_gain))
        seen = after(self.combining, replace(batch, noise=batch.noise + NOISE_FLOOR * power))
        values, gains = (
            by_frame(to_rows(x), symbols) * np.float32(seen.noise**-0.5)
            for x in (seen.signal, seen.stated_gains())
        )

        def fetch(symbol: int, phase: NDArray, slope: NDArray) -> NDArray:
            return values[:, symbol] * rotations(scheme.tones, phase, slope)

        return self.tracker(fetch, gains, 0.0, batch.offset_variance, batch.training_angles)

    def __call__(self, batch: FrameBatch) -> None:
        tracked = self.angles(batch)
        back = frames_to_tiles(rotations(self.tracker.scheme.tones, tracked.phase, tracked.slope))
        parts = batch.by_antenna(batch.signal)
        batch.signal = np.concatenate([multiply(part, back, False) for part in parts])
