"""From every family to the few candidates that are worth simulating, for one number of bits."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from sim.advice import waveforms
from sim.advice.layouts import Layout, Layouts
from sim.advice.screening import Candidate, Estimate, Need, Screen
from sim.advice.waveforms import OWN, Waveform, fec_choices
from sim.experiment.power_search import fades
from sim.experiment.runner import Search
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.with_fec import SoftSettings

_LEAST_GAIN_DB = 0.02  # for a longer window or other guard tones
_MOST_SETBACK_DB = 0.2  # a few empty tones at the ends may lose, where many gain
_RIVAL_DB = 0.45  # behind the best at one point of crest reduction
_ONE_RUN_BITS_PER_TONE, _CODE_BITS_PER_TONE = 0.8, 0.7  # the most at which either is tried
# The prediction does not know that fewer tones give less diversity.
_MOST_EDGE_SHARE, _MOST_EDGE_SHARE_IN_FADING = 0.5, 0.1


class Shortlist(NamedTuple):
    field: list[Estimate]
    """The best first."""
    plain_ofdm: Estimate | None
    first_looks: tuple[Estimate, ...] = ()
    """Of every candidate."""


class Shortlister:
    def __init__(self, screen: Screen, layouts: Layouts, bits: int) -> None:
        self.screen, self.layouts, self.bits = screen, layouts, bits
        self.request, self.together = screen.request, screen.runner.together
        self.reduced = self.request.crest_reduction is not None
        self.starts = list(filter(None, map(layouts.usual, layouts.windows)))
        link = self.request.case.link
        self.selective = fades(link) or link.config.interferer is not None
        """Whether some tones are worse than others."""
        self._plain: dict[tuple[str, str], Estimate] = {}
        """By family and modulation, on the first layout."""

    def shortlist(self) -> Search[Shortlist]:
        """OFDM and DFT-spread OFDM go first. The better one chooses the layout for the others."""
        fewest_guards = self.layouts.within_limits(self.starts[-1].window)[0]
        layouts = [fewest_guards, *reversed(self.starts)]
        firsts = {name: layout for layout in layouts for name in self._modulations(layout)}
        yield from self.together(self._try_plain(*each) for each in firsts.items())
        if not self._plain:
            return Shortlist([], None)
        self._plain = dict(sorted(self._plain.items()))  # not in the order in which they finished
        ofdm = [each for (family, _), each in self._plain.items() if family == "ofdm"]
        single_carrier = {"dft_spread", "shaped", "snc", "designed"} & {*self.request.families}
        start = min(self._plain.values() if single_carrier else ofdm)
        (wide, narrow), (_, plain_ofdm) = yield from self.together(
            [self._best_layouts(start), self._plain_ofdm(ofdm)]
        )
        first = yield from self.together(self._first_looks(wide, narrow))
        waiting, field = sorted(first), list[Estimate]()
        while rivals := _next_rivals(waiting, field):
            waiting = [each for each in waiting if each not in rivals]
            closer = yield from self.together(map(self._closer_look, rivals))
            field = sorted(field + [each for pair in closer for each in pair])
        return Shortlist(field, plain_ofdm, tuple(sorted(first)))

    def _tones(self, layout: Layout) -> tuple[int, ...]:
        return tuple(sorted(set(self.layouts.tones.tolist()) - set(layout.guards)))

    def _modulations(self, layout: Layout) -> list[str]:
        return waveforms.modulations(self.bits, len(self._tones(layout)))

    def _try_plain(self, modulation: str, layout: Layout) -> Search[None]:
        """It also finds the better code for this modulation."""
        screen, ofdm = self.screen, waveforms.plain("ofdm", modulation)
        bare = Candidate(ofdm, layout, None, self.reduced)
        candidates = [bare._replace(fec=each) for each in self._fec_choices(bare)]
        if not (candidates := list(filter(screen.case, candidates))):
            return
        best = yield from self._with_best_code(candidates)
        spread = best._replace(waveform=waveforms.plain("dft_spread", modulation))
        # In white noise the two need the same, so one count serves both.
        pair = yield from self.together(
            map(screen.need, [best, spread if self.selective else best])
        )
        found = yield from self.together(map(screen.estimate, [best, spread], pair))
        self._plain |= {(each.candidate.waveform.family, modulation): each for each in found}

    def _with_best_code(self, candidates: list[Candidate]) -> Search[Candidate]:
        """Of some that differ only in their code."""
        needs = yield from self.together(self.screen.need(e, in_channel=False) for e in candidates)
        return candidates[needs.index(min(needs))]

    def _plain_ofdm(self, estimates: list[Estimate]) -> Search[tuple[Estimate, Estimate]]:
        found = yield from self.together(
            self.screen.estimate(each.candidate._replace(reduced=False), each.need)
            for each in estimates
        )
        return (yield from self._best_layouts(min(found)))

    def _best_layouts(self, first: Estimate) -> Search[tuple[Estimate, Estimate]]:
        """The best window and guard tones beside the bands; and with more at the ends too."""
        layouts = self.layouts
        best = yield from self.screen.estimate(first.candidate, first.need, first.point, climb=True)
        if best.candidate.layout in self.starts:
            for layout in self.starts:
                best = yield from self._walk(best, [layout])
        ladder, start = layouts.within_limits(best.candidate.layout.window), best.candidate.layout
        place = ladder.index(start)
        best = yield from self._walk(best, ladder[:place][::-1])
        if best.candidate.layout == start:
            best = yield from self._walk(best, ladder[place + 1 :])
        for window in (each for each in layouts.windows if each > start.window):
            # A longer window that gains nothing by itself may still free some guard tones.
            guards = len(best.candidate.layout.guards)
            fewer = [each for each in layouts.within_limits(window) if len(each.guards) < guards]
            best = yield from self._walk(best, fewer[::-1])
        wide, share = best, _MOST_EDGE_SHARE_IN_FADING if self.selective else _MOST_EDGE_SHARE
        narrower = layouts.narrower(best.candidate.layout, share)
        best = yield from self._walk(best, narrower, _MOST_SETBACK_DB)
        if not self.selective and self.bits <= _ONE_RUN_BITS_PER_TONE * len(layouts.tones):
            best = yield from self._walk(best, layouts.one_run(best.candidate.layout))
        return wide, best

    def _walk(
        self, best: Estimate, layouts: Iterable[Layout], setback_db: float = -_LEAST_GAIN_DB
    ) -> Search[Estimate]:
        """Go on until a layout is worse than the best by `setback_db`, once any has worked."""
        for layout in (each for each in layouts if each != best.candidate.layout):
            moved = best.candidate._replace(layout=layout)
            need = best.need
            if need.in_channel_db == inf and self.screen.case(moved):  # more tones may lift a floor
                need = yield from self.screen.need(moved)
            found = yield from self.screen.estimate(moved, need, best.point)
            if best.saturated_snr_db == inf:
                best = min(best, found)
            elif found.saturated_snr_db < best.saturated_snr_db - _LEAST_GAIN_DB:
                best = found
            elif found.saturated_snr_db >= best.saturated_snr_db + setback_db:
                break
        return best

    def _first_looks(self, wide: Estimate, narrow: Estimate) -> Iterator[Search[Estimate]]:
        """Fewer tones leak less, but a waveform with lower peaks may have no need of that.

        The lowest peaks of all need one unbroken run, whether or not the leader gains from it.
        """
        found = [
            (each, leader)
            for leader in ([wide] if narrow is wide else [wide, narrow])
            for each in self._field(leader.candidate.layout)
        ]
        for layout in self.layouts.one_run(wide.candidate.layout):
            found += [(each, wide) for each in self._coded_all(self._low_papr(layout), layout)]
        for place, (candidate, leader) in enumerate(found):
            if all(candidate != earlier for earlier, _ in found[:place]):
                yield self._first_look(candidate, leader)

    def _low_papr(self, layout: Layout) -> list[Waveform]:
        tones = self._tones(layout)
        shaped = waveforms.shaped(self.bits, tones) if "shaped" in self.request.families else ()
        return [*waveforms.half_pi(self.bits, len(tones)), *shaped]

    def _coded_all(self, found: list[Waveform], layout: Layout) -> list[Candidate]:
        coded = (self._coded(e, layout) for e in found if e.family in self.request.families)
        return [each for each in coded if each and self._carries_the_bits(each)]

    def _field(self, layout: Layout) -> Iterator[Candidate]:
        """Every candidate that fits, of the families that are asked for."""
        best_ofdm = min((each, key[1]) for key, each in self._plain.items() if key[0] == "ofdm")[1]
        coded = [waveforms.plain(*key) for key in sorted(self._plain)]
        coded += [*self._low_papr(layout), *waveforms.ofdm_variants(best_ofdm)]
        found: list[Candidate | None] = [*self._coded_all(coded, layout)]
        # A code may leave room beside a band by itself, so it is tried on the whole mask too.
        for each in dict.fromkeys(
            [Layout(layout.window), self.layouts.usual(layout.window), layout]
        ):
            if each is not None:
                found += self._codes(each)
        for each in dict.fromkeys([Layout(layout.window), layout]):
            found += [self._own(scheme, each) for scheme in self.request.own]
        return (each for each in found if each and self._carries_the_bits(each))

    def _codes(self, layout: Layout) -> list[Candidate]:
        families = {"snc", "designed"}.intersection(self.request.families)
        if not families or self.bits > min(
            waveforms.MOST_CODE_BITS, _CODE_BITS_PER_TONE * len(self.layouts.tones)
        ):
            return []
        codes = waveforms.best_codes(self._tones(layout), self.bits)
        return [
            Candidate(each, layout, None, self.reduced) for each in codes if each.family in families
        ]

    def _own(self, scheme: SchemeSettings, layout: Layout) -> Candidate | None:
        bare = scheme.model_copy(update={"fec": None}) if scheme.fec_settings else scheme
        waveform = Waveform(OWN, scheme.name, bare)
        plain = Candidate(waveform, layout, None, self.reduced)
        if (case := self.screen.case(plain)) is None:
            return None
        inner, symbols = case.link.scheme, case.link.frame.symbols
        if (
            not (isinstance(scheme, SoftSettings) and inner.gives_soft_bits)
            or inner.bits <= self.bits
        ):
            return plain
        choices = fec_choices(self.bits, inner.bits, symbols)
        if own := scheme.fec_settings:  # its kind of code, at the rate that the bits call for
            span = own.symbols or (choices[0].symbols if choices else 1) or 1
            choices = [
                own.model_copy(update={"rate": None, "bits": self.bits * span, "symbols": span})
            ]
        return plain._replace(fec=self._preferred(choices)) if choices else plain

    def _coded(self, waveform: Waveform, layout: Layout) -> Candidate | None:
        bare = Candidate(waveform, layout, None, self.reduced and waveform.family != "clipped")
        choices = self._fec_choices(bare)
        return bare._replace(fec=self._preferred(choices, waveform.modulation)) if choices else None

    def _fec_choices(self, candidate: Candidate) -> list[FecSettings]:
        if (case := self.screen.case(candidate._replace(fec=None))) is None:
            return []
        return fec_choices(self.bits, case.link.scheme.bits, case.link.frame.symbols)

    def _preferred(self, choices: list[FecSettings], modulation: str | None = None) -> FecSettings:
        """The kind of code that was the better one on plain OFDM."""
        like = self._like("ofdm", modulation).candidate.fec
        return next((each for each in choices if like and each.type == like.type), choices[0])

    def _like(self, family: str, modulation: str | None) -> Estimate:
        spread = "dft_spread" if family in ("dft_spread", "shaped") else "ofdm"
        return self._plain.get((spread, modulation or "")) or min(self._plain.values())

    def _carries_the_bits(self, candidate: Candidate) -> bool:
        case = self.screen.case(candidate)
        return case is not None and case.link.scheme.bits >= self.bits * case.link.scheme.symbols

    def _foretold(self, candidate: Candidate) -> Need | None:
        """From plain OFDM or DFT-spread OFDM with the same constellation, if that was measured."""
        waveform = candidate.waveform
        like = self._like(waveform.family, waveform.modulation)
        if like.candidate.waveform.modulation != waveform.modulation:
            return None
        case = self.screen.case(candidate)
        assert case is not None
        return like.need.moved_to(case.link, waveform.modulation).with_own_losses(
            case.link.scheme.inner_scheme
        )

    def _first_look(self, candidate: Candidate, leader: Estimate) -> Search[Estimate]:
        """At the leader's point of crest reduction."""
        need = self._foretold(candidate) or (yield from self.screen.need(candidate))
        return (yield from self.screen.estimate(candidate, need, leader.point))

    def _closer_look(self, first: Estimate) -> Search[list[Estimate]]:
        """With its own need, at its own best point, and without crest reduction too."""
        candidate, need = first.candidate, first.need
        measured = any(
            candidate.waveform == each.candidate.waveform for each in self._plain.values()
        )
        if not measured:
            if candidate.fec and candidate.waveform.family != OWN:  # at another rate, another code
                coded = (candidate._replace(fec=each) for each in self._fec_choices(candidate))
                candidate = yield from self._with_best_code(list(filter(self.screen.case, coded)))
            need = yield from self.screen.need(candidate)
        variants = dict.fromkeys(
            [candidate.reduced, bool(candidate.waveform.settings.crest_reduction)]
        )
        return (
            yield from self.together(
                self.screen.estimate(
                    candidate._replace(reduced=each), need, first.point, climb=True
                )
                for each in variants
            )
        )


def _next_rivals(waiting: list[Estimate], field: list[Estimate]) -> list[Estimate]:
    """Those that deserve a closer look, given the `field` that has had one. Both are sorted."""
    if not field:
        own = [each for each in waiting if each.candidate.waveform.family == OWN]
        return waiting[:2] + [each for each in own[:1] if each not in waiting[:2]]
    best, name = field[0].saturated_snr_db, field[0].candidate.waveform.name
    others = (each.saturated_snr_db for each in field if each.candidate.waveform.name != name)
    reach = max(best + _RIVAL_DB, next(others, inf))
    return [each for each in waiting[:2] if each.saturated_snr_db < reach]
