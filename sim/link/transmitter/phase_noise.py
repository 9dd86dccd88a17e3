"""The phase noise of the transmitter's oscillator."""

from functools import lru_cache, partial
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.random import Stream
from sim.core.settings import Section, one_of
from sim.core.simd import LANES
from sim.core.tiles import multiply, to_rows, to_tiles
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.stage import FrameBatch, TransmitStage


class _PoleZeroModel(NamedTuple):
    carrier_hz: float
    level_db: float
    zeros_hz: tuple[float, float, float]
    poles_hz: tuple[float, float, float]


# The multiple-pole and zero models of 3GPP TR 38.803, clause 6.1.10.
_TR_38803 = (
    _PoleZeroModel(29.55e9, 32.0, (3e3, 550e3, 280e6), (1, 1.6e6, 30e6)),
    _PoleZeroModel(45e9, 35.65, (3e3, 451e3, 458e6), (1, 1.54e6, 30e6)),
    _PoleZeroModel(70e9, 39.49, (3e3, 396e3, 754e6), (1, 1.55e6, 30e6)),
)
_ZERO_EXPONENTS, _POLE_EXPONENTS = (2.37, 2.7, 2.53), (3.3, 3.3, 1.0)
_MODEL_START_HZ = 1e3  # under it the models grow without bound, and any receiver follows the drift

_PERIODS = 2**20, 3**13  # with no common factor, so that their sum takes 10^12 samples to repeat
_INTEGRATION_POINTS = 2**14
_SECONDS_PER_SAMPLE = 1e-7


class PhaseNoiseSettings(Section):
    """The phase noise of the transmitter's oscillator. Give points or model."""

    points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    """The spectrum, as rows of [offset in Hz, dBc/Hz]. There is no noise under the first offset.
    The last level holds for all higher offsets."""
    model: Annotated[str, one_of(["TR 38.803"])] | None = None
    """3GPP's model for millimetre waves, from an offset of 1 kHz."""
    carrier_hz: Annotated[float, Field(ge=1e8, le=1e12)] | None = None
    """The carrier frequency for model. The standard has parameters for 29.55, 45 and 70 GHz, and
    the nearest set is scaled to this carrier."""
    oversampling: Oversampling = 4
    """The noise is simulated at this multiple of the FFT's sample rate."""

    @model_validator(mode="after")
    def _one_spectrum(self) -> Self:
        if (self.points is None) == (self.model is None):
            raise ValueError("give exactly one of points and model")
        if (self.model is None) != (self.carrier_hz is None):
            raise ValueError("model and carrier_hz go together: give both, or points alone")
        if self.points is not None:
            rows = sorted(self.points)
            if not rows or rows[0][0] <= 0 or any(a[0] == b[0] for a, b in pairwise(rows)):
                raise ValueError(
                    f"points = {self.points}: give rows of [offset in Hz, dBc/Hz], "
                    "each with a different offset over 0"
                )
            if not -250 <= rows[-1][1] < 0 or max(level for _, level in rows) > 100:
                raise ValueError(f"points = {self.points}: give the levels in dBc/Hz, such as -95")
            object.__setattr__(self, "points", rows)
        return self

    @property
    def start_hz(self) -> float:
        return self.points[0][0] if self.points else _MODEL_START_HZ

    def density(self, offsets_hz: NDArray) -> NDArray:
        """The power in one hertz of one sideband over the carrier's, at offsets from `start_hz`."""
        if self.points:
            places, levels = np.transpose(self.points)
            return 10 ** (np.interp(np.log(offsets_hz), np.log(places), levels) / 10)
        carrier = self.carrier_hz or 0.0
        model = min(_TR_38803, key=lambda each: abs(np.log(each.carrier_hz / carrier)))
        zeros = 1 + (offsets_hz[:, None] / model.zeros_hz) ** _ZERO_EXPONENTS
        poles = 1 + (offsets_hz[:, None] / model.poles_hz) ** _POLE_EXPONENTS
        level = 10 ** (model.level_db / 10) * (carrier / model.carrier_hz) ** 2
        return level * zeros.prod(axis=1) / poles.prod(axis=1)

    def bands(self, top_hz: float) -> tuple[NDArray, NDArray]:
        """The edges of narrow bands up to `top_hz`, and the power of one sideband in each."""
        edges = np.geomspace(min(self.start_hz, top_hz), top_hz, _INTEGRATION_POINTS)
        return edges, self.density(np.sqrt(edges[1:] * edges[:-1])) * np.diff(edges)

    def step_variance(self, grid: Grid) -> float:
        """The variance of the change in the common phase, from one symbol to the next."""
        spacing = grid.spacing_for("[phase_noise]")
        edges, powers = self.bands(spacing * grid.fft_size / 2)
        tones = (edges[1:] + edges[:-1]) / 2 / spacing
        change = 2 * np.sin(np.pi * tones * grid.length / grid.fft_size) * np.sinc(tones)
        return float(2 * powers @ change**2)


