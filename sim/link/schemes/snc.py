"""Scheme `snc`."""

from typing import Annotated, Literal

from sim.codes.snc import SncCode
from sim.core.settings import Whole, one_of
from sim.link.schemes.coded import CodeSettings
from sim.sequences.codebooks import CODEBOOKS


class SncSettings(CodeSettings):
    """The paper's code: two bands of 2^(m-1) + 2^v tones around a gap, with PAPR ≤ 4."""

    type: Literal["snc"] = "snc"
    q: Whole
    """The number of phases: any even number."""
    m: Whole
    """At least 3."""
    v: Whole = 1
    """From 1 to m - 2."""
    nulls: Whole = 1
    """Empty tones between the bands: the paper's b."""
    codebook: Annotated[str, one_of(CODEBOOKS)] = "C3"
    """C2 has the most bits, C21 the most distance."""

    def code(self) -> SncCode:
        return SncCode(self.q, self.m, self.v, self.nulls, self.codebook)
