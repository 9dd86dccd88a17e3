"""Predicting the amplifier power that a candidate needs, without simulating its whole link.

A few symbols give the transmitter's signal and distortion powers. A short run without the
transmitter gives the SNR that the waveform and its code need. Distortion then counts as noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf, log10
from typing import Any, NamedTuple, Self

from sim.advice.code_rates import energy_in_fading_db, energy_in_noise_db
from sim.advice.layouts import Layout
from sim.advice.request import Request
from sim.advice.waveforms import Waveform
from sim.core.errors import InputError
from sim.experiment.backoff_search import Tuned, missed
from sim.experiment.case import Case
from sim.experiment.crest_search import CrestSearch, Point, least_power_for
from sim.experiment.power_search import error_task, fades, needed_esn0_db, needed_sinr_db
from sim.experiment.runner import Runner, Search
from sim.experiment.tasks import trial_task
from sim.experiment.transmitter_search import tunes_crest_reduction
from sim.link.link import Link
from sim.link.modulation.constellations import BITS_PER_TONE
from sim.link.schemes.base import Scheme
from sim.link.schemes.clipping import Clipped
from sim.link.schemes.fec_settings import FecSettings
from sim.link.transmitter.settings import PredistorterSettings
from sim.measure.frontier import FrontierSettings
from sim.measure.measurements import BackoffTrials
from sim.measure.trials import Output

_ERRORS_IN_FADING = 120
_FADING_MARGIN_DB = 5.0  # a first guess at what fading costs


class Candidate(NamedTuple):
    waveform: Waveform
    layout: Layout
    fec: FecSettings | None
    reduced: bool
    """Whether it has crest reduction."""
    predistorted: bool
    """Whether it has a predistorter: the config's, or else a suitable one."""


class Need(NamedTuple):
    """The Es/N0 in dB that a link needs with a linear transmitter."""

    in_noise_db: float
    """In white noise alone. Distortion is weighed against this, as it fades with the signal."""
    in_channel_db: float
    leakage: float
    """What its window let the channel's echoes leak, over the signal."""
    tones: int
    values: float
    """The constellation points in a symbol."""
    code: str
    """The type of its FEC."""

    def moved_to(self, link: Link, modulation: str | None) -> Self:
        """The same code and constellation on other tones, and so at another rate."""
        if modulation is None:
            return self
        tones = len(link.scheme.tones)
        values = link.scheme.inner_scheme.bits / BITS_PER_TONE[modulation]
        bits = link.scheme.bits / link.scheme.symbols

        def shift(energy_db: Callable[[float], float]) -> float:
            per_bit = energy_db(bits / values) - energy_db(bits / self.values)
            return per_bit + 10 * log10(self.tones / tones)

        in_noise = shift(partial(energy_in_noise_db, modulation, self.code))
        in_channel = shift(partial(energy_in_fading_db, modulation)) if fades(link) else in_noise
        return self._replace(
            in_noise_db=self.in_noise_db + in_noise,
            in_channel_db=self.in_channel_db + in_channel,
            tones=tones,
            values=values,
        )

    def with_own_losses(self, scheme: Scheme) -> Self:
        """For a scheme that spends energy on more than its constellation, or distorts that."""
        room = 1.0
        if isinstance(scheme, Clipped):
            room -= (scheme.tone_power - 1) * 10 ** (self.in_noise_db / 10)
        return self.raised(10 * log10(scheme.tone_power / room) if room > 0 else inf)

    def raised(self, loss_db: float) -> Self:
        return self._replace(
            in_noise_db=self.in_noise_db + loss_db, in_channel_db=self.in_channel_db + loss_db
        )


@dataclass(frozen=True)
class Estimate:
    candidate: Candidate
    need: Need
    saturated_snr_db: float = inf
    esn0_db: float | None = None
    output_backoff_db: float = inf
    point: Point | None = None
    """With crest reduction."""
    least_backoff_db: float | None = None
    backoff_db: float | None = None
    """Without it: the least input back-off within the limits, and the best."""
    miss: Tuned | None = None
    """The limit that it cannot meet, if that is why it has no figure."""

    @property
    def missed_by_db(self) -> float:
        return -(self.miss.margin_db or 0) if self.miss else inf

    def __lt__(self, other: Self) -> bool:
        """Of two without a figure, the one that misses a limit by less comes first."""
        return (self.saturated_snr_db, self.missed_by_db) < (
            other.saturated_snr_db,
            other.missed_by_db,
        )


def leakage(link: Link) -> float:
    return max(1 / link.channel.kept - 1, 0)


