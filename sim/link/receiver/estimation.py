"""Channel knowledge and equalisation: a known channel, or an estimate from a training symbol."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.jit import kernel
from sim.core.limits import MAX_ANTENNAS
from sim.core.settings import Section, Whole, one_of
from sim.core.simd import conj, load, power, store
from sim.core.tiles import Tiles, mix, weigh


class ReceiverSettings(Section):
    """What the receiver knows of the channel."""

    estimator: Annotated[str, one_of(["known", "ls", "lmmse"])] = "known"
    """ls and lmmse estimate it from a training symbol. With a preamble, known stands for lmmse."""
    antennas: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)] = 1
    """Each has its own fading and noise. Eb/N0 and Es/N0 are those of one antenna."""


def training_symbol(tones: NDArray[np.int64]) -> NDArray[np.complex128]:
    """Unit-modulus values with a low PAPR on any tones."""
    return flattened(tones, np.exp(1j * np.pi * np.arange(len(tones)) ** 2 / len(tones)), 4)


def flattened(tones: NDArray[np.int64], values: NDArray, step: float) -> NDArray[np.complex128]:
    """Alternately clip the envelope, `step` times over, and restore the modulus of the tones."""
    places = tones - tones[0]
    spectrum = np.zeros(4 << int(places[-1]).bit_length(), complex)
    best, lowest = values, np.inf
    for _ in range(min(400, 2**23 // len(spectrum))):
        spectrum[places] = values
        samples = np.fft.ifft(spectrum)
        envelope = np.abs(samples)
        if envelope.max() < lowest:
            best, lowest = values, envelope.max()
        level = 1.15 * len(tones) ** 0.5 / len(spectrum)
        excess = samples * (1 - level / np.maximum(envelope, level))
        values = np.exp(1j * np.angle(values - step * np.fft.fft(excess)[places]))
    return best


class Estimator:
    """Least squares, then for LMMSE a filter that knows the delay profile and the noise power.

    `paths` is a matrix A for which the gains on the tones have covariance A·Aᴴ.
    """

    def __init__(self, training: NDArray, paths: NDArray | None) -> None:
        self.inverse = (1 / training).astype(np.complex64)
        self.basis, self.power = None, float(np.mean(np.abs(training) ** 2))
        if paths is not None:
            basis, strengths, _ = np.linalg.svd(paths, full_matrices=False)
            self.basis, self.powers = np.ascontiguousarray(basis, np.complex64), strengths**2
            self.project = np.ascontiguousarray(self.basis.conj().T)

    def __call__(self, received: Tiles, noise: float) -> Tiles:
        gains = weigh(received, self.inverse)
        if self.basis is None:
            return gains
        shrink = (self.powers / (self.powers + noise / self.power)).astype(np.complex64)
        return mix(self.basis, weigh(mix(self.project, gains), shrink))

    def errors(self, noise: float) -> tuple[float, NDArray | float]:
        """For Rayleigh gains: what makes an estimate their mean, and the variance left on each."""
        share = noise / self.power
        if self.basis is None:
            return 1 / (1 + share), share / (1 + share)
        return 1.0, np.abs(self.basis) ** 2 @ (self.powers * share / (self.powers + share))


def equalise(received: Tiles, gains: Tiles | None, noise: float = 0.0) -> Tiles:
    """Zero forcing, or MMSE when given the noise power. No gains means a gain of 1."""
    return received if gains is None else _equalise(received, gains, np.float32(noise + 1e-30))


@kernel
def _equalise(received: Tiles, gains: Tiles, floor: float) -> Tiles:
    out = np.empty(received.shape, np.float32)
    for t in range(len(out)):
        for k in range(received.shape[1]):
            gain = load(gains, t, k)
            store(out, t, k, load(received, t, k) * conj(gain) * (1.0 / (power(gain) + floor)))
    return out
