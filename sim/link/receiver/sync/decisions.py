"""A scheme's own decisions as a phase reference, and how far they can be relied on."""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, from_frames, to_rows, to_tiles
from sim.link.modulation.packed_bits import Words
from sim.link.schemes.base import Scheme

_STEP_DB = 1.5


def remodulated(scheme: Scheme, data: Words) -> Tiles:
    """What the scheme's receiver would be given for `data`, over a perfect channel."""
    return scheme.transmit(data) if scheme.receives_samples else scheme.ideal(data)


def frame_tiles(values: NDArray) -> Tiles:
    """Values (frames, symbols, tones) as a scheme takes them."""
    return to_tiles(from_frames(values))


def decided_values(scheme: Scheme, values: NDArray, gains: NDArray) -> NDArray:
    """What was most likely sent, for values (frames, symbols, tones) in noise of unit power."""
    data = scheme.receive(frame_tiles(values), frame_tiles(np.broadcast_to(gains, values.shape)), 1)
    return by_frame(to_rows(remodulated(scheme, data)), values.shape[1])[: len(values)]


def phase_error(matched: NDArray, energy: NDArray | float) -> NDArray:
    """The angle of a correlation that should come to `energy`. A failed one counts for little."""
    return np.arctan2(matched.imag, np.maximum(matched.real, energy / 2))


class DetectorGain:
    """The slope of a decision-directed phase detector's S-curve, and its noise.

    Wrong decisions lean towards what was received, and so hide part of a phase error.

    How much depends on the scheme, so it is measured on fixed random symbols at each SNR met.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.measured = scheme, dict[int, tuple[float, float]]()
        seconds = scheme.transmit_seconds + scheme.receive_seconds + 1e-9
        self.tiles = int(np.clip(min(2**16 / len(scheme.tones), 0.05 / seconds) / LANES, 4, 128))

    def __call__(self, snr: NDArray) -> NDArray:
        """The share of a phase error that shows, and the variance over that with known data."""
        levels = np.rint(10 * np.log10(np.clip(snr, 1e-2, 1e4)) / _STEP_DB).astype(int).tolist()
        for level in set(levels) - self.measured.keys():
            self.measured[level] = self._measure(10 ** (level * _STEP_DB / 10))
        return np.array([self.measured[level] for level in levels]).T

    def _measure(self, snr: float) -> tuple[float, float]:
        scheme, stream = self.scheme, Stream("tracking")
        energy = snr * len(scheme.tones)
        gain, angle = np.float32(energy / scheme.energy) ** 0.5, min((2 / energy) ** 0.5, 0.15)
        sent = remodulated(scheme, scheme.payload.draw(stream, self.tiles))
        received = to_rows(stream.add_noise(sent * gain, 1))[:, None]
        errors = []
        for values in (received * np.exp(1j * angle), received * np.exp(-1j * angle)):
            matched = values * gain * decided_values(scheme, values, np.array(gain)).conj()
            errors.append(phase_error(matched.sum(axis=(1, 2)), energy))
        slope = np.mean(errors[0] - errors[1]) / (2 * angle)
        return float(np.clip(slope, 1e-3, 1)), max(np.var(errors, axis=1).mean() * 2 * energy, 0.3)
