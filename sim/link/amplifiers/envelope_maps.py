"""A memoryless function of the oversampled envelope, applied from tones to tones.

Such a function needs the samples in no particular order. So each polyphase component (a set of
evenly spaced samples) takes one short inverse FFT and one short FFT. That stays in the cache, and
nothing is padded or reordered.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.butterflies import (
    all_but_last_stage,
    bit_reversal,
    butterfly_back,
    last_stage,
    stages_back,
    twiddle_factors,
)
from sim.core.fft import short_size
from sim.core.jit import helper, kernel
from sim.core.simd import (
    LANES,
    as_real,
    join,
    load,
    low_word,
    mask_byte,
    maximum,
    minimum,
    multiply_add,
    power,
    spread,
    sqrt,
    store,
    to_real,
    to_word,
)
from sim.core.tiles import Tiles
from sim.link.ofdm.modulator import period, period_tones

GAIN_STEPS = 8192  # intervals of the gain table
_CHUNK = 32  # samples in each pass of `_apply`, whose scratch arrays then stay in the cache
_FEW_TONES, _MAX_TERMS = 24, 2**18  # for which summing the clipped samples beats a transform


class EnvelopeMap:
    """Maps values on `tones`, through `size` samples, to values on the `wanted` tones.

    The samples have unit mean power when the tones do.
    """

    def __init__(self, tones: NDArray[np.int64], size: int, wanted: NDArray[np.int64]) -> None:
        self.short = short = short_size(len(tones), size)
        if not short:
            self.to_time, self.to_tones = period(tones, size), period_tones(tones, size, wanted)
            return
        delays, scale = np.arange(size // short)[:, None], len(tones) ** -0.5
        twiddles = twiddle_factors(short)
        self.forward = -tones % short, _phase_ramps(delays * tones, size, scale), twiddles
        back = _phase_ramps(-delays * wanted, size, 1 / (scale * size))
        self.inverse = -wanted % short, back, twiddles.conj()
        self.terms = np.zeros((0, 0, 0), np.complex64)
        if len(wanted) <= _FEW_TONES and size * len(wanted) <= _MAX_TERMS:
            times = delays + size // short * bit_reversal(short)
            self.terms = _phase_ramps(-times[..., None] * wanted, size, 1 / (scale * size))

    def amplified(self, x: Tiles, table: NDArray[np.uint64]) -> Tiles:
        """Apply an amplifier's gain `table`, in the form that `apply_gains` takes."""
        if not self.short:
            return self.to_tones(apply_gains(self.to_time(x), table))
        return _amplified(x, *self.forward, *self.inverse, table)

    def excess(self, x: Tiles, level: float) -> tuple[Tiles, NDArray[np.float32]]:
        """What clipping the modulus at `level` would take away, and each symbol's peak power."""
        if not self.short:
            peaks = _keep_excess(samples := self.to_time(x), np.float32(level))
            return self.to_tones(samples), peaks
        return _excess(x, *self.forward, *self.inverse, self.terms, np.float32(level))


def _phase_ramps(steps: NDArray, size: int, scale: float) -> NDArray[np.complex64]:
    return (scale * np.exp(2j * np.pi * (steps % size) / size)).astype(np.complex64)


@helper
def _gain_scratch() -> Any:
    places = np.empty((_CHUNK, LANES), np.float32)
    return places, np.empty(places.shape, np.uint32), np.empty((2, *places.shape), np.uint64)


@helper
def _interpolated(pairs: NDArray, part: int, k: int, fraction: Any) -> Any:
    """Linear interpolation in a table entry, which packs a gain and its slope as two floats."""
    pair = load(pairs, part, k)
    return as_real(low_word(pair)) + as_real(low_word(pair >> 32)) * fraction


@helper
def _apply(samples: Any, table: NDArray, scratch: Any) -> None:
    """Apply the gain table in three short loops. One would wait on each root and look-up."""
    fractions, steps, pairs = scratch
    parts = len(table) // (GAIN_STEPS + 1)
    for first in range(0, len(samples), _CHUNK):
        count = min(_CHUNK, len(samples) - first)
        for k in range(count):
            amplitude = sqrt(power(load(samples, first + k)))
            place = minimum(amplitude / (amplitude + 1.0), 1.0) * GAIN_STEPS
            store(steps, k, to_word(place))
            store(fractions, k, place - to_real(to_word(place)))
        for part in range(parts):
            start = np.uint32(part * (GAIN_STEPS + 1))
            for k in range(count):
                for lane in range(LANES):
                    pairs[part, k, lane] = table[start + steps[k, lane]]
        for k in range(count):
            value, gain = load(samples, first + k), _interpolated(pairs, 0, k, load(fractions, k))
            if parts == 1:
                store(samples, first + k, value * gain)
            else:
                imaginary = _interpolated(pairs, 1, k, load(fractions, k))
                store(samples, first + k, value * join(gain, imaginary))


