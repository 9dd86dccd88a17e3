"""For soft bits: what disturbs each tone besides the noise."""

import numpy as np

from sim.core.simd import LANES
from sim.core.tiles import retone, to_rows, to_tiles
from sim.link.frame_timing import LinkParts
from sim.link.modulation.llr import whitened
from sim.link.stage import Flow, Stage


class AllowForErrors(Stage):
    """Counts distortion, interference between tones, and a noisy or aged estimate as noise.

    Each is taken as Gaussian, with its mean power. An estimate's gains are taken as Rayleigh,
    so where they do not fade, the soft bits are a little too cautious.
    """

    weighs = True

    def __init__(self, link: LinkParts) -> None:
        self.link, scheme = link, link.scheme
        self.power = scheme.energy / len(scheme.tones)
        self.boost = link.sections["channel"].carrier_gain(link.air) ** -2
        self.leak = self.power * max(self.boost - link.channel.kept, 0)
        self.distortion = link.drive.distortion if link.drive else 0.0
        if link.drive and link.trained:  # the amplifier bends the training symbol too
            tile = retone(
                to_tiles(np.tile(link.training, (LANES, 1))), scheme.tones, scheme.tx_tones
            )
            bent = to_rows(link.drive.on_tones(scheme.tones)(tile))[0]
            self.distortion = self.distortion + np.abs(bent - link.training) ** 2
        self.freshness = link.freshness()[:, None]

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        leaky = link.channel.kept < 1 - 1e-6 or link.sections["channel"].frequency_offset_tones
        disturbed = bool(link.amplifier or link.trained or leaky)
        return link.scheme.fec is not None and disturbed and not link.preamble

    def __call__(self, flow: Flow) -> None:
        floor, trust = flow.noise * self.boost + self.leak, self.freshness
        if self.link.trained:
            shrink, error = self.link.estimator.errors(floor)
            floor = floor + self.power * (1 - trust**2 * (1 - error))
            trust = trust * shrink
        flow.signal, flow.gains = whitened(
            flow.signal, flow.gains, flow.noise, floor, self.distortion, trust
        )
