"""Asking from Python which waveform to build."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from math import log10
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import sim
from sim.advice.adviser import Adviser, Verdict
from sim.advice.answers import Answer, answer_of
from sim.advice.request import Request
from sim.api.experiments import worker_source
from sim.experiment.config import ConfigSource
from sim.experiment.power_search import fades
from sim.experiment.runner import Runner, Status
from sim.experiment.winners import winner_config, winner_text
from sim.files.inputs import tracking_inputs
from sim.measure.frontier import normal_approximation
from sim.report.folder import RECOMMENDATION_FILES, output_folder
from sim.report.recommendation import recommendation_rows, recommendation_text
from sim.report.table_files import to_csv

FORMAT_VERSION = 1
"""Of recommendation.json."""


@dataclass(repr=False)
class Recommendation:
    """What `sim.recommend` found. Printed, it is the text that the command shows.

    Attributes
    ----------
    answers : list of dict
        One for each number of bits, ascending, with the `winner`, the `runner_up` and the best
        `plain_ofdm`. Where nothing meets the limits, `winner` is None and `problem` says why.
    summary : dict
        What recommendation.json holds. For one number of bits, the winner's keys are at its top.
    configs : dict
        Each winner's complete config, by the bits. `sim.run` takes it as it is.
    saturated_snr_db : float or None
        For one number of bits: the saturated power over noise that the winner needs.
    config : dict or None
        For one number of bits: the winner's config.
    simulated : int
        The symbols that this call simulated.

    Examples
    --------
    >>> study = {"grid": {"tones": "1..16"}, "amplifier": {"type": "rapp"}}
    >>> found = recommend(study | {"limits": {"min_aclr_db": 90}}, bits=16, workers=1)
    >>> found.saturated_snr_db, found.answers[0]["problem"][:26]
    (None, 'Nothing meets min_aclr_db.')
    """

    answers: list[Answer]
    summary: dict[str, Any]
    configs: dict[int, dict[str, Any]]
    saturated_snr_db: float | None
    config: dict[str, Any] | None
    simulated: int

    def __repr__(self) -> str:
        return self.text()

    def text(self, width: int = 100) -> str:
        """Give the answer in a few sentences, or as a table for several numbers of bits.

        Parameters
        ----------
        width : int
            The most letters on a line.

        Returns
        -------
        str
            The text.

        Examples
        --------
        >>> study = {"grid": {"tones": "1..16"}, "amplifier": {"type": "rapp"}}
        >>> recommend(study | {"limits": {"min_aclr_db": 90}}, bits=16, workers=1).text()[:13]
        'Nothing meets'
        """
        return recommendation_text(self.answers, self.summary["target_bler"], width)


@tracking_inputs()
def recommend(
    config: ConfigSource,
    bits: int | Sequence[int] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    families: Sequence[str] | None = None,
    crest_reduction: bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    wait_seconds: float | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[Status], None] | None = None,
) -> Recommendation:
    """Find the waveform that needs the least amplifier power within a config's limits.

    It searches every family, with its code, crest reduction, window, guard tones and back-off. The
    finalists are then simulated on a seed that the search did not use.

    Parameters
    ----------
    config : str, path or dict
        It needs `[grid]`, an `[amplifier]` without a back-off, and a limit. Any `[[scheme]]` in it
        joins the search.
    bits : int or sequence of int, optional
        The payload of one OFDM symbol. Default: the whole frontier.
    out : str or path, optional
        A folder for the winners' configs, the tables and the counts, so that a second call resumes.
    families : sequence of str, optional
        Search only these, of "ofdm", "dft_spread", "snc", "designed", "clipped",
        "tone_reservation", "slm", "pts" and "shaped".
    crest_reduction : bool
        Whether a transmitter may have it.
    workers, scheduler, wait_seconds, settings, progress
        As in `sim.run`.

    Returns
    -------
    Recommendation
        The winners, their rivals and their configs.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. What was counted is in `out`.

    Examples
    --------
    >>> study = {
    ...     "grid": {"tones": "-12..-3, 3..12", "cyclic_prefix": 8},
    ...     "amplifier": {"type": "soft_limiter"},
    ...     "limits": {"min_aclr_db": 30},
    ...     "frontier": {"target_bler": 0.3},
    ... }
    >>> only = {"families": ["ofdm", "dft_spread"], "crest_reduction": False}
    >>> recommend(study, bits=20, workers=1, **only).summary["scheme"]
    'DFT-spread QPSK'
    """
    start = worker_source(workers, scheduler, wait_seconds)
    request = Request.of(config, settings, bits, families, crest_reduction)
    if workers != 1:  # fail now on a class that cannot travel
        for plugin in request.plugins:
            _ = plugin.packed
    opened = nullcontext() if out is None else output_folder(Path(out), RECOMMENDATION_FILES)
    with opened as folder:
        adviser = Adviser(request, runner := Runner([], folder.store if folder else None))
        adviser.start()
        runner.run(start, progress or (lambda status: None))
        if len(adviser.verdicts) < len(adviser.sizes):
            raise KeyboardInterrupt
        verdicts = [adviser.verdicts[size] for size in adviser.sizes]
        for winner in filter(None, (verdict.winner for verdict in verdicts)):
            winner.tuned.case.link.transmitter.warn(winner.candidate.waveform.name)
        found = _recommendation(request, verdicts, runner.simulated)
        if folder:
            folder.write_recommendation(_files(request, verdicts, found))
    return found


def _recommendation(
    request: Request, verdicts: Sequence[Verdict], simulated: int
) -> Recommendation:
    assert request.case.frontier is not None
    answers = list(map(answer_of, verdicts))
    winners = {v.bits: (v.winner.tuned.case, v.winner.row) for v in verdicts if v.winner}
    configs = {bits: winner_config(case, row) for bits, (case, row) in winners.items() if row}
    config = None
    top: dict[str, Any] = {}
    if len(answers) == 1:
        (answer,) = answers
        top = {"saturated_snr_db": None, **(answer["winner"] or {}), **answer}
        config = configs.get(answer["bits"])
    summary = top | {
        "format_version": FORMAT_VERSION,
        "version": sim.__version__,
        "target_bler": request.case.frontier.target_bler,
        "limits": request.case.all_limits.bounds,
        "answers": answers,
    }
    return Recommendation(answers, summary, configs, top.get("saturated_snr_db"), config, simulated)


def _files(
    request: Request, verdicts: Sequence[Verdict], found: Recommendation
) -> dict[str, str | bytes]:
    """It notes each winner's file in the answers."""
    files: dict[str, str | bytes] = {}
    for verdict, answer in zip(verdicts, found.answers, strict=True):
        winner = verdict.winner
        if winner and winner.row and (text := winner_text(winner.tuned.case, winner.row)):
            answer["config"] = (
                "best.toml" if len(verdicts) == 1 else f"best/{verdict.bits}_bits.toml"
            )
            files[answer["config"]] = text
    if "best.toml" in files:
        found.summary["config"] = "best.toml"
    if len(found.configs) > 1:
        files |= _figures(request, found.answers)
    if rows := recommendation_rows(found.answers):
        files["recommendation.csv"] = to_csv(rows)
    summary = json.dumps(found.summary, indent=1, ensure_ascii=False)
    return files | {"recommendation.json": summary + "\n"}


def _figures(request: Request, answers: Sequence[Answer]) -> dict[str, bytes]:
    from sim.report.recommendation_figure import recommendation_figure
    from sim.report.style import house_style, rendered

    link, limit = request.case.link, []
    if not fades(link) and request.case.frontier:
        levels, tones = np.arange(-40, 40, 0.25), len(link.grid.tones)
        snr, uses = levels + 10 * log10(link.antennas), tones * link.frame.symbols
        bits = tones * normal_approximation(snr, uses, request.case.frontier.target_bler)
        limit = np.c_[levels, bits][bits > 0].tolist()
    with house_style():
        figure = recommendation_figure(answers, limit)
        return {f"recommendation.{kind}": rendered(figure, kind) for kind in ("png", "pdf")}
