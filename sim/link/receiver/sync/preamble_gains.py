"""The channel of a frame that was found by its preamble, and may have training symbols too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.receiver.interference_rejection import KnownInterferer
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.delay_profile import DelayProfileEstimator
from sim.link.receiver.sync.frames import NOISE_FLOOR, powers
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.receiver.sync.training_alignment import align
from sim.link.receiver.time_interpolation import TimeInterpolation
from sim.link.schemes.base import Scheme
from sim.link.stage import TrainingAngles


class FrameGains(NamedTuple):
    """Without training symbols, one symbol stands for all."""

    gains: NDArray
    """(frames, antennas, symbols, tones), with the angles of the preamble's middle."""
    relative_mse: NDArray
    """(frames, symbols): their mean square error over the noise power."""
    angles: TrainingAngles | None = None


class PreambleGains:
    """With `delays` the estimates are smoothed over the tones, and otherwise least squares."""

    def __init__(
        self, scheme: Scheme, model: PhaseModel, delays: DelayProfileEstimator | None
    ) -> None:
        self.model, self.frame, self.delays = model, model.frame, delays
        self.tones, self.power = scheme.tones, scheme.tone_power
        self.training = self.frame.known_symbols(self.tones, self.power)[-1].astype(np.complex64)
        self.time = TimeInterpolation.of(self.frame, model.assumptions.correlation)

    def __call__(self, acquired: Acquired, interferer: KnownInterferer | None) -> FrameGains:
        if self.frame.interpolates:
            return self._interpolated(acquired, interferer)
        gains = self._beside_interferer(
            interferer, acquired.gains, acquired.ls_gains, self.frame.preamble
        )
        return FrameGains(gains[:, :, None], acquired.relative_mse[:, None])

    def _beside_interferer(
        self, interferer: KnownInterferer | None, gains: NDArray, ls_gains: NDArray, symbols: float
    ) -> NDArray:
        """Smooth again what lies outside an interferer's direction, where there is only noise.

        `ls_gains` are as good as a mean over so many `symbols`.
        """
        if not (interferer and self.delays and gains.shape[1] > 1):
            return gains
        noise = (interferer.floor / self.power + NOISE_FLOOR) / symbols
        clean = ls_gains - interferer.along(ls_gains)
        smoothed = self.delays.smooth(clean, np.broadcast_to(noise, gains[:, 0].shape))
        return interferer.along(gains) + smoothed.gains

    def _interpolated(self, acquired: Acquired, interferer: KnownInterferer | None) -> FrameGains:
        """Acquisition has taken some of the fading for an offset, so the whole phase is aligned."""
        frame, time, noise = self.frame, self.time, acquired.noise / self.power
        slopes = np.outer(acquired.slope_rate, frame.training_places - frame.estimate_times[0])
        later = [
            acquired.frames.derotated(place, self.tones, 0 * slope, slope) / self.training
            for place, slope in zip(frame.training_places, slopes.T, strict=True)
        ]
        estimates = np.stack([acquired.ls_gains, *later], axis=2)
        estimates, angles = align(estimates, 1 / noise[:, None], self.model, None)
        modes = np.moveaxis(time.modes.astype(np.float32) @ estimates, 2, 0)
        errors = np.outer(time.noise, np.ones(len(noise)))
        if self.delays:
            for mode, error, noisy in zip(modes, errors, time.noise, strict=True):
                smoothed = self.delays.smooth(mode, noise * noisy)
                mode[:] = self._beside_interferer(interferer, smoothed.gains, mode, 1 / noisy)
                error *= smoothed.error
        # A weak mode counts only as far as it stands out from the noise that is left in it.
        level = powers(acquired.gains).mean(axis=(1, 2)) + 1e-30
        shrink = level / (level + errors * np.median(noise, axis=1))
        weights = time.weights * (shrink / shrink[0]).T[:, None]
        gains = weights[:, None].astype(np.float32) @ np.moveaxis(modes, 0, 2)
        mse = (errors * shrink / shrink[0]).T @ time.weights.T**2
        return FrameGains(gains, mse, angles._replace(slope=angles.slope + slopes))
