"""The coarse search: a matched filter for the preamble at every delay and carrier offset.

This is the cross-ambiguity function, computed by FFT with one shift of the spectrum for each
offset. The score is its power over the local received power, so one threshold serves at any signal
level. The spacing of the grid and the weighting of interference are our own heuristics.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform, quick_size
from sim.core.jit import kernel
from sim.core.mixed_radix import MAX_RADIX, all_stages
from sim.core.simd import LANES, load, maximum, power, spread, store, where
from sim.core.tiles import Tiles, to_tiles, weigh
from sim.link.ofdm.grid import Grid

LEAST_SCORE = 10.0
"""A peak with a lower score is not acquired. Noise scores 1 at each antenna, on average."""
NEAR_TONES = 4
"""The carrier offset that the search covers, as the manual states it."""
_MAX_OFFSET_TONES = NEAR_TONES + 0.5

# Grid points for each delay and each offset that the preamble can resolve. More would cost time,
# and fewer would lower a peak that falls between them.
_DELAY_OVERSAMPLING = 1.3
_OFFSET_OVERSAMPLING = 1.5
_STRIDE_SLACK = 0.1  # a stride this close under a whole number of bins is rounded up
_NEAR_OFFSETS = 3  # a known offset's grid point, and one to each side

_INTERFERENCE_RATIO = 4  # power over the band's median, from which a bin counts as interference
_AT_ONCE = 2**13  # samples in each lane, so that the work stays in the cache
_POWER_FLOOR = 1e-5  # relative to the window's highest power, so that silence scores nothing


class PreambleSearch:
    """Searches the first `lags` samples of each window of `size` samples for a preamble's start.

    It transforms back only the preamble's band, so that cost does not grow with the oversampling.
    """

    def __init__(self, grid: Grid, tones: NDArray, preamble: NDArray, lags: int) -> None:
        from scipy.fft import next_fast_len
        from scipy.ndimage import maximum_filter1d

        self.lags, length = lags, len(preamble) * grid.length
        self.size = size = next_fast_len(length + max(lags, length // 2), real=True)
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
        self.points = quick_size(max(int(_DELAY_OVERSAMPLING * len(bins)), len(self.bins)))
        self.step = size / self.points
        """Samples from one start to the next."""
        self.count, self.span = int(np.ceil(lags / self.step)), round(length / self.step)

        def back(inputs: int, outputs: int) -> Transform:
            return Transform(self.points, range(inputs), range(outputs), scale=1, inverse=True)

        self.to_bins = Transform(size, range(size), self.bins, scale=1)
        self.to_lags = back(len(bins), self.count)
        self.to_samples = back(len(self.bins), self.count + self.span)

    def __call__(self, windows: NDArray, near: float | None = None) -> tuple[NDArray, NDArray]:
        """Return each start's best score, and the carrier offset in tones that gives it.

        `windows` is (n, antennas, size), and both results are (n, count). `near` limits the search
        to the neighbourhood of a known offset.
        """
        shifts = self.shifts
        if near is not None:
            shifts = shifts[np.argsort(np.abs(shifts - near * self.bins_per_tone))[:_NEAR_OFFSETS]]
        found = np.empty((2, -(-len(windows) // LANES), LANES, self.count), np.float32)
        tiles = max(_AT_ONCE // self.size, 1)
        for first in range(0, found.shape[1], tiles):
            some = windows[first * LANES : (first + tiles) * LANES]
            found[:, first : first + tiles] = self._searched(some, shifts).swapaxes(2, 3)
        scores, offsets = found.reshape(2, -1, self.count)[:, : len(windows)]
        return scores, offsets

    def _searched(self, windows: NDArray, shifts: NDArray) -> NDArray[np.float32]:
        """Both results, with a window in each lane, as (2, tiles, count, 8)."""
        antennas = windows.shape[1]
        tiles = [_without_dc(to_tiles(windows[:, a]), self.size) for a in range(antennas)]
        spectra = self.to_bins(np.concatenate(tiles) if antennas > 1 else tiles[0])
        self._suppress_interference(spectra, antennas)
        found = np.zeros((2, len(tiles[0]), self.count, LANES), np.float32)
        lags, tried = self.to_lags, shifts / self.bins_per_tone
        plan = lags.place, lags.radices, lags.roots, lags.twiddles, lags.pick
        _keep_best(spectra, self.template, self.max_shift + shifts, tried, plan, found)
        received = self.to_samples(weigh(spectra, self.searched.astype(np.complex64)))
        _divide_by_power(found[0], received, self.span, float(self.searched.sum()))
        return found

    def _suppress_interference(self, spectra: Tiles, antennas: int) -> None:
        """Weight the bins far above the band's median power by the inverse of their power."""
        density = _density(spectra, antennas, round(self.bins_per_tone) // 2)
        # The density is smooth over a tone, so two bins in each give its median.
        in_band = self.max_shift + np.flatnonzero(self.used)[:: int(self.bins_per_tone / 2) or 1]
        ordered = np.sort(np.ascontiguousarray(density[:, in_band].swapaxes(1, 2)))
        median = np.ascontiguousarray(ordered[..., len(in_band) // 2])
        _limit(spectra, density, _INTERFERENCE_RATIO * median + np.float32(1e-30))


@kernel
def _without_dc(x: Tiles, size: int) -> Tiles:
    """Padded with zeros to `size`."""
    out = np.zeros((len(x), size, 2, LANES), np.float32)
    for t in range(len(x)):
        total = spread(0j)
        for i in range(x.shape[1]):
            total += load(x, t, i)
        mean = total * np.float32(1 / x.shape[1])
        for i in range(x.shape[1]):
            store(out, t, i, load(x, t, i) - mean)
    return out


@kernel
def _window_sums(values: NDArray, span: int, sums: NDArray) -> None:
    """Of `span` values from each start. There must be `span` more values than sums.

    A running sum would lose weak values after a strong one. Here each sum is a head and a tail
    about a multiple of `span`, so nothing is subtracted.
    """
    for first in range(0, len(sums), span):
        total = spread(0.0)
        for i in range(first + span - 1, first - 1, -1):
            total += load(values, i)
            if i < len(sums):
                store(sums, i, total)
        total = spread(0.0)
        for i in range(first, min(first + span, len(sums))):
            store(sums, i, load(sums, i) + total)
            total += load(values, i + span)


@kernel
def _density(spectra: Tiles, antennas: int, half: int) -> NDArray[np.float32]:
    """The power within `half` bins of each, summed over the antennas. The ends are mirrored."""
    tiles, bins = len(spectra) // antennas, spectra.shape[1]
    out = np.empty((tiles, bins, LANES), np.float32)
    own = np.empty((bins + 2 * half + 1, LANES), np.float32)
    for t in range(tiles):
        for i in range(len(own)):
            k = max(i - half, half - i - 1)
            total = spread(0.0)
            for row in range(t, len(spectra), tiles):
                total += power(load(spectra, row, min(k, 2 * bins - k - 1)))
            store(own, i, total)
        _window_sums(own, 2 * half + 1, out[t])
    return out


@kernel
def _limit(spectra: Tiles, density: NDArray, ceilings: NDArray) -> None:
    for row in range(len(spectra)):
        t = row % len(density)
        ceiling = load(ceilings, t)
        for k in range(spectra.shape[1]):
            weight = ceiling / maximum(load(density, t, k), ceiling)
            store(spectra, row, k, load(spectra, row, k) * weight)


@kernel
def _keep_best(
    spectra: Tiles, template: NDArray, firsts: NDArray, tried: NDArray, plan: Any, found: NDArray
) -> None:
    """For each lag, keep the highest power over the antennas, and the `tried` offset that gave it.

    An offset's band starts at its entry in `firsts`. `plan` has the arrays of a `Transform`.
    """
    place, radices, roots, twiddles, pick = plan
    tiles, totals = found.shape[1], np.zeros((len(pick), LANES), np.float32)
    work = np.empty((len(roots), 2, LANES), np.float32)
    pairs = np.empty((MAX_RADIX + 1, 2, LANES), np.float32)
    for t, trial in np.ndindex(tiles, len(tried)):
        first, offset = firsts[trial], spread(tried[trial])
        for row in range(t, len(spectra), tiles):
            for k in range(1, len(work) - len(place) + 1):  # an inverse fills from the end
                store(work, k, spread(0j))
            for k in range(len(place)):
                store(work, place[k], load(spectra, row, first + k) * template[k])
            all_stages(work, pairs, radices, roots, twiddles)
            for lag in range(len(pick)):
                store(totals, lag, load(totals, lag) + power(load(work, pick[lag])))
        for lag in range(len(pick)):
            total, best = load(totals, lag), load(found, 0, t, lag)
            store(found, 0, t, lag, maximum(total, best))
            store(found, 1, t, lag, where(total > best, offset, load(found, 1, t, lag)))
            store(totals, lag, spread(0.0))


@kernel
def _divide_by_power(scores: NDArray, received: Tiles, span: int, bins: float) -> None:
    """By the mean power in a bin, over the antennas and the `span` samples from each start."""
    tiles, count = scores.shape[:2]
    scale = np.float32(bins * span * (len(received) // tiles))
    own, sums = np.empty((count + span, LANES), np.float32), np.empty((count, LANES), np.float32)
    for t in range(tiles):
        for i in range(count + span):
            total = spread(0.0)
            for row in range(t, len(received), tiles):
                total += power(load(received, row, i))
            store(own, i, total)
        _window_sums(own, span, sums)
        most = spread(0.0)
        for i in range(count):
            most = maximum(most, load(sums, i))
        floor = most * np.float32(_POWER_FLOOR) + np.float32(1e-30)
        for i in range(count):
            store(scores, t, i, load(scores, t, i) / (load(sums, i) + floor) * scale)
