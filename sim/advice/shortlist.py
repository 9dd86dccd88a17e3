"""From every family to the few candidates that are worth simulating, for one number of bits."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from sim.advice import waveforms
from sim.advice.candidates import Candidates
from sim.advice.layouts import Layout, Layouts
from sim.advice.screening import Candidate, Estimate, Need, Screen
from sim.advice.waveforms import OWN
from sim.experiment.power_search import fades
from sim.experiment.runner import Search

_LEAST_GAIN_DB = 0.02  # for a longer window or other guard tones
_MOST_SETBACK_DB = 0.2  # a few more guard tones may lose, where many gain
_RIVAL_DB = 0.45  # how far a first look may lie behind the best, and still earn a closer one
_SATURATED_DB, _MOST_UNAIDED = 1.0, 3  # an output back-off; how many are tried without predistorter
_MOST_GUARD_GAIN_DB = 1.5  # for a candidate without crest reduction
_NEAR_CODE_DB = 0.4  # between two codes in white noise
_ONE_RUN_BITS_PER_TONE = 0.8  # the most at which the leader is tried on one run of tones
# The prediction does not know that fewer tones give less diversity.
_MOST_EDGE_SHARE, _MOST_EDGE_SHARE_IN_FADING = 0.5, 0.1


class Shortlist(NamedTuple):
    field: list[Estimate]
    """The candidates that had a closer look, the best first."""
    plain_ofdm: Estimate | None
    first_looks: tuple[Estimate, ...] = ()
    """The first estimate of every candidate."""


class Shortlister:
    def __init__(self, screen: Screen, layouts: Layouts, bits: int) -> None:
        self.screen, self.layouts, self.bits = screen, layouts, bits
        self.request, self.together = screen.request, screen.runner.together
        self.candidates = Candidates(screen, layouts, bits)
        self.starts = list(filter(None, map(layouts.usual, layouts.windows)))
        link = self.request.case.link
        self.selective = fades(link) or link.config.interferer is not None
        """Whether some tones are worse than others."""
        self._plain_losses_db: dict[tuple[str, str], float] = {}
        """On plain OFDM, by modulation and code: what it needs more than the best code."""

    def shortlist(self) -> Search[Shortlist]:
        """OFDM and DFT-spread OFDM go first. The better one chooses the layout for the others."""
        fewest_guards = self.layouts.within_limits(self.starts[-1].window)[0]
        layouts = [fewest_guards, *reversed(self.starts)]
        firsts = {
            name: layout for layout in layouts for name in self.candidates.modulations(layout)
        }
        tried = yield from self.together(self._try_plain(*each) for each in firsts.items())
        plain = self.candidates.plain = {key: each for pair in tried for key, each in pair.items()}
        if not plain:
            return Shortlist([], None)
        ofdm = [each for (family, _), each in plain.items() if family == "ofdm"]
        single_carrier = {"dft_spread", "shaped", "snc", "designed"} & {*self.request.families}
        start = min(plain.values() if single_carrier else ofdm)
        (wide, narrow), (_, plain_ofdm) = yield from self.together(
            [self._best_layouts(start), self._plain_ofdm(ofdm)]
        )
        first = yield from self.together(self._first_looks(wide, narrow))
        waiting, field = sorted(first), list[Estimate]()
        while rivals := _next_rivals(waiting, field):
            waiting = [each for each in waiting if each not in rivals]
            closer = yield from self.together(map(self._closer_look, rivals))
            field = sorted(field + [each for pair in closer for each in pair])
        field = yield from self._guarded_without_reduction(field)
        unaided = yield from self.together(map(self._without_predistorter, _saturated(field)))
        return Shortlist(sorted(field + unaided), plain_ofdm, tuple(sorted(first)))

    def _try_plain(
        self, modulation: str, layout: Layout
    ) -> Search[dict[tuple[str, str], Estimate]]:
        """It also finds the better code for this modulation."""
        screen, ofdm = self.screen, waveforms.plain("ofdm", modulation)
        bare = self.candidates.bare(ofdm, layout)
        if not (candidates := self.candidates.with_each_fec(bare)):
            return {}
        losses = yield from self._code_losses(candidates)
        best = candidates[losses.index(0)]
        for each, loss in zip(candidates, losses, strict=True):
            self._plain_losses_db[modulation, each.fec.type if each.fec else ""] = loss
        spread = best._replace(waveform=waveforms.plain("dft_spread", modulation))
        # In white noise the two need the same, so one count serves both.
        pair = yield from self.together(
            map(screen.need, [best, spread if self.selective else best])
        )
        found = yield from self.together(map(screen.estimate, [best, spread], pair))
        return {(each.candidate.waveform.family, modulation): each for each in found}

    def _code_losses(self, candidates: list[Candidate]) -> Search[list[float]]:
        """In dB to the best, for some that differ only in their code. Fading decides a near tie."""
        needs = yield from self.together(self.screen.need(e, in_channel=False) for e in candidates)
        losses = [each.in_noise_db - min(needs).in_noise_db for each in needs]
        near = [place for place, loss in enumerate(losses) if loss < _NEAR_CODE_DB]
        if self.selective and len(near) > 1:
            needs = yield from self.together(self.screen.need(candidates[place]) for place in near)
            if (least := min(each.in_channel_db for each in needs)) < inf:
                for place, each in zip(near, needs, strict=True):
                    losses[place] = each.in_channel_db - least
        return losses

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
            for each in self.candidates.on(leader.candidate.layout)
        ]
        for layout in self.layouts.one_run(wide.candidate.layout):
            found += [(each, wide) for each in self.candidates.with_low_papr(layout)]
        for place, (candidate, leader) in enumerate(found):
            if all(candidate != earlier for earlier, _ in found[:place]):
                yield self._first_look(candidate, leader)

    def _predicted_need(self, candidate: Candidate) -> Need | None:
        """From plain OFDM or DFT-spread OFDM with the same constellation, if that was measured."""
        waveform = candidate.waveform
        like = self.candidates.like(waveform.family, waveform.modulation)
        if like.candidate.waveform.modulation != waveform.modulation:
            return None
        case, need = self.screen.case(candidate), like.need
        assert case is not None and candidate.fec and waveform.modulation
        if (
            loss := self._plain_losses_db.get((waveform.modulation, candidate.fec.type))
        ) is not None:
            need = need.raised(loss)._replace(code=candidate.fec.type)
        need = need.moved_to(case.link, waveform.modulation)
        return need.with_own_losses(case.link.scheme.inner_scheme)

    def _first_look(self, candidate: Candidate, leader: Estimate) -> Search[Estimate]:
        """At the leader's clip ratio. At its own rate, another code than the leader's may win."""
        if self._predicted_need(candidate):
            coded = self.candidates.with_each_fec(candidate)
            needs = list(filter(None, map(self._predicted_need, coded)))
            candidate = coded[needs.index(need := min(needs))]
        else:
            need = yield from self.screen.need(candidate)
        return (yield from self.screen.estimate(candidate, need, leader.point))

    def _closer_look(self, first: Estimate) -> Search[list[Estimate]]:
        """With its own need, at its own best point, and without crest reduction too."""
        candidate, need = first.candidate, first.need
        measured = [each.candidate.waveform for each in self.candidates.plain.values()]
        if candidate.waveform not in measured:
            if candidate.waveform.modulation:
                coded = self.candidates.with_each_fec(candidate)
                candidate = coded[(yield from self._code_losses(coded)).index(0)]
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

    def _guarded_without_reduction(self, field: list[Estimate]) -> Search[list[Estimate]]:
        """A layout that suits crest reduction may be too tight for the best candidate without."""
        unreduced = (each for each in field if not each.candidate.reduced)
        best = next((each for each in unreduced if each.candidate.waveform.is_movable), None)
        if best is None or best.saturated_snr_db > field[0].saturated_snr_db + _MOST_GUARD_GAIN_DB:
            return field
        layouts = self.layouts.more_guarded(best.candidate.layout)
        moved = yield from self._walk(best, layouts, _MOST_SETBACK_DB)
        return sorted(moved if each is best else each for each in field)

    def _without_predistorter(self, found: Estimate) -> Search[Estimate]:
        candidate = found.candidate._replace(predistorted=False)
        return self.screen.estimate(candidate, found.need, found.point, climb=True)


def _saturated(field: list[Estimate]) -> list[Estimate]:
    """The best of those whose envelope is so flat that a predistorter's ceiling may only hurt."""
    return [
        each
        for each in field[:_MOST_UNAIDED]
        if each.candidate.predistorted
        and each.output_backoff_db < _SATURATED_DB
        and each.candidate.waveform.family != OWN
    ]


def _next_rivals(waiting: list[Estimate], field: list[Estimate]) -> list[Estimate]:
    """Those that deserve a closer look, given the `field` that has had one. Both are sorted."""
    if not field:
        own = [each for each in waiting if each.candidate.waveform.family == OWN]
        return waiting[:2] + [each for each in own[:1] if each not in waiting[:2]]
    best, name = field[0].saturated_snr_db, field[0].candidate.waveform.name
    others = (each.saturated_snr_db for each in field if each.candidate.waveform.name != name)
    cutoff_db = max(best + _RIVAL_DB, next(others, inf))
    return [each for each in waiting[:2] if each.saturated_snr_db < cutoff_db]
