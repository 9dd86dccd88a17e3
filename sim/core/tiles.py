"""The layout that link stages share, and the arithmetic on it.

A batch of complex signals is a float32 array (tiles, length, 2, 8): eight OFDM symbols side by
side, real parts before imaginary. One point of a tile is one cache line, and every kernel works on
eight symbols an instruction. Symbol 8·t + i is lane i of tile t. In time, each lane is a stream of
its own, in which tile t + 1 follows tile t, and the first tile follows the last.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.jit import kernel, uncounted
from sim.core.simd import LANES, conj, load, multiply_add, power, spread, store, transpose

Tiles = NDArray[np.float32]

_POINTS = LANES // 2  # complex values in a run of eight floats
_IN_TILE = LANES * np.arange(LANES)


def to_tiles(rows: ArrayLike) -> Tiles:
    """Complex rows (symbols, length) as tiles, padded with zero symbols to a whole tile."""
    return _to_tiles(np.ascontiguousarray(rows, np.complex64))


def through_tiles(step: Callable[[Tiles], Tiles], rows: NDArray) -> NDArray[np.complex64]:
    """Apply a step that works on tiles to rows. The rows that pad the last tile are dropped."""
    return to_rows(step(to_tiles(rows)))[: len(rows)]


def whole_tiles(rows: NDArray) -> NDArray:
    """Rows padded with repeats of themselves, for a scheme that may not be able to take zeros."""
    if spare := -len(rows) % LANES:
        return np.resize(rows, (len(rows) + spare, *rows.shape[1:]))
    return np.ascontiguousarray(rows)


def to_stream(rows: NDArray, before: ArrayLike = 0) -> Tiles:
    """Rows as tiles in which each follows the row before it, and the first follows `before`.

    Each lane takes an eighth of them, after a leading tile that holds the lanes' predecessors.
    """
    depth = -(-len(rows) // LANES)
    padded = np.zeros((depth * LANES + 1, rows.shape[1]), np.complex64)
    padded[0], padded[1 : len(rows) + 1] = before, rows
    return to_tiles(padded[(np.arange(depth + 1)[:, None] + depth * np.arange(LANES)).ravel()])


def from_stream(x: Tiles) -> NDArray[np.complex64]:
    """The inverse of `to_stream`, with the rows that padded it at the end."""
    return to_rows(x[1:]).reshape(-1, LANES, x.shape[1]).swapaxes(0, 1).reshape(-1, x.shape[1])


def remap_tones(x: Tiles, given: NDArray[np.int64], wanted: NDArray[np.int64]) -> Tiles:
    """Values on the `given` tones as values on the `wanted` ones: the rest drop, and new are 0."""
    if given is wanted or np.array_equal(given, wanted):
        return x
    _, source, target = np.intersect1d(given, wanted, assume_unique=True, return_indices=True)
    out = np.zeros((len(x), len(wanted), 2, LANES), np.float32)
    out[:, target] = x[:, source]
    return out


@uncounted
def gather_rows(samples: NDArray, starts: NDArray[np.int64], tile: NDArray) -> None:
    """Fill a tile (length, 2, 8) from eight runs of complex `samples`. `starts` count floats."""
    whole = len(tile) // _POINTS * _POINTS
    for k in range(0, whole, _POINTS):
        transpose(samples, starts, 2 * k, tile, _IN_TILE, 2 * LANES * k)
    for k in range(whole, len(tile)):
        for lane in range(LANES):
            value = samples[starts[lane] // 2 + k]
            tile[k, 0, lane], tile[k, 1, lane] = value.real, value.imag


@uncounted
def scatter_rows(tile: NDArray, samples: NDArray, starts: NDArray[np.int64]) -> None:
    """The inverse of `gather_rows`."""
    whole = len(tile) // _POINTS * _POINTS
    for k in range(0, whole, _POINTS):
        transpose(tile, _IN_TILE, 2 * LANES * k, samples, starts, 2 * k)
    for k in range(whole, len(tile)):
        for lane in range(LANES):
            samples[starts[lane] // 2 + k] = complex(tile[k, 0, lane], tile[k, 1, lane])


@kernel
def _to_tiles(rows: NDArray[np.complex64]) -> Tiles:
    count, length = rows.shape
    out = np.empty(((count + LANES - 1) // LANES, length, 2, LANES), np.float32)
    samples, starts = rows.reshape(rows.size), np.empty(LANES, np.int64)
    for t in range(len(out)):
        for lane in range(LANES):
            starts[lane] = 2 * length * min(t * LANES + lane, count - 1)
        gather_rows(samples, starts, out[t])
    for row in range(count, len(out) * LANES):
        for k in range(length):
            out[-1, k, 0, row % LANES] = out[-1, k, 1, row % LANES] = 0
    return out


def to_rows(x: Tiles) -> NDArray[np.complex64]:
    """Tiles as complex rows (symbols, length)."""
    return _to_rows(np.ascontiguousarray(x, np.float32))


@kernel
def _to_rows(x: Tiles) -> NDArray[np.complex64]:
    rows = np.empty((len(x) * LANES, x.shape[1]), np.complex64)
    samples, starts = rows.reshape(rows.size), np.empty(LANES, np.int64)
    for t in range(len(x)):
        for lane in range(LANES):
            starts[lane] = 2 * x.shape[1] * (t * LANES + lane)
        scatter_rows(x[t], samples, starts)
    return rows


def repeated(x: Tiles, times: int) -> Tiles:
    """Each tile `times` in a row, as a frame's gains are for its symbols."""
    return x.repeat(times, axis=0) if times > 1 else x


