"""Scheme `golay`."""

from typing import Literal

from sim.codes.golay import GolayCode
from sim.core.settings import Whole
from sim.link.schemes.coded import CodeSettings


class GolaySettings(CodeSettings):
    """A Davis-Jedwab code on 2^m tones, with PAPR ≤ 2."""

    type: Literal["golay"] = "golay"
    q: Whole
    """The number of phases: any even number."""
    m: Whole
    """The word has 2^m tones."""
    steps: list[Whole] | None = None
    """The tone offset of each of the m variables. The default 1, 2, 4, ... gives adjacent tones."""
    paths: Whole | None = None
    """Use only this many of the m!/2 permutations. With 1, the code is a single coset."""

    def code(self) -> GolayCode:
        return GolayCode(self.q, self.m, self.steps, self.paths)