@kernel
def apply_gains(x: Tiles, table: NDArray[np.uint64]) -> Tiles:
    """Multiply each sample, in place, by the gain for its amplitude.

    Entry i holds a gain and its slope for the amplitude a at i = GAIN_STEPS·a / (1 + a). Imaginary
    parts, if there are any, follow the real ones.
    """
    _apply(x.reshape(-1, 2, LANES), table, _gain_scratch())
    return x


@helper
def _to_samples(
    work: Any, x: Tiles, t: int, place: NDArray, ramp: NDArray, twiddles: NDArray
) -> None:
    """Fill `work` with one polyphase component of tile t, in bit-reversed order."""
    for i in range(len(work)):
        store(work, i, spread(0j))
    for i in range(len(place)):  # tones that alias in the short transform add
        store(work, place[i], multiply_add(load(x, t, i), ramp[i], load(work, place[i])))
    all_but_last_stage(work, twiddles, 0)
    last_stage(work)


@helper
def _add_to_tones(
    work: Any, out: Tiles, t: int, place: NDArray, ramp: NDArray, conjugates: Any
) -> None:
    """Transform the polyphase component in `work` back, and add it to tile t of `out`."""
    for i in range(0, len(work), 4):
        y0, y2, y1, y3 = load(work, i), load(work, i + 1), load(work, i + 2), load(work, i + 3)
        butterfly_back(work, i, 1, y0, y2, y1, y3)
    stages_back(work, conjugates)
    for j in range(len(place)):
        store(out, t, j, multiply_add(load(work, place[j]), ramp[j], load(out, t, j)))


@kernel
def _amplified(
    x: Tiles,
    place: NDArray,
    ramps: NDArray,
    twiddles: NDArray,
    pick: NDArray,
    back: NDArray,
    conjugates: NDArray,
    table: NDArray,
) -> Tiles:
    work, scratch = np.empty((len(twiddles), 2, LANES), np.float32), _gain_scratch()
    out = np.zeros((len(x), len(pick), 2, LANES), np.float32)
    for t in range(len(x)):
        for delay in range(len(ramps)):
            _to_samples(work, x, t, place, ramps[delay], twiddles)
            _apply(work, table, scratch)
            _add_to_tones(work, out, t, pick, back[delay], conjugates)
    return out


@helper
def _clipped_off(value: Any, level: float) -> Any:
    return value * maximum(1.0 - level / sqrt(power(value)), 0.0)


@kernel
def _keep_excess(x: Tiles, level: float) -> NDArray[np.float32]:
    """Replace each sample by the part that clipping would remove. Return the peak powers."""
    peaks = np.zeros((len(x), LANES), np.float32)
    for t in range(len(x)):
        for k in range(x.shape[1]):
            store(peaks, t, maximum(load(peaks, t), power(load(x, t, k))))
            store(x, t, k, _clipped_off(load(x, t, k), level))
    return peaks


@kernel
def _excess(
    x: Tiles,
    place: NDArray,
    ramps: NDArray,
    twiddles: NDArray,
    pick: NDArray,
    back: NDArray,
    conjugates: NDArray,
    terms: NDArray,
    level: float,
) -> tuple[Tiles, NDArray[np.float32]]:
    work, over = np.empty((len(twiddles), 2, LANES), np.float32), np.empty(len(twiddles), np.int64)
    out = np.zeros((len(x), len(pick), 2, LANES), np.float32)
    peaks = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        peak = spread(0.0)
        for delay in range(len(ramps)):
            _to_samples(work, x, t, place, ramps[delay], twiddles)
            count = 0
            for i in range(len(work)):
                size = power(load(work, i))
                peak, over[count] = maximum(peak, size), i
                count += mask_byte(size > level * level) != 0
            if len(terms):
                for i in over[:count]:
                    value = _clipped_off(load(work, i), level)
                    for j in range(len(pick)):
                        store(out, t, j, multiply_add(value, terms[delay, i, j], load(out, t, j)))
            elif count:
                for i in range(len(work)):
                    store(work, i, _clipped_off(load(work, i), level))
                _add_to_tones(work, out, t, pick, back[delay], conjugates)
        store(peaks, t, peak)
    return out, peaks
