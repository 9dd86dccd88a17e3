"""A modulator whose Q branch has the wrong gain and phase."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sim.core.settings import Section
from sim.core.tiles import Tiles
from sim.link.stage import MemorylessStage


class IqImbalanceSettings(Section):
    """IQ imbalance in the transmitter. It puts an image of each tone k on the tone -k."""

    gain_db: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """The gain of the Q branch over that of the I branch."""
    phase_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """How far the angle between the branches is from 90°."""

    @property
    def gains(self) -> tuple[float, complex]:
        """The gains of the signal and of its conjugate. They keep the mean power and the phase."""
        branch = 10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg))
        image = (1 - branch) / (1 + branch)
        signal = (1 + abs(image) ** 2) ** -0.5
        return float(signal), complex(signal * image)


class IqImbalance(MemorylessStage):
    name, fixed_rate = "[iq_imbalance]", False

    def __init__(self, settings: IqImbalanceSettings, oversampling: int) -> None:
        signal, image = settings.gains
        self.oversampling = oversampling
        parts = [[signal + image.real, image.imag], [image.imag, signal - image.real]]
        self._matrix = np.array(parts, np.float32)

    def on_periods(self, periods: Tiles, known: bool) -> Tiles:
        return np.einsum("ij,tkjl->tkil", self._matrix, periods, order="C")
