"""A memoryless amplifier: its settings, and the kernel that applies any AM/AM and AM/PM curve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.jit import kernel
from sim.core.settings import Section
from sim.core.simd import join, load, lookup, minimum, power, sqrt, store, to_real, to_word
from sim.core.tiles import Tiles
from sim.link.grid import Grid, Oversampling

_STEPS = 8192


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
        share = np.clip(np.arange(_STEPS + 2) / _STEPS, 1e-9, 1 - 1e-9)
        amplitude = share / (1 - share)
        gain = (response(amplitude) / amplitude).astype(np.complex64)
        self.tables = tuple(part.copy() for g in (gain, np.diff(gain)) for part in (g.real, g.imag))

    def __call__(self, samples: Tiles) -> Tiles:
        """In place."""
        _distort(samples, *self.tables)
        return samples


@kernel
def _distort(x: Tiles, re: NDArray, im: NDArray, re_slope: NDArray, im_slope: NDArray) -> None:
    for t in range(len(x)):
        for k in range(x.shape[1]):
            value = load(x, t, k)
            amplitude = sqrt(power(value))
            place = minimum(amplitude / (amplitude + 1.0), 1.0) * _STEPS
            i = to_word(place)
            slope = join(lookup(re_slope, i), lookup(im_slope, i))
            gain = join(lookup(re, i), lookup(im, i)) + slope * (place - to_real(i))
            store(x, t, k, value * gain)
