"""Channel estimation from a training symbol."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, mix, remap_tones, repeated, weigh
from sim.link.disturbance import Disturbance, PerTone
from sim.link.ofdm.frame import FrameFormat
from sim.link.receiver.assumptions import DelayProfile
from sim.link.receiver.long_estimator import LongEstimator, is_long
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


class Estimator:
    """Least squares, then for LMMSE a filter that knows the delay profile and the noise power.

    `paths` is a matrix A for which the gains on the tones have covariance A·Aᴴ. The filter works in
    its singular vectors, as in Edfors, Sandell, van de Beek, Wilson and Börjesson, 1998. Least
    squares has no `paths`, and knows only the mean `power_gain` of each tone.
    """

    def __init__(self, training: NDArray, paths: NDArray | None, power_gain: PerTone = 1.0) -> None:
        self.inverse, self.power_gain = (1 / training).astype(np.complex64), power_gain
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

    def errors(self, noise: PerTone) -> tuple[PerTone, PerTone]:
        """For Rayleigh gains: what makes an estimate their mean, and the variance left on each."""
        share, prior = noise / self.power, self.power_gain
        if self.basis is None:
            return prior / (prior + share), prior * share / (prior + share)
        share = float(np.mean(share))
        return 1.0, np.abs(self.basis) ** 2 @ (self.powers * share / (self.powers + share))


class EstimateChannel(Step):
    """Takes the training symbols out of the signal, and the gains from them.

    With a `profile` the estimate is LMMSE, and without it is least squares.
    """

    def __init__(
        self, scheme: Scheme, frame: FrameFormat, profile: DelayProfile | None, fft_size: int
    ) -> None:
        self.scheme, self.frame, self.profile, self.fft_size = scheme, frame, profile, fft_size
        self.revision = int(bool(profile) and not scheme.unit_power)  # the training's power counts
        self.estimator = lru_cache(maxsize=4)(self._estimator)

    @cached_property
    def training(self) -> NDArray[np.complex128]:
        return self.frame.known_symbols(self.scheme.tones, self.scheme.tone_power)[0]

    def _estimator(self, disturbance: Disturbance) -> Estimator | LongEstimator:
        """The stages' own mean gain is part of what is estimated."""
        tones, gain = self.scheme.tones, disturbance.gain
        if self.profile is None:
            return Estimator(self.training, None, disturbance.power_gain)
        if gain is None and is_long(len(tones), len(self.profile.tap_powers_db)):
            return LongEstimator(self.training, tones, self.profile.tap_powers_db, self.fft_size)
        paths = self.profile.paths(tones)
        return Estimator(self.training, paths if gain is None else paths * gain[:, None])

    def __call__(self, batch: FrameBatch) -> None:
        scheme, frame = self.scheme, self.frame
        training = remap_tones(batch.signal[:: frame.length].copy(), scheme.rx_tones, scheme.tones)
        gains = self.estimator(batch.disturbance)(training, batch.noise)
        batch.signal, batch.gains = frame.data_part(batch.signal), repeated(gains, frame.symbols)
