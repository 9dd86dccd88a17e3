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
    """Each band has 2^(m-1) + 2^v tones. m is at least 3."""
    v: Whole = 1
    """It adds 2^v tones to each band, and lies from 1 to m - 2."""
    nulls: Whole = 1
    """The number of empty tones between the bands. The paper calls it b."""
    codebook: Annotated[str, one_of(CODEBOOKS)] = "C3"
    """The paper's codebook. C2 has the most bits, and C21 the most distance between words."""

    def code(self) -> SncCode:
        return SncCode(self.q, self.m, self.v, self.nulls, self.codebook)
