"""Digital predistortion as a stage of the transmitter."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.tiles import Tiles, mean_power, through_tiles, to_tiles
from sim.link.amplifiers.base import AmplifierSettings, Nonlinearity
from sim.link.amplifiers.operating_point import MISSED_BACKOFF_DB, distribution
from sim.link.ofdm.rate_change import Streams, lane_streams, resampled_rows
from sim.link.stage import CalibrationBatch, MemorylessStage
from sim.link.transmitter.inverse_curve import CURVE_POINTS, InverseCurve, solve_drive
from sim.link.transmitter.learning import LearnedPolynomial, predistorter_terms, ramp_curve
from sim.link.transmitter.settings import PredistorterSettings

_TRAINING_SAMPLES, _FADE_SAMPLES = 2**15, 64
_TRAINING_HEADROOM = 1.4  # a quarter of the training is so much stronger, to cover rarer peaks
_DRIVE_CORRECTIONS = np.array([0.5, 2.0])  # how far the polynomial may need another drive


class Predistorter(MemorylessStage):
    """It asks the amplifier for `drive` times each sample, and keeps the mean power itself."""

    name = "[predistorter]"
    curve: InverseCurve
    drive: float
    full_scale: float
    """The amplitude of its output that saturates the amplifier."""
    _apply: Callable[[Tiles], Tiles]

    def __init__(
        self, settings: PredistorterSettings, amplifier: AmplifierSettings, oversampling: int
    ) -> None:
        self.settings, self.amplifier, self.oversampling = settings, amplifier, oversampling
        self.max_input = min(settings.max_input, amplifier.highest_input)

    def calibrate(self, batch: CalibrationBatch) -> Self:
        ready = self.fitted(batch.windows(), batch.streams(), batch.full_scale)
        ready(batch)
        batch.full_scale = ready.full_scale
        return ready

    def fitted(self, windows: NDArray, streams: Streams, peak: float | None = None) -> Self:
        """Set up for a signal, given as its FFT `windows` and as `streams`.

        With `peak`, that amplitude meets the ceiling, whatever the amplifier's back-off.
        """
        ready, power = copy(self), mean_power(windows)
        ready.curve = self._curve()
        if peak:
            ready.drive = ready.curve.ceiling / peak
        else:
            envelope = distribution(np.abs(windows).ravel())
            ready.drive = ready.curve.drive(self.amplifier, *envelope) / power**0.5
        fed_power = ready._prepare(windows, streams, fixed_drive=bool(peak))
        ready.full_scale = (power / fed_power) ** 0.5
        ready._apply = ready._operator()
        asked, reached = self.amplifier.input_backoff_db, -10 * np.log10(fed_power)
        if not peak and asked is not None and reached > asked + MISSED_BACKOFF_DB:
            ready.warnings = (
                f"the amplifier cannot reach input_backoff_db = {asked:g}, as the predistorter "
                f"limits its input. It runs at {reached:.2f} dB instead",
            )
        return ready

    @abstractmethod
    def _curve(self) -> InverseCurve: ...

    @abstractmethod
    def _prepare(self, windows: NDArray, streams: Streams, fixed_drive: bool) -> float:
        """Do any learning, and return the mean power that the amplifier is then fed."""

    @abstractmethod
    def fed(self, rows: NDArray) -> NDArray:
        """What the amplifier is fed for periodic rows, at the scale where 1 saturates it."""

    def _operator(self) -> Callable[[Tiles], Tiles]:
        return lambda x: to_tiles(self.fed(lane_streams(x)) * self.full_scale).reshape(x.shape)

    def on_periods(self, periods: Tiles, known: bool) -> Tiles:
        return self._apply(periods)


class InversePredistorter(Predistorter):
    def __init__(
        self, settings: PredistorterSettings, amplifier: AmplifierSettings, oversampling: int
    ) -> None:
        if amplifier.has_memory:
            raise InputError(
                "[predistorter]: type = 'inverse' is for a memoryless curve, and this amplifier "
                "has memory: use type = 'polynomial'"
            )
        super().__init__(settings, amplifier, oversampling)

    def _curve(self) -> InverseCurve:
        inputs = np.linspace(0, self.max_input, CURVE_POINTS)
        return InverseCurve(inputs, self.amplifier.response(inputs), self.settings.ceiling)

    def _prepare(self, windows: NDArray, streams: Streams, fixed_drive: bool) -> float:
        return mean_power(through_tiles(Nonlinearity(self.fed), windows))

    def fed(self, rows: NDArray) -> NDArray:
        return self.curve(np.abs(rows) * self.drive) * np.exp(1j * np.angle(rows))

    def _operator(self) -> Callable[[Tiles], Tiles]:
        return Nonlinearity(lambda amplitude: self.fed(amplitude) * self.full_scale)


class PolynomialPredistorter(Predistorter):
    """The amplifier works at `amplifier_oversampling`, where the sample rate is `rate_hz`."""

    needs_samples = has_memory = True
    _learned: LearnedPolynomial | None = None

    def __init__(
        self,
        settings: PredistorterSettings,
        amplifier: AmplifierSettings,
        oversampling: int,
        amplifier_oversampling: int,
        rate_hz: float | None,
    ) -> None:
        super().__init__(settings, amplifier, oversampling)
        self._amplify = partial(_through, amplifier, amplifier_oversampling / oversampling, rate_hz)

    def _curve(self) -> InverseCurve:
        return ramp_curve(self._amplify, self.max_input, self.settings.ceiling)

    def _prepare(self, windows: NDArray, streams: Streams, fixed_drive: bool) -> float:
        """A search calibrates one stage many times at the same peak, so it learns only once."""
        learned = self._learned = (fixed_drive and self._learned) or self._learn(streams.rows)
        rows = streams.rows * (mean_power(windows) / streams.power) ** 0.5

        def backoff(drive: float) -> float:
            fed, at_input = learned(rows * drive), self.amplifier.input_backoff_db is not None
            return float(-10 * np.log10(streams.power_of(fed if at_input else self._amplify(fed))))

        if not fixed_drive:
            self.drive = solve_drive(backoff, self.amplifier, self.drive * _DRIVE_CORRECTIONS)
        return streams.power_of(learned(rows * self.drive))

    def _learn(self, streams: NDArray) -> LearnedPolynomial:
        wanted = _training_rows(streams) * self.drive
        headroom = np.clip(self.curve.ceiling / np.abs(wanted).max(), 1, _TRAINING_HEADROOM)
        wanted[::4] *= headroom
        used = predistorter_terms(self.settings.degree, self.settings.memory_samples)
        return LearnedPolynomial(self._amplify, self.curve, used, wanted, self.max_input)

    def fed(self, rows: NDArray) -> NDArray:
        assert self._learned is not None
        return self._learned(rows * self.drive)


def _training_rows(streams: NDArray) -> NDArray:
    """The start of each stream, faded in and out so that it is periodic without a jump."""
    from scipy.signal.windows import tukey

    rows = streams[:, : _TRAINING_SAMPLES // len(streams)]
    return rows * tukey(rows.shape[1], 2 * _FADE_SAMPLES / rows.shape[1])


def _through(
    amplifier: AmplifierSettings, ratio: float, rate_hz: float | None, rows: NDArray
) -> NDArray:
    """The amplifier as the predistorter sees it, through ideal converters at its own rate."""
    fed = resampled_rows(rows, round(rows.shape[1] * ratio))
    return resampled_rows(amplifier.amplify_periodic(fed, rate_hz), rows.shape[1])
