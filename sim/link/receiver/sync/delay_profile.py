"""The channel's power delay profile: where its paths lie, and the LMMSE estimate that follows.

The estimator is the low-rank LMMSE one for a uniform profile (Edfors, Sandell, van de Beek, Wilson
and Börjesson, 1998). Choosing the profile's width and position for each frame, and the rule that
places the FFT window, are our own heuristics.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.jit import kernel
from sim.core.phasors import ramps
from sim.core.tiles import through_tiles
from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers

_DELAY_OVERSAMPLING = 4  # points of an impulse response for each resolvable delay, at least
_MARGIN = 2  # resolvable delays beyond the guard, for the main lobe of a path at its edge
_SPARE_POINTS = 4  # beyond that, for rounding and for the neighbours of a maximum

# The trial profiles double in width, and the last one spans the guard.
_MAX_DOUBLINGS = 16  # enough for the largest FFT
_MIN_WIDTH_RATIO = 1.3  # a profile any closer in width to the last one would only repeat it
_MAX_BASIS_VALUES = 2**22  # bounds the memory; a wider delay spread gets no smoothing

# A flat profile is modelled by equal paths, which lie closer than the band can resolve.
_PATHS_PER_RESOLUTION = 1.5
_EXTRA_PATHS = 8  # so that a narrow profile has enough too
_MIN_EIGENVALUE = 1e-9  # relative to the largest; smaller ones add nothing to the estimate

_PATH_SIGMAS = 4  # a path must exceed the mean noise power by this many standard deviations
_SHIFT_STEPS = 256  # a long guard is searched in about this many steps, to bound the cost
_CENTRING_WEIGHT = 1e-3  # small: it only chooses among shifts that are free of interference
_MIN_SNR = 1e-3  # keeps the fitted signal power positive where there is only noise


class SmoothedGains(NamedTuple):
    gains: NDArray
    log_likelihood: NDArray
    """The log-likelihood ratio of each frame's best delay profile against noise alone."""
    error: NDArray
    """The mean square error of a gain, relative to that of its LS estimate."""


