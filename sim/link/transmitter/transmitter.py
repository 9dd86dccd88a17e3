"""From the scheme's tones to those that leave the antenna."""

import numpy as np

from sim.core.simd import LANES
from sim.core.tiles import retone, to_tiles
from sim.link.frame_timing import LinkParts
from sim.link.stage import Flow, Stage


class Radiate(Stage):
    """The amplifier, if there is one, and the receiver's ideal filter."""

    def __init__(self, link: LinkParts) -> None:
        self.radiate = link.radiate

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return bool(link.amplifier) or link.carried is not link.scheme.tx_tones

    def __call__(self, flow: Flow) -> None:
        flow.signal = self.radiate(flow.signal)


class AddTraining(Stage):
    """Every frame has the same training or preamble, so it passes the amplifier only once."""

    def __init__(self, link: LinkParts) -> None:
        tile = to_tiles(link.known_symbols.repeat(LANES, axis=0))
        self.tile = link.radiate(retone(tile, link.scheme.tones, link.scheme.tx_tones))

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.trained

    def __call__(self, flow: Flow) -> None:
        data = flow.signal.reshape(flow.frames, -1, *self.tile.shape[1:])
        training = np.broadcast_to(self.tile, (flow.frames, *self.tile.shape))
        flow.signal = np.concatenate([training, data], axis=1).reshape(-1, *self.tile.shape[1:])
