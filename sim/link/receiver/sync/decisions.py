"""A scheme's own decisions as a phase reference, and how far they can be relied on."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, from_frames, to_rows, to_tiles
from sim.link.modulation.packed_bits import Words
from sim.link.schemes.base import Scheme

_STEP_DB, _LEAST_DB, _MOST_DB = 1.5, -21.0, 42.0  # the SNRs at which a detector is measured
_LEAST_TONE_SHARE = 0.25  # of the mean SNR; weaker tones add too little to be told apart


def frames_to_tiles(values: NDArray) -> Tiles:
    """Values (frames, symbols, tones) as a scheme takes them."""
    return to_tiles(from_frames(values))


def _as_frames(x: Tiles, like: NDArray) -> NDArray:
    return by_frame(to_rows(x), like.shape[1])[: len(like)]


def decided_values(scheme: Scheme, values: NDArray, gains: NDArray) -> NDArray:
    """What was most likely sent, for values (frames, symbols, tones) in noise of unit power."""
    known = frames_to_tiles(np.broadcast_to(gains, values.shape))
    return _as_frames(scheme.decided_values(frames_to_tiles(values), known, 1), values)


def decoded_values(scheme: Scheme, values: NDArray, gains: NDArray) -> NDArray:
    """The same by encoding the decided bits again. It is exact, but only if every bit is right."""
    known = frames_to_tiles(np.broadcast_to(gains, values.shape))
    return _as_frames(_noiseless(scheme, scheme.receive(frames_to_tiles(values), known, 1)), values)


def _noiseless(scheme: Scheme, data: Words) -> Tiles:
    return scheme.remodulated(data) if scheme.transmits_samples else scheme.transmit(data)


class PhaseFit(NamedTuple):
    """Each array has a value for each frame and symbol."""

    errors: NDArray
    """The phase and the slope by which the values lead the fitted ones, on a last axis."""
    misfit: NDArray
    """The mean power that is left after that phase."""
    weight: NDArray
    """Near 1 if noise explains the misfit, and near 0 if the decisions are unrelated."""


def phase_fit(values: NDArray, fitted: NDArray, distances: NDArray) -> PhaseFit:
    """Compare values (frames, symbols, tones) with their decisions, in noise of unit power.

    `distances` (frames, tones) are from the tone that a slope leaves alone.
    """
    values, fitted = (np.ascontiguousarray(x, np.complex64) for x in (values, fitted))
    return PhaseFit(*_phase_fit(values, fitted, np.ascontiguousarray(distances, np.float32)))


@kernel
def _phase_fit(values: NDArray, fitted: NDArray, arms: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    frames, symbols, tones = values.shape
    errors = np.empty((frames, symbols, 2))
    misfit, weight = np.empty((frames, symbols)), np.empty((frames, symbols))
    for frame, symbol in np.ndindex(frames, symbols):
        given, ideal, arm = values[frame, symbol], fitted[frame, symbol], arms[frame % len(arms)]
        total = moment = 0j
        energy = inertia = 1e-20
        received = 0.0
        for k in range(tones):
            x, y = np.complex128(given[k]), np.complex128(ideal[k])
            matched, own = x * y.conjugate(), y.real * y.real + y.imag * y.imag
            total += matched
            moment += complex(matched.real * arm[k], matched.imag * arm[k])
            energy, inertia = energy + own, inertia + own * arm[k] * arm[k]
            received += x.real * x.real + x.imag * x.imag
        rotation = (total + 1e-25) / (abs(total) + 1e-25)
        errors[frame, symbol, 0] = np.arctan2(total.imag, max(total.real, energy / 2))
        errors[frame, symbol, 1] = (moment * rotation.conjugate()).imag / inertia
        misfit[frame, symbol] = max(received + energy - 2 * abs(total), 0) / tones
        match = min(max(abs(total) / energy, 1e-3), 1)
        weight[frame, symbol] = match**2 / np.maximum(misfit[frame, symbol], 1)
    return errors, misfit, weight


class DetectorGain:
    """The slope of a decision-directed phase detector's S-curve, and its noise.

    Wrong decisions lean towards what was received, and so hide part of a phase error.

    How much depends on the scheme, so it is measured on fixed random symbols at each SNR met.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.measured = np.full((round((_MOST_DB - _LEAST_DB) / _STEP_DB) + 1, 2), np.nan)
        seconds = scheme.transmit_seconds + scheme.receive_seconds + 1e-9
        self.tiles = int(np.clip(min(2**16 / len(scheme.tones), 0.05 / seconds) / LANES, 4, 128))

    def __call__(self, snr: NDArray) -> NDArray:
        """The share of a phase error that shows, and the variance over that with known data.

        `snr` is (frames, tones), and the result (2, frames).
        """
        mean = snr.mean(axis=1, keepdims=True)
        if not self.scheme.per_tone:
            return self._looked_up(mean)[:, 0].T
        each = self._looked_up(np.maximum(snr, _LEAST_TONE_SHARE * mean))
        return ((snr / mean)[:, None].astype(float) @ each)[:, 0].T / snr.shape[1]

    def _looked_up(self, snr: NDArray) -> NDArray:
        levels = (10 * np.log10(snr)).clip(_LEAST_DB, _MOST_DB)
        places = np.rint((levels - _LEAST_DB) / _STEP_DB).astype(int)
        met = np.bincount(places.ravel(), minlength=len(self.measured)) > 0
        for place in np.flatnonzero(met & np.isnan(self.measured[:, 0])).tolist():
            self.measured[place] = self._measure(10 ** ((_LEAST_DB + place * _STEP_DB) / 10))
        return self.measured.take(places, axis=0)

    def _measure(self, snr: float) -> tuple[float, float]:
        scheme, stream = self.scheme, Stream("tracking")
        energy = snr * len(scheme.tones)
        gain, angle = np.float32(energy / scheme.energy) ** 0.5, min((2 / energy) ** 0.5, 0.15)
        sent = _noiseless(scheme, scheme.payload.draw(stream, self.tiles))
        received, fits = to_rows(stream.add_noise(sent * gain, 1))[:, None], []
        for rotation in np.exp([1j * angle, -1j * angle]).astype(np.complex64):
            fitted = gain * decided_values(scheme, received * rotation, np.array(gain))
            fits.append(phase_fit(received * rotation, fitted, scheme.tones[None]))
        errors = np.array([fit.errors[:, 0, 0] for fit in fits])
        weights = np.array([fit.weight[:, 0] for fit in fits], float)
        means = np.average(errors, axis=1, weights=weights, keepdims=True)
        slope = (means[0, 0] - means[1, 0]) / (2 * angle)
        excess = np.mean(weights * (errors - means) ** 2) * 2 * energy
        return float(np.clip(slope, 1e-3, 1)), max(float(excess), 0.3)


detector_gain = lru_cache(maxsize=16)(DetectorGain)
"""The links of a sweep share a scheme, and so its measurements."""
