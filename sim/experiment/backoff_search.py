"""The least back-off at which one scheme meets the limits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.experiment.case import Case
from sim.experiment.runner import Runner, Search
from sim.experiment.tasks import scheme_tasks
from sim.measure.frontier import LEAST_BACKOFF_DB, MOST_BACKOFF_DB
from sim.measure.limits import limit_key

_BACKOFFS_DB = np.arange(10 * LEAST_BACKOFF_DB, 10 * MOST_BACKOFF_DB + 1) / 10
_NEAR_STEPS = 4


class Tuned(NamedTuple):
    """What a search made of one scheme's transmitter. Nothing in `case` is left to choose."""

    case: Case
    limited_by: str | None = None
    problem: str | None = None
    """Why it does not meet the limits, as the end of a sentence."""
    margin_db: float | None = None
    """With a problem: to the limit that it misses."""


def measured_margins(case: Case, runner: Runner) -> Search[list[float]]:
    """To each limit, on the symbols whose spectrum a run reports."""
    task = scheme_tasks(replace(case, papr=None, ber=None), case.schemes[0]).spectrum
    assert task is not None
    yield [task]
    return case.all_limits.margins(runner.tally(task).counts)


def missed(case: Case, margins: list[float], where: str) -> Tuned:
    name, margin = case.all_limits.tightest(margins)
    return Tuned(
        case, name, f"misses {limit_key(name)} {where}, by {max(-margin, 0.1):.1f} dB", margin
    )


def least_backoff(
    case: Case, runner: Runner, near_db: float | None = None, least_db: float = LEAST_BACKOFF_DB
) -> Search[Tuned]:
    """Bisect. Every back-off meets the same symbols, so the figures move smoothly.

    With `near_db`, it first tries a little to either side of that input back-off.
    """
    low, high = int(np.searchsorted(_BACKOFFS_DB, least_db)) - 1, len(_BACKOFFS_DB)
    limited_by, best = None, None
    firsts = [len(_BACKOFFS_DB) - 1]
    if near_db is not None:
        near = int(np.searchsorted(_BACKOFFS_DB, near_db))
        firsts = [near + _NEAR_STEPS, near - _NEAR_STEPS, *firsts]
    while high - low > 1:
        middle = next((each for each in firsts if low < each < high), (low + high) // 2)
        trial = case.with_backoff(float(_BACKOFFS_DB[middle]))
        margins = yield from measured_margins(trial, runner)
        if min(margins) < 0:
            low, limited_by = middle, case.all_limits.tightest(margins)[0]
        else:
            high, best = middle, trial
    return Tuned(best, limited_by) if best else missed(trial, margins, "at any back-off")
