"""A signal that arrives late or early, and a sample clock that runs fast or slow."""

import numpy as np

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import to_rows, to_tiles, weigh
from sim.link.frame_timing import LinkParts
from sim.link.ofdm.interpolation import interpolate
from sim.link.stage import Flow, Stage


class ShiftTiming(Stage):
    """With a preamble a frame arrives alone, amid silence. Without, its neighbours surround it."""

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.shifted

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        if not link.preamble and abs(link.delay) > link.air.length:
            raise InputError(
                f"[channel]: timing_offset_samples = {link.delay / link.air.oversampling:g} is "
                f"over a symbol of {link.grid.length}: set [frame] preamble = true, or use less"
            )
        return ["timing_offset_samples"] * bool(link.delay) + ["clock_offset_ppm"] * bool(
            link.clock
        )

    def __call__(self, flow: Flow) -> None:
        link, signal, before = self.link, flow.signal, 0
        if not link.preamble:
            lanes, before = flow.by_antenna(signal), signal.shape[1]
            signal = np.concatenate([np.roll(lanes, i, axis=1) for i in (1, 0, -1)], axis=2)
        rows, step = to_rows(signal.reshape(len(flow.signal), -1, 2, LANES)), 1 / (1 + link.clock)
        first = before - (link.silence + link.delay) * step
        flow.signal = to_tiles(interpolate(rows, first, step, len(link.heard_times)))


class KnowTiming(Stage):
    """A receiver that knows its channel also knows what the timing does to each tone."""

    def __init__(self, link: LinkParts) -> None:
        size = link.air.fft_size
        delays = link.delay + link.clock * (link.data_times - link.times[0])[:, None]
        outside = np.maximum(np.maximum(-delays, delays - link.air.cyclic_prefix), 0)
        gains = np.exp(-2j * np.pi * delays * link.scheme.rx_tones / size) * (1 - outside / size)
        self.gains = gains.ravel().astype(np.complex64)

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return ShiftTiming.wanted(link) and not link.trained

    def __call__(self, flow: Flow) -> None:
        frames = flow.stated_gains().reshape(-1, len(self.gains), 2, LANES)
        flow.gains = weigh(frames, self.gains).reshape(flow.signal.shape)
