"""The inverse of a memoryless amplifier's curve, and the drive that gives a back-off through it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.operating_point import unreachable_backoff

CURVE_POINTS = 4096
_DRIVES_DB = -90.0, 20.0  # the range of the wanted mean output power, over the ceiling's


class InverseCurve:
    """It inverts `outputs`, the response to `inputs` that rise from 0. In both, 1 is saturation.

    Only the rising part of the curve is used, so the ceiling may end lower than `ceiling`.
    """

    def __init__(self, inputs: NDArray, outputs: NDArray, ceiling: float) -> None:
        levels = np.abs(outputs)
        rising = np.r_[False, levels[1:] > np.maximum.accumulate(levels)[:-1]]
        if not rising.any():
            raise InputError(
                "the amplifier's output does not rise with its input, so a predistorter cannot "
                "invert it: check the amplifier's curve"
            )
        self._levels, self._inputs = np.r_[0, levels[rising]], np.r_[0, inputs[rising]]
        phases = np.unwrap(np.angle(outputs[rising]))
        self._phases = np.r_[phases[0], phases]
        self.ceiling = min(ceiling, float(self._levels[-1]))

    def __call__(self, wanted: NDArray) -> NDArray:
        """The complex input that gives each wanted amplitude, or the ceiling, with no phase."""
        level = np.minimum(wanted, self.ceiling)
        amplitude = np.interp(level, self._levels, self._inputs)
        return amplitude * np.exp(-1j * np.interp(level, self._levels, self._phases))

    def drive(self, amplifier: AmplifierSettings, levels: NDArray, shares: NDArray) -> float:
        """The wanted rms output that gives the amplifier its back-off, for an envelope of unit
        power with this distribution. An input back-off out of reach gives the highest drive."""

        def backoff(drive: float) -> float:
            at_input = amplifier.input_backoff_db is not None
            wanted = drive * levels
            amplitudes = np.abs(self(wanted)) if at_input else np.minimum(wanted, self.ceiling)
            return float(-10 * np.log10(shares @ amplitudes**2))

        return solve_drive(backoff, amplifier, self.ceiling * 10 ** (np.array(_DRIVES_DB) / 20))


def solve_drive(
    backoff: Callable[[float], float], amplifier: AmplifierSettings, ends: NDArray
) -> float:
    """The drive between `ends` that gives the back-off in the amplifier's settings.

    `backoff` gives that kind of back-off for any drive, and falls as the drive rises.
    """
    from scipy.optimize import brentq

    wanted = amplifier.output_backoff_db or amplifier.input_backoff_db or 0.0
    low, high = np.log(ends)
    if (least := backoff(float(ends[1]))) > wanted:
        if amplifier.output_backoff_db:
            raise unreachable_backoff(wanted, least)
        return float(ends[1])
    if backoff(float(ends[0])) < wanted:
        return float(ends[0])
    return float(np.exp(brentq(lambda x: backoff(np.exp(x)) - wanted, low, high, xtol=1e-5)))
