"""Amplifier `published`: the models that 3GPP's studies use."""

from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from sim.core.settings import one_of
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.measured import table_response

# 3GPP TR 38.803, annex A: y = Σ a_k·x·|x|^(2k), for |x| up to 1.
# fmt: off
_POLYNOMIALS = {
    "GaAs-2GHz": (
        -0.618347-0.785905j, 2.0831-1.69506j, -14.7229+16.8335j, 61.6423-76.9171j,
        -145.139+184.765j, 190.61-239.371j, -130.184+158.957j, 36.0047-42.5192j,
    ),
    "GaN-2GHz": (
        0.999952-0.00981788j, -0.0618171+0.118845j, -1.69917-0.464933j, 3.27962+0.829737j,
        -1.80821-0.454331j,
    ),
    "CMOS-28GHz": (
        0.491576+0.870835j, -1.26213+0.242689j, 7.11693+5.14105j, -30.7048-53.4924j,
        73.8814+169.146j, -96.7955-253.635j, 65.0665+185.434j, -17.5838-53.1786j,
    ),
    "GaN-28GHz": (
        -0.334697-0.942326j, 0.89015-0.72633j, -2.58056+4.81215j, 4.81548-9.54837j,
        -4.41452+8.63164j, 1.54271-2.94034j,
    ),
}
# fmt: on
_HANDSET = "R4-163314"  # a 3GPP RAN4 contribution, tabulated from its polynomials in dBm


class PublishedSettings(AmplifierSettings):
    """A published curve. Beyond the inputs that its source covers, the output stays constant."""

    type: Literal["published"] = "published"
    model: Annotated[str, one_of([*_POLYNOMIALS, _HANDSET])]
    """One of the four polynomials of 3GPP TR 38.803, or the handset amplifier of R4-163314."""

    @property
    def saturated_dbm(self) -> float | None:
        return float(_handset()[:, 1].max()) if self.model == _HANDSET else None

    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        if self.model == _HANDSET:
            return table_response(_handset(), amplitude)
        saturating, saturated = _saturation(self.model)
        return _polynomial(self.model, np.minimum(amplitude * saturating, 1)) / saturated


def _polynomial(model: str, amplitude: NDArray) -> NDArray:
    return amplitude * polyval(amplitude**2, _POLYNOMIALS[model])


@cache
def _saturation(model: str) -> tuple[float, float]:
    """The input with the highest output, and that output."""
    inputs = np.linspace(0, 1, 10_001)
    outputs = np.abs(_polynomial(model, inputs))
    return float(inputs[outputs.argmax()]), float(outputs.max())


@cache
def _handset() -> NDArray:
    return np.loadtxt(Path(__file__).with_name("r4_163314.csv"), delimiter=",", skiprows=1)
