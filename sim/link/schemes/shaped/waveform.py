"""The shaped waveform's transmitter and receiver, for one folding and one profile of weights."""

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import Tiles, weigh
from sim.link.modulation.packed_bits import Words
from sim.link.schemes.shaped.cancelling import Canceller
from sim.link.schemes.shaped.combining import combine
from sim.link.schemes.shaped.folding import Folding
from sim.link.schemes.shaped.levels import PamLevels, Values
from sim.link.schemes.shaped.spreading import Spreader

_NO_GAINS = np.empty((0, 0, 2, LANES), np.float32)
_NOISE_FLOOR = 1e-12  # keeps the MMSE weights finite without noise


class ShapedWaveform:
    """Maps bits to tones and back. Before peak cancelling, the tones have unit mean power."""

    def __init__(self, levels: PamLevels, folding: Folding, profile: NDArray, limit: float) -> None:
        self.levels, self.folding = levels, folding
        self.spreader, self.canceller = Spreader(folding, levels.count), Canceller(folding, limit)
        self.gain = (2 * len(folding.tones) / folding.symbols) ** 0.5
        # With an odd number of symbols the last class is real, and has half the energy.
        self.sizes = np.minimum(folding.symbols - 2 * np.arange(folding.count), 2) / 2
        self.shares = (self.sizes / self.sizes.sum()).astype(np.float32)
        self.set_profile(profile)

    def set_profile(self, profile: NDArray) -> None:
        """Set the weights of the tones from a new profile."""
        self.profile = profile
        self.weights = self.folding.weights(profile)[0].astype(np.float32)
        amplitudes = self.weights * self.gain * np.sqrt(self.sizes[self.folding.classes])
        self.amplitudes = amplitudes.astype(np.complex64)

    def plain(self, data: Words) -> Tiles:
        """The tones before any cancelling."""
        return weigh(self.spreader.spread(self.levels.map(data)), self.amplitudes)

    def peak_limited(self, plain: Tiles) -> tuple[Tiles, NDArray[np.bool_]]:
        """The tones under the limit, and which symbols had to be distorted."""
        sent, taken = self.canceller.cancel(plain, self.weights)
        self.canceller.distort_to_limit(sent, plain, taken < 0, self.weights)
        return sent, taken < 0

    def estimate(
        self, received: Tiles, gains: Tiles | None, noise: float, added: float
    ) -> tuple[Values, Values]:
        """The unbiased values, and each symbol's error variance as (tiles, 1, 8).

        `added` is the mean energy of the cancelling signal over that of the data.
        """
        folding, tones = self.folding, len(self.folding.tones)
        cancelling = added * tones / max(tones - folding.count, 1)
        classes, variances = combine(
            received,
            _NO_GAINS if gains is None else gains,
            self.canceller.classes,
            self.weights,
            folding.signs,
            self.shares,
            np.float32(max(noise, _NOISE_FLOOR) / self.gain**2),
            np.float32(cancelling / self.gain**2),
        )
        classes[:, -1] *= np.float32(self.sizes[-1] ** 0.5)
        values = self.spreader.despread(classes)
        values *= np.float32(1 / self.gain)
        return values, variances * np.float32(self.levels.count / folding.symbols)
