"""Tuning crest reduction on a few fixed symbols, until it just meets each limit at the antenna.

Each limit has one weight, which holds on the tones that it covers. A tone under several limits
takes their sum, and a tone under none takes the weight of the nearest tone that has one. Under
a standard, that does not hold for an allocation's gaps, which it leaves free.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.link.amplifiers.operating_point import UnreachableBackoffError
from sim.link.transmitter.crest_reduction import CrestReduction
from sim.link.transmitter.predistorter import Predistorter
from sim.link.transmitter.settings import (
    LEAST_WEIGHT,
    MOST_CLIP_RATIO_DB,
    MOST_WEIGHT,
    CrestReductionSettings,
)
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts, Probe
from sim.measure.limits import EVM, Limits
from sim.measure.trials import Output, try_transmitter

TOLERANCE_DB = 0.06
"""A margin this close to its aim has met it."""
_SYMBOLS, _MOST_TRIALS = 128, 12
_MOST_CLIP_STEPS, _TRIALS_PER_CLIP_STEP = 8, 6
_ROUGH_SHARE = 0.3  # of the EVM's distance from its aim
_WEIGHT_RANGE_DB = 10 * np.log10([LEAST_WEIGHT, MOST_WEIGHT])
_MOST_WEIGHT_STEP_DB, _MOST_CLIP_STEP_DB = 12.0, 4.0
_SLOPES = 0.12, 1.0, 3.0  # of a margin against its weight, both in dB: least, first and most
_UNREACHABLE_DB = 1000.0
_LEAST_MOVE_DB = 0.2  # a smaller step shows no slope, as the other weights move too


class TuningRequest(NamedTuple):
    peak_db: float | None
    """The clipping level over the predistorter's or amplifier's limit. None keeps the back-off."""
    least_clip_ratio_db: float | None
    """If given, the clip ratio is tuned to the EVM limit, but goes no lower."""
    weights_db: list[float]
    """To start from, one for each limit on the spectrum."""
    aims_db: list[float]
    """The margin to end at, for each limit."""


@dataclass(frozen=True, kw_only=True)
class TuningCounts(Counts):
    """Where a tuning ended. It is a task of one batch, so nothing here is ever added."""

    clip_ratio_db: float = 0.0
    weights_db: list[float] = field(default_factory=list)
    margins_db: list[float] = field(default_factory=list)
    leakage: list[float] = field(default_factory=list)
    """Under each limit on the spectrum. Times its weight, it is what that limit costs."""
    input_backoff_db: float = 0.0
    power: float = 0.0
    distortion: float = 0.0

    @property
    def output(self) -> Output:
        return Output(self.power, self.distortion)


def crest_settings(
    base: CrestReductionSettings, limits: Limits, clip_ratio_db: float, weights_db: list[float]
) -> CrestReductionSettings:
    """Without a limit on the spectrum, it has no weights, and keeps its default depth."""
    rows = _weight_rows(limits, weights_db) if limits.spectral else None
    return base.model_copy(update={"clip_ratio_db": clip_ratio_db, "weights": rows})


def _weight_rows(limits: Limits, weights_db: list[float]) -> list[list[float]]:
    tones = limits.grid.oversampled(limits.spectrum.oversampling).bins
    weights = np.zeros(len(tones))
    for limit, weight_db in zip(limits.spectral, weights_db, strict=True):
        for low, high in limit.bands:
            weights[(low - 0.5 < tones) & (tones < high + 0.5)] += 10 ** (weight_db / 10)
    for low, high in limits.free_bands:
        weights[(low < tones) & (tones < high) & (weights == 0)] = LEAST_WEIGHT
    covered = np.flatnonzero(weights)
    nearest = np.interp(np.arange(len(tones)), covered, np.arange(len(covered))).round()
    weights = weights[covered[nearest.astype(int)]]
    firsts = np.flatnonzero(np.diff(weights, prepend=0))
    return [[int(tones[k]), float(f"{min(weights[k], MOST_WEIGHT):.3g}")] for k in firsts]


class TuningProbe(Probe[TuningCounts]):
    """Secant steps, each weight by its own limit's margin."""

    tiles = 1

    def __init__(
        self, transmitter: Transmitter, oversampling: int, limits: Limits, request: TuningRequest
    ) -> None:
        self.transmitter, self.limits, self.request = transmitter, limits, request
        self.spectrum = limits.probe(transmitter, oversampling)
        self.seconds = self.spectrum.seconds * _SYMBOLS * _MOST_TRIALS

    def count(self, stream: Stream, start: int, symbols: int) -> TuningCounts:
        settings, weights = self.transmitter.config.crest_reduction, self.request.weights_db
        assert settings is not None and settings.clip_ratio_db is not None
        self._amplification = self.transmitter.groups.amplification
        self._slopes = np.full(len(weights), _SLOPES[1])
        if (least := self.request.least_clip_ratio_db) is None:
            found = self._tune_weights(settings, settings.clip_ratio_db, weights, _MOST_TRIALS)
        else:
            found = self._tune_clip_ratio(settings, settings.clip_ratio_db, least)
        return replace(found, symbols=symbols)

    def _excess(self, found: TuningCounts) -> NDArray:
        return np.subtract(found.margins_db, self.request.aims_db)

    def _tune_weights(
        self, base: CrestReductionSettings, clip_db: float, weights_db: list[float], trials: int
    ) -> TuningCounts:
        """It gives up once a limit is missed at its highest weight."""
        values, before, (lowest, highest) = np.array(weights_db), None, _WEIGHT_RANGE_DB
        for _ in range(trials):
            found = self._trial(base, clip_db, values.round(2).tolist())
            excess, tolerance = self._excess(found)[: len(values)], self._tolerance(found)
            stuck = np.where(excess > 0, values <= lowest, values >= highest)
            hopeless = stuck & (excess < -TOLERANCE_DB)
            if not found.power or hopeless.any() or (stuck | (np.abs(excess) < tolerance)).all():
                break
            if before:
                self._slopes = _secants(values - before[0], excess - before[1], self._slopes)
            before = values, excess
            step = np.clip(-excess / self._slopes, -_MOST_WEIGHT_STEP_DB, _MOST_WEIGHT_STEP_DB)
            values = np.clip(values + step, lowest, highest)
        return found

    def _tolerance(self, found: TuningCounts) -> float:
        """Rough weights will do while the clip ratio still has far to go."""
        if (least := self.request.least_clip_ratio_db) is None:
            return TOLERANCE_DB
        excess = self._excess(found)[self.limits.names.index(EVM)]
        if excess > 0 and found.clip_ratio_db <= least:
            return TOLERANCE_DB
        return max(TOLERANCE_DB, _ROUGH_SHARE * abs(excess))

    def _tune_clip_ratio(
        self, base: CrestReductionSettings, clip_db: float, least_db: float
    ) -> TuningCounts:
        """Find the lowest clip ratio at which the EVM and every weight still meet their aims.

        The clip ratio moves every margin, so the weights are tuned anew after each of its steps.
        """
        weights, slope = self.request.weights_db, np.array([_SLOPES[1]])
        tried: list[tuple[float, float, TuningCounts]] = []
        for _ in range(_MOST_CLIP_STEPS):
            found = self._tune_weights(base, clip_db, weights, _TRIALS_PER_CLIP_STEP)
            excess, weights = self._excess(found), found.weights_db
            spent = excess[: len(weights)][np.greater_equal(weights, _WEIGHT_RANGE_DB[1])]
            room = min([excess[self.limits.names.index(EVM)], *spent[spent < -TOLERANCE_DB]])
            if tried:
                slope = _secants(np.array([clip_db - tried[-1][0]]), room - tried[-1][1], slope)
            tried.append((clip_db, room, found))
            step = np.clip(-room / slope[0], -_MOST_CLIP_STEP_DB, _MOST_CLIP_STEP_DB)
            moved = round(float(np.clip(clip_db + step, least_db, MOST_CLIP_RATIO_DB)), 2)
            settled = abs(room) < TOLERANCE_DB or moved == clip_db
            if not found.power or (
                settled and excess[: len(weights)].min(initial=0) > -TOLERANCE_DB
            ):
                break
            clip_db = moved
        within = [each for *_, each in tried if self._excess(each).min() > -2 * TOLERANCE_DB]
        return min(within, key=lambda each: each.clip_ratio_db, default=found)

    def _trial(
        self, base: CrestReductionSettings, clip_ratio_db: float, weights_db: list[float]
    ) -> TuningCounts:
        groups, (reduction, *others) = self.transmitter.groups, self.transmitter.groups.baseband
        assert isinstance(reduction, CrestReduction)
        settings = crest_settings(base, self.limits, clip_ratio_db, weights_db)
        baseband = [reduction.with_settings(settings, self.request.peak_db), *others]
        stages = groups._replace(baseband=baseband, amplification=self._amplification)
        try:
            trial = try_transmitter(self.spectrum, stages, self.limits, _SYMBOLS)
        except UnreachableBackoffError:  # it ranks last, but harder clipping comes nearer
            badness = _UNREACHABLE_DB + clip_ratio_db
            margins = [-badness] * len(self.limits.names)
            return TuningCounts(
                clip_ratio_db=clip_ratio_db,
                weights_db=weights_db,
                margins_db=margins,
                distortion=badness,
            )
        if learned := [stage for stage in trial.stages if isinstance(stage, Predistorter)]:
            self._amplification = [*learned, *self._amplification[1:]]
        return TuningCounts(
            clip_ratio_db=clip_ratio_db,
            weights_db=weights_db,
            margins_db=trial.margins_db,
            leakage=trial.leakage,
            input_backoff_db=trial.input_backoff_db,
            power=trial.output.power,
            distortion=trial.output.distortion,
        )


def _secants(moves: NDArray, changes: NDArray, slopes: NDArray) -> NDArray:
    """A slope at most halves, as another weight's move can hide it and cause a leap."""
    moved = np.abs(moves) > _LEAST_MOVE_DB
    found = np.divide(changes, moves, out=slopes.copy(), where=moved)
    return np.maximum(found, slopes / 2).clip(_SLOPES[0], _SLOPES[-1])
