"""The LMMSE channel estimate for thousands of taps, where decomposing a matrix takes minutes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, to_rows, to_tiles

_TOLERANCE = 1e-6  # the error that is left, as a share of the noise power


def is_long(tones: int, taps: int) -> bool:
    """Whether the decomposition would take more than some seconds."""
    return tones * taps * min(tones, taps) > 2**32


class LongEstimator:
    """Does what `Estimator` does, for taps that are one sample apart.

    The gains' covariance R is then a transform, a product and a transform back. The estimate is
    y - s·x for (R + s)·x = y, and conjugate gradients solve that with no matrix at all.
    """

    def __init__(
        self, training: NDArray, tones: NDArray[np.int64], powers_db: Sequence[float], size: int
    ) -> None:
        self.training, self.power = training, float(np.mean(np.abs(training) ** 2))
        powers = 10 ** (np.asarray(powers_db) / 10)
        # On the tones, a delay of a whole FFT looks like none.
        self.powers = np.bincount(np.arange(len(powers)) % size, powers / powers.sum(), size)
        self.bins, self.size = tones % size, size
        self._errors: dict[float, NDArray] = {}

    def _filtered(self, rows: NDArray, weights: NDArray) -> NDArray:
        from scipy import fft

        spectrum = np.zeros((len(rows), self.size), complex)
        spectrum[:, self.bins] = rows
        delays = fft.ifft(spectrum, overwrite_x=True)
        delays *= weights
        return fft.fft(delays, overwrite_x=True).take(self.bins, axis=1)

    def __call__(self, received: Tiles, noise: float) -> Tiles:
        seen, share = to_rows(received) / self.training, max(noise / self.power, 1e-12)
        return to_tiles(seen - share * self._solved(seen, share))

    def _solved(self, seen: NDArray, share: float) -> NDArray:
        """The preconditioner is the inverse if every tone is seen. Rows stop on their own."""
        weights, enough = self.size * self.powers + share, _TOLERANCE * share * len(self.bins)
        solution, live = np.zeros_like(seen), np.arange(len(seen))
        residual, direction, before = seen, np.zeros_like(seen), np.ones((len(seen), 1))
        while (going := _inner(residual, residual)[:, 0] > enough).any():
            live, residual, direction = live[going], residual[going], direction[going]
            guess = self._filtered(residual, 1 / weights)
            now = _inner(residual, guess)
            direction, before = guess + now / before[going] * direction, now
            image = self._filtered(direction, weights)
            step = now / _inner(direction, image)
            solution[live] += step * direction
            residual = residual - step * image
        return solution

    def errors(self, noise: NDArray | float) -> tuple[float, NDArray]:
        """As `Estimator.errors`. It inverts a matrix for each noise power, but only FEC asks."""
        share = max(float(np.mean(noise)) / self.power, 1e-10)
        if share not in self._errors:
            self._errors[share] = self._variances(share).clip(0, share)
        return 1.0, self._errors[share]

    def _variances(self, share: float) -> NDArray:
        taps = np.flatnonzero(self.powers)
        if len(self.bins) <= len(taps):
            covariance = np.fft.fft(self.powers)[self.bins[:, None] - self.bins]
            return share - share**2 * _inverse(covariance, share).diagonal().real
        lags, roots = taps[:, None] - taps, self.powers[taps] ** 0.5
        overlaps = np.fft.fft(np.bincount(self.bins, minlength=self.size)).conj()
        left = _inverse(roots[:, None] * overlaps[lags] * roots, share)
        left *= share * roots[:, None] * roots
        by_lag = np.zeros(self.size, complex)
        np.add.at(by_lag, lags, left)
        return np.fft.fft(by_lag)[self.bins].real


def _inner(a: NDArray, b: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", a.view(float), b.view(float))[:, None]


def _inverse(matrix: NDArray, share: float) -> NDArray:
    """Of matrix + share·I."""
    from scipy import linalg

    matrix[np.diag_indices_from(matrix)] += share
    return linalg.inv(matrix, overwrite_a=True, check_finite=False)
