"""The training symbol, from which a receiver estimates the channel."""

import numpy as np
from numpy.typing import NDArray

_CLIP_RATIO = 1.15  # of the envelope's rms
_MOST_ITERATIONS, _MOST_SAMPLES = 400, 2**23  # the samples are counted over all iterations


def training_symbol(tones: NDArray[np.int64]) -> NDArray[np.complex128]:
    """Unit-modulus values with a low PAPR on any tones, starting from Newman's quadratic phases."""
    return flattened(tones, np.exp(1j * np.pi * np.arange(len(tones)) ** 2 / len(tones)), 4)


def flattened(tones: NDArray[np.int64], values: NDArray, step: float) -> NDArray[np.complex128]:
    """Lower the PAPR iteratively: clip the envelope, then restore the modulus of each tone.

    This is the time-frequency swapping of Van der Ouderaa, Schoukens and Renneboog, 1988. Here each
    iteration takes away `step` times what was clipped off.
    """
    places = tones - tones[0]
    spectrum = np.zeros(4 << int(places[-1]).bit_length(), complex)
    best, lowest = values, np.inf
    for _ in range(min(_MOST_ITERATIONS, _MOST_SAMPLES // len(spectrum))):
        spectrum[places] = values
        samples = np.fft.ifft(spectrum)
        envelope = np.abs(samples)
        if envelope.max() < lowest:
            best, lowest = values, envelope.max()
        level = _CLIP_RATIO * len(tones) ** 0.5 / len(spectrum)
        excess = samples * (1 - level / np.maximum(envelope, level))
        values = np.exp(1j * np.angle(values - step * np.fft.fft(excess)[places]))
    return best
