"""Channel estimation from several training symbols in a frame."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, by_frame, to_rows, weigh
from sim.link.disturbance import Disturbance, PerTone
from sim.link.frame_timing import FrameTiming
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.estimation import EstimateChannel
from sim.link.receiver.sync.decisions import frames_to_tiles
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.receiver.sync.training_alignment import align
from sim.link.receiver.time_interpolation import TimeInterpolation
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch


class InterpolateChannel(EstimateChannel):
    """Both estimators interpolate in time by the assumed Doppler. LMMSE also filters the tones."""

    def __init__(
        self,
        scheme: Scheme,
        assumptions: Assumptions,
        timing: FrameTiming,
        lmmse: bool,
        phase: PhaseModel,
    ) -> None:
        super().__init__(scheme, assumptions, timing, lmmse)
        self.assumptions, self.phase = assumptions, phase

    @cached_property
    def _time(self) -> TimeInterpolation:
        return TimeInterpolation.of(self.frame, self.assumptions.correlation)

    def errors(
        self, total: Disturbance, noise: PerTone, correlation: NDArray
    ) -> tuple[PerTone, NDArray]:
        """The interpolation has allowed for `correlation`, so no gain needs scaling for it."""
        estimator, time = self.estimator(total), self._time
        shrinks, errors = zip(*(estimator.errors(noise * f) for f in time.noise), strict=True)
        passed = sum(
            weights[:, None] ** 2 * error
            for weights, error in zip(time.weights.T, errors, strict=True)
        )
        return shrinks[0], total.power_gain * (1 - correlation**2) + passed

    def _data_gains(self, training: Tiles, batch: FrameBatch) -> Tiles:
        time, total = self._time, batch.disturbance
        if self.phase.needs_tracking:
            training = self._aligned(training, batch)
        modes = _mixed(time.modes, training).reshape(-1, len(time.modes), *training.shape[1:])
        gains = np.empty_like(modes)
        for index, (noise, weights) in enumerate(zip(time.noise, time.modes, strict=True)):
            # Every training symbol has the same distortion, so that does not average out.
            own = self._gains(modes[:, index].copy(), batch, noise, weights.sum() ** 2)
            if index and self.profile is None:  # least squares would let a weak mode's noise in
                floor, errors = (
                    total.floor(batch.noise) + total.interference,
                    self.estimator(total).errors,
                )
                shrink = errors(floor * noise)[0] / errors(floor * time.noise[0])[0]
                own = weigh(own, np.full(own.shape[1], shrink, np.complex64))
            gains[:, index] = own
        return _mixed(time.weights, gains.reshape(-1, *training.shape[1:]))

    def _aligned(self, training: Tiles, batch: FrameBatch) -> Tiles:
        count, total = len(self.frame.training_places), batch.disturbance
        rows = np.stack([by_frame(to_rows(x), count) for x in batch.by_antenna(training)], axis=1)
        weights = np.asarray(1 / (total.floor(batch.noise) + total.interference + 1e-12))
        variance = batch.offset_variance
        if variance is None:
            variance = np.array(self.phase.carrier_variance)
        rows, batch.training_angles = align(rows, weights, self.phase, variance)
        return frames_to_tiles(np.concatenate(rows.swapaxes(0, 1)))


def _mixed(matrix: NDArray, x: Tiles) -> Tiles:
    """A real matrix times each frame's consecutive tiles."""
    frames = x.reshape(-1, matrix.shape[1], x[0].size)
    return (matrix.astype(np.float32) @ frames).reshape(-1, *x.shape[1:])
