"""Channel `tdl`."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError, warn_user
from sim.core.settings import one_of
from sim.link.channels.base import Channel
from sim.link.channels.fading import FadingSettings, TappedDelayLine
from sim.link.channels.profiles import PROFILES
from sim.link.ofdm.grid import Grid


class TdlSettings(FadingSettings):
    """A tapped delay line with a profile from 3GPP. Its delays are not rounded to whole samples."""

    type: Literal["tdl"] = "tdl"
    profile: Annotated[str, one_of(PROFILES)]
    """The name of the delay profile. TDL-D and TDL-E have a line of sight."""
    delay_spread_ns: Annotated[float, Field(gt=0, le=1e12)] | None = None
    """The RMS delay spread. TDL-A to TDL-E need it. The other profiles have fixed delays."""

    def build(self, grid: Grid, tones: NDArray[np.int64], times: NDArray) -> Channel:
        profile, spread = PROFILES[self.profile], self.delay_spread_ns
        if profile.scalable and spread is None:
            raise InputError(f"profile = {self.profile!r} needs delay_spread_ns: add one, like 100")
        if spread is not None and not profile.scalable:
            raise InputError(
                f"delay_spread_ns = {spread:g}: remove it, as {self.profile} has fixed delays"
            )
        if spread is not None and spread < 1:
            unit = "seconds" if spread < 1e-3 else "microseconds"
            warn_user(
                f"delay_spread_ns = {spread:g} looks like {unit}, and gives almost flat fading: "
                'give nanoseconds, or a unit as in "0.3 us"'
            )
        sample_ns = 1e9 / (grid.spacing_for("type = 'tdl'") * grid.fft_size)
        delays = np.array(profile.delays) * (spread or 1) / sample_ns
        if delays.max() > grid.length:
            shorter = "lower delay_spread_ns" if profile.scalable else "choose a shorter profile"
            raise InputError(
                f"profile = {self.profile!r}: its longest delay is {delays.max() * sample_ns:.4g} "
                f"ns, and a whole symbol lasts only {grid.length * sample_ns:.4g} ns; {shorter}, "
                "or lower spacing_hz in [grid]"
            )
        return TappedDelayLine(
            self, grid, tones, times, delays, profile.powers_db, profile.line_of_sight
        )
