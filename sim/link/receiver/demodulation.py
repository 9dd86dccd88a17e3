"""From what arrives to the tones and gains on which a scheme decides."""

import numpy as np

from sim.core.simd import LANES
from sim.core.tiles import repeated, retone
from sim.link.frame_timing import LinkParts
from sim.link.ofdm.modulator import demodulator
from sim.link.stage import Flow, Stage


class Demodulate(Stage):
    def __init__(self, link: LinkParts) -> None:
        self.length, self.transform = link.air.length, demodulator(link.air, link.scheme.rx_tones)

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.in_time and not link.preamble

    def __call__(self, flow: Flow) -> None:
        flow.signal = self.transform(flow.signal.reshape(-1, self.length, 2, LANES))


class EstimateChannel(Stage):
    """Takes the training symbols out of the signal, and the gains from them."""

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.trained and not link.preamble

    def __call__(self, flow: Flow) -> None:
        link, tile = self.link, flow.signal.shape[1:]
        frames = flow.signal.reshape(-1, 1 + link.symbols, *tile)
        training = retone(frames[:, 0].copy(), link.scheme.rx_tones, link.scheme.tones)
        flow.gains = repeated(link.estimator(training, flow.noise), link.symbols)
        flow.signal = frames[:, 1:].copy().reshape(-1, *tile)


class RestoreSamples(Stage):
    """A scheme's own work on the received samples, which leaves only its tones."""

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.scheme.receives_samples and not link.preamble

    def __call__(self, flow: Flow) -> None:
        scheme = self.link.scheme
        flow.signal = np.concatenate([scheme.rx_values(x) for x in flow.by_antenna(flow.signal)])
        if flow.gains is not None and not self.link.trained:
            flow.gains = retone(flow.gains, scheme.rx_tones, scheme.tones)
