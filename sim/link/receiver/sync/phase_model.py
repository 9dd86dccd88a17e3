"""How far a receiver expects the phase to move through a frame.

A late sample clock rotates each tone in proportion to its index. So a symbol has two angles: its
phase, and its phase slope in radians per tone. Each angle has a rate, in radians a symbol.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.receiver.assumptions import Assumptions

CLOCK_SPREAD = 60e-6
"""The standard deviation of a clock offset of unknown size."""
_CARRIER_SPREAD = 1.0  # the same for the phase rate of a carrier offset
_OSCILLATOR_NOISE = 0.015, 0.001  # a real oscillator's steps in the phase and in its rate
_CLOCK_NOISE = 1e-4, 1e-6  # variances of such steps in the slope, over that of the slope's rate
_FADING_NOISE = 1.0, 0.1  # the same for either angle, over the variance that fading gives its rate
_NEGLIGIBLE_ANGLE = 2e-3  # radians: an error vector of -54 dB


def phase_rate_per_tone(grid: Grid) -> float:
    """The phase advance per symbol, in radians, for a carrier offset of one tone."""
    return 2 * np.pi * grid.length / grid.fft_size


class PhaseModel:
    """An offset is taken as Gaussian with a mean of 0, and its assumed size as the deviation."""

    def __init__(
        self, grid: Grid, frame: FrameFormat, tones: NDArray[np.int64], assumptions: Assumptions
    ) -> None:
        self.grid, self.frame, self.tones, self.assumptions = grid, frame, tones, assumptions
        per_tone = phase_rate_per_tone(grid)
        offset, clock = assumptions.carrier_offset_tones, assumptions.clock_offset
        self.carrier_variance = (_CARRIER_SPREAD if offset is None else offset * per_tone) ** 2
        """Of the phase rate that the carrier offset gives."""
        self.clock_variance = ((CLOCK_SPREAD if clock is None else clock) * per_tone) ** 2
        """Of the slope rate that the clock offset gives."""

    def _shows(self, rate_variance: float) -> bool:
        return rate_variance**0.5 * self.frame.symbols > _NEGLIGIBLE_ANGLE

    @property
    def has_carrier_offset(self) -> bool:
        return self._shows(self.carrier_variance)

    @property
    def needs_tracking(self) -> bool:
        """Fading alone is followed only over several symbols, and if no interpolation does."""
        clock = self._shows(self.clock_variance * float(np.abs(self.tones).max()) ** 2)
        fading = self.frame.symbols > 1 and self._shows(self._gain_change)
        fading = fading and not self.frame.interpolates
        noisy = self.assumptions.phase_step_variance * self.frame.symbols > _NEGLIGIBLE_ANGLE**2
        return self.has_carrier_offset or clock or fading or noisy

    @cached_property
    def _gain_change(self) -> float:
        """The mean of |h(t + 1) - h(t)|², from one symbol to the next."""
        correlation = self.assumptions.correlation
        return 2 * max(1 - float(correlation(np.ones(1))[0]), 0) if correlation else 0.0

    @cached_property
    def fading_variances(self) -> NDArray:
        """Of both rates. Paths that fade move the mean delay, which gives the phase a slope."""
        if not self._gain_change:
            return np.zeros(2)
        slope_share = self.assumptions.profile.coherence(self.tones, self.tones - self.tones.mean())
        return self._gain_change * np.array([1, slope_share])

    def process_noise(self, fading_variances: NDArray) -> NDArray:
        """For each angle (..., 2), the variances of the steps in it and in its rate."""
        assumed, steps = self.assumptions, fading_variances[..., None] * np.array(_FADING_NOISE)
        steps[..., 0, 0] += assumed.phase_step_variance
        if assumed.recorded or assumed.carrier_offset_tones is None:
            steps[..., 0, :] += np.square(_OSCILLATOR_NOISE) * self.has_carrier_offset
            steps[..., 1, :] += np.array(_CLOCK_NOISE) * self.clock_variance
        return steps
