"""The stages that find frames and follow their phase."""

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, by_frame, to_rows
from sim.link.frame_timing import LinkParts
from sim.link.receiver.interference_rejection import RejectInterferer
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.decisions import frame_tiles
from sim.link.receiver.sync.phase_tracker import Tracker
from sim.link.receiver.sync.preamble_search import LEAST_SCORE
from sim.link.receiver.sync.synchroniser import FrameReceiver
from sim.link.stage import Flow, Stage


def _as_tiles(values: NDArray, shape: tuple[int, ...]) -> Tiles:
    """From anything that broadcasts to (frames, antennas, symbols, tones)."""
    return frame_tiles(np.concatenate(np.broadcast_to(values, shape).swapaxes(0, 1)))


class Synchronise(Stage):
    """From samples to tones and gains. Each frame is found afresh, with no help from the last."""

    def __init__(self, link: LinkParts) -> None:
        self.link, self.receiver = link, FrameReceiver(link, link.air)
        self.search = self.receiver.search(len(link.heard_times) - len(link.times))

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return bool(link.preamble)

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        return ["a preamble"] * cls.wanted(link)

    def acquired(self, samples: NDArray) -> tuple[Acquired, NDArray[np.bool_]]:
        """The likeliest frame in each row of (antennas, rows, time), and whether it is one."""
        scores, offsets = self.search(samples[..., : self.search.size].swapaxes(0, 1))
        rows, best = np.arange(len(scores)), scores.argmax(axis=1)
        peaks = rows * samples.shape[2] + best * self.search.step
        found = self.receiver.acquire(samples.reshape(len(samples), -1), peaks, offsets[rows, best])
        return found, found.found & (scores[rows, best] > LEAST_SCORE)

    def __call__(self, flow: Flow) -> None:
        samples = to_rows(flow.signal).reshape(flow.antennas, -1, flow.signal.shape[1])
        acquired, found = self.acquired(samples)
        received, kept = self.receiver(acquired), found[:, None, None, None]
        shape, flow.missed = received.values.shape, ~found
        flow.signal = _as_tiles(received.values * kept, shape)
        flow.gains = _as_tiles(acquired.gains[:, :, None], shape)
        disturbance = received.disturbance
        if "interferer" in self.link.sections and self.link.sections["interferer"].known:
            # RejectInterferer weighs the tones, and does it better.
            disturbance = disturbance - acquired.noise[:, None, None] + flow.noise
        scale = np.sqrt(flow.noise / disturbance)
        flow.weights = _as_tiles(scale, shape)[:, :, :1], _as_tiles(received.trust, shape)[:, :, :1]


class WeighByPreamble(Stage):
    """Scale each tone, so that the disturbance measured on it has the power of the noise."""

    weighs = True

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return bool(link.preamble)

    def __call__(self, flow: Flow) -> None:
        assert flow.weights is not None
        scale, trust = flow.weights
        flow.signal, flow.gains = flow.signal * scale, flow.stated_gains() * (scale * trust)


class TrackPhase(Stage):
    """For a frame after a training symbol, wherever the channel gives it something to follow."""

    def __init__(self, link: LinkParts) -> None:
        carrier = link.sections["channel"].frequency_offset_tones
        self.link, self.tracker = link, Tracker(link, bool(carrier), bool(link.clock))
        lost = link.sections["channel"].carrier_gain(link.air) ** -2 - link.channel.kept
        self.leak = self.tracker.power * max(lost, 1e-6)
        if RejectInterferer.wanted(link):
            self.leak = self.leak + RejectInterferer(link).powers

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.tracks and not link.preamble

    def __call__(self, flow: Flow) -> None:
        def rows(x: Tiles) -> NDArray:
            frames = by_frame(to_rows(x), self.link.symbols)
            return frames.reshape(flow.antennas, -1, *frames.shape[1:]).swapaxes(0, 1)

        values, gains = rows(flow.signal), rows(flow.stated_gains())[:, :, 0]
        tracked = self.tracker.on_tones(values, gains, flow.noise + self.leak)
        flow.signal = _as_tiles(tracked.values, values.shape)
