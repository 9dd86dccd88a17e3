"""What the cyclic prefixes tell of a recording that has no preamble."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers

_LEAST_SCORE = 14.0  # noise scores 1 on average, and passes this in about 1 of 50,000 recordings


class Repetition(NamedTuple):
    score: float
    start: int
    """Where the symbols seem to start, within one symbol."""
    offset: float
    """The carrier offset, in tones, but for a whole number of them."""

    @property
    def clear(self) -> bool:
        return self.score > _LEAST_SCORE


class Prefixes:
    """Sums each sample's product with the one an FFT later, by its place in the symbol."""

    def __init__(self, air: Grid, tones: NDArray[np.int64]) -> None:
        self.air, self.tones, self.guard = air, tones, air.cyclic_prefix - air.window
        self.products, self.squares, self.symbols = np.zeros(air.length, complex), 0.0, 0
        self.spectrum = np.zeros(air.fft_size)

    def add(self, samples: NDArray) -> None:
        """Whole symbols, that follow those before."""
        size = self.air.fft_size
        steady = samples - samples.mean(dtype=complex)
        products = np.pad(steady[:-size] * steady[size:].conj(), (0, size))
        rows = products.reshape(-1, self.air.length)
        self.products += rows.sum(axis=0)
        self.squares += float(powers(products).sum()) * len(samples) / max(len(samples) - size, 1)
        self.symbols += len(rows)
        self.spectrum += powers(np.fft.fft(steady.reshape(rows.shape)[:64, -size:])).sum(axis=0)

    def repetition(self) -> Repetition:
        if not (self.guard and self.squares):
            return Repetition(0.0, 0, 0.0)
        line = np.roll(self.products, -self.air.window)
        totals = np.cumsum(np.r_[0, line, line[: self.guard - 1]])
        sums = totals[self.guard :] - totals[: -self.guard]
        excess = powers(sums - sums.mean())  # a steady tone repeats everywhere
        # Neighbouring products are alike as far as the spectrum is not flat.
        alike = np.mean(self.spectrum**2) / (np.mean(self.spectrum) ** 2 + 1e-300)
        start, variance = int(excess.argmax()), self.squares * self.guard / self.air.length
        offset = -np.angle(sums[start]) / (2 * np.pi)
        return Repetition(float(excess[start] / (variance * alike + 1e-300)), start, float(offset))

    @property
    def shows_signal(self) -> bool:
        """With too few samples of prefix to tell, power on the scheme's tones has to do."""
        if self.repetition().clear or self.symbols * self.guard >= 400 * self.air.oversampling:
            return self.repetition().clear
        own, others = self.spectrum[self.tones], np.delete(self.spectrum, self.tones)
        if not len(others):
            return True
        spread = ((1 / len(own) + 1 / len(others)) / min(self.symbols, 64)) ** 0.5
        return bool(own.mean() > others.mean() * np.exp(4 * spread))
