"""Simulating a finalist's whole link, on the config's own seed."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from sim.advice.screening import Candidate, Estimate, Screen
from sim.experiment.backoff_search import Tuned, least_backoff, measured_margins
from sim.experiment.case import Case
from sim.experiment.crest_search import CrestSearch, least_power_for
from sim.experiment.power_search import fades, frontier_row, input_backoff_db
from sim.experiment.runner import Search
from sim.experiment.transmitter_search import tunes_crest_reduction
from sim.measure.frontier import FrontierRow

_ERRORS_IN_FADING = 400  # as the error rate falls slowly there


class Confirmed(NamedTuple):
    candidate: Candidate
    tuned: Tuned
    row: FrontierRow | None
    """None if it misses a limit."""

    @property
    def saturated_snr_db(self) -> float:
        found = self.row and self.row["saturated_snr_db"]
        return found if isinstance(found, float) else inf

    @property
    def uncertainty_db(self) -> float:
        return (self.row and self.row["uncertainty_db"]) or 0.0

    def ties_with(self, other: "Confirmed") -> bool:
        """Whether their 95% intervals overlap."""
        gap = abs(self.saturated_snr_db - other.saturated_snr_db)
        return gap <= self.uncertainty_db + other.uncertainty_db


def confirm(screen: Screen, estimate: Estimate) -> Search[Confirmed]:
    request, runner, settings = screen.request, screen.runner, screen.settings
    case = screen.case(estimate.candidate)
    assert case is not None
    if fades(case.link) and not request.fixed_errors:
        settings = settings.model_copy(update={"block_errors": _ERRORS_IN_FADING})
    case = replace(case, seed=request.case.seed, frontier=settings)
    if tunes_crest_reduction(case):
        search = CrestSearch(case, least_power_for(estimate.need.in_noise_db), runner)
        tuned = yield from search.tuned(estimate.point)
    else:
        tuned = yield from _backed_off(screen, case, estimate)
    if tuned.problem:
        return Confirmed(estimate.candidate, tuned, None)
    row = yield from frontier_row(tuned.case, settings, runner, estimate.esn0_db)
    return Confirmed(estimate.candidate, tuned, row)


def counted_further(screen: Screen, found: Confirmed, factor: int) -> Search[Confirmed]:
    """On `factor` times the errors that first confirmed it, so with a narrower interval."""
    case = found.tuned.case
    assert case.frontier is not None and found.row is not None
    more = case.frontier.model_copy(update={"block_errors": factor * case.frontier.block_errors})
    row = yield from frontier_row(case, more, screen.runner, found.row["esn0_db"])
    return found._replace(row=row)


def _backed_off(screen: Screen, case: Case, estimate: Estimate) -> Search[Tuned]:
    """At the least back-off, or at more if the screening found that this needs less power."""
    least = yield from least_backoff(case, screen.runner, estimate.least_backoff_db)
    further_db = estimate.backoff_db
    if least.problem or further_db is None or further_db == estimate.least_backoff_db:
        return least
    if further_db <= input_backoff_db(least.case):
        return least
    further = case.with_backoff(further_db)
    within = min((yield from measured_margins(further, screen.runner))) >= 0
    return Tuned(further) if within else least
