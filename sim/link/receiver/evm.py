"""How well decoded frames fit what was received, when the sent bits may be unknown."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.tiles import Tiles, by_frame, energy, from_frames, multiply, to_rows
from sim.link.modulation.packed_bits import bit_errors
from sim.link.receiver.receiver import Receiver
from sim.link.receiver.sync.decisions import frames_to_tiles
from sim.link.receiver.sync.frames import NOISE_FLOOR, powers
from sim.link.stage import FrameBatch

TRUSTED_BER = 1e-3
VERDICTS = ("good", "weak", "bad")
GOOD, WEAK, BAD = range(3)
_TRIAL_BLOCKS = 128  # of each batch
_SUSPECT_BLOCKS = 16  # of each frame that stands out
_FALSE_SUSPECT = 1e-6  # the probability that steady noise makes a symbol stand out


class Decided(NamedTuple):
    """Each array has a row for each frame."""

    bits: NDArray[np.uint8]
    """(frames, blocks, bits)."""
    snr_db: NDArray
    verdicts: NDArray
    """Indices into `VERDICTS`."""


class EvmMeter:
    """Decides batches of frames, and keeps their EVM and the error rate that it implies.

    A given EVM is harmless to one scheme and fatal to the next. So some of the decided frames are
    sent again, through the same gains and Gaussian noise as strong as the error vectors.

    A frame with a symbol that fits far worse than the others is sent again with each symbol's own
    noise. If that makes errors, the frame is bad. The others are good or weak together.
    """

    def __init__(self, receiver: Receiver) -> None:
        self.receiver, self.stream = receiver, Stream("quality")
        self.suspects_stream = Stream("suspects")
        self.error = self.signal = self.wrong = 0.0
        self.frames = self.good_frames = 0

    def decide(self, batch: FrameBatch, frames: int) -> Decided:
        """The first `frames` of a batch that has been tracked."""
        scheme, symbols = self.receiver.scheme, self.receiver.frame.symbols
        combined, blocks = self.receiver.combine(batch), symbols // scheme.symbols
        data = self.receiver.decide(combined)
        bits, sent = (
            by_frame(scheme.payload.unpack(data), blocks)[:frames],
            scheme.remodulated(data),
        )

        def by_symbol(x: Tiles) -> NDArray:
            return by_frame(energy(x).ravel(), symbols)[:frames].astype(float)

        fitted = multiply(sent, batch.stated_gains(), False)
        errors, signals = by_symbol(batch.signal - fitted), by_symbol(fitted)
        self.error += float(errors.sum())
        self.signal += float(signals.sum())
        parts = combined.signal, sent, combined.stated_gains()
        values, points, gains = (by_frame(to_rows(x), symbols) for x in parts)

        def resent(rows: NDArray, steady: bool) -> NDArray:
            fit = points[rows] * gains[rows]
            return self._resent_ber(bits[rows], values[rows], fit, gains[rows], steady)

        count = -(-_TRIAL_BLOCKS // blocks)
        some = np.arange(count) * frames // count
        rates, bad = resent(some, steady=True), np.zeros(frames, bool)
        self.wrong += float(rates.mean()) * frames
        self.frames += frames
        if len(suspects := self._standing_out(errors, signals)):
            repeats = -(-_SUSPECT_BLOCKS // blocks)
            own = resent(suspects.repeat(repeats), steady=False).reshape(-1, repeats)
            bad[suspects] = own.mean(axis=1) > TRUSTED_BER
        others = rates[~bad[some]]
        usual = GOOD if others.sum() <= TRUSTED_BER * len(others) else WEAK
        snr = np.clip(signals.sum(axis=1) / (errors.sum(axis=1) + 1e-300), 1e-15, 1e15)
        verdicts = np.where(bad, BAD, usual)
        self.good_frames += int(np.sum(verdicts == GOOD))
        return Decided(bits, 10 * np.log10(snr), verdicts)

    def _standing_out(self, errors: NDArray, signals: NDArray) -> NDArray:
        """The frames with a symbol whose error is more than the usual noise explains.

        Over n tones, the energy of Gaussian noise has a gamma distribution of shape n.
        """
        from scipy.special import gammaincinv

        shares = errors / (signals.mean(axis=1, keepdims=True) + 1e-300)
        low, high = gammaincinv(len(self.receiver.scheme.tones), [0.25, 1 - _FALSE_SUSPECT])
        usual = max(np.quantile(shares, 0.25), NOISE_FLOOR)
        return np.flatnonzero(shares.max(axis=1) > usual * high / low)

    def _resent_ber(
        self, bits: NDArray, values: NDArray, fitted: NDArray, gains: NDArray, steady: bool
    ) -> NDArray:
        """Each frame's error rate. Its level and noise are `steady`, or else each symbol's own."""

        def mean(x: NDArray) -> NDArray:
            return x.mean(axis=(1, 2) if steady else 2, keepdims=True, dtype=float)

        scheme, stream = self.receiver.scheme, self.stream if steady else self.suspects_stream
        level = mean((values * fitted.conj()).real) / (mean(powers(fitted)) + 1e-30)
        noise = mean(powers(values - level * fitted)) + NOISE_FLOOR * mean(powers(fitted)) + 1e-30
        tiles = frames_to_tiles(gains * np.maximum(level / noise**0.5, 1e-9))
        data = scheme.payload.pack(from_frames(bits))
        received = stream.add_noise(multiply(scheme.remodulated(data), tiles, False), 1)
        wrong = bit_errors(data, scheme.receive(received, tiles, 1.0)).ravel()
        return by_frame(wrong, bits.shape[1])[: len(bits)].mean(axis=1) / scheme.bits

    @property
    def evm_db(self) -> float:
        return float(10 * np.log10(np.clip(self.error / (self.signal + 1e-300), 1e-15, 1e15)))

    @property
    def expected_ber(self) -> float:
        return self.wrong / self.frames