def by_frame(rows: NDArray, symbols: int) -> NDArray:
    """Rows in the order of tiles and lanes, as (frames, symbols, ...). A frame keeps to a lane."""
    lanes = rows.reshape(-1, symbols, LANES, *rows.shape[1:])
    return lanes.swapaxes(1, 2).reshape(-1, symbols, *rows.shape[1:])


def from_frames(frames: NDArray) -> NDArray:
    """The inverse of `by_frame`, padded with repeats to whole tiles."""
    lanes = whole_tiles(frames).reshape(-1, LANES, *frames.shape[1:])
    return np.ascontiguousarray(lanes.swapaxes(1, 2)).reshape(-1, *frames.shape[2:])


def unit_gains(tiles: int, length: int) -> Tiles:
    gains = np.zeros((tiles, length, 2, LANES), np.float32)
    gains[:, :, 0] = 1
    return gains


@kernel
def excerpts(x: Tiles, starts: NDArray[np.int64], length: int) -> Tiles:
    """`length` points of each symbol, from its own start. Nothing checks bounds."""
    out = np.empty((len(x), length, 2, LANES), np.float32)
    for t in range(len(x)):
        for k in range(length):
            for lane in range(LANES):
                at = np.uint64(starts[t * LANES + lane] + k)
                out[t, k, 0, lane], out[t, k, 1, lane] = x[t, at, 0, lane], x[t, at, 1, lane]
    return out


@kernel
def multiply(x: Tiles, y: Tiles, conjugate: bool) -> Tiles:
    """x·y, or x·conj(y)."""
    out = np.empty(x.shape, np.float32)
    for t in range(len(x)):
        for k in range(x.shape[1]):
            other = load(y, t, k)
            store(out, t, k, load(x, t, k) * (conj(other) if conjugate else other))
    return out


@kernel
def weigh(x: Tiles, weights: NDArray[np.complex64]) -> Tiles:
    """Every symbol times the same weights, one for each point."""
    out = np.empty(x.shape, np.float32)
    for t in range(len(x)):
        for k in range(x.shape[1]):
            store(out, t, k, load(x, t, k) * weights[k])
    return out


@kernel
def mix(matrix: NDArray[np.complex64], x: Tiles) -> Tiles:
    """matrix @ symbol, for every symbol."""
    rows, columns = matrix.shape
    out = np.empty((len(x), rows, 2, LANES), np.float32)
    for t in range(len(x)):
        for first in range(0, rows, 4):  # four sums at once hide the adder's latency
            i1, i2, i3 = (
                min(first + 1, rows - 1),
                min(first + 2, rows - 1),
                min(first + 3, rows - 1),
            )
            a = b = c = d = spread(0j)
            for j in range(columns):
                value = load(x, t, j)
                a = multiply_add(matrix[first, j], value, a)
                b = multiply_add(matrix[i1, j], value, b)
                c = multiply_add(matrix[i2, j], value, c)
                d = multiply_add(matrix[i3, j], value, d)
            store(out, t, first, a)
            store(out, t, i1, b)
            store(out, t, i2, c)
            store(out, t, i3, d)
    return out


@kernel
def energy(x: Tiles) -> NDArray[np.float32]:
    """Σ|x|² of each symbol, as (tiles, 8)."""
    out = np.empty((len(x), LANES), np.float32)
    for t in range(len(x)):
        total = spread(0.0)
        for start in range(0, x.shape[1], 64):  # short sums keep single precision accurate
            part = spread(0.0)
            for k in range(start, min(start + 64, x.shape[1])):
                part += power(load(x, t, k))
            total += part
        store(out, t, total)
    return out


def mean_power(samples: NDArray) -> float:
    """The mean of |x|² over complex samples, in an array of any shape."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return float(np.square(parts).sum()) / samples.size
