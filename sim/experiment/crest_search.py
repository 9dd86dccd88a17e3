"""Choosing crest reduction's clip ratio and weights, and the back-off that goes with them.

A point is a clip ratio, and the clipping level over the limit of the predistorter or amplifier.
One task tunes the weights at a point, on a few symbols. A pattern search compares the points by
their signal and distortion powers. The best is then corrected on the run's own spectrum.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.experiment.backoff_search import Tuned, measured_margins, missed
from sim.experiment.case import Case
from sim.experiment.runner import Runner, Search
from sim.experiment.tasks import Task, trial_task
from sim.link.transmitter.settings import LEAST_CLIP_RATIO_DB
from sim.measure.crest_tuning import TOLERANCE_DB, TuningCounts, TuningRequest, crest_settings
from sim.measure.limits import EVM
from sim.measure.measurements import CrestTuning
from sim.measure.trials import Output

_MARGINS_DB = 0.05, 0.15, 0.3  # to a limit that is spent: the least, the aim and the most
_FIRST_WEIGHT_DB, _MODERATE_WEIGHT_DB = 8.0, 22.0
_CLIP_RATIOS_DB, _PEAKS_DB = (-12.0, 14.0), (-24.0, 8.0)
_STEPS_DB = (2.0, 1.0), (1.0, 0.5)  # of the clip ratio and of the peak
_FINE_STEPS_DB = (0.5, 0.25), (0.25, 0.125)  # where the score has an edge and no flat top
_DRIVE_STEP_DB = 1.0
_MOST_CORRECTIONS, _MOST_CORRECTION_DB = 6, 1.5
_LEAST_GAIN = 1.001  # of a score, for a move to be worth it


class Goal(NamedTuple):
    score: Callable[[Output], float]
    first_clip_ratio_db: float
    """Where the search starts."""
    has_flat_top: bool = False


def _tolerable_noise(sinr_db: float, output: Output) -> float:
    """Over the saturated power. Where the distortion alone is too much, less of it is better."""
    room = output.room(sinr_db)
    return room * output.signal if room > 0 else room


def least_power_for(sinr_db: float) -> Goal:
    """The weakest amplifier that gives this signal over distortion plus noise."""
    usual = np.clip(2 * round((0.65 * sinr_db - 4.5) / 2), *_CLIP_RATIOS_DB)  # from the examples
    return Goal(partial(_tolerable_noise, sinr_db), float(usual), has_flat_top=True)


MOST_SIGNAL = Goal(lambda output: output.signal, 0.0)
LEAST_DISTORTION = Goal(lambda output: 1 / (output.distortion + 1e-12), 4.0)


class Point(NamedTuple):
    clip_ratio_db: float
    peak_db: float | None


class CrestSearch:
    """For a case of one scheme. Searches for other goals share the tasks at the same points."""

    def __init__(self, case: Case, goal: Goal, runner: Runner) -> None:
        self.case, self.goal, self.runner, self.limits = case, goal, runner, case.all_limits
        settings, predistorter = case.link_config.crest_reduction, case.link_config.predistorter
        assert settings is not None
        self.settings, self.free_clip = settings, settings.clip_ratio_db is None
        self.clip_meets_evm = self.free_clip and EVM in self.limits.names
        # Past an exact inverse's ceiling, the predistorter would only clip a second time.
        self.exact = predistorter is not None and predistorter.type == "inverse"
        self.highest_peak = 0.0 if self.exact else _PEAKS_DB[1]
        self.aims = [_MARGINS_DB[1]] * len(self.limits.names)
        self.weights = [_FIRST_WEIGHT_DB] * len(self.limits.spectral)
        self.tunings: dict[Point, TuningCounts] = {}
        self.tuning = TuningCounts()
        """That of the case that `tuned` has found."""

    def _first(self, near: Point | None) -> Point:
        clip, peak = near or (self.goal.first_clip_ratio_db, 0.0)
        given = self.settings.clip_ratio_db
        return Point(clip if given is None else given, peak if self.case.free_backoff else None)

    def roughly(self, near: Point | None, climb: bool) -> Search[tuple[Point, TuningCounts]]:
        """On a few symbols alone. Unless it is to `climb`, it only tries more drive."""
        yield from self._tune([point := self._first(near)])
        if climb or self.shortfall(point):
            point = yield from self._climb(point)
        else:
            point = yield from self._driven_harder(point)
        return point, self.tunings[point]

    def _driven_harder(self, best: Point) -> Search[Point]:
        """For a signal that leaks less than the one for which the point was chosen."""
        while best.peak_db is not None and best.peak_db + _DRIVE_STEP_DB <= self.highest_peak:
            yield from self._tune([rival := best._replace(peak_db=best.peak_db + _DRIVE_STEP_DB)])
            if self._rank(rival) <= self._rank(best, _LEAST_GAIN):
                break
            best = rival
        return best

    def tuned(self, near: Point | None = None) -> Search[Tuned]:
        """A few symbols show a margin only roughly, so each aim moves by the error that it had."""
        point, within = (yield from self._climb(self._first(near))), None
        least, aim, most = _MARGINS_DB
        for _ in range(_MOST_CORRECTIONS):
            case = self._case(tuning := self.tunings[point])
            if not self.limits:
                self.tuning = tuning
                return Tuned(case)
            margins = np.array((yield from measured_margins(case, self.runner)))
            spent = np.subtract(tuning.margins_db, self.aims) < 2 * TOLERANCE_DB
            if margins.min() >= 0:
                within, self.tuning = Tuned(case, self._binding(tuning, spent)), tuning
            if margins.min() >= least and (margins[spent] <= most).all():
                break
            if self.shortfall(point) > _MOST_CORRECTION_DB:
                break
            self.aims = (aim - margins + tuning.margins_db).round(2).tolist()
            self.weights, self.tunings = tuning.weights_db, {}
            yield from self._tune([point])
            if self.shortfall(point):
                point = yield from self._climb(point)
        where = "at any back-off" if self.case.free_backoff else "with any crest reduction"
        return within or missed(case, margins.tolist(), where)

    def _climb(self, best: Point) -> Search[Point]:
        yield from self._tune([best])
        for steps in _STEPS_DB if self.goal.has_flat_top else _STEPS_DB + _FINE_STEPS_DB:
            while True:
                yield from self._tune(near := self._neighbours(best, *steps))
                rival = max(near, key=self._rank, default=best)
                if self._rank(rival) <= self._rank(best, _LEAST_GAIN):
                    break
                best = rival
        return best

    def _neighbours(self, point: Point, clip_step: float, peak_step: float) -> list[Point]:
        clip, peak = point
        found = []
        if self.exact and not self.shortfall(point) and self._is_easy(point):
            peak_step = inf
        for sign in (-1, 1):
            if (
                self._searches_clip
                and _CLIP_RATIOS_DB[0] <= clip + sign * clip_step <= _CLIP_RATIOS_DB[1]
            ):
                found.append(Point(clip + sign * clip_step, peak))
            if peak is not None and _PEAKS_DB[0] <= peak + sign * peak_step <= self.highest_peak:
                found.append(Point(clip, peak + sign * peak_step))
        return found

    def _is_easy(self, point: Point) -> bool:
        """At an inverse's ceiling with moderate weights, less drive would only lose."""
        highest = max(self.tunings[point].weights_db, default=0.0)
        return point.peak_db == 0 and highest < _MODERATE_WEIGHT_DB and EVM not in self.limits.names

    @property
    def _searches_clip(self) -> bool:
        """The most signal is at the EVM limit, which the tuning itself finds."""
        return self.free_clip and not (self.clip_meets_evm and self.goal is MOST_SIGNAL)

    def shortfall(self, point: Point) -> float:
        """By how much its tuning ended short of an aim, or 0."""
        short = np.subtract(self.aims, self.tunings[point].margins_db).max(initial=0)
        return float(short) if short > 2 * TOLERANCE_DB else 0.0

    def _rank(self, point: Point, bonus: float = 1.0) -> tuple[bool, float]:
        """A point within the limits beats every other. Those go by how far they miss."""
        if short := self.shortfall(point):
            return False, -short / bonus
        score = self.goal.score(self.tunings[point].output)
        return True, score + abs(score) * (bonus - 1)

    def _task(self, point: Point) -> Task[TuningCounts]:
        least = point.clip_ratio_db if self._searches_clip else LEAST_CLIP_RATIO_DB
        request = TuningRequest(
            point.peak_db, least if self.clip_meets_evm else None, self.weights, self.aims
        )
        settings = self.settings.model_copy(update={"clip_ratio_db": point.clip_ratio_db})
        return trial_task(
            self.case.with_link(crest_reduction=settings), CrestTuning, request=request._asdict()
        )

    def _tune(self, points: Iterable[Point]) -> Search[None]:
        new = [point for point in points if point not in self.tunings]
        tasks = [self._task(point) for point in new]
        yield tasks
        self.tunings |= {p: self.runner.tally(t).counts for p, t in zip(new, tasks, strict=True)}

    def _case(self, tuning: TuningCounts) -> Case:
        settings = crest_settings(
            self.settings, self.limits, tuning.clip_ratio_db, tuning.weights_db
        )
        case = self.case.with_link(crest_reduction=settings)
        return case.with_backoff(round(tuning.input_backoff_db, 3)) if case.free_backoff else case

    def _binding(self, tuning: TuningCounts, spent: NDArray) -> str | None:
        """A limit without a weight if it is reached, or else the limit that costs the most."""
        costs = [*(10 ** (np.array(tuning.weights_db) / 10) * tuning.leakage)]
        costliest = np.where(spent, costs + [inf] * (len(spent) - len(costs)), -1).argmax()
        return self.limits.names[costliest] if spent.any() else None
