"""Amplifier `captured`: a model with memory, fitted to recordings of a real amplifier."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from sim.core.errors import InputError, warn_user
from sim.core.settings import FilePath
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.fitting.fit import fit_model, open_captures
from sim.link.amplifiers.fitting.model import AmplifierModel, read_model
from sim.link.amplifiers.fitting.slower import at_lower_rate
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.rate_change import resampled_rows

MOST_RATE_RATIO = 1024
"""The captures' sample rate over the FFT's, beyond which the memory has almost no effect."""
_SLOWER_FROM = 2.0  # times the link's rate: from there on, a model is fitted anew at that rate
_SECONDS_PER_SAMPLE = 1.5e-7


def _as_model(value: Any) -> Any:
    """What `sim.fit_amplifier` returns holds one."""
    return getattr(value, "model", value)


class CapturedSettings(AmplifierSettings):
    """A real amplifier, fitted to recordings. Their highest amplitude counts as saturation."""

    type: Literal["captured"] = "captured"
    input_file: FilePath | None = None
    """A recording of the amplifier's input, in any format that `analyse` reads."""
    output_file: FilePath | None = None
    """A recording of the amplifier's output. It may have any delay, gain and length."""
    sample_rate_hz: Annotated[float, Field(gt=0, le=1e15)] | None = None
    """The sample rate of both recordings. Default: what their files say."""
    file: FilePath | None = None
    """A model that `sncsim fit --save` wrote, in place of the recordings."""
    model: Annotated[AmplifierModel, BeforeValidator(_as_model)] | None = None
    """The model itself, in place of a file: a table, or what `sim.fit_amplifier` returns."""
    memory: bool = True
    """With false, only the curve for a steady input is used. That is quicker, and it allows the
    inverse predistorter."""

    def with_files_read(self) -> Self:
        given = [
            key for key in ("input_file", "output_file", "file", "model") if getattr(self, key)
        ]
        if given not in (["input_file", "output_file"], ["file"], ["model"]):
            found = f"has {' and '.join(given)}" if given else "has no captures"
            raise InputError(f"type = 'captured' {found}: give input_file and output_file, or file")
        model, rate = read_model(Path(self.file)) if self.file else self.model, self.sample_rate_hz
        if model is None:
            with open_captures(Path(str(self.input_file)), Path(str(self.output_file))) as (x, y):
                model = fit_model(x, y, rate or x.rate or y.rate).model
        if rate and not np.isclose(rate, model.sample_rate_hz or rate, rtol=1e-6):
            raise InputError(
                f"sample_rate_hz = {rate:g}, but the model was fitted at {model.sample_rate_hz:g}: "
                "remove sample_rate_hz"
            )
        model = model.model_copy(update={"sample_rate_hz": model.sample_rate_hz or rate})
        files = dict.fromkeys(("input_file", "output_file", "file", "sample_rate_hz"))
        return self.model_copy(update=files | {"model": model})

    def resolved(self, grid: Grid) -> Self:
        super().resolved(grid)
        if not self.memory:
            return self
        spacing, rate = grid.spacing_for("type = 'captured'"), self._model.sample_rate_hz
        if rate is None:
            raise InputError("the captures do not say their sample rate: give sample_rate_hz")
        low, high = (grid.tones[[0, -1]] + [-0.5, 0.5]) * spacing / rate
        if max(-low, high) > 0.5:
            raise InputError(
                f"the signal is wider than the capture: it reaches {max(-low, high) * rate:.4g} Hz "
                f"from DC, which is {2 * max(-low, high):.2f} times what a sample rate of {rate:g} "
                "holds. Check spacing_hz and sample_rate_hz, or set memory = false"
            )
        if message := self._model.wider(*_occupied(low, high)):
            warn_user(f"[amplifier]: {message}")
        ratio, oversampling = rate / (spacing * grid.fft_size), max(self.oversampling, 4)
        if ratio <= _SLOWER_FROM * oversampling:
            return self
        if ratio <= MOST_RATE_RATIO:
            lower = _at_lower_rate(
                self._model.model_dump_json(), spacing * grid.fft_size * oversampling, oversampling
            )
            return self.model_copy(update={"model": lower})
        warn_user(
            f"[amplifier]: the captures' sample rate is {ratio:.0f} times the FFT's. The "
            "amplifier's memory has almost no effect on so narrow a signal, "
            "so memory = false is used"
        )
        return self.model_copy(update={"memory": False})

    @property
    def _model(self) -> AmplifierModel:
        assert self.model is not None, "its files are not read yet"
        return self.model

    @property
    def has_memory(self) -> bool:
        return self.memory

    @property
    def counts_in_samples(self) -> bool:
        return False

    @property
    def known_band_hz(self) -> float | None:
        return (self._model.sample_rate_hz or 0) / 2 if self.memory else None

    @property
    def highest_input(self) -> float:
        return 1.0

    def seconds(self, grid: Grid, oversampling: int) -> float:
        if not self.memory:
            return 0.0
        ratio = (self._model.sample_rate_hz or 0) / (grid.sample_rate_hz(1) or 1)
        return _SECONDS_PER_SAMPLE * grid.length * max(ratio, oversampling)

    def drive_warnings(self, peak: float, mean_power: float) -> Iterator[str]:
        yield from filter(None, [self._model.stronger(peak, mean_power)])

    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        return self._model.steady_response(amplitude)

    def amplify(self, samples: NDArray) -> NDArray:
        """At the captures' sample rate."""
        return self._model.amplify(samples, "constant") if self.memory else super().amplify(samples)

    def amplify_periodic(self, rows: NDArray, rate_hz: float | None) -> NDArray:
        """The model works at the captures' rate, or within 1% of it, where the FFT is quick."""
        from scipy.fft import next_fast_len

        if not self.memory:
            return self.amplify(rows)
        length = own = rows.shape[1]
        if rate_hz and (rate := self._model.sample_rate_hz):
            own = round(length * rate / rate_hz)
        at_own_rate = resampled_rows(rows, own if own == length else next_fast_len(own))
        return resampled_rows(self._model.amplify(at_own_rate), length)


@lru_cache(maxsize=4)
def _at_lower_rate(model_json: str, rate_hz: float, oversampling: int) -> AmplifierModel:
    """The cases of a sweep share it."""
    return at_lower_rate(AmplifierModel.model_validate_json(model_json), rate_hz, oversampling)


def _occupied(low: float, high: float) -> tuple[float, float]:
    """The middle 99% of a flat band, which is how a capture's band is stated."""
    margin = 0.005 * (high - low)
    return low + margin, high - margin
