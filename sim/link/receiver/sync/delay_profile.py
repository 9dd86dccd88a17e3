"""The channel as a function of delay: where its paths lie, and gains smoothed by that."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import phasors, powers

_MAX_BASIS = 2**22  # values; a wider spread than that allows gets no smoothing


class Smoothed(NamedTuple):
    gains: NDArray
    evidence: NDArray
    """The log-likelihood of each frame's best delay profile, against noise alone."""
    error: NDArray
    """The power of the error on a gain, as a share of that before smoothing."""


class Delays:
    """Works on least-squares gains (frames, antennas, tones), whose errors have a known power.

    It assumes no delay profile. It tries flat ones, from a single path to the whole guard, each
    where it holds the most power. The likeliest one gives a frame its LMMSE estimate.
    """

    def __init__(self, grid: Grid, tones: NDArray[np.int64]) -> None:
        self.guard, self.places = grid.cyclic_prefix - grid.window, tones - tones[0]
        band = int(self.places[-1]) + 1
        self.points, self.cell = 4 << (band - 1).bit_length(), grid.fft_size / band
        self.step = grid.fft_size / self.points
        self.rates = 2 * np.pi * tones / grid.fft_size
        self.taper = np.sin(np.pi * (self.places + 1) / (band + 1)).astype(np.float32)
        whole = min(self.guard + 2 * self.cell, grid.fft_size)
        widths = [
            0,
            *(self.cell * 2**n for n in range(16) if self.cell * 2**n < whole / 1.3),
            whole,
        ]
        self.bases = {
            width: self._basis(width)
            for width in widths
            if len(tones) * width / self.cell <= _MAX_BASIS / 2
        }

    def _basis(self, width: float) -> tuple[NDArray, NDArray]:
        """The eigenvectors and eigenvalues of the gains' covariance, for delays around 0."""
        count = int(1.5 * width / self.cell) + 8
        paths = np.exp(-1j * np.outer(self.rates, np.linspace(-width, width, count) / 2))
        values, vectors = np.linalg.eigh(paths.conj().T @ paths)
        kept = values > 1e-9 * values[-1]
        return paths @ (vectors[:, kept] / values[kept] ** 0.5), values[kept] / count

    def _response(self, gains: NDArray) -> NDArray:
        from scipy.fft import ifft

        spectrum = np.zeros((*gains.shape[:-1], self.points), np.complex64)
        spectrum[..., self.places] = gains
        return ifft(spectrum, norm="forward", overwrite_x=True)

    def _around(self, middle: float, reach: float) -> NDArray[np.int64]:
        """The points of a response that are within `reach` samples of `middle`."""
        half = min(int(reach / self.step) + 1, self.points // 2 - 1)
        return round(middle / self.step) + np.arange(-half, half + 1)

    def outline(self, gains: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
        """Rough gains from the paths that stand out, and the shift that puts those in the guard.

        The strongest path must be near the middle of the guard.
        """
        from scipy.fft import fft

        near = self._around(self.guard / 2, self.guard + 2 * self.cell)
        response = self._response(gains * self.taper)
        profile = powers(response[..., near]).mean(axis=1)
        floor = noise * np.sum(self.taper**2) * (1 + 4 / gains.shape[1] ** 0.5)
        floor = np.minimum(floor, profile.max(axis=1) / 2)[:, None]
        clear = np.maximum(profile - floor, 0)
        kept = np.zeros_like(response)
        kept[..., near] = response[..., near] * (clear / (profile + 1e-30))[:, None]
        # A path interferes in proportion to how far it lies outside the guard.
        stride = max(self.guard // 256, 1)
        shifts = np.arange(-(self.guard // 2) - 1, self.guard // 2 + 2, stride)
        apart = np.abs(near[:, None] * self.step - shifts - self.guard / 2)
        harm = np.maximum(apart - self.guard / 2, 0) + 1e-3 * apart**2 / (self.guard + 1)
        rough = fft(kept, norm="forward", overwrite_x=True)[..., self.places]
        return rough, shifts[np.argmin(clear @ harm, axis=1)]

    def agreement(self, seen: NDArray, gains: NDArray) -> NDArray:
        """Of estimates (frames, antennas, symbols, tones): the share of their power that they have
        in common, at the delays where `gains` lie."""
        near = self._around(self.guard / 2, self.guard / 2 + 2 * self.cell)
        weights, each = powers(self._response(gains)[..., near]), self._response(seen)[..., near]
        common, whole = powers(each.mean(axis=2)), powers(each).mean(axis=2)
        weights = weights.astype(float)
        return (weights * common).sum(axis=(1, 2)) / ((weights * whole).sum(axis=(1, 2)) + 1e-300)

    def strongest(self, gains: NDArray) -> NDArray:
        """The delay of each frame's strongest path, in samples."""
        return self._centre(self._profile(gains), 0)

    def _profile(self, gains: NDArray) -> NDArray:
        return powers(self._response(gains)).sum(axis=1, dtype=float)

    def _centre(self, profile: NDArray, width: float) -> NDArray:
        from scipy.ndimage import uniform_filter1d

        if width > self.guard + self.cell:
            return np.full(len(profile), self.guard / 2)
        near = self._around(self.guard / 2, (self.guard - width) / 2 + 2 * self.cell)
        held = uniform_filter1d(profile, round(width / self.step) | 1, mode="wrap")
        top, rows = near[held[:, near].argmax(axis=1)], np.arange(len(profile))
        before, at, after = (held[rows, (top + i) % self.points] for i in (-1, 0, 1))
        vertex = (after - before) / np.maximum(4 * at - 2 * before - 2 * after, 1e-300)
        return (top + vertex.clip(-0.5, 0.5)) * self.step

    def smooth(self, gains: NDArray, noise: NDArray) -> Smoothed:
        """`noise` is (frames, tones). Tones with more than the least are partly filled in."""
        gains, least = self._filled(gains, noise), noise.min(axis=1)
        profile, count = self._profile(gains), gains.shape[-1]
        best, shrink = _fit(gains, np.ones(count), least)  # a channel that no guard would hold
        result, error = gains * shrink[:, None], shrink.mean(axis=1)
        evidence = np.zeros(len(gains))
        for width, (vectors, values) in self.bases.items():
            ramps = phasors(np.outer(self._centre(profile, width), self.rates))[:, None]
            parts = (gains * ramps).reshape(-1, count) @ vectors.conj()
            parts = parts.reshape(*gains.shape[:2], len(values))
            likelihood, shrink = _fit(parts, values, least)
            wins, evidence = likelihood > best, np.maximum(evidence, likelihood)
            fitted = (parts * shrink[:, None])[wins].reshape(-1, len(values)) @ vectors.T
            result[wins] = fitted.reshape(-1, *gains.shape[1:]) * ramps[wins].conj()
            best[wins], error[wins] = likelihood[wins], shrink[wins].sum(axis=1) / count
        return Smoothed(result.astype(np.complex64), evidence, error)

    def _filled(self, gains: NDArray, noise: NDArray) -> NDArray:
        """Under an interferer, a tone's neighbours tell more of its gain than it does itself."""
        gains, weights = gains.astype(complex), noise.min(axis=1, keepdims=True) / noise
        if (width := max(self.bases)) < self.guard:
            return gains
        vectors, values = self.bases[width]
        paths = vectors * values**0.5 * np.exp(-0.5j * self.guard * self.rates)[:, None]
        for frame in np.flatnonzero(weights.min(axis=1) < 1):
            own, weight = gains[frame], weights[frame]
            power = np.mean(powers(own) * weight) / weight.mean() + 1e-30
            weighted = paths.conj().T * weight
            normal = weighted @ paths + noise[frame].min() / power * np.eye(len(values))
            guess = (paths @ np.linalg.solve(normal, weighted @ own.T)).T
            gains[frame] = guess + weight * (own - guess)
        return gains


def _fit(parts: NDArray, values: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """For independent parts with powers in the ratios `values`: log-likelihood, Wiener weights."""
    seen = powers(parts).mean(axis=1) / noise[:, None]
    ratios = np.maximum((seen - 1) @ values / (values @ values), 1e-3)[:, None] * values
    shrink = ratios / (1 + ratios)
    return parts.shape[1] * (seen * shrink - np.log1p(ratios)).sum(axis=1), shrink
