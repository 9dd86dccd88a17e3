"""The whole search: a shortlist for each number of bits, its finalists, and the verdict."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from sim.advice import waveforms
from sim.advice.confirmation import Confirmed, confirm, counted_further
from sim.advice.layouts import Layouts
from sim.advice.request import Request
from sim.advice.screening import Estimate, Screen
from sim.advice.shortlist import Shortlister
from sim.advice.waveforms import FAMILIES, OWN
from sim.experiment.power_search import fades
from sim.experiment.runner import Runner, Search, Wait
from sim.measure.limits import limit_key

_BITS_PER_TONE = 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4  # of a whole frontier
# A candidate is simulated if its prediction is so near the best: about twice their error.
_FINAL_DB, _FINAL_IN_FADING_DB, _MOST_FINALISTS = 0.25, 0.5, 4
# Where a simpler transmitter ties from further behind, both get so many times the errors.
_CLOSE_TIE_DB, _MORE_ERRORS = 0.2, (4, 16)


class Verdict(NamedTuple):
    """For one number of bits. It has a winner, or else a problem."""

    bits: int
    winner: Confirmed | None = None
    others: tuple[Confirmed, ...] = ()
    """The other finalists, the best first."""
    plain_ofdm: Confirmed | None = None
    predistorted: Confirmed | None = None
    """The winner with a predistorter, if it has none."""
    problem: str | None = None
    left_out: tuple[str, ...] = ()
    """Why some of the config's own schemes could not compete."""


