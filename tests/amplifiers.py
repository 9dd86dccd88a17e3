"""Amplifiers and spectra in plain NumPy, to check the transmitter against."""

import numpy as np
from scipy.signal import lfilter, resample, welch

RATE = 80e6


def rapp(x, smoothness=3):
    return x / (1 + np.abs(x) ** (2 * smoothness)) ** (1 / (2 * smoothness))


def with_memory(x):
    """A filter on either side of a curve that compresses and rotates."""
    inner = lfilter([1, 0.15j, -0.05], 1, x)
    return lfilter([1, -0.2 + 0.1j], 1, rapp(inner, 1.5) * np.exp(0.25j * np.abs(inner) ** 2))


def noise(count, seed=1, share=0.2, rms=0.35):
    """Periodic Gaussian samples that fill a `share` of the sample rate."""
    values = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    x = np.fft.ifft(values * (np.abs(np.fft.fftfreq(count)) < share / 2))
    return x * rms / x.std()


def late(x, samples):
    return np.fft.ifft(np.fft.fft(x) * np.exp(-2j * np.pi * np.fft.fftfreq(len(x)) * samples))


def nmse_db(found, wanted):
    return 10 * np.log10(np.sum(np.abs(found - wanted) ** 2) / np.sum(np.abs(wanted) ** 2))


def band_powers(x, span, *bands):
    """The mean density in each band, where the sample rate is `span`."""
    places, density = welch(x, span, nperseg=min(4 * int(span), 4096), return_onesided=False)
    return np.array([density[(low <= places) & (places <= high)].mean() for low, high in bands])


def finer(x):
    return resample(x.astype(complex), 4 * len(x))
