"""The least back-off at which one scheme meets the limits."""

from typing import NamedTuple

import numpy as np

from sim.experiment.case import Case
from sim.experiment.runner import Runner, Search
from sim.experiment.tasks import scheme_tasks
from sim.measure.frontier import LEAST_BACKOFF_DB, MOST_BACKOFF_DB
from sim.measure.limits import limit_key

_BACKOFFS_DB = np.arange(10 * LEAST_BACKOFF_DB, 10 * MOST_BACKOFF_DB + 1) / 10


class Tuned(NamedTuple):
    """What a search made of one scheme's transmitter. Nothing in `case` is left to choose."""

    case: Case
    limited_by: str | None = None
    problem: str | None = None
    """Why it does not meet the limits, as the end of a sentence."""


def measured_margins(case: Case, runner: Runner) -> Search[list[float]]:
    """To each limit, on the symbols whose spectrum a run reports."""
    task = scheme_tasks(case.measuring(spectrum=case.spectrum), case.schemes[0]).spectrum
    assert task is not None
    yield [task]
    return case.all_limits.margins(runner.tally(task).counts)


def missed(case: Case, margins: list[float], where: str) -> Tuned:
    name, margin = case.all_limits.tightest(margins)
    return Tuned(case, name, f"misses {limit_key(name)} {where}, by {-margin:.1f} dB")


def least_backoff(case: Case, runner: Runner) -> Search[Tuned]:
    """Bisect. Every back-off meets the same symbols, so the figures move smoothly."""
    low, high, limited_by = -1, len(_BACKOFFS_DB) - 1, None
    best = case.with_backoff(MOST_BACKOFF_DB)
    if min(margins := (yield from measured_margins(best, runner))) < 0:
        return missed(best, margins, "at any back-off")
    while high - low > 1:
        middle = (low + high) // 2
        trial = case.with_backoff(float(_BACKOFFS_DB[middle]))
        name, margin = case.all_limits.tightest((yield from measured_margins(trial, runner)))
        if margin < 0:
            low, limited_by = middle, name
        else:
            high, best = middle, trial
    return Tuned(best, limited_by)
