"""Scheme `convolutional`: one frame in each OFDM symbol, repeated, interleaved and scrambled."""

from itertools import count
from math import gcd
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sim.core.errors import InputError
from sim.core.random import fixed_uniform
from sim.core.settings import Whole, one_of
from sim.core.tiles import Tiles, unit_gains
from sim.fec import viterbi
from sim.link.modulation.constellations import constellation
from sim.link.modulation.interleaver import gather_soft, place_bits
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme
from sim.link.schemes.uncoded import ModulatedSettings, Uncoded


class Convolutional(Scheme):
    def __init__(self, inner: Uncoded, bits: int, tail_biting: bool) -> None:
        self.inner, self.tones, self.tail_biting = inner, inner.tones, tail_biting
        self.payload = Payload(bits, width=1)
        self.coded = 2 * (bits if tail_biting else bits + viterbi.MEMORY)
        # A stride near the golden ratio sends neighbouring bits to distant tones.
        places = inner.bits
        stride = next(s for s in count(round(0.382 * places)) if gcd(s, places) == 1)
        self.source = np.argsort(np.arange(places) * stride % places)[None] % self.coded
        # Unscrambled repeats would add up to high peaks.
        self.flips = (fixed_uniform("scrambler", places) < 0.5).astype(np.uint32)[None]
        self.receive_seconds = 2e-8 * (
            65 * bits if tail_biting and bits < viterbi.WRAP else bits + 100
        )

    def transmit(self, data: Words) -> Tiles:
        coded = viterbi.encode(data, self.tail_biting)
        return self.inner.transmit(
            place_bits(coded, self.source, self.flips, self.inner.payload.width)
        )

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        gains = unit_gains(*received.shape[:2]) if gains is None else gains
        soft = constellation(self.inner.modulation).soft_bits(received, gains)
        combined = gather_soft(soft, self.source, self.flips, self.coded)
        return viterbi.decode(combined, self.tail_biting, viterbi.WRAP, False)

    def facts(self) -> dict[str, Any]:
        return {"repetition": self.source.size / self.coded}


class ConvolutionalSettings(ModulatedSettings):
    """The K=7 (133, 171) code with soft Viterbi decoding. Its bits repeat to fill the mask."""

    type: Literal["convolutional"] = "convolutional"
    bits: Annotated[Whole, Field(ge=1)] | None = None
    """Information bits per symbol, to match another scheme. Default: as many as fit."""
    repetition: Annotated[Whole, Field(ge=1)] | None = None
    """In place of bits: send each coded bit at least this many times."""
    termination: Annotated[str, one_of(["tail_biting", "zero_tail"])] = "tail_biting"
    """A zero tail costs six bits per symbol."""

    def build(self, grid: Grid) -> Scheme:
        if self.bits and self.repetition:
            raise InputError("bits and repetition both set the rate: keep one")
        inner, biting = Uncoded(self.modulation, grid.tones), self.termination == "tail_biting"
        most = inner.bits // (2 * (self.repetition or 1)) - (0 if biting else viterbi.MEMORY)
        bits, least = self.bits or most, viterbi.MEMORY + 2 if biting else 1
        if not least <= bits <= most:
            raise InputError(
                f"bits = {bits}: a {self.termination} frame needs at least {least}, and the mask "
                f"holds at most {most}. Change bits, repetition, termination or modulation"
            )
        return Convolutional(inner, bits, biting)
