"""How well decoded frames fit what was received, when the sent bits may be unknown."""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.tiles import by_frame, from_frames, multiply, to_rows
from sim.link.frame_timing import LinkParts
from sim.link.modulation.packed_bits import bit_errors
from sim.link.receiver.sync.decisions import frame_tiles, remodulated
from sim.link.receiver.sync.frames import powers

_TRIAL_BLOCKS = 128  # of each batch


class Quality:
    """Decides batches of frames, and keeps their EVM and the error rate that it implies.

    A given EVM is harmless to one scheme and fatal to the next. So some of the decided frames are
    sent again, through the same gains and Gaussian noise as strong as what was left over.
    """

    def __init__(self, link: LinkParts) -> None:
        self.link, self.stream = link, Stream("quality")
        self.error = self.signal = self.wrong = 0.0
        self.frames = 0

    def decide(self, values: NDArray, gains: NDArray, scale: NDArray | float) -> NDArray[np.uint8]:
        """Bits (frames, blocks, bits) for values (frames, symbols, tones) and their gains.

        Times `scale`, the noise has unit power.
        """
        link, scheme, gains = self.link, self.link.scheme, np.broadcast_to(gains, values.shape)
        data = scheme.receive(frame_tiles(values * scale), frame_tiles(gains * scale), 1.0)
        bits = by_frame(scheme.payload.unpack(data), link.blocks)[: len(values)]
        fitted = by_frame(to_rows(remodulated(scheme, data)), link.symbols)[: len(values)] * gains
        self.error += float(powers(values - fitted).sum(dtype=float))
        self.signal += float(powers(fitted).sum(dtype=float))
        count = -(-_TRIAL_BLOCKS // link.blocks)
        some = np.arange(count) * len(values) // count
        parts = ((x * scale)[some] for x in (values, fitted, gains))
        self.wrong += self._trial(bits[some], *parts) * len(values)
        self.frames += len(values)
        return bits

    def _trial(self, bits: NDArray, values: NDArray, fitted: NDArray, gains: NDArray) -> float:
        def total(x: NDArray) -> NDArray:
            return x.sum(axis=(1, 2), keepdims=True, dtype=float)

        scheme = self.link.scheme
        level = total((values * fitted.conj()).real) / (total(powers(fitted)) + 1e-30)
        noise = total(powers(values - level * fitted)) / values[0].size
        noise += 1e-6 * total(powers(fitted)) / values[0].size + 1e-30
        tiles = frame_tiles(gains * np.maximum(level / noise**0.5, 1e-9))
        data = scheme.payload.pack(from_frames(bits))
        heard = self.stream.add_noise(multiply(remodulated(scheme, data), tiles, False), 1)
        return float(bit_errors(data, scheme.receive(heard, tiles, 1.0)).mean() / scheme.bits)

    @property
    def evm_db(self) -> float:
        return float(10 * np.log10(np.clip(self.error / (self.signal + 1e-300), 1e-15, 1e15)))

    @property
    def expected_ber(self) -> float:
        return self.wrong / self.frames
