"""How well decoded frames fit what was received, when the sent bits may be unknown."""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.tiles import Tiles, by_frame, energy, from_frames, multiply, to_rows
from sim.link.modulation.packed_bits import bit_errors
from sim.link.receiver.receiver import Receiver
from sim.link.receiver.sync.decisions import frame_tiles
from sim.link.receiver.sync.frames import powers
from sim.link.stage import FrameBatch

_TRIAL_BLOCKS = 128  # of each batch


class EvmMeter:
    """Decides batches of frames, and keeps their EVM and the error rate that it implies.

    A given EVM is harmless to one scheme and fatal to the next. So some of the decided frames are
    sent again, through the same gains and Gaussian noise as strong as the error vectors.
    """

    def __init__(self, receiver: Receiver) -> None:
        self.receiver, self.stream = receiver, Stream("quality")
        self.error = self.signal = self.wrong = 0.0
        self.frames = 0

    def decide(self, batch: FrameBatch, frames: int) -> NDArray[np.uint8]:
        """Bits (frames, blocks, bits) for the first `frames` of a batch that has been tracked."""
        scheme, symbols = self.receiver.scheme, self.receiver.frame.symbols
        combined, blocks = self.receiver.combine(batch), symbols // scheme.symbols
        data = self.receiver.decide(combined)
        bits, sent = (
            by_frame(scheme.payload.unpack(data), blocks)[:frames],
            scheme.remodulated(data),
        )

        def total(x: Tiles) -> float:
            return float(by_frame(energy(x).ravel(), symbols)[:frames].sum(dtype=float))

        fitted = multiply(sent, batch.stated_gains(), False)
        self.error += total(batch.signal - fitted)
        self.signal += total(fitted)
        count = -(-_TRIAL_BLOCKS // blocks)
        some = np.arange(count) * frames // count
        parts = combined.signal, sent, combined.stated_gains()
        values, points, gains = (by_frame(to_rows(x), symbols)[some] for x in parts)
        self.wrong += self._resent_ber(bits[some], values, points * gains, gains) * frames
        self.frames += frames
        return bits

    def _resent_ber(self, bits: NDArray, values: NDArray, fitted: NDArray, gains: NDArray) -> float:
        def total(x: NDArray) -> NDArray:
            return x.sum(axis=(1, 2), keepdims=True, dtype=float)

        scheme = self.receiver.scheme
        level = total((values * fitted.conj()).real) / (total(powers(fitted)) + 1e-30)
        noise = total(powers(values - level * fitted)) / values[0].size
        noise += 1e-6 * total(powers(fitted)) / values[0].size + 1e-30
        tiles = frame_tiles(gains * np.maximum(level / noise**0.5, 1e-9))
        data = scheme.payload.pack(from_frames(bits))
        received = self.stream.add_noise(multiply(scheme.remodulated(data), tiles, False), 1)
        return float(bit_errors(data, scheme.receive(received, tiles, 1.0)).mean() / scheme.bits)

    @property
    def evm_db(self) -> float:
        return float(10 * np.log10(np.clip(self.error / (self.signal + 1e-300), 1e-15, 1e15)))

    @property
    def expected_ber(self) -> float:
        return self.wrong / self.frames