class PhaseProcess:
    """The sum of two long periodic tables, each with half of the noise's spectrum.

    So any part of the process can be read at once.
    """

    def __init__(self, settings: PhaseNoiseSettings, rate_hz: float) -> None:
        from scipy.fft import irfft

        edges, powers = settings.bands(rate_hz / 2)
        above = np.r_[np.cumsum(powers[::-1])[::-1], 0]  # from the top, to keep the small values
        self.settings, self.tables = settings, []
        self.slow_variance = 0.0
        """The phase variance from the offsets that are too low for the tables."""
        for period in _PERIODS:
            borders = (np.arange((period + 1) // 2) + 0.5) * rate_hz / period
            beyond = np.interp(borders, edges, above)
            angles = 2 * np.pi * Stream("phase noise", period).uniform(len(beyond) - 1)
            lines = np.sqrt(np.abs(np.diff(beyond)) / len(_PERIODS)) * np.exp(1j * angles)
            self.tables.append(irfft(np.r_[0, lines].astype(np.complex64), period, norm="forward"))
            self.slow_variance += 2 * (above[0] - beyond[0]) / len(_PERIODS)

    def random_starts(self, stream: Stream) -> NDArray[np.int64]:
        """One for each lane."""
        return (stream.uniform(LANES) * np.prod(_PERIODS)).astype(np.int64)

    def rotations(self, starts: NDArray[np.int64], count: int) -> NDArray:
        """A row of `count` phase factors from each of `starts`."""
        phases = np.zeros((len(starts), count), np.float32)
        for table in self.tables:
            phases += table.take((starts % len(table))[:, None] + np.arange(count), mode="wrap")
        return np.cos(phases) + 1j * np.sin(phases)


@lru_cache(maxsize=4)
def _shared_process(settings_json: str, rate_hz: float) -> PhaseProcess:
    """Its tables take 10 MB, and every scheme and back-off of a run has the same."""
    return PhaseProcess(PhaseNoiseSettings.model_validate_json(settings_json), rate_hz)


class PhaseNoise(TransmitStage):
    """Independent lanes each get a constant phase too, which stands for the lowest offsets."""

    name, has_memory = "[phase_noise]", False

    def __init__(self, settings: PhaseNoiseSettings, grid: Grid, least_oversampling: int) -> None:
        self.oversampling = max(settings.oversampling, least_oversampling)
        self.grid = grid.oversampled(self.oversampling)
        self.seconds = _SECONDS_PER_SAMPLE * self.grid.length
        rate_hz = grid.spacing_for("[phase_noise]") * self.grid.fft_size
        self._process = partial(_shared_process, settings.model_dump_json(), rate_hz)

    def __call__(self, batch: FrameBatch) -> None:
        process, count = self._process(), batch.signal.size // (2 * LANES)
        if batch.first_symbols is None:
            stream = batch.stream.child("phase noise")
            slow = (2 * process.slow_variance) ** 0.5 * to_rows(stream.gaussian(1, 1)).real
            rows = process.rotations(process.random_starts(stream), count) * np.exp(1j * slow)
        else:
            rows = process.rotations(batch.first_symbols * self.grid.length, count)
        rotation = to_tiles(rows).reshape(batch.signal.shape)
        batch.signal = multiply(batch.signal, rotation, False)
        symbols = rotation.reshape(-1, self.grid.length, 2, LANES)
        means = symbols[:, self.grid.cyclic_prefix :].mean(axis=1, keepdims=True)
        batch.common_phases = means / np.maximum(
            np.linalg.norm(means, axis=2, keepdims=True), 1e-20
        )
