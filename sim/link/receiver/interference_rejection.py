"""An interferer's arrival, and what a receiver that knows of it can do."""

import numpy as np

from sim.core.errors import located
from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply
from sim.link.frame_timing import LinkParts
from sim.link.impairments.interferer import random_phases
from sim.link.stage import Flow, Stage


def _sample_power(link: LinkParts) -> float:
    return float(
        10 ** (link.sections["interferer"].power_db / 10) * link.energy / link.air.fft_size
    )


class AddInterferer(Stage):
    """It has random numbers of its own, so the data, fading and noise stay as without it."""

    def __init__(self, link: LinkParts) -> None:
        self.link, self.level = link, np.float32(_sample_power(link) ** 0.5)
        self.draw = link.sections["interferer"].source(link.air, len(link.heard_times))

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return "interferer" in link.sections

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        if not cls.wanted(link):
            return []
        with located("[interferer]"):
            link.sections["interferer"].places(link.grid)
        return ["an interferer"]

    def __call__(self, flow: Flow) -> None:
        stream = flow.stream.child("interferer")
        samples = self.draw(stream, flow.frames) * self.level
        phases = random_phases(stream.child("phases"), flow.frames, self.link.antennas)
        flow.bearings = np.ascontiguousarray(phases.swapaxes(0, 1))[:, :, None]
        for heard, bearing in zip(flow.by_antenna(flow.signal), flow.bearings, strict=True):
            heard += multiply(samples, bearing.repeat(samples.shape[1], axis=1), False)


class RejectInterferer(Stage):
    """Shrink each tone along the interferer's direction, until what is left there is only noise.

    With one antenna that weights the tones. With more, maximum-ratio combining after it is the
    best linear combining: it steers a null towards the interferer.
    """

    weighs = True

    def __init__(self, link: LinkParts) -> None:
        leakage = link.sections["interferer"].leakage(link.air)
        self.link = link
        self.powers = _sample_power(link) * leakage[link.scheme.tones - link.air.bins[0]]

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return "interferer" in link.sections and link.sections["interferer"].known

    def __call__(self, flow: Flow) -> None:
        antennas, symbols = self.link.antennas, self.link.symbols
        kept = np.sqrt(flow.noise / (flow.noise + antennas * self.powers))
        cut = ((1 - kept) / antennas).astype(np.float32)[:, None, None]
        assert flow.bearings is not None
        bearings = flow.bearings.repeat(symbols, axis=1).repeat(len(cut), axis=2)

        def shrink(x: Tiles) -> Tiles:
            pairs = list(zip(flow.by_antenna(x), bearings, strict=True))
            along = sum(multiply(part, bearing, True) for part, bearing in pairs) * cut
            parts = [part - multiply(along, bearing, False) for part, bearing in pairs]
            return np.concatenate(parts).reshape(-1, len(cut), 2, LANES)

        flow.signal, flow.gains = shrink(flow.signal), shrink(flow.stated_gains())
