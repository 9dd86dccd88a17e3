"""The power amplifier as a stage of the transmitter."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from sim.core.errors import InputError
from sim.core.tiles import Tiles, mean_power
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.operating_point import OperatingPoint, distribution
from sim.link.ofdm.grid import Grid
from sim.link.stage import CalibrationBatch, MemorylessStage

_HIGH_RATES = 8, 16, 32, 64


class Amplifier(MemorylessStage):
    """It works once it has an operating point, which the transmitter's calibration gives it.

    One with memory needs samples, at its own rate.
    """

    name = "an amplifier with memory"
    point: OperatingPoint
    input_power: float
    _amplify: Callable[[Tiles], Tiles]

    def __init__(self, settings: AmplifierSettings, grid: Grid, least_oversampling: int) -> None:
        self.settings, self.oversampling = settings, max(settings.oversampling, least_oversampling)
        if settings.counts_in_samples and settings.oversampling < least_oversampling:
            raise InputError(
                f"[amplifier]: oversampling = {settings.oversampling} is lower than that of the "
                f"amplifier's input: use {least_oversampling} or more"
            )
        self.needs_samples = self.has_memory = self.fixed_rate = settings.has_memory
        self.seconds = settings.seconds(grid, self.oversampling)
        self.rate_hz = grid.sample_rate_hz(self.oversampling)

    def calibrate(self, batch: CalibrationBatch) -> Self:
        # At a high rate every third sample is enough, as those fall on every phase of the signal.
        windows, settings = batch.windows(3 if batch.rate in _HIGH_RATES else 1), self.settings
        power, envelope = mean_power(windows), distribution(np.abs(windows).ravel())
        if batch.full_scale:
            settings = settings.with_backoff(float(10 * np.log10(batch.full_scale**2 / power)))
        signal = batch.streams() if self.has_memory else envelope
        ready = self.at(OperatingPoint(settings, signal, self.rate_hz), power, envelope.levels[-1])
        ready(batch)
        return ready

    def at(self, point: OperatingPoint, input_power: float, crest_factor: float) -> Self:
        """The same amplifier, at this operating point for samples of this mean power."""
        driven = copy(self)
        driven.point, driven.input_power = point, input_power
        driven._amplify, driven.warnings = point.on_tiles(input_power), point.warnings(crest_factor)
        return driven

    @property
    def saturated_power(self) -> float:
        """The saturated output power, at the scale of the output's samples."""
        return self.point.saturation * self.input_power

    def on_periods(self, periods: Tiles, known: bool) -> Tiles:
        return self._amplify(periods)
