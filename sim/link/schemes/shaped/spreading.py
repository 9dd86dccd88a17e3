"""Real values to the bins of their spectrum, and classes back to values."""

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.jit import kernel
from sim.core.random import fixed_uniform
from sim.core.simd import LANES, conj, load, real, store
from sim.core.tiles import Tiles
from sim.link.schemes.shaped.folding import Folding
from sim.link.schemes.shaped.levels import Values


class Spreader:
    """Symbol k of M carries value k mod `count`, and copies of a value share its energy.

    A fixed pattern of signs makes padding and other plain data look like any other.
    """

    def __init__(self, folding: Folding, count: int) -> None:
        size, index = folding.symbols, np.arange(folding.symbols)
        self.count, self.sources = count, index % count
        copies = np.bincount(self.sources)[self.sources]
        signs = np.where(fixed_uniform("shaped", size) < 0.5, 1, -1)
        turns = signs * np.exp(-1j * np.pi * index / size) / np.sqrt(copies)
        self.turns = turns.astype(np.complex64)
        self.there = Transform(size, index, folding.bins, scale=count**-0.5)
        classes, scale = np.arange(folding.count), 2 * count**0.5 / size
        self.back = Transform(size, classes, index, scale=scale, inverse=True)

    def spread(self, values: Values) -> Tiles:
        """Each tone's bin, of unit mean power."""
        return self.there(_turn(values, self.sources, self.turns))

    def despread(self, classes: Tiles) -> Values:
        """The values, from one bin of each conjugate pair. A bin that is its own comes halved."""
        return _turn_back(self.back(classes), self.sources, self.turns, self.count)


@kernel
def _turn(values: Values, sources: NDArray, turns: NDArray) -> Tiles:
    out = np.empty((len(values), len(turns), 2, LANES), np.float32)
    for t in range(len(values)):
        for k in range(len(turns)):
            store(out, t, k, load(values, t, sources[k]) * turns[k])
    return out


@kernel
def _turn_back(x: Tiles, sources: NDArray, turns: NDArray, count: int) -> Values:
    out = np.zeros((len(x), count, LANES), np.float32)
    for t in range(len(x)):
        for k in range(len(turns)):
            value = real(load(x, t, k) * conj(turns[k]))
            store(out, t, sources[k], load(out, t, sources[k]) + value)
    return out
