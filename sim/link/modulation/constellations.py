"""Gray constellations from CommPy, and the kernels that map to them and decide on them."""

from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import RunError
from sim.core.jit import kernel
from sim.core.kernel_cache import cache_folder
from sim.core.settings import one_of
from sim.core.simd import (
    LANES,
    as_real,
    as_word,
    conj,
    imag,
    join,
    load,
    lookup,
    maximum,
    minimum,
    real,
    spread,
    store,
    to_word,
    where,
)
from sim.core.tiles import Tiles
from sim.files.output import replacing
from sim.link.modulation.packed_bits import Payload, Words

BITS_PER_TONE = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}
Modulation = Annotated[str, one_of(BITS_PER_TONE)]
HALF_PI = "pi/2-bpsk"
NR_MODULATIONS = HALF_PI, "qpsk", "16qam", "64qam", "256qam"


def tone_payload(modulation: str, tones: int) -> Payload:
    """The bits of `tones` points, packed so that no point straddles two words."""
    depth = BITS_PER_TONE[modulation]
    return Payload(tones * depth, 32 // depth * depth)


def _commpy_points(depth: int) -> NDArray[np.complex128]:
    """CommPy's points by label. Its import takes over a second, so they are kept on disk."""
    folder = cache_folder()
    try:
        name = f"commpy-{metadata.version('scikit-commpy')}-{depth}.npy"
    except metadata.PackageNotFoundError:
        raise RunError(
            "CommPy is not installed: run `pip install scikit-commpy`. The package `commpy` is "
            "another one"
        ) from None
    if folder:
        with suppress(OSError, ValueError, EOFError):
            return np.load(folder / name)
    from commpy.modulation import PSKModem, QAMModem

    points = np.asarray((PSKModem if depth % 2 else QAMModem)(2**depth).constellation, complex)
    if folder:
        with suppress(OSError), replacing(folder / name) as scratch:
            np.save(scratch, points)
    return points


class Constellation:
    """Points of unit mean power. `points[label]` reads the label with its first bit lowest."""

    def __init__(self, modulation: str) -> None:
        self.depth = depth = BITS_PER_TONE[modulation]
        first_bit_highest = [int(f"{label:0{depth}b}"[::-1], 2) for label in range(2**depth)]
        points = _commpy_points(depth)[first_bit_highest]
        self.points = points / np.sqrt(np.mean(np.abs(points) ** 2))
        self.single = self.points.astype(np.complex64)
        self.parts = self.single.real.copy(), self.single.imag.copy()
        self.square = None
        if depth % 2 == 0:
            side = 2 ** (depth // 2)
            scale = (side - 1) / (2 * self.points.real.max())
            cells = self.points * scale + (side - 1) / 2 * (1 + 1j)
            labels = np.argsort(np.round(cells.real) * side + np.round(cells.imag))
            self.square = labels.astype(np.uint32), side, np.float32(scale)

    def map(self, words: Words, tones: int) -> Tiles:
        if self.depth == 2:
            return _map_quadrants(words, tones, self.single[0])
        return _map(words, tones, self.depth, *self.parts)

    def decide(self, x: Tiles) -> Words:
        """The labels of the nearest points."""
        if self.depth == 2:
            return _slice_quadrants(x, self.single[0])
        if self.square:
            return _slice(x, self.depth, *self.square)
        return _nearest(x, self.depth, self.single)


constellation = cache(Constellation)


# QPSK's first bit flips the real part of point 0 and its second the imaginary part, so the most
# used constellation needs no table.


@kernel
def _map_quadrants(words: Words, tones: int, origin: complex) -> Tiles:
    out = np.empty((len(words), tones, 2, LANES), np.float32)
    re, im = as_word(origin.real), as_word(origin.imag)
    for t in range(len(words)):
        for k in range(tones):
            pair = load(words, t, k >> 4) >> 2 * (k & 15)
            store(out, t, k, join(as_real(re ^ pair << 31), as_real(im ^ pair >> 1 << 31)))
    return out


@kernel
def _slice_quadrants(x: Tiles, origin: complex) -> Words:
    out = np.empty((len(x), (x.shape[1] + 15) // 16, LANES), np.uint32)
    re, im = as_word(origin.real), as_word(origin.imag)
    for t in range(len(x)):
        for w in range(out.shape[1]):
            word = to_word(spread(0.0))
            for k in range(min(16 * w + 16, x.shape[1]) - 1, 16 * w - 1, -1):
                value = load(x, t, k)
                word = word << 1 | (as_word(imag(value)) ^ im) >> 31
                word = word << 1 | (as_word(real(value)) ^ re) >> 31
            store(out, t, w, word)
    return out


@kernel
def _map(words: Words, tones: int, depth: int, re: NDArray, im: NDArray) -> Tiles:
    out = np.empty((len(words), tones, 2, LANES), np.float32)
    per_word = 32 // depth
    for t in range(len(words)):
        for w in range(words.shape[1]):
            word = load(words, t, w)
            for k in range(w * per_word, min((w + 1) * per_word, tones)):
                label, word = word & (len(re) - 1), word >> depth
                store(out, t, k, join(lookup(re, label), lookup(im, label)))
    return out


@kernel
def _slice(x: Tiles, depth: int, labels: NDArray[np.uint32], side: int, scale: float) -> Words:
    per_word, tones = 32 // depth, x.shape[1]
    out = np.empty((len(x), (tones + per_word - 1) // per_word, LANES), np.uint32)
    for t in range(len(x)):
        for w in range(out.shape[1]):
            word = to_word(spread(0.0))
            for k in range(min((w + 1) * per_word, tones) - 1, w * per_word - 1, -1):
                cell = load(x, t, k) * scale + complex(side / 2, side / 2)
                # This order of the clamps also sends NaN into the table.
                across = to_word(minimum(maximum(real(cell), 0.0), side - 1.0))
                up = to_word(minimum(maximum(imag(cell), 0.0), side - 1.0))
                word = word << depth | lookup(labels, across << depth // 2 | up)
            store(out, t, w, word)
    return out


@kernel
def _nearest(x: Tiles, depth: int, points: NDArray[np.complex64]) -> Words:
    """For points of one modulus, the nearest is the one that correlates best."""
    per_word, tones = 32 // depth, x.shape[1]
    out = np.empty((len(x), (tones + per_word - 1) // per_word, LANES), np.uint32)
    for t in range(len(x)):
        for w in range(out.shape[1]):
            word = to_word(spread(0.0))
            for k in range(min((w + 1) * per_word, tones) - 1, w * per_word - 1, -1):
                value, best, label = conj(load(x, t, k)), spread(-np.inf), spread(0.0)
                for i in range(len(points)):
                    score = real(value * points[i])
                    label, best = where(score > best, spread(i), label), maximum(score, best)
                word = word << depth | to_word(label)
            store(out, t, w, word)
    return out
