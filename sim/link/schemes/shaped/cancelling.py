"""Peak cancelling, and the distortion that keeps the limit where cancelling is not enough."""

import numpy as np
from numpy.typing import NDArray

from sim.core.butterflies import bit_reversal, unit_roots
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.link.schemes.shaped.descent import MOST_ENERGY, Sampling, descend
from sim.link.schemes.shaped.folding import Folding, Indices

STEPS = 200
_OVERSAMPLING = 7
_ROUNDING = 3e-4  # more than single precision can hide in a ratio of powers
_ATTEMPTS = 20


def _sampling(places: Indices) -> Sampling:
    least = max(_OVERSAMPLING * int(places[-1]), 64)
    short = max(16, 1 << int(0.7 * len(places)).bit_length())
    delays = np.arange(-(-least // short))
    size = short * len(delays)
    ramps = np.exp(2j * np.pi * (delays[:, None] * places % size) / size)
    order = (bit_reversal(short)[:, None] * len(delays) + delays).ravel()
    return Sampling(
        (-places % short).astype(np.uint32),
        ramps.astype(np.complex64),
        unit_roots(short),
        unit_roots(short).conj(),
        np.r_[order, order[:3]].astype(np.uint32),
        np.exp(1j * np.pi * (5**0.5 - 1) * places / size).astype(np.complex64),
    )


class Canceller:
    """Brings the continuous envelope of any symbol under `limit` times its own mean power."""

    def __init__(self, folding: Folding, limit: float) -> None:
        self.idle = len(folding.tones) <= limit  # so few tones cannot pass it
        self.classes, self.signs = folding.classes.astype(np.uint32), folding.signs
        self.sampling = _sampling(folding.places)
        self.samples = len(self.sampling.order) - 3
        self.step_seconds = 2.5e-9 * self.samples * min(1 + self.samples / 35_000, 2)
        # A long symbol has many peaks that share one step, and longer steps halve their number.
        self.reach = np.float32(np.interp(len(folding.tones), [400, 2000], [1, 1.5]))
        # The power less half its peak is a real trigonometric polynomial, so Bernstein's inequality
        # bounds its fourth derivative, and with that the error of a cubic through four samples.
        angle = 2 * np.pi * folding.places[-1] / self.samples
        self.ceiling = np.float32(limit * (1 - 3 / 256 * angle**4 - _ROUNDING))

    def cancel(
        self, x: Tiles, weights: NDArray, steps: int = STEPS, leak: float = 0, margin: float = 0.04
    ) -> tuple[Tiles, NDArray[np.int32]]:
        """The symbols, and the steps that each took: -1 if it stayed over the limit.

        `leak` is the share of each step that may fall on the data. The first step aims `margin`
        under the limit.
        """
        out, taken = x.copy(), np.zeros(len(x) * LANES, np.int32)
        if not self.idle:
            view = self.classes, weights, weights * self.signs
            pace = np.array([leak, margin, self.reach], np.float32)
            descend(out, taken, self.sampling, view, self.ceiling, steps, *pace)
        return out, taken

    def force(self, x: Tiles, plain: Tiles, over: NDArray[np.bool_], weights: NDArray) -> None:
        """Distort the symbols marked `over`, in place, ever harder until they meet the limit."""
        tiles, lanes = np.divmod(np.flatnonzero(over), LANES)
        for attempt in range(_ATTEMPTS + 1):
            if not len(tiles):
                return
            rows, room = x[tiles, :, :, lanes], MOST_ENERGY
            if attempt >= 3:  # one tone alone meets any limit, so fade the others
                others = np.arange(x.shape[1]) != (rows**2).sum(axis=2).argmax(axis=1)[:, None]
                rows[others] *= 0.8 if attempt < _ATTEMPTS else 0
                room = 1.0
            left = np.zeros(len(rows), bool)
            if attempt < _ATTEMPTS:
                packed = np.resize(rows, (-(-len(rows) // LANES), LANES, *rows.shape[1:]))
                leak = min(0.04 * 5.0**attempt, 1)
                packed, taken = self.cancel(packed.transpose(0, 2, 3, 1), weights, 40, leak, 0.01)
                rows = packed.transpose(0, 3, 1, 2).reshape(-1, *rows.shape[1:])[: len(rows)]
                left = taken[: len(rows)] < 0
            shrink = np.minimum(room * _energies(plain[tiles, :, :, lanes]) / _energies(rows), 1)
            x[tiles, :, :, lanes] = rows * np.sqrt(shrink)[:, None, None]
            tiles, lanes = tiles[left], lanes[left]


def _energies(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    return (np.ascontiguousarray(rows).reshape(len(rows), -1) ** 2).sum(axis=1)
