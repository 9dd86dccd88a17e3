"""The receiver for frames with a preamble. Runs and recordings both use it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import to_rows, to_tiles, whole_tiles
from sim.link.frame_timing import LinkParts
from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.acquisition import Acquired, Acquisition
from sim.link.receiver.sync.frames import phasors, powers
from sim.link.receiver.sync.phase_tracker import Tracker, turned
from sim.link.receiver.sync.preamble_search import Search


class Received(NamedTuple):
    """Each array has a row for each frame."""

    values: NDArray
    """(frames, antennas, symbols, tones), with the offsets and the drift removed."""
    trust: NDArray
    """(frames, 1, symbols, 1): what a doubtful phase and an aged estimate leave of the gains."""
    disturbance: NDArray
    """The power of all that disturbs each value."""
    offsets: NDArray
    """The carrier offset, in tones."""
    clock_ppm: NDArray
    """How much faster the receiver's sample clock runs than the sender's."""


class FrameReceiver:
    """For samples on the grid `air`. It knows the preamble and the scheme, and no channel."""

    def __init__(self, link: LinkParts, air: Grid) -> None:
        self.link, self.air, self.tracker = link, air, Tracker(link)
        smoothed = link.sections["receiver"].estimator != "ls"
        self.acquire = Acquisition(air, link.scheme.tones, link.known_symbols, smoothed)

    def search(self, lags: int) -> Search:
        return Search(self.air, self.link.scheme.tones, self.link.known_symbols, lags)

    def __call__(self, acquired: Acquired) -> Received:
        link, scheme, size = self.link, self.link.scheme, self.air.fft_size

        def fetch(symbol: int, phase: NDArray, tilt: NDArray) -> NDArray:
            late = np.rint(tilt * size / (-2 * np.pi)).astype(np.int64)  # the window follows
            values = acquired.frames.values(
                np.array([link.overhead + symbol]), scheme.rx_tones, late
            )
            values = turned(values[:, :, 0], scheme.rx_tones, phase, tilt + 2 * np.pi * late / size)
            return values if not scheme.receives_samples else self._restored(values, acquired)

        noise = acquired.noise * (1 + acquired.error[:, None]).astype(np.float32)
        values, variance, turn, drift = self.tracker(fetch, acquired.gains, noise, acquired.drift)
        trust, disturbance = np.ones((len(values), 1, 1, 1)), noise[:, None, None]
        if scheme.fec is not None:  # only soft bits gain from more detail
            trust = np.exp(-variance / 2) * link.freshness()
            trust = trust.clip(1e-3, 1)[:, None, :, None]
            lost = self.tracker.power * (1 - trust**2) + (
                link.drive.distortion if link.drive else 0
            )
            disturbance = disturbance + powers(acquired.gains)[:, :, None] * lost
        offsets = acquired.frames.offsets + turn / self.acquire.turn
        return Received(values, trust, disturbance, offsets, -1e6 * drift / self.acquire.turn)

    def _restored(self, heard: NDArray, acquired: Acquired) -> NDArray:
        """A scheme's work on samples expects them as they were sent, so they are equalised first.

        The preamble tells nothing of the tones beyond the scheme's. They take the strongest path's
        gain, as far as that path is the whole channel.
        """
        scheme, gains = self.link.scheme, acquired.gains
        own = np.searchsorted(scheme.rx_tones, scheme.tones)
        delays = (acquired.arrivals - acquired.frames.starts) * (2 * np.pi / self.air.fft_size)
        ramps = phasors(np.outer(delays, scheme.rx_tones))[:, None]
        path = (gains * ramps[..., own]).mean(axis=2, keepdims=True)
        level = powers(gains).mean(axis=2, keepdims=True) + np.float32(1e-30)
        weights = ramps * path.conj() / level
        weights[..., own] = gains.conj() / np.maximum(powers(gains), 0.01 * level)
        rows = (heard * weights).reshape(-1, len(scheme.rx_tones))
        restored = to_rows(scheme.rx_values(to_tiles(whole_tiles(rows))))[: len(rows)]
        return restored.reshape(gains.shape) / (weights[..., own] + np.float32(1e-20))
