"""Channel `tdl`."""

import warnings
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError, SimWarning
from sim.core.settings import one_of
from sim.link.channels.base import Channel
from sim.link.channels.fading import FadingSettings, TappedDelayLine
from sim.link.channels.profiles import PROFILES
from sim.link.ofdm.grid import Grid


class TdlSettings(FadingSettings):
    """A standard delay profile, at its exact delays."""

    type: Literal["tdl"] = "tdl"
    profile: Annotated[str, one_of(PROFILES)]
    """TDL-D and TDL-E have a line of sight."""
    delay_spread_ns: Annotated[float, Field(gt=0, le=1e12)] | None = None
    """The RMS delay spread. TDL-A to E need it; the others have their own."""

    def build(self, grid: Grid, tones: NDArray[np.int64], times: NDArray) -> Channel:
        profile, spread = PROFILES[self.profile], self.delay_spread_ns
        if profile.scalable and spread is None:
            raise InputError(f"profile = {self.profile!r} needs delay_spread_ns: add one, like 100")
        if spread is not None and not profile.scalable:
            raise InputError(f"delay_spread_ns = {spread:g}: remove it, as {self.profile} is fixed")
        if spread is not None and spread < 1:
            unit = "seconds" if spread < 1e-3 else "microseconds"
            warnings.warn(
                f"delay_spread_ns = {spread:g} looks like {unit}, and gives almost flat fading: "
                'give nanoseconds, or a unit as in "0.3 us"',
                SimWarning,
                stacklevel=1,
            )
        sample_ns = 1e9 / (grid.spacing_for("type = 'tdl'") * grid.fft_size)
        delays = np.array(profile.delays) * (spread or 1) / sample_ns
        if delays.max() > grid.length:
            raise InputError(
                f"profile = {self.profile!r} reaches {delays.max() * sample_ns:.4g} ns, past a "
                f"whole symbol of {grid.length * sample_ns:.4g} ns: lower delay_spread_ns or "
                "the grid's spacing_hz"
            )
        return TappedDelayLine(
            self, grid, tones, times, delays, profile.powers_db, profile.line_of_sight
        )
