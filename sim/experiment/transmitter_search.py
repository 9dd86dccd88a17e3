"""Settling what a config leaves open of a transmitter: its back-off and its crest reduction."""

from collections.abc import Iterator
from functools import partial

from sim.core.errors import InputError, located, warn_user
from sim.core.progress import progress
from sim.experiment.backoff_search import Tuned, least_backoff
from sim.experiment.case import Case
from sim.experiment.crest_search import (
    LEAST_DISTORTION,
    MOST_SIGNAL,
    CrestSearch,
    Goal,
    least_power_for,
)
from sim.experiment.power_search import needed_sinr_db
from sim.experiment.runner import Runner, Search, Wait
from sim.experiment.workers import LocalWorkers
from sim.measure.frontier import FrontierSettings
from sim.measure.limits import EVM
from sim.measure.overdrive import fullest_drive_db


def tunes_crest_reduction(case: Case) -> bool:
    """For a case of one scheme, as are all here."""
    settings = case.link_config.crest_reduction
    if settings is None or settings.weights:
        return False
    return settings.clip_ratio_db is None or bool(case.all_limits.spectral)


def needs_search(case: Case) -> bool:
    return case.free_backoff or tunes_crest_reduction(case)


def check_search(case: Case) -> None:
    """Refuse at once a clip ratio that nothing could choose."""
    if tunes_crest_reduction(case) and _fixed_goal(case) is None and not case.link.scheme.receives:
        raise InputError(
            f"scheme {case.schemes[0].name!r}: the search for clip_ratio_db needs error rates, but "
            "this scheme cannot be decoded; set clip_ratio_db in [crest_reduction], or max_evm_db "
            "in [limits]"
        )


def _fixed_goal(case: Case) -> Goal | None:
    """None if the scheme's own error rate must say how much distortion is worth its power."""
    config = case.link_config
    if case.frontier:
        return None
    if config.amplifier and not case.free_backoff:
        return LEAST_DISTORTION
    assert config.crest_reduction is not None
    bounded = config.crest_reduction.clip_ratio_db is not None or EVM in case.all_limits.names
    return MOST_SIGNAL if bounded else None


def tuned(case: Case, runner: Runner) -> Search[Tuned]:
    if not tunes_crest_reduction(case):
        return (
            yield from least_backoff(case, runner, None, fullest_drive_db(case.link.transmitter))
        )
    if (goal := _fixed_goal(case)) is None:
        target = {"target_bler": case.ber.target_bler} if case.ber and case.ber.target_bler else {}
        settings = case.frontier or FrontierSettings().model_copy(update=target)
        goal = least_power_for((yield from needed_sinr_db(case, settings, runner)))
    return (yield from CrestSearch(case, goal, runner).tuned())


def settled(case: Case, name: str) -> Case:
    """One scheme of a case, ready to send. Any search is done here and now, as a run would."""
    case = case.alone(name)
    label, runner, found = f"scheme {name!r}", Runner([], None), list[Tuned]()

    def search() -> Iterator[Wait]:
        found.append((yield from tuned(case, runner)))

    if needs_search(case):
        check_search(case)
        runner.follow(search())
        with progress(f"Tuning the transmitter of {name}") as report:
            runner.run(partial(LocalWorkers, 1), lambda status: report(status.label))
        if not found:
            raise KeyboardInterrupt
        case = found[0].case.without_frontier()
        if found[0].problem:
            warn_user(f"{label} {found[0].problem}")
    with located(label):
        case.link.transmitter.warn(label)
    return case
