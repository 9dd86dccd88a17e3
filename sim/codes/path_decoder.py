"""The decoder of Golay and SNC codes: it prepares the tables and memory for `path_search`."""

import threading
from functools import lru_cache
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.codes import path_search as kernels
from sim.codes.coset_kernels import PathShape
from sim.codes.labels import Labelling
from sim.core.simd import LANES
from sim.sequences.arguments import unit_roots

# By q, the values to which the search maps 1 and j in its input, so that it can use the square
# bound of `path_search.py`. Binary words are real, so for q = 2 the imaginary part is dropped.
_INPUT_ROTATIONS = {2: (0.5 + 0.5j, 0), 4: (0.5 + 0.5j, -0.5 + 0.5j)}


def best_words(
    shape: PathShape, used: Labelling, matched: NDArray[np.complex64]
) -> tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.float32]]:
    """Find the rank, digits and metric Re Σ z·conj(word) of the best used word for each row z."""
    count, metrics = len(matched), _tail_bounds(shape, matched)
    ranks, digits = np.empty(count, np.int64), np.zeros((count, used.digits), np.uint8)
    workspace = _workspace(shape, used.last_rank, threading.get_ident())
    kernels.path_search(*workspace, used.last_digits, matched, ranks, digits, metrics)
    return ranks, digits, metrics


def _tail_bounds(shape: PathShape, matched: NDArray[np.complex64]) -> NDArray[np.float32]:
    """Bound what a long free tail can add to each metric, by decoding the tail alone.

    Without this bound, the search would prune far too little. Other codes get infinity.
    """
    q, _, low, free_tail = shape
    if not free_tail or low < 3:
        return np.full(len(matched), np.inf, np.float32)
    # The two tails are the heads of a smaller code, whose own tails are left empty.
    halves = matched.reshape(len(matched), 2, matched.shape[1] // 2)[:, :, -(2**low) :]
    tails = np.concatenate([halves, 0 * halves], axis=2).reshape(-1, 4 * 2**low)
    every_word = Labelling(q, 2 * factorial(low), low + 1)
    return best_words(PathShape(q, low + 1, low, False), every_word, tails)[2]


@lru_cache(maxsize=32)
def _workspace(shape: PathShape, last_rank: int, thread: int) -> tuple[NDArray, ...]:
    """Build the first arguments of the search. It writes to them, so each thread has its own."""
    plan, nodes, size = _layout(shape, last_rank)
    rows = _aligned_rows(size)
    return plan, nodes, _lanes(shape.q), rows, rows.reshape(-1)


def _lanes(q: int) -> NDArray[np.float32]:
    """Build each lane's constants. Under the square bound, each μ has two lanes: Re, then Im."""
    half, square = LANES // 2, q in _INPUT_ROTATIONS
    lane = np.arange(-(-q // LANES) * LANES).reshape(-1, LANES)
    lower = (lane // LANES * half + lane % half) // (2 if square else 1)
    part = lane % 2 * square
    mu = (lower + lane % LANES // half * (q // 2)) % q
    twiddle = unit_roots(q).conj()[mu]
    final = twiddle / _INPUT_ROTATIONS[q][0] if square else twiddle
    lanes = np.empty((kernels.MU + 1, *lane.shape), np.float32)
    if square:
        twiddle = np.where(part, 1j * twiddle.conj(), twiddle.conj())
    lanes[kernels.TWIDDLE : kernels.TWIDDLE + 2] = twiddle.real, twiddle.imag
    lanes[kernels.FINAL : kernels.FINAL + 2] = final.real, -final.imag
    lanes[kernels.EVERY_MU] = np.where((lower < q // 2) & (part == 0), 0, -np.inf)
    lanes[kernels.ZERO_MU] = np.where(lane == 0, 0, -np.inf)
    lanes[kernels.COUNTDOWN], lanes[kernels.MU] = 255 - lane, mu
    return lanes


def _layout(shape: PathShape, last_rank: int) -> tuple[NDArray, NDArray, int]:
    """Build the plan and the nodes' fixed fields, and count the memory rows that they address."""
    q, n, low, free_tail = shape
    vectors, size = -(-q // LANES), 0

    def reserve(rows: int) -> int:
        nonlocal size
        size += rows
        return size - rows

    plan: Any = np.zeros(1, kernels.PLAN)
    for name, value in (shape._asdict() | {"last_rank": last_rank}).items():
        plan[name] = value
    plan["one"], plan["j"] = _INPUT_ROTATIONS.get(q, (1, 1j))
    for name, entries in (("heads", 2**n), ("tails", low * 2**low), ("joined", 2**low)):
        plan[name] = reserve(-(-2 * entries // LANES))
    plan["magnitudes"] = reserve(2**n // 8 + 1)

    lefts = [*range(n, -1, -1), *(range(low, -1, -1) if free_tail else ())]
    nodes = np.zeros(len(lefts), kernels.NODE)
    for depth, (node, left) in enumerate(zip(nodes, lefts, strict=True)):
        halves = low and not depth  # the variable that chooses the half has no coefficient
        node["left"], node["lowest"] = left, low if left - 1 > low else 0
        node["paths"] = _paths(left - 1, low) if depth < n else 0
        constant = n if depth > n or not low else n - 1
        node["digit"] = constant if not left else n + 1 if depth > n else 0
        node["vectors"] = 1 if halves else vectors
        node["choices"] = kernels.ZERO_MU if halves else kernels.EVERY_MU
        node["folds"] = reserve(2**left // 2 * vectors * (1 if q in _INPUT_ROTATIONS else 2))
        node["bounds"] = reserve(vectors * kernels.PLACES)
    return plan, nodes, size


def _paths(rest: int, low: int) -> int:
    """Count the orders of `rest` variables, given the first and, in a Golay code, also the last."""
    if not low:
        return factorial(max(rest - 2, 0))
    return factorial(rest - low - 1) * factorial(low) if rest > low else factorial(max(rest - 1, 0))


def _aligned_rows(count: int) -> NDArray[np.float32]:
    """Allocate rows of lanes, aligned so that none straddles two cache lines."""
    floats = np.empty((count + 1) * LANES, np.float32)
    start = -floats.ctypes.data // floats.itemsize % LANES
    return floats[start : start + count * LANES].reshape(count, LANES)
