"""Channel `multipath`."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.settings import Decibels
from sim.link.channels.base import Channel
from sim.link.channels.fading import FadingSettings, TappedDelayLine
from sim.link.ofdm.grid import Grid


class MultipathSettings(FadingSettings):
    """Rayleigh fading, with taps that are one sample apart."""

    type: Literal["multipath"] = "multipath"
    powers_db: Annotated[list[Decibels], Field(min_length=1)]
    """The mean power of each tap, in dB. The powers are scaled so that they add up to 1."""

    def build(self, grid: Grid, tones: NDArray[np.int64], times: NDArray) -> Channel:
        if len(self.powers_db) > (most := grid.length // grid.oversampling):
            raise InputError(
                f"powers_db has {len(self.powers_db)} taps, and a symbol has only {most} samples: "
                f"use at most {most} taps"
            )
        delays = np.arange(len(self.powers_db)) * grid.oversampling
        return TappedDelayLine(self, grid, tones, times, delays, self.powers_db)