class Screen:
    """Its random numbers come from another seed than the config's, which is kept for confirming."""

    def __init__(self, request: Request, runner: Runner) -> None:
        assert request.case.frontier is not None
        self.request, self.runner = request, runner
        self.settings: FrontierSettings = request.case.frontier
        self._base = replace(request.case, seed=request.case.seed ^ 2**62)
        self._cases: dict[tuple[Any, ...], Case | None] = {}
        self.refusals: dict[str, str] = {}
        """Why a waveform could not be built, by its name."""

    def case(self, candidate: Candidate) -> Case | None:
        """None if the waveform or its code does not fit the layout."""
        waveform, layout, fec, reduced, predistorted = candidate
        key = waveform.family, waveform.settings.model_dump_json(), *candidate[1:]
        if key not in self._cases:
            changes: dict[str, object] = {"fec": fec} if fec else {}
            changes["guard_tones"] = waveform.settings.guard_tones or layout.guard_text
            settings = waveform.settings.model_copy(update=changes)
            try:
                case = self._base.with_scheme(settings, layout.window, self.request.cache)
                if reduced and not case.link_config.crest_reduction:
                    case = case.with_link(crest_reduction=self.request.crest_reduction)
                if predistorted != self.request.predistorted:
                    added = _suitable_predistorter(case) if predistorted else None
                    case = case.with_link(predistorter=added)
                error_task(case, self.settings, 0)  # it refuses what cannot be decoded
                self._cases[key] = case
            except InputError as error:
                self._cases[key] = None
                reason = str(error).removeprefix(f"scheme {waveform.name!r}: ")
                self.refusals[waveform.name] = min(reason, self.refusals.get(waveform.name, reason))
        return self._cases[key]

    def need(self, candidate: Candidate, in_channel: bool = True) -> Search[Need]:
        """Measured, for a candidate that fits. Unless `in_channel`, in white noise alone."""
        case = self.case(candidate._replace(reduced=False))
        assert case is not None
        link, modulation = case.link, candidate.waveform.modulation
        in_noise = needed = yield from needed_sinr_db(case, self.settings, self.runner)
        linear = case.with_config(case.link_config.from_antenna())
        if in_channel and not _is_plain(linear.link):
            guess = in_noise + _FADING_MARGIN_DB * fades(link) - 10 * log10(link.antennas)
            errors = min(_ERRORS_IN_FADING, 2 * self.settings.block_errors)
            rough = self.settings.model_copy(update={"block_errors": errors})
            found = yield from needed_esn0_db(linear, rough, self.runner, round(guess))
            needed = inf if found is None else found
        values = link.scheme.inner_scheme.bits / BITS_PER_TONE[modulation or "qpsk"]
        code = candidate.fec.type if candidate.fec else ""
        return Need(in_noise, needed, leakage(link), len(link.scheme.tones), values, code)

    def estimate(
        self, candidate: Candidate, like: Need, near: Point | None = None, climb: bool = False
    ) -> Search[Estimate]:
        """`like` is the need of the same code and constellation. See `CrestSearch.roughly`."""
        if (case := self.case(candidate)) is None:
            return Estimate(candidate, like)
        need = like.moved_to(case.link, candidate.waveform.modulation)
        blank = Estimate(candidate, need)
        if need.in_channel_db == inf:
            return blank
        if tunes_crest_reduction(case):
            search = CrestSearch(case, least_power_for(need.in_noise_db), self.runner)
            point, tuning = yield from search.roughly(near, climb)
            if search.shortfall(point):
                return replace(blank, miss=missed(case, tuning.margins_db, "at any back-off"))
            return _predicted(replace(blank, point=point), case.link, tuning.output)
        yield [task := trial_task(case, BackoffTrials)]
        trials = self.runner.tally(task).counts
        if not trials.outputs:
            return replace(blank, miss=missed(case, trials.margins_db, "at any back-off"))
        blank = replace(blank, least_backoff_db=trials.input_backoffs_db[0])
        return min(
            _predicted(replace(blank, backoff_db=backoff), case.link, output)
            for backoff, output in zip(trials.input_backoffs_db, trials.outputs, strict=True)
        )


def _suitable_predistorter(case: Case) -> PredistorterSettings:
    amplifier = case.link_config.amplifier
    return PredistorterSettings(
        type="polynomial" if amplifier and amplifier.has_memory else "inverse"
    )


def _is_plain(link: Link) -> bool:
    return link.statistics == "awgn" and link.antennas == 1


def _predicted(estimate: Estimate, link: Link, output: Output) -> Estimate:
    need = estimate.need
    room = output.room(need.in_noise_db) * 10 ** ((need.in_noise_db - need.in_channel_db) / 10)
    if (noise := room - (leakage(link) - need.leakage)) <= 0 or not room > 0:
        return estimate
    share = len(link.scheme.tones) / len(link.grid.tones)
    return replace(
        estimate,
        saturated_snr_db=10 * log10(share / (output.signal * noise)),
        esn0_db=10 * log10((1 + output.distortion) / noise),
        output_backoff_db=-10 * log10(output.power),
    )
