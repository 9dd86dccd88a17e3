"""Blind timing and carrier offset from the cyclic prefixes, for a recording with no preamble.

The estimator is the prefix correlation of van de Beek, Sandell and Börjesson (1997), without its
energy term. The score that detects a signal is our own heuristic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers

_MIN_SCORE = 14.0  # noise scores 1 on average, and passes this in about 1 of 50,000 recordings
_SPECTRUM_SYMBOLS = 64  # at most this many symbols of each call go into the spectrum, for speed
_ENOUGH_PREFIX_SAMPLES = 400  # before oversampling; from here on, a low score means no signal
_POWER_SIGMAS = 4  # by how many standard deviations the used tones must exceed the others in power


class Repetition(NamedTuple):
    score: float
    """The power of the correlation's peak, over what noise alone would give."""
    start: int
    """The sample at which the symbols start, modulo the symbol's length."""
    offset: float
    """The fractional part of the carrier offset, in tones."""

    @property
    def detected(self) -> bool:
        return self.score > _MIN_SCORE


class PrefixCorrelator:
    """Accumulates the correlation at a lag of one FFT, for each position within the symbol."""

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.grid, self.tones, self.guard = grid, tones, grid.guard
        self.products, self.squares, self.symbols = np.zeros(grid.length, complex), 0.0, 0
        self.spectrum = np.zeros(grid.fft_size)

    def add(self, samples: NDArray) -> None:
        """Add whole symbols, which continue those added before."""
        size = self.grid.fft_size
        without_dc = samples - samples.mean(dtype=complex)
        products = np.pad(without_dc[:-size] * without_dc[size:].conj(), (0, size))
        rows = products.reshape(-1, self.grid.length)
        self.products += rows.sum(axis=0)
        self.squares += float(powers(products).sum()) * len(samples) / max(len(samples) - size, 1)
        self.symbols += len(rows)
        windows = without_dc.reshape(rows.shape)[:_SPECTRUM_SYMBOLS, -size:]
        self.spectrum += powers(np.fft.fft(windows)).sum(axis=0)

    def repetition(self) -> Repetition:
        """Find the window of one guard's length in which the correlation is strongest."""
        if not (self.guard and self.squares):
            return Repetition(0.0, 0, 0.0)
        rolled = np.roll(self.products, -self.grid.window)
        totals = np.cumsum(np.r_[0, rolled, rolled[: self.guard - 1]])
        sums = totals[self.guard :] - totals[: -self.guard]
        excess = powers(sums - sums.mean())  # a sinusoid correlates at every position
        # An uneven spectrum correlates neighbouring products, which raises their sum's variance.
        correlation_factor = np.mean(self.spectrum**2) / (np.mean(self.spectrum) ** 2 + 1e-300)
        start, variance = int(excess.argmax()), self.squares * self.guard / self.grid.length
        offset = -np.angle(sums[start]) / (2 * np.pi)
        score = excess[start] / (variance * correlation_factor + 1e-300)
        return Repetition(float(score), start, float(offset))

    @property
    def shows_signal(self) -> bool:
        """Whether the recording holds OFDM on this grid.

        With too few prefix samples to decide, the power on the scheme's tones is compared with that
        on the others.
        """
        enough = _ENOUGH_PREFIX_SAMPLES * self.grid.oversampling
        if (detected := self.repetition().detected) or self.symbols * self.guard >= enough:
            return detected
        used, unused = self.spectrum[self.tones], np.delete(self.spectrum, self.tones)
        if not len(unused):
            return True
        symbols = min(self.symbols, _SPECTRUM_SYMBOLS)
        deviation = ((1 / len(used) + 1 / len(unused)) / symbols) ** 0.5
        return bool(used.mean() > unused.mean() * np.exp(_POWER_SIGMAS * deviation))
