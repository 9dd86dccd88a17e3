"""Channel estimation from a training symbol."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, mix, remap_tones, repeated, weigh
from sim.link.disturbance import Disturbance, PerTone
from sim.link.frame_timing import FrameTiming
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.combining import along_interferer
from sim.link.receiver.long_estimator import LongEstimator, is_long
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step

_EVEN_RATIO = 1.5  # noise powers this close to one another count as their mean


class Estimator:
    """Least squares, then for LMMSE a filter that knows the delay profile and each tone's noise.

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
        self._weighted = lru_cache(maxsize=64)(self._weighted_filter)

    def __call__(self, received: Tiles, noise: PerTone) -> Tiles:
        gains = weigh(received, self.inverse)
        if self.basis is None:
            return gains
        if _is_uneven(noise):
            project, expand, _ = self._weighted(np.asarray(noise, float).tobytes())
            return mix(expand, mix(project, gains))
        shrink = self.powers / (self.powers + float(np.mean(noise)) / self.power)
        return mix(self.basis, weigh(mix(self.project, gains), shrink.astype(np.complex64)))

    def errors(self, noise: PerTone) -> tuple[PerTone, PerTone]:
        """For Rayleigh gains: what makes an estimate their mean, and the variance left on each."""
        share, prior = noise / self.power, self.power_gain
        if self.basis is None:
            return prior / (prior + share), prior * share / (prior + share)
        if _is_uneven(noise):
            return 1.0, self._weighted(np.asarray(noise, float).tobytes())[2]
        share = float(np.mean(share))
        return 1.0, np.abs(self.basis) ** 2 @ (self.powers * share / (self.powers + share))

    def _weighted_filter(self, noise: bytes) -> tuple[NDArray, NDArray, NDArray]:
        """For a noise power on each tone: the filter as two factors, and its error variances."""
        paths = self.basis * np.sqrt(self.powers)
        scale = np.sqrt(self.power / np.frombuffer(noise))[:, None]
        left, strengths, right = np.linalg.svd(paths * scale, full_matrices=False)
        project = (left * scale * (strengths / (1 + strengths**2))).conj().T
        expand = paths @ right.conj().T
        factors = (np.ascontiguousarray(each, np.complex64) for each in (project, expand))
        return next(factors), next(factors), np.abs(expand) ** 2 @ (1 / (1 + strengths**2))


def _is_uneven(noise: PerTone) -> bool:
    return bool(np.max(noise) > _EVEN_RATIO * np.min(noise))


class EstimateChannel(Step):
    """Takes the training symbols out of the signal, and the gains from them.

    The estimate is `lmmse`, or else least squares.
    """

    def __init__(
        self, scheme: Scheme, assumptions: Assumptions, timing: FrameTiming, lmmse: bool
    ) -> None:
        self.scheme, self.frame = scheme, timing.frame
        self.profile = assumptions.profile if lmmse else None
        self.fft_size = timing.plain_fft_size
        # The filter counts the training's power, and all that disturbs it.
        disturbed = assumptions.distortion or assumptions.leakage or assumptions.known_interferer
        self.revision = lmmse * ((not scheme.unit_power) + disturbed)
        self.estimator = lru_cache(maxsize=4)(self._estimator)

    @cached_property
    def training(self) -> NDArray[np.complex128]:
        return self.frame.known_symbols(self.scheme.tones, self.scheme.tone_power)[0]

    def _estimator(self, disturbance: Disturbance) -> Estimator | LongEstimator:
        """The stages' own mean gain is part of what is estimated."""
        tones, gain = self.scheme.tones, disturbance.gain
        if self.profile is None:
            return Estimator(self.training, None, disturbance.power_gain)
        even = gain is None and not np.any(disturbance.interference)
        if even and is_long(len(tones), len(self.profile.tap_powers_db)):
            return LongEstimator(self.training, tones, self.profile.tap_powers_db, self.fft_size)
        paths = self.profile.paths(tones)
        return Estimator(self.training, paths if gain is None else paths * gain[:, None])

    def errors(
        self, total: Disturbance, noise: PerTone, correlation: NDArray
    ) -> tuple[PerTone, NDArray]:
        """The true gains over the estimated ones, and the power of the channel that they miss.

        `correlation` (symbols, 1) is that of each data symbol's gains with what was estimated.
        """
        shrink, error = self.estimator(total).errors(noise)
        return correlation * shrink, total.power_gain - correlation**2 * (total.power_gain - error)

    def __call__(self, batch: FrameBatch) -> None:
        scheme, frame = self.scheme, self.frame
        training = frame.part(batch.signal, frame.training_places)
        batch.gains = self._data_gains(remap_tones(training, scheme.rx_tones, scheme.tones), batch)
        batch.signal = frame.data_part(batch.signal)

    def _data_gains(self, training: Tiles, batch: FrameBatch) -> Tiles:
        return repeated(self._gains(training, batch), self.frame.symbols)

    def _gains(
        self, training: Tiles, batch: FrameBatch, noisy: float = 1.0, distorted: float = 1.0
    ) -> Tiles:
        """`training` has so many times the noise and the distortion of one symbol.

        An interferer spoils only the part of the antennas' gains that lies in its direction.
        """
        total = batch.disturbance
        estimator, noise = self.estimator(total), noisy * total.floor(batch.noise)
        if self.profile is None:
            return estimator(training, noise)
        noise = noise + distorted * np.mean(total.power_gain * total.training_distortion)
        if not np.any(total.interference):
            return estimator(training, noise)
        along = along_interferer(training, batch)
        gains = estimator(along, noise + noisy * batch.antennas * total.interference)
        return gains + estimator(training - along, noise) if batch.antennas > 1 else gains
