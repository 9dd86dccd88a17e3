"""DFT spreading of real values with a shift of half a bin, and its inverse."""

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

    A fixed pattern of signs scrambles the values, so that padding and other regular data have the
    peaks of random data.
    """

    def __init__(self, folding: Folding, count: int) -> None:
        size, index = folding.symbols, np.arange(folding.symbols)
        self.count, self.sources = count, index % count
        copies = np.bincount(self.sources)[self.sources]
        signs = np.where(fixed_uniform("shaped", size) < 0.5, 1, -1)
        rotations = signs * np.exp(-1j * np.pi * index / size) / np.sqrt(copies)
        self.rotations = rotations.astype(np.complex64)
        self.forward = Transform(size, index, folding.bins, scale=count**-0.5)
        classes, scale = np.arange(folding.count), 2 * count**0.5 / size
        self.inverse = Transform(size, classes, index, scale=scale, inverse=True)

    def spread(self, values: Values) -> Tiles:
        """Each tone's bin, of unit mean power."""
        return self.forward(_rotate(values, self.sources, self.rotations))

    def despread(self, classes: Tiles) -> Values:
        """Recover the values from one bin of each conjugate pair.

        A bin that is its own conjugate must be passed at half its value.
        """
        return _derotate(self.inverse(classes), self.sources, self.rotations, self.count)


@kernel
def _rotate(values: Values, sources: NDArray, rotations: NDArray) -> Tiles:
    out = np.empty((len(values), len(rotations), 2, LANES), np.float32)
    for t in range(len(values)):
        for k in range(len(rotations)):
            store(out, t, k, load(values, t, sources[k]) * rotations[k])
    return out


@kernel
def _derotate(x: Tiles, sources: NDArray, rotations: NDArray, count: int) -> Values:
    out = np.zeros((len(x), count, LANES), np.float32)
    for t in range(len(x)):
        for k in range(len(rotations)):
            value = real(load(x, t, k) * conj(rotations[k]))
            store(out, t, sources[k], load(out, t, sources[k]) + value)
    return out
