"""The coarse search: a matched filter for the preamble at every delay and carrier offset.

This is the cross-ambiguity function, computed by FFT with one shift of the spectrum for each
offset. The score is its power over the local received power, so one threshold serves at any signal
level. The spacing of the grid and the weighting of interference are our own heuristics.
"""

import numpy as np
from numpy.typing import NDArray

from sim.core.jit import kernel
from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers

LEAST_SCORE = 10.0
"""A peak with a lower score is not acquired. Noise scores 1 at each antenna, on average."""
_MAX_OFFSET_TONES = 4.5  # the carrier offset of 4 tones that the manual states, and a margin

# Grid points for each delay and each offset that the preamble can resolve. More would cost time,
# and fewer would lower a peak that falls between them.
_DELAY_OVERSAMPLING = 1.3
_OFFSET_OVERSAMPLING = 1.5
_STRIDE_SLACK = 0.1  # a stride this close under a whole number of bins is rounded up
_NEAR_OFFSETS = 3  # a known offset's grid point, and one to each side

_INTERFERENCE_RATIO = 4  # power over the band's median, from which a bin counts as interference
_POWER_FLOOR = 1e-5  # relative to the window's highest power, so that silence scores nothing


class PreambleSearch:
    """Searches the first `lags` samples of each window of `size` samples for a preamble's start.

    It transforms back only the preamble's band, so that cost does not grow with the oversampling.
    """

    def __init__(self, grid: Grid, tones: NDArray, preamble: NDArray, lags: int) -> None:
        from scipy.fft import next_fast_len
        from scipy.ndimage import maximum_filter1d

        length = len(preamble) * grid.length
        self.size = size = next_fast_len(length + max(lags, length // 2))
        self.bins_per_tone = bins_per_tone = size / grid.fft_size
        spectra = np.zeros((len(preamble), grid.fft_size), complex)
        spectra[:, tones] = preamble
        waveform = np.fft.ifft(spectra)[:, np.arange(-grid.cyclic_prefix, grid.fft_size)]
        low, high = (tones[0] - 0.5) * bins_per_tone, (tones[-1] + 0.5) * bins_per_tone
        bins = np.arange(np.ceil(low), high).astype(int)
        stride = max(int(size / (_OFFSET_OVERSAMPLING * length) + _STRIDE_SLACK), 1)
        self.used = np.isin(np.rint(bins / bins_per_tone), tones)
        template = np.fft.fft(waveform.ravel(), size)[bins % size].conj() * self.used
        self.template = (template / np.linalg.norm(template)).astype(np.complex64)

        max_offset = min(_MAX_OFFSET_TONES, grid.fft_size / 2)
        self.max_shift = max_shift = stride * round(max_offset * bins_per_tone / stride)
        self.shifts = np.arange(-max_shift, max_shift + 1, stride)
        self.bins = np.arange(bins[0] - max_shift, bins[-1] + max_shift + 1) % size
        self.searched = maximum_filter1d(np.pad(self.used, max_shift), 2 * max_shift + 1)
        self.points = next_fast_len(max(int(_DELAY_OVERSAMPLING * len(bins)), len(self.bins)))
        self.step = size / self.points
        """Samples from one start to the next."""
        self.count, self.span = int(np.ceil(lags / self.step)), round(length / self.step)

    def __call__(self, windows: NDArray, near: float | None = None) -> tuple[NDArray, NDArray]:
        """Return each start's best score, and the carrier offset in tones that gives it.

        `windows` is (n, antennas, size), and both results are (n, count). `near` limits the search
        to the neighbourhood of a known offset.
        """
        from scipy.fft import fft, ifft

        without_dc = windows - windows.mean(axis=-1, keepdims=True)
        spectra = self._without_interference(fft(without_dc, self.size).take(self.bins, axis=-1))
        shifts = self.shifts
        if near is not None:
            shifts = shifts[np.argsort(np.abs(shifts - near * self.bins_per_tone))[:_NEAR_OFFSETS]]
        best = np.zeros((len(windows), self.count), np.float32)
        best_shift, width = np.zeros(best.shape, np.int32), len(self.template)
        product = np.zeros((*windows.shape[:2], self.points), np.complex64)
        for shift in shifts:
            band = spectra[..., self.max_shift + shift :][..., :width]
            np.multiply(band, self.template, out=product[..., :width])
            _keep_best(ifft(product, norm="forward"), shift, best, best_shift)
        rx_power = powers(ifft(spectra * self.searched, self.points, norm="forward")).mean(axis=1)
        sums = np.cumsum(np.pad(rx_power, ((0, 0), (1, self.span)), "wrap"), axis=1, dtype=float)
        mean_power = (sums[:, self.span :] - sums[:, : -self.span])[:, : self.count] / self.span
        mean_power += _POWER_FLOOR * mean_power.max(axis=1, keepdims=True) + 1e-30
        return best * self.searched.sum() / mean_power, best_shift / self.bins_per_tone

    def _without_interference(self, spectra: NDArray) -> NDArray:
        """Weight the bins far above the band's median power by the inverse of their power."""
        from scipy.ndimage import uniform_filter1d

        density = uniform_filter1d(powers(spectra).mean(axis=1), round(self.bins_per_tone) | 1)
        in_band = density[:, self.max_shift :][:, : len(self.used)][:, self.used]
        median = np.median(in_band, axis=1, keepdims=True)
        ceiling = _INTERFERENCE_RATIO * median + np.float32(1e-30)
        return spectra * (ceiling / np.maximum(density, ceiling))[:, None]


@kernel
def _keep_best(correlations: NDArray, shift: int, best: NDArray, best_shift: NDArray) -> None:
    """Update `best` and `best_shift` where this shift's power, summed over antennas, is higher."""
    for row in range(len(best)):
        for lag in range(best.shape[1]):
            total = np.float32(0)
            for antenna in range(correlations.shape[1]):
                value = correlations[row, antenna, lag]
                total += value.real * value.real + value.imag * value.imag
            if total > best[row, lag]:
                best[row, lag], best_shift[row, lag] = total, shift
