"""Discrete Fourier transforms of tiles: a radix-4 kernel for powers of two, SciPy for the rest."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.jit import helper, kernel
from sim.core.simd import LANES, load, maximum, power, spread, store, times_j
from sim.core.tiles import Tiles, energy

_CACHED = 256  # points of a tile: 16 kB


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
        self.radix4 = size >= 4 and size.bit_count() == 1
        if self.radix4:
            self.pick, self.twiddles = _bit_reversal(size)[self.pick], _twiddles(size)

    def __call__(self, x: Tiles) -> Tiles:
        if self.radix4:
            return _transform(x, self.skip, self.place, self.twiddles, self.pick, self.scale)
        from scipy.fft import fft

        rows = _scatter(x, self.skip, self.place, self.size)
        return _gather(fft(rows, overwrite_x=True), self.pick, self.scale)


class PeakMeter:
    """The peak power of Σ_k x[k]·exp(2πj·tones[k]·n/size) over its `size` samples.

    Most of a zero-padded transform works on zeros. Each set of evenly spaced samples is instead one
    short transform of the tones, delayed by a phase ramp, and a peak needs no reordering.
    """

    def __init__(self, tones: NDArray[np.int64], size: int) -> None:
        short = min(size & -size, max(16, 1 << (len(tones) - 1).bit_length()))
        self.full = None
        if short < max(16, len(tones) / 4):
            self.full = Transform(size, tones, np.arange(size), scale=1, inverse=True)
            return
        delays = np.arange(size // short)[:, None]
        self.ramps = np.exp(2j * np.pi * (delays * tones % size) / size).astype(np.complex64)
        self.place, self.twiddles = -tones % short, _twiddles(short)

    def peak(self, x: Tiles) -> NDArray[np.float32]:
        """Peak power of each symbol, as (tiles, 8)."""
        if self.full is not None:
            return _peak_of_samples(self.full(x))
        return _peak(x, self.place, self.ramps, self.twiddles)

    def papr(self, x: Tiles) -> NDArray[np.float32]:
        """Peak over the symbol's own mean power, which by Parseval is the energy of its tones."""
        return (self.peak(x) / energy(x)).ravel()


@lru_cache(maxsize=16)
def _twiddles(size: int) -> NDArray[np.complex64]:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def _bit_reversal(size: int) -> NDArray[np.int64]:
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@helper
def _butterfly(work: Any, i: int, step: int) -> Any:
    """A 4-point transform, in bit-reversed order."""
    a, c = load(work, i), load(work, i + 2 * step)
    b, d = load(work, i + step), load(work, i + 3 * step)
    even, odd, diff, turn = a + c, b + d, a - c, times_j(b - d)
    return even + odd, even - odd, diff - turn, diff + turn


@helper
def _stage(work: Any, twiddles: NDArray[np.complex64], start: int, stop: int, span: int) -> None:
    step, stride = span // 4, np.uint64(len(twiddles) // span)
    while start < stop:
        turn = np.uint64(0)
        for i in range(start, start + step):
            y0, y2, y1, y3 = _butterfly(work, i, step)
            store(work, i, y0)
            store(work, i + step, y2 * twiddles[turn + turn])
            store(work, i + 2 * step, y1 * twiddles[turn])
            store(work, i + 3 * step, y3 * twiddles[turn + turn + turn])
            turn += stride
        start += span


@helper
def _all_but_last_stage(work: Any, twiddles: NDArray[np.complex64]) -> None:
    """Decimate in frequency, in place, until groups of four neighbours remain."""
    size = span = len(twiddles)
    if size & 0xAAAAAAAA:  # an odd power of two
        span = size // 2
        for i in range(span):
            a, b = load(work, i), load(work, i + span)
            store(work, i, a + b)
            store(work, i + span, (a - b) * twiddles[i])
    while span > _CACHED:
        _stage(work, twiddles, 0, size, span)
        span //= 4
    for start in range(0, size, span):  # finish each block while the first cache level holds it
        inner = span
        while inner > 4:
            _stage(work, twiddles, start, start + span, inner)
            inner //= 4


@kernel
def _transform(
    x: Tiles, skip: int, place: NDArray, twiddles: NDArray, pick: NDArray, scale: float
) -> Tiles:
    size = len(twiddles)
    work = np.empty((size, 2, LANES), np.float32)
    out = np.empty((len(x), len(pick), 2, LANES), np.float32)
    for t in range(len(x)):
        if len(place) < size:
            for i in range(size):
                store(work, i, spread(0j))
        for i in range(len(place)):
            store(work, place[i], load(x, t, skip + i) * scale)
        _all_but_last_stage(work, twiddles)
        for i in range(0, size, 4):
            y0, y2, y1, y3 = _butterfly(work, i, 1)
            store(work, i, y0)
            store(work, i + 1, y2)
            store(work, i + 2, y1)
            store(work, i + 3, y3)
        for j in range(len(pick)):
            store(out, t, j, load(work, pick[j]))
    return out


@kernel
def _peak(x: Tiles, place: NDArray, ramps: NDArray, twiddles: NDArray) -> NDArray[np.float32]:
    size = len(twiddles)
    work = np.empty((size, 2, LANES), np.float32)
    out = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        top = spread(0.0)
        for delay in range(len(ramps)):
            for i in range(size):
                store(work, i, spread(0j))
            for i in range(len(place)):  # tones that alias in the short transform add
                store(work, place[i], load(work, place[i]) + load(x, t, i) * ramps[delay, i])
            _all_but_last_stage(work, twiddles)
            for i in range(0, size, 4):
                y0, y2, y1, y3 = _butterfly(work, i, 1)
                four = maximum(maximum(power(y0), power(y1)), maximum(power(y2), power(y3)))
                top = maximum(top, four)
        store(out, t, top)
    return out


@kernel
def _peak_of_samples(x: Tiles) -> NDArray[np.float32]:
    out = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        top = spread(0.0)
        for k in range(x.shape[1]):
            top = maximum(top, power(load(x, t, k)))
        store(out, t, top)
    return out


@kernel
def _scatter(x: Tiles, skip: int, place: NDArray, size: int) -> NDArray[np.complex64]:
    rows = np.zeros((len(x) * LANES, size), np.complex64)
    for row in range(len(rows)):
        t, lane = row // LANES, row % LANES
        for i in range(len(place)):
            rows[row, place[i]] = complex(x[t, skip + i, 0, lane], x[t, skip + i, 1, lane])
    return rows


@kernel
def _gather(rows: NDArray[np.complex64], pick: NDArray, scale: float) -> Tiles:
    out = np.empty((len(rows) // LANES, len(pick), 2, LANES), np.float32)
    for t in range(len(out)):
        for j in range(len(pick)):
            for lane in range(LANES):
                value = rows[t * LANES + lane, pick[j]]
                out[t, j, 0, lane], out[t, j, 1, lane] = value.real * scale, value.imag * scale
    return out
