"""What a receiver can do about an interferer that it knows."""

import numpy as np

from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply
from sim.link.stage import FrameBatch, Step


class RejectInterferer(Step):
    """Shrink each tone along the interferer's direction, until that is no worse than any other.

    With one antenna this weights the tones. With more, maximum-ratio combining after it is the
    optimum combining of Winters, 1984: it steers a null towards the interferer.
    """

    def __init__(self, frame_symbols: int, leakage: bool) -> None:
        self.symbols = frame_symbols
        self.revision = int(leakage)  # what is left has the power of noise and leakage together

    def __call__(self, batch: FrameBatch) -> None:
        floor, antennas = batch.disturbance.floor(batch.noise), batch.antennas
        kept = np.sqrt(floor / (floor + antennas * batch.disturbance.interference))
        cut = ((1 - kept) / antennas).astype(np.float32)[:, None, None]
        assert batch.interferer_phases is not None
        phases = batch.interferer_phases.repeat(self.symbols, axis=1).repeat(len(cut), axis=2)

        def shrink(x: Tiles) -> Tiles:
            pairs = list(zip(batch.by_antenna(x), phases, strict=True))
            along = sum(multiply(part, phase, True) for part, phase in pairs) * cut
            parts = [part - multiply(along, phase, False) for part, phase in pairs]
            return np.concatenate(parts).reshape(-1, len(cut), 2, LANES)

        batch.signal, batch.gains = shrink(batch.signal), shrink(batch.stated_gains())
