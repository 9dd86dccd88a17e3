"""An amplifier's settings, and a memoryless one's AM/AM and AM/PM curve as a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.random import Stream
from sim.core.tiles import Tiles, to_rows, to_tiles
from sim.link.amplifiers.envelope_maps import GAIN_STEPS, apply_gains
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.plugins.packaging import Trial
from sim.link.plugins.pluggable import LinkPart

_TRIAL_AMPLITUDES = np.geomspace(0.01, 4, 512)
_MOST_MEMORY = 4096  # samples
_SATURATION_RANGE = 0.79, 1.1  # for the highest output among those; a soft curve is still rising


class AmplifierSettings(LinkPart, ABC):
    free_keys: ClassVar[tuple[str, ...]] = ("input_backoff_db", "output_backoff_db")

    type: str
    input_backoff_db: Annotated[float, Field(ge=-20, le=60)] | None = None
    """The saturating input power over the mean input power. Give this or output_backoff_db."""
    output_backoff_db: Annotated[float, Field(gt=0, le=60)] | None = None
    """The saturated output power over the mean output power."""
    oversampling: Oversampling = 4
    """The amplifier works at this multiple of the FFT's sample rate."""

    @model_validator(mode="after")
    def _one_backoff(self) -> Self:
        if (self.input_backoff_db is None) == (self.output_backoff_db is None):
            raise ValueError(
                "give exactly one of input_backoff_db and output_backoff_db, "
                "or neither with [limits]. A search then finds the least back-off that meets them"
            )
        return self

    def with_files_read(self) -> Self:
        """The same settings with their files read in, so that they need no file."""
        return self

    def resolved(self, grid: Grid) -> Self:
        """The same settings, checked against the grid. Their files have been read."""
        grid.samples(self.oversampling)
        return self

    @abstractmethod
    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        """The complex output for an input amplitude. Both are 1 at saturation."""

    @property
    def has_memory(self) -> bool:
        """If so, `amplify` is used in place of `response`."""
        return False

    @property
    def counts_in_samples(self) -> bool:
        """Whether its memory is a number of samples, so that no other oversampling will do."""
        return self.has_memory

    def with_backoff(self, input_backoff_db: float) -> Self:
        keys = {"input_backoff_db": input_backoff_db, "output_backoff_db": None}
        return self.model_copy(update=keys)

    def amplify(self, samples: NDArray) -> NDArray:
        """The output for rows of consecutive samples. An amplitude of 1 is saturation in both."""
        return self.response(np.abs(samples)) * np.exp(1j * np.angle(samples))

    def amplify_periodic(self, rows: NDArray, rate_hz: float | None) -> NDArray:
        """The same for rows whose first sample follows their last, at this sample rate."""
        if not self.has_memory:
            return self.amplify(rows)
        margin = min(rows.shape[1], _MOST_MEMORY)
        return self.amplify(np.pad(rows, ((0, 0), (margin, margin)), "wrap"))[:, margin:-margin]

    def seconds(self, grid: Grid, oversampling: int) -> float:
        """Rough time for one symbol, beyond the link's own formula."""
        return 1e-7 * grid.length * oversampling if self.has_memory else 0.0

    @property
    def saturated_dbm(self) -> float | None:
        """The saturated output power, if the model has an absolute scale."""
        return None

    @property
    def highest_input(self) -> float:
        """The amplitude beyond which the model knows nothing, so a predistorter stays under it."""
        return np.inf

    @property
    def known_band_hz(self) -> float | None:
        """How far from the carrier the model puts anything out, if that has a limit."""
        return None

    def drive_warnings(self, peak: float, mean_power: float) -> Iterator[str]:
        """Say where an input lies beyond what the model knows. 1 stands for saturation."""
        yield from ()

    def try_out(self, grid: Grid, frame: FrameFormat) -> Trial:
        if not self.has_memory:
            return Trial(to_tiles(self.response(_TRIAL_AMPLITUDES).reshape(8, -1)))
        return Trial(to_tiles(self.amplify(to_rows(Stream("trial").gaussian(1, 1024)) / 2)))

    def check_trial(self, trial: Trial) -> Iterator[str]:
        peak, (low, high) = float(np.abs(to_rows(trial.output)).max()), _SATURATION_RANGE
        if not (self.has_memory or low < peak < high):
            yield (
                f"reaches an output of {peak:.3g} for inputs up to {_TRIAL_AMPLITUDES[-1]:g}, but "
                "back-offs take 1 for saturation: scale the response so that it levels off at 1"
            )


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
