"""The power amplifier as a stage of the transmitter."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.tiles import Tiles
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.operating_point import OperatingPoint
from sim.link.ofdm.grid import Grid
from sim.link.stage import FrameBatch, TransmitStage


class Amplifier(TransmitStage):
    """It works once it has an operating point, which the transmitter's calibration gives it."""

    name = "an amplifier with memory"
    point: OperatingPoint
    input_power: float
    _amplify: Callable[[Tiles], Tiles]

    def __init__(self, settings: AmplifierSettings, grid: Grid, least_oversampling: int) -> None:
        if settings.has_memory and settings.oversampling < least_oversampling:
            raise InputError(
                f"[amplifier]: oversampling = {settings.oversampling} is too low for the scheme's "
                f"own samples: use {least_oversampling} or more"
            )
        self.settings, self.oversampling = settings, max(settings.oversampling, least_oversampling)
        self.needs_samples = self.has_memory = settings.has_memory
        self.seconds = 1e-7 * grid.length * self.oversampling if settings.has_memory else 0.0

    def calibrated(self, windows: NDArray[np.complex64]) -> Self:
        return self.at(*OperatingPoint.for_samples(self.settings, windows))

    def at(self, point: OperatingPoint, input_power: float) -> Self:
        """The same amplifier, at this operating point for samples of this mean power."""
        driven = copy(self)
        driven.point, driven.input_power = point, input_power
        driven._amplify = point.on_tiles(input_power)
        return driven

    def __call__(self, batch: FrameBatch) -> None:
        batch.signal = self._amplify(batch.signal)
