"""Predicting the amplifier power that a candidate needs, without simulating its whole link.

A few symbols give the transmitter's signal and distortion powers. A short run without the
transmitter gives the SNR that the waveform and its code need. Distortion then counts as noise.
"""

from dataclasses import dataclass, replace
from math import inf, log10
from typing import NamedTuple, Self

from sim.advice.layouts import Layout
from sim.advice.request import Request
from sim.advice.waveforms import MOST_CODE_RATE, Waveform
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
from sim.measure.frontier import FrontierSettings
from sim.measure.measurements import BackoffTrials
from sim.measure.trials import Output

_ERRORS_IN_FADING = 120
_FADING_MARGIN_DB = 5.0  # a first guess at what fading costs


class Candidate(NamedTuple):
    waveform: Waveform
    layout: Layout
    fec: FecSettings | None
    reduced: bool = False
    """Whether it has crest reduction."""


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

    def moved_to(self, link: Link, modulation: str | None) -> Self:
        """The same code and constellation on other tones, by the slope of their cut-off rate."""
        if modulation is None:
            return self
        depth, bits = BITS_PER_TONE[modulation], link.scheme.bits / link.scheme.symbols

        def energy(values: float) -> float:
            rate = min(bits / values, MOST_CODE_RATE * depth)
            return values * ((1 - 2**-depth) / (2**-rate - 2**-depth) - 1)

        tones, values = len(link.scheme.tones), link.scheme.inner_scheme.bits / depth
        shift = 10 * log10(energy(values) / tones / (energy(self.values) / self.tones))
        changed = self.in_noise_db + shift, self.in_channel_db + shift
        return type(self)(*changed, self.leakage, tones, values)

    def with_own_losses(self, scheme: Scheme) -> Self:
        """For a scheme that spends energy on more than its constellation, or distorts that."""
        room = 1.0
        if isinstance(scheme, Clipped):
            room -= (scheme.tone_power - 1) * 10 ** (self.in_noise_db / 10)
        loss = 10 * log10(scheme.tone_power / room) if room > 0 else inf
        return self._replace(
            in_noise_db=self.in_noise_db + loss, in_channel_db=self.in_channel_db + loss
        )


@dataclass(frozen=True)
class Estimate:
    candidate: Candidate
    need: Need
    saturated_snr_db: float = inf
    esn0_db: float | None = None
    point: Point | None = None
    """With crest reduction."""
    least_backoff_db: float | None = None
    backoff_db: float | None = None
    """Without it: the least input back-off within the limits, and the best."""
    miss: Tuned | None = None
    """The limit that it cannot meet, if that is why it has no figure."""

    def __lt__(self, other: Self) -> bool:
        return self.saturated_snr_db < other.saturated_snr_db


def leakage(link: Link) -> float:
    return max(1 / link.channel.kept - 1, 0)


class Screen:
    """Its random numbers come from another seed than the config's, which is kept for confirming."""

    def __init__(self, request: Request, runner: Runner) -> None:
        assert request.case.frontier is not None
        self.request, self.runner = request, runner
        self.settings: FrontierSettings = request.case.frontier
        self._base = replace(request.case, seed=request.case.seed ^ 2**62)
        self._cases: dict[tuple[str, Layout, FecSettings | None, bool], Case | None] = {}

    def case(self, candidate: Candidate) -> Case | None:
        """None if the waveform or its code does not fit the layout."""
        waveform, layout, fec, reduced = candidate
        key = waveform.settings.model_dump_json(), layout, fec, reduced
        if key not in self._cases:
            changes: dict[str, object] = {"fec": fec} if fec else {}
            changes["guard_tones"] = waveform.settings.guard_tones or layout.guard_text
            settings = waveform.settings.model_copy(update=changes)
            try:
                case = self._base.with_scheme(settings, layout.window, self.request.cache)
                if reduced and not case.link_config.crest_reduction:
                    case = case.with_link(crest_reduction=self.request.crest_reduction)
                error_task(case, self.settings, 0)  # it refuses what cannot be decoded
                self._cases[key] = case
            except InputError:
                self._cases[key] = None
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
            found, _ = yield from needed_esn0_db(linear, rough, self.runner, round(guess))
            needed = inf if found is None else found
        values = link.scheme.inner_scheme.bits / BITS_PER_TONE[modulation or "qpsk"]
        return Need(in_noise, needed, leakage(link), len(link.scheme.tones), values)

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
    )
