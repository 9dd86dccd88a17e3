"""The coarse search: the preamble's correlation at every delay and carrier offset."""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers

LEAST_SCORE = 10.0
"""Under this a peak is not worth a closer look. Noise scores 1 at each antenna, on average."""
_WIDEST_TONES = 4.5  # of carrier offset: the stated 4, and a margin


class Search:
    """Tries `lags` starts in each window of `size` samples.

    It works on the preamble's band alone, with 1.3 starts and 1.5 offsets in each cell that the
    preamble can resolve. So its cost does not grow with the oversampling.
    """

    def __init__(self, grid: Grid, tones: NDArray, preamble: NDArray, lags: int) -> None:
        from scipy.fft import next_fast_len

        length = len(preamble) * grid.length
        self.size = size = next_fast_len(length + max(lags, length // 2))
        self.per_tone = per_tone = size / grid.fft_size
        spectra = np.zeros((len(preamble), grid.fft_size), complex)
        spectra[:, tones] = preamble
        waveform = np.fft.ifft(spectra)[:, np.arange(-grid.cyclic_prefix, grid.fft_size)]
        bins = np.arange(np.ceil((tones[0] - 0.5) * per_tone), (tones[-1] + 0.5) * per_tone)
        bins, stride = bins.astype(int), max(int(size / (1.5 * length) + 0.1), 1)
        self.used = np.isin(np.rint(bins / per_tone), tones)
        template = np.fft.fft(waveform.ravel(), size)[bins % size].conj() * self.used
        self.template = (template / np.linalg.norm(template)).astype(np.complex64)

        widest = min(_WIDEST_TONES, grid.fft_size / 2)
        self.edge = edge = stride * round(widest * per_tone / stride)
        self.shifts = np.arange(-edge, edge + 1, stride)
        self.bins = np.arange(bins[0] - edge, bins[-1] + edge + 1) % size
        self.reached = np.convolve(self.used, np.ones(2 * edge + 1)) > 0.5
        self.points = next_fast_len(max(int(1.3 * len(bins)), len(self.bins)))
        self.step = size / self.points
        """Samples from one start to the next."""
        self.count, self.span = int(np.ceil(lags / self.step)), round(length / self.step)

    def __call__(self, windows: NDArray, near: float | None = None) -> tuple[NDArray, NDArray]:
        """For windows (n, antennas, size): each start's best score, and the offset that gives it.

        `near` keeps the search around a carrier offset that is already known.
        """
        from scipy.fft import fft, ifft

        steady = windows - windows.mean(axis=-1, keepdims=True)
        spectra = self._without_interference(fft(steady, self.size).take(self.bins, axis=-1))
        shifts = self.shifts
        if near is not None:
            shifts = shifts[np.argsort(np.abs(shifts - near * self.per_tone))[:3]]
        best = np.zeros((len(windows), self.count), np.float32)
        which, width = np.zeros(best.shape, np.int32), len(self.template)
        product = np.zeros((*windows.shape[:2], self.points), np.complex64)
        for shift in shifts:
            band = spectra[..., self.edge + shift :][..., :width]
            np.multiply(band, self.template, out=product[..., :width])
            _keep_best(ifft(product, norm="forward"), shift, best, which)
        heard = powers(ifft(spectra * self.reached, self.points, norm="forward")).mean(axis=1)
        sums = np.cumsum(np.pad(heard, ((0, 0), (1, self.span)), "wrap"), axis=1, dtype=float)
        level = (sums[:, self.span :] - sums[:, : -self.span])[:, : self.count] / self.span
        level += 1e-5 * level.max(axis=1, keepdims=True) + 1e-30  # silence scores nothing
        return best * self.reached.sum() / level, which / self.per_tone

    def _without_interference(self, spectra: NDArray) -> NDArray:
        """Bins far above the band's usual level are weighted down, as noise of that power asks."""
        from scipy.ndimage import uniform_filter1d

        density = uniform_filter1d(powers(spectra).mean(axis=1), round(self.per_tone) | 1)
        own = density[:, self.edge :][:, : len(self.used)][:, self.used]
        ceiling = 4 * np.median(own, axis=1, keepdims=True) + np.float32(1e-30)
        return spectra * (ceiling / np.maximum(density, ceiling))[:, None]


@kernel
def _keep_best(correlations: NDArray, shift: int, best: NDArray, which: NDArray) -> None:
    for row in range(len(best)):
        for lag in range(best.shape[1]):
            total = np.float32(0)
            for antenna in range(correlations.shape[1]):
                value = correlations[row, antenna, lag]
                total += value.real * value.real + value.imag * value.imag
            if total > best[row, lag]:
                best[row, lag], which[row, lag] = total, shift
