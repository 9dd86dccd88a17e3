"""Scheme `convolutional`: one codeword in each OFDM symbol, repeated to fill it."""

from itertools import count
from math import gcd
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sim.core.errors import InputError
from sim.core.settings import Whole, one_of
from sim.fec import Convolutional, viterbi
from sim.fec.convolutional import MAX_PASSES, SECONDS_PER_STEP, tail_and_min_payload
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme
from sim.link.schemes.uncoded import ModulatedSettings, Uncoded
from sim.link.schemes.with_fec import WithFec

_GOLDEN_SECTION = 0.382  # a stride of this share sends neighbouring bits to distant tones
_OVERLAP_STEPS = 100  # of the trellis, beyond a long codeword's own, in the cost formula


class RepeatedConvolutional(WithFec):
    """The rate-1/2 code, whose interleaver also repeats its bits."""

    revision = 1  # its soft bits are exact, and weighted as those of any other FEC

    def __init__(self, inner: Uncoded, code: Convolutional) -> None:
        places = inner.bits
        stride = next(s for s in count(round(_GOLDEN_SECTION * places)) if gcd(s, places) == 1)
        super().__init__(
            inner, code, np.argsort(np.arange(places) * stride % places)[None] % code.n
        )
        # These size the batches, and so are part of what decides the counts.
        every_start = code.termination == "tail_biting" and code.k < viterbi.WRAP
        self.transmit_seconds = 0.0
        steps = MAX_PASSES * code.k if every_start else code.k + _OVERLAP_STEPS
        self.receive_seconds = SECONDS_PER_STEP * steps

    @property
    def inner_scheme(self) -> Scheme:
        """A codeword is one symbol, and its repeats shape the waveform."""
        return self

    def facts(self) -> dict[str, Any]:
        return {"repetition": self.interleaver.size / self.fec.n}


class ConvolutionalSettings(ModulatedSettings):
    """The K=7 (133, 171) code with soft Viterbi decoding. Its bits repeat to fill the mask."""

    type: Literal["convolutional"] = "convolutional"
    bits: Annotated[Whole, Field(ge=1)] | None = None
    """Information bits per symbol, to match another scheme. Default: as many as fit."""
    repetition: Annotated[Whole, Field(ge=1)] | None = None
    """Send each coded bit at least this many times. Give this or bits."""
    termination: Annotated[str, one_of(["tail_biting", "zero_tail"])] = "tail_biting"
    """How each codeword ends. A zero tail costs six bits per symbol."""

    def build(self, grid: Grid) -> Scheme:
        if self.bits and self.repetition:
            raise InputError("bits and repetition both set the rate: keep one")
        inner = Uncoded(self.modulation, grid.tones)
        tail, least = tail_and_min_payload(self.termination)
        most = inner.bits // (2 * (self.repetition or 1)) - tail
        if most < least:
            raise InputError(
                f"a {self.termination} codeword needs at least {least} information bits, and the "
                f"mask holds at most {max(most, 0)}: "
                f"{'lower repetition, or ' if (self.repetition or 1) > 1 else ''}"
                "use more tones or a higher modulation"
            )
        bits = self.bits or most
        if not least <= bits <= most:
            raise InputError(
                f"bits = {bits}: a {self.termination} codeword needs at least {least}, and the "
                f"mask holds at most {most}; change bits, termination or modulation"
            )
        return RepeatedConvolutional(
            inner, Convolutional(bits, 2 * (bits + tail), self.termination)
        )