class Adviser:
    def __init__(self, request: Request, runner: Runner) -> None:
        self.request, self.runner, self.screen = request, runner, Screen(request, runner)
        self.layouts = Layouts(request.case, request.fixed_window)
        self.sizes = request.bits or self._frontier_sizes()
        self.verdicts: dict[int, Verdict] = {}
        """By the bits, as they are reached."""

    def _frontier_sizes(self) -> list[int]:
        """Round numbers of bits on a tone, and what the codes carry by themselves."""
        tones, request = self.layouts.tones, self.request
        sizes = {max(round(share * len(tones)), 1) for share in _BITS_PER_TONE}
        if {"snc", "designed"}.intersection(request.families):
            sizes.update(waveforms.natural_sizes(tuple(tones.tolist())))
        for scheme in request.own:
            own = request.case.with_scheme(
                scheme, request.case.grid.window, request.cache
            ).link.scheme
            if not own.inner_scheme.gives_soft_bits:
                sizes.add(own.bits)
        return sorted(size for size in sizes if waveforms.modulations(size, len(tones)))

    def start(self) -> None:
        """What a predistorter gains changes slowly with the bits, so three sizes show it."""
        tried = {self.sizes[0], self.sizes[len(self.sizes) // 2], self.sizes[-1]}
        for bits in self.sizes:
            self.runner.follow(self._note(bits, bits in tried or self.request.predistorted))

    def _note(self, bits: int, try_predistorter: bool) -> Iterator[Wait]:
        self.verdicts[bits] = yield from self._verdict(bits, try_predistorter)

    def _verdict(self, bits: int, try_predistorter: bool) -> Search[Verdict]:
        if (nearest := self.layouts.nearest).margin_db <= 0:
            return Verdict(bits, problem=self._sidelobe_problem(nearest.limit, nearest.margin_db))
        field, ofdm, looks = yield from Shortlister(self.screen, self.layouts, bits).shortlist()
        usable = [each for each in field if each.saturated_snr_db < inf]
        finalists = self._finalists(usable)
        baseline = [ofdm] if ofdm and ofdm.saturated_snr_db < inf else []
        found = yield from self._confirmed(finalists + baseline)
        found, plain = found[: len(finalists)], found[len(finalists) :]
        if not _ranked(found):  # the prediction was wrong
            finalists += (
                more := self._finalists([each for each in usable if each not in finalists])
            )
            found += yield from self._confirmed(more)
        if plain_competes := "ofdm" in self.request.families:  # it may win with its own layout
            finalists, found = finalists + baseline, found + plain
        left_out = self._left_out(bits, looks)
        if not _ranked(found):
            return Verdict(bits, problem=_problem([*field, *looks], found, bits), left_out=left_out)
        found = yield from self._with_close_tie(found)
        if plain_competes:
            plain = found[len(found) - len(plain) :]
        ranked, winner, linear = _ranked(found), _winner(found), None
        if try_predistorter and not winner.tuned.case.link_config.predistorter:
            linear = yield from self._with_predistorter(finalists[found.index(winner)])
        others = tuple(_distinct([winner, *ranked])[1:])
        return Verdict(bits, winner, others, plain[0] if plain else None, linear, left_out=left_out)

    def _confirmed(self, estimates: list[Estimate]) -> Search[list[Confirmed]]:
        return self.runner.together(confirm(self.screen, each) for each in estimates)

    def _with_close_tie(self, found: list[Confirmed]) -> Search[list[Confirmed]]:
        """Wide intervals must not hand the win to a transmitter that is much worse."""
        found = found.copy()
        for factor in _MORE_ERRORS:
            best = _ranked(found)[0]
            if _winner(found).saturated_snr_db <= best.saturated_snr_db + _CLOSE_TIE_DB:
                break
            places = [place for place, each in enumerate(found) if each.ties_with(best)]
            again = yield from self.runner.together(
                counted_further(self.screen, found[place], factor) for place in places
            )
            for place, each in zip(places, again, strict=True):
                if each.saturated_snr_db < inf:
                    found[place] = each
        return found

    def _with_predistorter(self, winner: Estimate) -> Search[Confirmed | None]:
        candidate = winner.candidate._replace(predistorted=True)
        near = winner.point and winner.point._replace(peak_db=0.0)
        estimate = yield from self.screen.estimate(candidate, winner.need, near, climb=True)
        return (
            (yield from confirm(self.screen, estimate)) if estimate.saturated_snr_db < inf else None
        )

    def _left_out(self, bits: int, looks: Sequence[Estimate]) -> tuple[str, ...]:
        """A sentence on each of the config's own schemes that could not compete."""
        sentences = []
        for name in (scheme.name for scheme in self.request.own):
            own = (
                e
                for e in looks
                if (e.candidate.waveform.family, e.candidate.waveform.name) == (OWN, name)
            )
            if (best := next(own, None)) is None:
                reason = self.screen.refusals.get(name, f"it cannot carry {bits} bits")
            elif best.saturated_snr_db == inf:
                reason = f"it {best.miss.problem}" if best.miss else "it never reaches the target"
            else:
                continue
            sentences.append(f"{name} is left out: {reason}.")
        return tuple(sentences)

    def _finalists(self, field: list[Estimate]) -> list[Estimate]:
        """Those near the best, the best of another waveform, and the best of the config's own."""
        if not field:
            return []
        within_db = _FINAL_IN_FADING_DB if fades(self.request.case.link) else _FINAL_DB
        near = [
            each for each in field if each.saturated_snr_db <= field[0].saturated_snr_db + within_db
        ]
        kinds = {_kind(each): each for each in reversed(near)}  # the best of each
        found = sorted(kinds.values())[:_MOST_FINALISTS]
        name = field[0].candidate.waveform.name
        rivals = [each for each in field if each.candidate.waveform.name != name]
        own = [each for each in field if each.candidate.waveform.family == OWN]
        for each in rivals[:1] + own[:1]:
            if each not in found:
                found.append(each)
        return found

    def _sidelobe_problem(self, limit: str, margin_db: float) -> str:
        fix = "Remove window from [grid], lengthen" if self.request.fixed_window else "Lengthen"
        return (
            f"Nothing meets {limit_key(limit)}. OFDM's own sidelobes miss it by "
            f"{-margin_db:.1f} dB, even with guard tones and no amplifier. "
            f"{fix} cyclic_prefix, or ease that limit."
        )


def _kind(estimate: Estimate) -> tuple[str, str, bool, bool]:
    """The shaped waveform's PAPR limits are so alike that the best predicted one stands for all."""
    waveform, _, _, reduced, predistorted = estimate.candidate
    own = waveform.modulation if waveform.family == "shaped" else waveform.name
    return waveform.family, own or "", reduced, predistorted


def _ranked(found: list[Confirmed]) -> list[Confirmed]:
    """Those that have a figure, the best first."""
    usable = (each for each in found if each.saturated_snr_db < inf)
    return sorted(usable, key=lambda each: each.saturated_snr_db)


def _distinct(found: list[Confirmed]) -> list[Confirmed]:
    """Plain OFDM may have been confirmed as a finalist too."""
    candidates = [each.candidate for each in found]
    return [each for place, each in enumerate(found) if candidates.index(each.candidate) == place]


def _winner(found: list[Confirmed]) -> Confirmed:
    """The simplest of those that tie with the best."""
    ranked = _ranked(found)
    return min((each for each in ranked if each.ties_with(ranked[0])), key=_complexity)


def _complexity(found: Confirmed) -> tuple[bool, bool, int, float]:
    """Of its transmitter. Among equals the lower figure stands."""
    config = found.tuned.case.link_config
    place = [*FAMILIES, OWN].index(found.candidate.waveform.family)
    return bool(config.crest_reduction), bool(config.predistorter), place, found.saturated_snr_db


def _problem(estimates: list[Estimate], finalists: list[Confirmed], bits: int) -> str:
    """Why no candidate has a figure."""
    if not estimates:
        return f"No waveform of these families carries {bits} bits on the usable tones."
    misses = [each.tuned for each in finalists if each.tuned.problem]
    within = len(misses) < len(finalists)
    if not finalists:
        misses = [each.miss for each in estimates if each.miss]
        within = any(each.point or each.backoff_db is not None for each in estimates)
    if misses and not within:
        nearest = max(misses, key=lambda each: each.margin_db or 0)
        return (
            f"Nothing meets the limits. The nearest is {nearest.case.schemes[0].name}, "
            f"which {nearest.problem}."
        )
    return (
        f"No waveform reaches the target block error rate with {bits} bits, at any power. The "
        "channel, the receiver or the transmitter's impairments cause an error floor. Ask for "
        "fewer bits."
    )
