"""For soft bits: scale each tone, so that all that disturbs it has the power of the noise."""

from functools import cached_property

from numpy.typing import NDArray

from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import carrier_gain
from sim.link.modulation.llr import whitened
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.estimation import EstimateChannel
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


class WeightByDisturbance(Step):
    """Counts the stages' disturbance as noise, and also the error and the age of an estimate.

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
        # A carrier offset weakens the signal, which is as bad as more noise.
        offset = assumptions.carrier_offset_tones or 0.0
        self.noise_rise = carrier_gain(offset, timing.grid.fft_size) ** -2

    @cached_property
    def _correlation(self) -> NDArray:
        tones = self.scheme.rx_tones
        return self.assumptions.estimate_correlation(self.frame, tones, self.tracked)[:, None]

    def __call__(self, batch: FrameBatch) -> None:
        total = batch.disturbance
        if total.white and not self.estimate:
            return
        floor, gain_scale = total.floor(batch.noise * self.noise_rise), self._correlation
        if self.estimate:
            shrink, error = self.estimate.estimator(total).errors(floor)
            unexplained = total.power_gain - gain_scale**2 * (total.power_gain - error)
            floor, gain_scale = floor + self.scheme.tone_power * unexplained, gain_scale * shrink
        batch.signal, batch.gains = whitened(
            batch.signal, batch.gains, batch.noise, floor, total.fading_part, gain_scale
        )


class WeightByPreamble(Step):
    """The same from the disturbance that the synchroniser measured on each tone."""

    def __call__(self, batch: FrameBatch) -> None:
        assert batch.weights is not None
        scale, gain_scale = batch.weights
        batch.signal, batch.gains = (
            batch.signal * scale,
            batch.stated_gains() * (scale * gain_scale),
        )
