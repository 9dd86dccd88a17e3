"""What 3GPP's test receiver measures besides the spectrum: each tone after the FFT."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles, multiply
from sim.link.transmitter.calibration import Calibration
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.spectrum import SpectrumCounts, SpectrumProbe


@dataclass(frozen=True, kw_only=True)
class HandsetCounts(SpectrumCounts):
    """The lists are sums over the data symbols."""

    tone_powers: list[float] = field(default_factory=list)
    """On the tones from -n to n - 1."""
    ideal_powers: list[float] = field(default_factory=list)
    """On the scheme's own tones, as are the next two."""
    products_real: list[float] = field(default_factory=list)
    """Of each value with the conjugate of its ideal."""
    products_imag: list[float] = field(default_factory=list)
    max_output_share: float | None = None
    """The mean power at the antenna over the saturated power. It is alike in every batch."""


class HandsetProbe(SpectrumProbe):
    """It reads the tones from -`reach` to `reach` - 1."""

    counts_type = HandsetCounts

    def __init__(self, transmitter: Transmitter, oversampling: int, reach: int) -> None:
        super().__init__(transmitter, oversampling)
        self.tones = np.arange(-reach, reach)
        self.own = transmitter.scheme.tones + reach

    @cached_property
    def _demodulate(self) -> Callable[[Tiles], Tiles]:
        return self.transmitter.rates.demodulator(self.oversampling, self.tones)

    def _sums(self, values: Tiles, ideal: Tiles, gain: NDArray | None) -> dict[str, NDArray]:
        own = values.take(self.own, axis=1)
        products = multiply(own, ideal, True).sum(axis=(0, 3), dtype=float)
        return super()._sums(own, ideal, gain) | {
            "tone_powers": np.square(values).sum(axis=(0, 2, 3), dtype=float),
            "ideal_powers": np.square(ideal).sum(axis=(0, 2, 3), dtype=float),
            "products_real": products[:, 0],
            "products_imag": products[:, 1],
        }

    def _constants(self, calibration: Calibration) -> dict[str, Any]:
        return {"max_output_share": calibration.output_share}
