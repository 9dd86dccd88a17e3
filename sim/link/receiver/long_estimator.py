"""The LMMSE channel estimate for thousands of taps, where decomposing a matrix takes minutes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, to_rows, to_tiles

_TOLERANCE = 1e-6  # the residual's power at which the iteration stops, relative to the noise power
_MAX_DECOMPOSITION_WORK = 2**32  # operations, which take some seconds


def is_long(tones: int, taps: int) -> bool:
    """Whether the decomposition would take more than some seconds."""
    return tones * taps * min(tones, taps) > _MAX_DECOMPOSITION_WORK


class LongEstimator:
    """Gives the same estimate as `Estimator`, for taps that are one sample apart.

    Multiplying by the gains' covariance R then takes two FFTs. For least-squares gains y with noise
    power s, the estimate is y - s·x, where (R + s·I)·x = y. Preconditioned conjugate gradients
    (Hestenes and Stiefel, 1952) solve that without forming a matrix.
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
        """Multiply each row's impulse response by `weights`, and return it to the tones."""
        from scipy import fft

        spectrum = np.zeros((len(rows), self.size), complex)
        spectrum[:, self.bins] = rows
        delays = fft.ifft(spectrum, overwrite_x=True)
        delays *= weights
        return fft.fft(delays, overwrite_x=True).take(self.bins, axis=1)

    def __call__(self, received: Tiles, noise: NDArray | float) -> Tiles:
        ls_gains = to_rows(received) / self.training
        ls_noise = max(float(np.mean(noise)) / self.power, 1e-12)
        return to_tiles(ls_gains - ls_noise * self._conjugate_gradients(ls_gains, ls_noise))

    def _conjugate_gradients(self, ls_gains: NDArray, ls_noise: float) -> NDArray:
        """Solve (R + s·I)·x = y for each row, until that row has converged.

        The preconditioner is circulant. It is the exact inverse when every bin of the FFT is a
        tone.
        """
        weights = self.size * self.powers + ls_noise
        threshold = _TOLERANCE * ls_noise * len(self.bins)
        solution, active = np.zeros_like(ls_gains), np.arange(len(ls_gains))
        residual, direction = ls_gains, np.zeros_like(ls_gains)
        last_rho = np.ones((len(ls_gains), 1))
        while (unconverged := _inner(residual, residual)[:, 0] > threshold).any():
            active = active[unconverged]
            residual, direction = residual[unconverged], direction[unconverged]
            preconditioned = self._filtered(residual, 1 / weights)
            rho = _inner(residual, preconditioned)
            direction, last_rho = preconditioned + rho / last_rho[unconverged] * direction, rho
            image = self._filtered(direction, weights)
            step = rho / _inner(direction, image)
            solution[active] += step * direction
            residual = residual - step * image
        return solution

    def errors(self, noise: NDArray | float) -> tuple[float, NDArray]:
        """Like `Estimator.errors`. Each noise power costs a matrix inverse, but only FEC asks."""
        ls_noise = max(float(np.mean(noise)) / self.power, 1e-10)
        if ls_noise not in self._errors:
            self._errors[ls_noise] = self._variances(ls_noise).clip(0, ls_noise)
        return 1.0, self._errors[ls_noise]

    def _variances(self, ls_noise: float) -> NDArray:
        """Each tone's error variance, by an inverse over the tones or the taps, if fewer."""
        taps = np.flatnonzero(self.powers)
        if len(self.bins) <= len(taps):
            covariance = np.fft.fft(self.powers)[self.bins[:, None] - self.bins]
            return ls_noise - ls_noise**2 * _inverse(covariance, ls_noise).diagonal().real
        lags, roots = taps[:, None] - taps, self.powers[taps] ** 0.5
        overlaps = np.fft.fft(np.bincount(self.bins, minlength=self.size)).conj()
        tap_errors = _inverse(roots[:, None] * overlaps[lags] * roots, ls_noise)
        tap_errors *= ls_noise * roots[:, None] * roots
        by_lag = np.zeros(self.size, complex)
        np.add.at(by_lag, lags, tap_errors)
        return np.fft.fft(by_lag)[self.bins].real


def _inner(a: NDArray, b: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", a.view(float), b.view(float))[:, None]


def _inverse(matrix: NDArray, ls_noise: float) -> NDArray:
    """The inverse of matrix + ls_noise·I. This overwrites `matrix`."""
    from scipy import linalg

    matrix[np.diag_indices_from(matrix)] += ls_noise
    return linalg.inv(matrix, overwrite_a=True, check_finite=False)
