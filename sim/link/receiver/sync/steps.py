"""The receiver's steps that find frames and follow their phase."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, by_frame, to_rows
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.decisions import frame_tiles
from sim.link.receiver.sync.frames import powers
from sim.link.receiver.sync.phase_tracker import PhaseTracker
from sim.link.receiver.sync.preamble_search import LEAST_SCORE, PreambleSearch
from sim.link.receiver.sync.synchroniser import Synchronised, Synchroniser
from sim.link.stage import FrameBatch, Step

_LEAST_LEAKAGE = 1e-6  # of a tone's power: single precision allows no less


def _as_tiles(values: NDArray, shape: tuple[int, ...]) -> Tiles:
    """From anything that broadcasts to (frames, antennas, symbols, tones)."""
    return frame_tiles(np.concatenate(np.broadcast_to(values, shape).swapaxes(0, 1)))


class Synchronise(Step):
    """From samples to tones and gains. Each frame is sought at `lags` starts, on its own."""

    def __init__(self, synchroniser: Synchroniser, lags: int) -> None:
        self.synchroniser, self.lags = synchroniser, lags
        self.revision = int(synchroniser.assumptions.distortion)  # the tracker allows for it

    @cached_property
    def _search(self) -> PreambleSearch:
        return self.synchroniser.search(self.lags)

    def acquired(self, samples: NDArray) -> tuple[Acquired, NDArray[np.bool_]]:
        """The likeliest frame in each row of (antennas, rows, time), and whether it is one."""
        search = self._search
        scores, offsets = search(samples[..., : search.size].swapaxes(0, 1))
        rows, best = np.arange(len(scores)), scores.argmax(axis=1)
        peaks = rows * samples.shape[2] + best * search.step
        line = samples.reshape(len(samples), -1)
        found = self.synchroniser.acquire(line, peaks, offsets[rows, best])
        return found, found.found & (scores[rows, best] > LEAST_SCORE)

    def __call__(self, batch: FrameBatch) -> None:
        samples = to_rows(batch.signal).reshape(batch.antennas, -1, batch.signal.shape[1])
        self.fill(batch, *self.acquired(samples))

    def fill(self, batch: FrameBatch, acquired: Acquired, found: NDArray[np.bool_]) -> Synchronised:
        """Put the acquired frames' data symbols in `batch`, with their gains and weights."""
        result = self.synchroniser(acquired, batch.disturbance.distortion)
        shape, batch.missed = result.values.shape, ~found
        batch.signal = _as_tiles(result.values * found[:, None, None, None], shape)
        batch.gains = _as_tiles(acquired.gains[:, :, None], shape)
        power = result.disturbance
        if self.synchroniser.assumptions.known_interferer:  # rejecting it leaves only the floor
            power = power - acquired.noise[:, None, None] + batch.disturbance.floor(batch.noise)
        scales = np.sqrt(batch.noise / power), result.gain_scale
        scale, gain_scale = (_as_tiles(each, shape)[:, :, :1] for each in scales)
        batch.weights = scale, gain_scale
        return result


class TrackPhase(Step):
    """For a frame after a training symbol. The tracker's noise is the whole disturbance."""

    def __init__(self, tracker: PhaseTracker, distortion: bool) -> None:
        self.tracker = tracker
        self.revision = int(distortion)  # the tracker allows for it

    def __call__(self, batch: FrameBatch) -> None:
        def rows(x: Tiles) -> NDArray:
            frames = by_frame(to_rows(x), self.tracker.frame.symbols)
            return frames.reshape(batch.antennas, -1, *frames.shape[1:]).swapaxes(0, 1)

        values, gains = rows(batch.signal), rows(batch.stated_gains())[:, :, 0]
        total = batch.disturbance
        least = batch.noise + _LEAST_LEAKAGE * self.tracker.scheme.tone_power * total.power_gain
        noise = np.maximum(total.floor(batch.noise), least) + total.interference
        noise = noise + powers(gains).sum(axis=1) * total.fading_part
        batch.signal = _as_tiles(self.tracker.on_tones(values, gains, noise).values, values.shape)
