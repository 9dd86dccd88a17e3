"""A memoryless amplifier: its settings, and its AM/AM and AM/PM curve as a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.settings import Section
from sim.core.tiles import Tiles
from sim.link.amplifiers.envelope_maps import GAIN_STEPS, apply_gains
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling


class AmplifierSettings(Section, ABC):
    type: str
    input_backoff_db: Annotated[float, Field(ge=-20, le=60)] | None = None
    """The input power that saturates, over the mean input power. Give this or the next."""
    output_backoff_db: Annotated[float, Field(gt=0, le=60)] | None = None
    """The saturated output power over the mean output power."""
    oversampling: Oversampling = 4
    """The amplifier works on this many samples for each one of the FFT."""

    @model_validator(mode="after")
    def _one_backoff(self) -> Self:
        if (self.input_backoff_db is None) == (self.output_backoff_db is None):
            raise ValueError("give exactly one of input_backoff_db and output_backoff_db")
        return self

    def resolved(self, grid: Grid) -> Self:
        """The same settings with files read in, so that they stand alone."""
        grid.samples(self.oversampling)
        return self

    @abstractmethod
    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        """The complex output for an input amplitude. Both are 1 at saturation."""


class Nonlinearity:
    """Applies `response` to each sample, by interpolating its gain in a table.

    The table is even in a / (1 + a), so it covers every amplitude a and is finest around 1.
    """

    def __init__(self, response: Callable[[NDArray], NDArray]) -> None:
        share = np.clip(np.arange(GAIN_STEPS + 2) / GAIN_STEPS, 1e-9, 1 - 1e-9)
        amplitude = share / (1 - share)
        gain = (response(amplitude) / amplitude).astype(np.complex64)
        parts = (gain.real, gain.imag) if gain.imag.any() else (gain.real,)
        self.table = (
            np.concatenate([np.c_[g[:-1], np.diff(g)] for g in parts]).view(np.uint64).ravel()
        )

    def __call__(self, samples: Tiles) -> Tiles:
        """In place."""
        return apply_gains(samples, self.table)
