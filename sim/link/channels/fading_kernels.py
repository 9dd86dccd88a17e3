"""The kernels of a tapped delay line, whose time-varying gains are sums of basis functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import helper, kernel
from sim.core.simd import LANES, load, multiply_add, spread, store
from sim.core.tiles import Tiles


@kernel
def path_gains(state: Tiles, weights: NDArray[np.complex64]) -> Tiles:
    """Each path's gain for each symbol of each frame, given weights (symbols, paths, terms)."""
    symbols, paths, terms = weights.shape
    out = np.empty((len(state) * symbols, paths, 2, LANES), np.float32)
    for t in range(len(out)):
        frame, s = divmod(t, symbols)
        for path in range(paths):
            gain = spread(0j)
            for term in range(terms):
                gain = multiply_add(
                    weights[s, path, term], load(state, frame, path * terms + term), gain
                )
            store(out, t, path, gain)
    return out


@kernel
def add_shaped(total: Tiles, part: Tiles, shape: NDArray[np.float32]) -> Tiles:
    """Add `part`, times the real weight `shape[n]` at each sample n, to `total` in place."""
    for t in range(len(total)):
        for n in range(len(shape)):
            store(total, t, n, load(total, t, n) + load(part, t, n) * shape[n])
    return total


@helper
def _delayed(x: Tiles, t: int, i: int, edge: bool) -> Any:
    """Sample i of frame t. With `edge`, a negative i counts back into the frame before."""
    if edge and i < 0:
        return load(x, t - 1 if t else len(x) - 1, x.shape[1] + i)
    return load(x, t, i)


@helper
def _four_outputs(
    x: Tiles,
    t: int,
    n: int,
    taps: Tiles,
    path_indices: NDArray,
    delays: NDArray,
    out: Tiles,
    edge: bool,
) -> None:
    """Compute outputs n to n + 3 together, which hides the adder's latency.

    Indices are checked only with `edge`.
    """
    last = x.shape[1] - 1
    n1, n2, n3 = (
        (min(n + 1, last), min(n + 2, last), min(n + 3, last)) if edge else (n + 1, n + 2, n + 3)
    )
    a = b = c = d = spread(0j)
    for path in path_indices:
        tap, delay = load(taps, t, path), delays[path]
        a = multiply_add(_delayed(x, t, n - delay, edge), tap, a)
        b = multiply_add(_delayed(x, t, n1 - delay, edge), tap, b)
        c = multiply_add(_delayed(x, t, n2 - delay, edge), tap, c)
        d = multiply_add(_delayed(x, t, n3 - delay, edge), tap, d)
    store(out, t, n, a)
    store(out, t, n1, b)
    store(out, t, n2, c)
    store(out, t, n3, d)


@kernel
def convolve(x: Tiles, taps: Tiles, path_indices: NDArray, delays: NDArray) -> Tiles:
    """Filter `x` by the paths in `path_indices`, whose gains `taps` are constant over a tile."""
    out, length, max_delay = np.empty(x.shape, np.float32), x.shape[1], delays.max()
    for t in range(len(x)):
        for n in range(0, length, 4):
            if n < max_delay or n + 4 > length:
                _four_outputs(x, t, n, taps, path_indices, delays, out, True)
            else:
                _four_outputs(x, t, n, taps, path_indices, delays, out, False)
    return out


@kernel
def convolve_time_varying(
    x: Tiles, weights: Tiles, path_indices: NDArray, delays: NDArray, basis: NDArray
) -> Tiles:
    """Like `convolve`, but each gain is a weighted sum of `basis` (paths, samples, terms)."""
    out, terms = np.empty(x.shape, np.float32), basis.shape[2]
    for t in range(len(x)):
        for n in range(x.shape[1]):
            total = spread(0j)
            for path in path_indices:
                gain = spread(0j)
                for term in range(terms):
                    weight = load(weights, t, path * terms + term)
                    gain = multiply_add(basis[path, n, term], weight, gain)
                total = multiply_add(_delayed(x, t, n - delays[path], True), gain, total)
            store(out, t, n, total)
    return out
