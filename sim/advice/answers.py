"""A verdict as plain data, which is what recommendation.json holds."""

from typing import NotRequired, TypedDict

from sim.advice.adviser import Verdict
from sim.advice.confirmation import Confirmed
from sim.advice.waveforms import OWN


class Choice(TypedDict):
    """One confirmed transmitter. `uncertainty_db` is the half-width of a 95% interval."""

    scheme: str
    family: str
    bits: float
    saturated_snr_db: float
    uncertainty_db: float
    esn0_db: float
    fec: str | None
    fec_rate: float
    clip_ratio_db: float | None
    predistorter: str | None
    window: int
    guard_tones: str | None
    input_backoff_db: float
    output_backoff_db: float
    output_dbm: float | None
    limited_by: str | None
    """None where more back-off than any limit asks for needs less power."""
    echoes_overlap: bool
    """Whether the window leaves less guard than the channel's longest delay."""


class Rival(Choice):
    tie: bool
    """Whether its interval overlaps the winner's."""


class Answer(TypedDict):
    bits: int
    winner: Choice | None
    problem: str | None
    runner_up: Rival | None
    """The best other waveform."""
    plain_ofdm: Rival | None
    own: Rival | None
    """The best of the config's own schemes."""
    with_predistorter: Rival | None
    finalists: list[Rival]
    """All that were confirmed beside the winner."""
    left_out: list[str]
    """Why some of the config's own schemes could not compete."""
    config: NotRequired[str]
    """The winner's file, in the output folder."""


def _choice(found: Confirmed) -> Choice:
    case, row = found.tuned.case, found.row
    link, config, settings = case.link, case.link_config, case.schemes[0]
    assert row is not None and row["esn0_db"] is not None and config.amplifier is not None
    saturated_dbm = config.amplifier.saturated_dbm
    return {
        "scheme": settings.name,
        "family": found.candidate.waveform.family,
        "bits": link.scheme.bits / link.scheme.symbols,
        "saturated_snr_db": found.saturated_snr_db,
        "uncertainty_db": found.uncertainty_db,
        "esn0_db": row["esn0_db"],
        "fec": settings.fec_settings.type if settings.fec_settings else None,
        "fec_rate": row["fec_rate"],
        "clip_ratio_db": row.get("clip_ratio_db"),
        "predistorter": config.predistorter.type if config.predistorter else None,
        "window": link.grid.window,
        "guard_tones": settings.guard_tones,
        "input_backoff_db": row["input_backoff_db"],
        "output_backoff_db": row["output_backoff_db"],
        "output_dbm": None if saturated_dbm is None else saturated_dbm - row["output_backoff_db"],
        "limited_by": found.tuned.limited_by,
        "echoes_overlap": link.max_delay > link.grid.guard,
    }


def answer_of(verdict: Verdict) -> Answer:
    winner, others = verdict.winner, verdict.others

    def rival(found: Confirmed | None) -> Rival | None:
        if found is None or winner is None or not (found.row and found.row["esn0_db"] is not None):
            return None
        return {**_choice(found), "tie": found.ties_with(winner)}

    name = winner and winner.candidate.waveform.name
    own = [each for each in others if each.candidate.waveform.family == OWN]
    won = winner is not None and winner.candidate.waveform.family == OWN
    return {
        "bits": verdict.bits,
        "winner": _choice(winner) if winner else None,
        "problem": verdict.problem,
        "runner_up": rival(next((e for e in others if e.candidate.waveform.name != name), None)),
        "plain_ofdm": rival(verdict.plain_ofdm),
        "own": rival(own[0]) if own and not won else None,
        "with_predistorter": rival(verdict.predistorted),
        "left_out": list(verdict.left_out),
        "finalists": list(filter(None, map(rival, others))),
    }