class DelayProfileEstimator:
    """Works on least-squares (LS) gains (frames, antennas, tones) with a known noise power.

    The true profile is unknown. So uniform profiles are tried, from a single path to the whole
    guard, each at the delay where it holds the most power. The likeliest one gives the estimate.
    The guard is the part of the cyclic prefix that the transmit window leaves untouched.
    """

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.guard, self.bins = grid.guard, tones - tones[0]
        band = int(self.bins[-1]) + 1
        self.points = _DELAY_OVERSAMPLING << (band - 1).bit_length()
        self.resolution = grid.fft_size / band  # the least resolvable delay, in samples
        self.step = grid.fft_size / self.points  # samples per point of an impulse response
        self.frequencies = 2 * np.pi * tones / grid.fft_size  # radians per sample
        self.taper = np.sin(np.pi * (self.bins + 1) / (band + 1)).astype(np.float32)
        max_width = min(self.guard + _MARGIN * self.resolution, grid.fft_size)
        doublings = (self.resolution * 2**n for n in range(_MAX_DOUBLINGS))
        widths = [0, *(w for w in doublings if w < max_width / _MIN_WIDTH_RATIO), max_width]
        self.bases = {
            width: self._basis(width)
            for width in widths
            if len(tones) * width / self.resolution <= _MAX_BASIS_VALUES / 2
        }
        margin = _MARGIN * self.resolution
        self.wide = self._points_near(self.guard / 2, self.guard + margin)
        """Where paths are sought before the FFT window is in place."""
        self.to_wide = self._to_delays(self.wide)
        self.from_wide = Transform(self.points, self.wide, self.bins, scale=1 / self.points)
        self.to_guard = self._to_delays(self._points_near(self.guard / 2, self.guard / 2 + margin))
        half = int((self.guard / 2 + margin) / self.step) + _SPARE_POINTS
        self.profile_points = round(self.guard / 2 / self.step) + np.arange(-half, half + 1)
        self.to_profile = self._to_delays(self.profile_points)

    def _basis(self, width: float) -> tuple[NDArray, NDArray]:
        """The eigenvectors and eigenvalues of the gains' covariance, for a uniform profile.

        The profile is `width` samples wide, and centred on a delay of 0.
        """
        count = int(_PATHS_PER_RESOLUTION * width / self.resolution) + _EXTRA_PATHS
        paths = np.exp(-1j * np.outer(self.frequencies, np.linspace(-width, width, count) / 2))
        eigenvalues, vectors = np.linalg.eigh(paths.conj().T @ paths)
        kept = eigenvalues > _MIN_EIGENVALUE * eigenvalues[-1]
        basis = paths @ (vectors[:, kept] / eigenvalues[kept] ** 0.5)
        return basis.astype(np.complex64), eigenvalues[kept] / count

    def _to_delays(self, points: NDArray) -> Transform:
        """The zero-padded inverse DFT of the gains, at some of its points, `step` samples apart."""
        return Transform(self.points, self.bins, points, scale=1, inverse=True)

    def _points_near(self, middle: float, radius: float) -> NDArray[np.int64]:
        """The points of an impulse response that are within `radius` samples of `middle`."""
        half = min(int(radius / self.step) + 1, self.points // 2 - 1)
        return round(middle / self.step) + np.arange(-half, half + 1)

    def coarse_estimate(self, gains: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
        """Return coarse gains, and the shift of the FFT window that puts the paths in the guard.

        The gains keep only the paths that exceed the noise floor. The strongest path must already
        be near the middle of the guard.
        """
        near, response = self.wide, _by_rows(self.to_wide, gains * self.taper)
        profile = powers(response).mean(axis=1)
        floor = noise * np.sum(self.taper**2) * (1 + _PATH_SIGMAS / gains.shape[1] ** 0.5)
        floor = np.minimum(floor, profile.max(axis=1) / 2)[:, None]
        above_floor = np.maximum(profile - floor, 0)
        kept = response * (above_floor / (profile + 1e-30))[:, None]
        # A path interferes in proportion to how far it lies outside the guard.
        stride = max(self.guard // _SHIFT_STEPS, 1)
        shifts = np.arange(-(self.guard // 2) - 1, self.guard // 2 + 2, stride)
        distance = np.abs(near[:, None] * self.step - shifts - self.guard / 2)
        off_centre = _CENTRING_WEIGHT * distance**2 / (self.guard + 1)
        interference = np.maximum(distance - self.guard / 2, 0) + off_centre
        return _by_rows(self.from_wide, kept), shifts[np.argmin(above_floor @ interference, axis=1)]

    def coherence(self, estimates: NDArray, gains: NDArray) -> NDArray:
        """The share of the power of `estimates` that adds coherently over the symbols.

        `estimates` is (frames, antennas, symbols, tones). Each delay is weighted by the power that
        `gains` have there. Equal symbols give 1, and unrelated ones 1 over their number.
        """
        weights = powers(_by_rows(self.to_guard, gains))
        responses = _by_rows(self.to_guard, estimates)
        coherent, total = powers(responses.sum(axis=2)), powers(responses).sum(axis=2)
        weights = weights.astype(float)
        most = (weights * total).sum(axis=(1, 2)) * estimates.shape[2]
        return (weights * coherent).sum(axis=(1, 2)) / (most + 1e-300)

    def strongest_delay(self, gains: NDArray) -> NDArray:
        """The delay of each frame's strongest path, in samples."""
        return self._best_centre(self._summed_profile(gains), 0)

    def _summed_profile(self, gains: NDArray) -> NDArray:
        """The power up to each of `profile_points`."""
        return powers(_by_rows(self.to_profile, gains)).sum(axis=1).cumsum(axis=1, dtype=float)

    def _best_centre(self, sums: NDArray, width: float) -> NDArray:
        """The centre, in samples, of the window of `width` samples that holds the most power.

        A parabola through the three points at the maximum places it between them.
        """
        if width > self.guard + self.resolution:
            return np.full(len(sums), self.guard / 2)
        radius = (self.guard - width) / 2 + _MARGIN * self.resolution
        near, half = self._points_near(self.guard / 2, radius), round(width / self.step) // 2
        first = int(near[0] - self.profile_points[0])
        return (near[0] + _fullest_windows(sums, first, len(near), half)) * self.step

    def smooth(self, gains: NDArray, noise: NDArray) -> SmoothedGains:
        """The LMMSE estimate from LS `gains`, whose `noise` power is (frames, tones)."""
        gains, min_noise = self._interpolated(gains, noise), noise.min(axis=1).astype(float)
        sums, count = self._summed_profile(gains), gains.shape[-1]
        # The first hypothesis is independent gains, for a channel that is longer than the guard.
        best, wiener = _wiener_fit(gains, np.ones(count), min_noise)
        result, error = gains * wiener[:, None].astype(np.float32), wiener.mean(axis=1)
        log_likelihood = np.zeros(len(gains))
        for width, (vectors, eigenvalues) in self.bases.items():
            centred = ramps(0.0, self._best_centre(sums, width), self.frequencies)[:, None]
            coefficients = (gains * centred).reshape(-1, count) @ vectors.conj()
            coefficients = coefficients.reshape(*gains.shape[:2], len(eigenvalues))
            likelihood, wiener = _wiener_fit(coefficients, eigenvalues, min_noise)
            better, log_likelihood = likelihood > best, np.maximum(log_likelihood, likelihood)
            if not better.any():
                continue
            filtered = coefficients[better] * wiener[better, None].astype(np.float32)
            fitted = filtered.reshape(-1, len(eigenvalues)) @ vectors.T
            result[better] = fitted.reshape(-1, *gains.shape[1:]) * centred[better].conj()
            best[better], error[better] = likelihood[better], wiener[better].sum(axis=1) / count
        return SmoothedGains(result, log_likelihood, error)

    def _interpolated(self, gains: NDArray, noise: NDArray) -> NDArray:
        """Replace the gains under an interferer, in part, by an estimate from the other tones.

        That estimate is the LMMSE one for the widest profile. The noisier a tone is, the less of
        its own gain it keeps.
        """
        gains, weights = gains.astype(np.complex64), noise.min(axis=1, keepdims=True) / noise
        if (width := max(self.bases)) < self.guard:
            return gains
        vectors, eigenvalues = self.bases[width]
        paths = vectors * eigenvalues**0.5 * np.exp(-0.5j * self.guard * self.frequencies)[:, None]
        for frame in np.flatnonzero(weights.min(axis=1) < 1):
            own, weight = gains[frame].astype(complex), weights[frame]
            power = np.mean(powers(own) * weight) / weight.mean() + 1e-30
            weighted = paths.conj().T * weight
            normal = weighted @ paths + noise[frame].min() / power * np.eye(len(eigenvalues))
            lmmse = (paths @ np.linalg.solve(normal, weighted @ own.T)).T
            gains[frame] = lmmse + weight * (own - lmmse)
        return gains


def _by_rows(transform: Transform, values: NDArray) -> NDArray[np.complex64]:
    """Along the last axis."""
    rows = values.reshape(-1, values.shape[-1])
    return through_tiles(transform, rows).reshape(*values.shape[:-1], -1)


@kernel
def _fullest_windows(sums: NDArray, first: int, count: int, half: int) -> NDArray:
    """Of `count` points from the `first`, that with the most power within `half` points of it.

    `sums` are cumulative. The result counts from the first, and may lie between two points.
    """
    out = np.empty(len(sums))
    for frame in range(len(sums)):
        ahead, behind = sums[frame, first - 1 + half :], sums[frame, first - 2 - half :]
        top, at = 1, -1.0
        for i in range(1, count + 1):
            if ahead[i] - behind[i] > at:
                top, at = i, ahead[i] - behind[i]
        before, after = ahead[top - 1] - behind[top - 1], ahead[top + 1] - behind[top + 1]
        vertex = (after - before) / max(4 * at - 2 * before - 2 * after, 1e-300)
        out[frame] = top - 1 + min(max(vertex, -0.5), 0.5)
    return out


@kernel
def _wiener_fit(
    coefficients: NDArray, eigenvalues: NDArray, noise: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the log-likelihood ratio against noise alone, and each coefficient's Wiener weight.

    The coefficients are independent and Gaussian, with signal powers in proportion to
    `eigenvalues`. A least-squares fit to the observed powers gives the common factor.
    """
    frames, antennas, count = coefficients.shape
    likelihood, wiener, observed = np.empty(frames), np.empty((frames, count)), np.empty(count)
    for frame in range(frames):
        excess = norm = fit = logarithm = 0.0
        for i in range(count):
            total = 0.0
            for antenna in range(antennas):
                value = coefficients[frame, antenna, i]
                total += value.real * value.real + value.imag * value.imag
            observed[i] = total / (antennas * noise[frame])
            excess += (observed[i] - 1) * eigenvalues[i]
            norm += eigenvalues[i] ** 2
        factor, product = max(excess / norm, _MIN_SNR), 1.0
        for i in range(count):
            snr = factor * eigenvalues[i]
            wiener[frame, i] = snr / (1 + snr)
            fit, product = fit + observed[i] * wiener[frame, i], product * (1 + snr)
            if product > 1e100:  # one logarithm serves many factors
                logarithm, product = logarithm + np.log(product), 1.0
        likelihood[frame] = antennas * (fit - logarithm - np.log(product))
    return likelihood, wiener
