"""The candidates for one number of bits: every waveform that fits a layout, with a code."""

from collections.abc import Iterator

from sim.advice import waveforms
from sim.advice.layouts import Layout, Layouts
from sim.advice.screening import Candidate, Estimate, Screen
from sim.advice.waveforms import OWN, Waveform, fec_choices
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.with_fec import SoftSettings

_CODE_BITS_PER_TONE = 0.7  # the most at which codes are tried


class Candidates:
    def __init__(self, screen: Screen, layouts: Layouts, bits: int) -> None:
        self.screen, self.layouts, self.bits, self.request = screen, layouts, bits, screen.request
        self.plain: dict[tuple[str, str], Estimate] = {}
        """Of OFDM and DFT-spread OFDM, by family and modulation. The others follow their code."""

    def bare(self, waveform: Waveform, layout: Layout) -> Candidate:
        """With no code yet. The clipped waveform cuts its own peaks."""
        reduced = self.request.crest_reduction is not None and waveform.family != "clipped"
        return Candidate(waveform, layout, None, reduced, self.request.predistorted)

    def _tones(self, layout: Layout) -> tuple[int, ...]:
        return tuple(sorted(set(self.layouts.tones.tolist()) - set(layout.guards)))

    def modulations(self, layout: Layout) -> list[str]:
        return waveforms.modulations(self.bits, len(self._tones(layout)))

    def on(self, layout: Layout) -> Iterator[Candidate]:
        """Every candidate that fits, of the families that are asked for."""
        best_ofdm = min((each, key[1]) for key, each in self.plain.items() if key[0] == "ofdm")[1]
        coded = [waveforms.plain(*key) for key in sorted(self.plain)]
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

    def with_low_papr(self, layout: Layout) -> list[Candidate]:
        return self._coded_all(self._low_papr(layout), layout)

    def _low_papr(self, layout: Layout) -> list[Waveform]:
        tones = self._tones(layout)
        shaped = waveforms.shaped(self.bits, tones) if "shaped" in self.request.families else ()
        return [*waveforms.half_pi(self.bits, len(tones)), *shaped]

    def _coded_all(self, found: list[Waveform], layout: Layout) -> list[Candidate]:
        coded = (self._coded(e, layout) for e in found if e.family in self.request.families)
        return [each for each in coded if each and self._carries_the_bits(each)]

    def _codes(self, layout: Layout) -> list[Candidate]:
        families = {"snc", "designed"}.intersection(self.request.families)
        if not families or self.bits > min(
            waveforms.MOST_CODE_BITS, _CODE_BITS_PER_TONE * len(self.layouts.tones)
        ):
            return []
        codes = waveforms.best_codes(self._tones(layout), self.bits)
        return [self.bare(each, layout) for each in codes if each.family in families]

    def _own(self, scheme: SchemeSettings, layout: Layout) -> Candidate | None:
        uncoded = scheme.model_copy(update={"fec": None}) if scheme.fec_settings else scheme
        plain = self.bare(Waveform(OWN, scheme.name, uncoded), layout)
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
            choices = [own.resized(bits=self.bits * span).model_copy(update={"symbols": span})]
        return plain._replace(fec=self._preferred(choices)) if choices else plain

    def _coded(self, waveform: Waveform, layout: Layout) -> Candidate | None:
        bare = self.bare(waveform, layout)
        choices = self._fec_choices(bare)
        return bare._replace(fec=self._preferred(choices, waveform.modulation)) if choices else None

    def with_each_fec(self, candidate: Candidate) -> list[Candidate]:
        coded = (candidate._replace(fec=each) for each in self._fec_choices(candidate))
        return list(filter(self.screen.case, coded))

    def _fec_choices(self, candidate: Candidate) -> list[FecSettings]:
        if (case := self.screen.case(candidate._replace(fec=None))) is None:
            return []
        return fec_choices(self.bits, case.link.scheme.bits, case.link.frame.symbols)

    def _preferred(self, choices: list[FecSettings], modulation: str | None = None) -> FecSettings:
        """The kind of code that was the better one on plain OFDM."""
        like = self.like("ofdm", modulation).candidate.fec
        return next((each for each in choices if like and each.type == like.type), choices[0])

    def like(self, family: str, modulation: str | None) -> Estimate:
        spread = "dft_spread" if family in ("dft_spread", "shaped") else "ofdm"
        return self.plain.get((spread, modulation or "")) or min(self.plain.values())

    def _carries_the_bits(self, candidate: Candidate) -> bool:
        case = self.screen.case(candidate)
        return case is not None and case.link.scheme.bits >= self.bits * case.link.scheme.symbols
