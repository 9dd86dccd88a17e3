"""Scaling each tone, so that all that disturbs it has the power of the noise."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.link.disturbance import Disturbance, PerTone
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import carrier_gain
from sim.link.modulation.llr import whitened
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.estimation import EstimateChannel
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


def code_distortion(scheme: Scheme, disturbance: Disturbance) -> float:
    """The mean distortion on a code's tones, which counts as noise beside a known interferer.

    Without it, tones with a trace of interference would count for nothing at a high SNR. The
    rejection and `WeightByLeakage` must both add it, or their weights do not fit together.
    """
    return float(np.mean(disturbance.power_gain * disturbance.fading_part)) if scheme.code else 0.0


class NoiseModel:
    """What disturbs a data symbol whatever its gain: the stages, and an estimate's error and age.

    An estimate's gains are taken as Rayleigh, so where they do not fade, the soft bits are a
    little too cautious.
    """

    def __init__(
        self,
        scheme: Scheme,
        assumptions: Assumptions,
        timing: FrameTiming,
        estimate: EstimateChannel | None = None,
        tracked: bool = False,
    ) -> None:
        self.scheme, self.assumptions, self.frame = scheme, assumptions, timing.frame
        self.estimate, self.tracked = estimate, tracked
        # A carrier offset that stays weakens the signal, which is as bad as more noise.
        offset = 0.0 if estimate else assumptions.carrier_offset_tones or 0.0
        self.noise_rise = carrier_gain(offset, timing.grid.fft_size) ** -2

    @cached_property
    def correlation(self) -> NDArray:
        """Of each symbol's gains with the estimated ones, as (symbols, 1)."""
        tones = self.scheme.rx_tones
        return self.assumptions.estimate_correlation(self.frame, tones, self.tracked)[:, None]

    def __call__(self, batch: FrameBatch, interference: PerTone = 0.0) -> tuple[PerTone, NDArray]:
        """That power, and the true gains over the stated. Both broadcast to (symbols, tones)."""
        total = batch.disturbance
        floor = total.floor(batch.noise * self.noise_rise) + interference
        if not self.estimate:
            return floor, self.correlation
        gain_scale, unexplained = self.estimate.errors(total, floor, self.correlation)
        return floor + self.scheme.tone_power * unexplained, np.asarray(gain_scale)

    def fading_part(self, batch: FrameBatch) -> PerTone:
        """What grows with a tone's power gain.

        Of the training symbol's distortion, LMMSE lets through the error of the common gain, and
        only a little of the rest.
        """
        total, estimate = batch.disturbance, self.estimate
        if not (estimate and estimate.profile and np.any(total.training_distortion)):
            return total.fading_part
        training_noise = float(np.mean(total.power_gain * total.training_distortion)) + batch.noise
        error = np.mean(estimate.estimator(total).errors(training_noise)[1])
        passed = self.scheme.tone_power * error / training_noise
        rest = max(np.mean(total.training_distortion) - total.training_gain_error, 0)
        return total.distortion + total.training_gain_error + rest * passed


class WeightByDisturbance(Step):
    """Weights each tone by all that disturbs it, for soft bits and for the tracker."""

    def __init__(self, model: NoiseModel) -> None:
        self.model = model

    def __call__(self, batch: FrameBatch) -> None:
        fading_part = self.model.fading_part(batch)
        if self.model.estimate or not batch.disturbance.white or np.any(fading_part):
            floor, gain_scale = self.model(batch)
            batch.signal, batch.gains = whitened(
                batch.signal, batch.gains, batch.noise, floor, fading_part, gain_scale
            )


class WeightByLeakage(Step):
    """For hard decisions on several tones at once. It counts what stays as the noise falls.

    Without it, an MMSE equaliser would turn into zero forcing, and do worse at a higher SNR.
    """

    def __init__(self, model: NoiseModel) -> None:
        self.model, self.revision = model, int(model.assumptions.leakage)

    def __call__(self, batch: FrameBatch) -> None:
        model, total = self.model, batch.disturbance
        if total.white and not model.assumptions.correlation:
            return
        aged = model.scheme.tone_power * total.power_gain * (1 - model.correlation**2)
        floor = total.floor(batch.noise * model.noise_rise) + aged
        if model.assumptions.known_interferer:
            floor = floor + code_distortion(model.scheme, total)
        batch.signal, batch.gains = whitened(batch.signal, batch.gains, batch.noise, floor, 0.0)


class WeightByPreamble(Step):
    """From the disturbance that the synchroniser measured on each tone.

    That differs from frame to frame, whereas `whitened` takes the same powers for every frame.
    """

    def __init__(self, frame_symbols: int) -> None:
        self.symbols = frame_symbols

    def __call__(self, batch: FrameBatch) -> None:
        assert batch.estimated_disturbance is not None
        measured, shape = batch.estimated_disturbance, batch.signal.shape
        signal, gains = (
            x.reshape(-1, self.symbols, *shape[1:]) for x in (batch.signal, batch.stated_gains())
        )
        power = measured.floor
        if measured.fading_part.any():
            power_gains = np.square(gains[..., :1, :]) + np.square(gains[..., 1:, :])
            power = power + power_gains * measured.fading_part
        scale = np.sqrt(np.float32(batch.noise) / power)

        def scaled(x: NDArray, by: NDArray) -> NDArray:
            by = np.broadcast_to(by, (*by.shape[:2], *shape[1:])).copy()  # for long inner loops
            return (x * by).reshape(shape)

        batch.signal, batch.gains = (
            scaled(signal, scale),
            scaled(gains, scale * measured.gain_scale),
        )
