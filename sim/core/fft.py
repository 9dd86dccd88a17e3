"""Discrete Fourier transforms of tiles, of any size."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.butterflies import (
    all_but_last_stage,
    butterfly,
    fill_work,
    last_stage,
    twiddle_factors,
)
from sim.core.jit import kernel
from sim.core.mixed_radix import digit_reversal, factorise, mixed_transform
from sim.core.simd import LANES, load, maximum, power, spread, store
from sim.core.tiles import Tiles, energy, weigh


class Transform:
    """out[j] = scale · Σ_i x[skip + i] · exp(∓2πj · inputs[i] · outputs[j] / size).

    Naming the input and output bins makes tone mapping, zero padding and the cyclic prefix part of
    the transform's own copying. `inputs` must be distinct modulo `size`. The inverse has +.
    """

    def __init__(
        self,
        size: int,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        scale: float,
        inverse: bool = False,
        skip: int = 0,
    ) -> None:
        self.size, self.skip, self.scale = size, skip, np.float32(scale)
        self.place = np.asarray(inputs, np.int64) * (-1 if inverse else 1) % size
        self.pick = np.asarray(outputs, np.int64) % size
        self.chirp = None
        if factors := factorise(size):
            self.radices, power_of_two = factors
            self.pick = digit_reversal(*factors)[self.pick]
            self.roots, self.twiddles = twiddle_factors(size), twiddle_factors(power_of_two)
        else:
            self.chirp = _Chirp(size, self.place, self.pick, scale)

    def __call__(self, x: Tiles) -> Tiles:
        if self.chirp:
            return self.chirp(np.ascontiguousarray(x[:, self.skip : self.skip + len(self.place)]))
        if len(self.twiddles) == self.size > 1:
            return _transform(x, self.skip, self.place, self.twiddles, self.pick, self.scale)
        return mixed_transform(
            x, self.skip, self.place, self.radices, self.roots, self.twiddles, self.pick, self.scale
        )


class _Chirp:
    """Bluestein's (1970) convolution with a chirp, for a size with a large prime factor."""

    def __init__(self, size: int, inputs: NDArray, outputs: NDArray, scale: float) -> None:
        padded = quick_size(2 * size + 1)
        bins, lags = np.arange(padded), np.arange(1 - size, size)
        chirp = np.exp(-1j * np.pi * (np.arange(size) ** 2 % (2 * size)) / size)
        response = np.zeros(padded, complex)
        response[lags] = chirp[np.abs(lags)].conj()
        self.before, self.between, self.after = (
            part.astype(np.complex64)
            for part in (chirp[inputs], np.fft.fft(response), chirp[outputs])
        )
        self.forward = Transform(padded, inputs, bins, scale=scale)
        self.inverse = Transform(padded, bins, outputs, scale=1 / padded, inverse=True)

    def __call__(self, x: Tiles) -> Tiles:
        spectrum = self.forward(weigh(x, self.before))
        return weigh(self.inverse(weigh(spectrum, self.between)), self.after)


def quick_size(least: int) -> int:
    """The next size with at most one odd factor, of 3 or 5."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5))


def short_size(tones: int, size: int) -> int:
    """The length of the short transforms into which `size` samples split; 0 if they do not."""
    short = min(size & -size, max(16, 1 << (tones - 1).bit_length()))
    return short if short >= max(16, tones / 4) else 0


class PeakMeter:
    """The peak power of Σ_k x[k]·exp(2πj·tones[k]·n/size) over its `size` samples.

    Most of a zero-padded transform works on zeros. Instead, each polyphase component (a set of
    evenly spaced samples) is one short transform of the tones, delayed by a phase ramp. Finding a
    peak needs no reordering.
    """

    def __init__(self, tones: NDArray[np.int64], size: int) -> None:
        short, self.full = short_size(len(tones), size), None
        if not short:
            self.full = Transform(size, tones, np.arange(size), scale=1, inverse=True)
            return
        delays = np.arange(size // short)[:, None]
        self.ramps = np.exp(2j * np.pi * (delays * tones % size) / size).astype(np.complex64)
        self.place, self.twiddles = -tones % short, twiddle_factors(short)

    def peak(self, x: Tiles) -> NDArray[np.float32]:
        """Peak power of each symbol, as (tiles, 8)."""
        if self.full is not None:
            return _peak_of_samples(self.full(x))
        return _peak(x, self.place, self.ramps, self.twiddles)

    def papr(self, x: Tiles) -> NDArray[np.float32]:
        """Peak over the symbol's own mean power, which by Parseval is the energy of its tones."""
        return (self.peak(x) / energy(x)).ravel()


@kernel
def _transform(
    x: Tiles, skip: int, place: NDArray, twiddles: NDArray, pick: NDArray, scale: float
) -> Tiles:
    size = len(twiddles)
    work = np.empty((size, 2, LANES), np.float32)
    out = np.empty((len(x), len(pick), 2, LANES), np.float32)
    for t in range(len(x)):
        fill_work(work, x, t, skip, place, scale)
        all_but_last_stage(work, twiddles, 0)
        last_stage(work)
        for j in range(len(pick)):
            store(out, t, j, load(work, pick[j]))
    return out


@kernel
def _peak(x: Tiles, place: NDArray, ramps: NDArray, twiddles: NDArray) -> NDArray[np.float32]:
    size = len(twiddles)
    work = np.empty((size, 2, LANES), np.float32)
    out = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        peak = spread(0.0)
        for delay in range(len(ramps)):
            for i in range(size):
                store(work, i, spread(0j))
            for i in range(len(place)):  # tones that alias in the short transform add
                store(work, place[i], load(work, place[i]) + load(x, t, i) * ramps[delay, i])
            all_but_last_stage(work, twiddles, 0)
            for i in range(0, size, 4):
                y0, y2, y1, y3 = butterfly(work, i, 1)
                four = maximum(maximum(power(y0), power(y1)), maximum(power(y2), power(y3)))
                peak = maximum(peak, four)
        store(out, t, peak)
    return out


@kernel
def _peak_of_samples(x: Tiles) -> NDArray[np.float32]:
    out = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        peak = spread(0.0)
        for k in range(x.shape[1]):
            peak = maximum(peak, power(load(x, t, k)))
        store(out, t, peak)
    return out
