"""Forward error correction (FEC) around any scheme that gives soft bits."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.errors import InputError
from sim.core.random import fixed_uniform
from sim.core.settings import Section, Whole, one_of
from sim.core.tiles import Tiles
from sim.fec import BlockCode, Convolutional, Ldpc, Polar
from sim.link.modulation.interleaver import gather_soft, place_bits
from sim.link.modulation.packed_bits import Payload, Words
from sim.link.schemes.base import Scheme, SchemeSettings

_CODES: dict[str, Any] = {"polar": Polar, "ldpc": Ldpc, "convolutional": Convolutional}
_OWNERS = {"list_size": "polar", "iterations": "ldpc"}


class WithFec(Scheme):
    """One codeword fills `symbols` symbols of the carrier, interleaved and scrambled."""

    def __init__(self, carrier: Scheme, name: str, fec: BlockCode, symbols: int) -> None:
        self._carrier, self.name, self.fec, self.symbols = carrier, name, fec, symbols
        self.tones, self.payload = carrier.tones, Payload(fec.k, width=1)
        self.oversampling, self.unit_power = carrier.oversampling, carrier.unit_power
        self.custom = carrier.custom
        self.transmit_seconds = carrier.transmit_seconds + 1e-9 * carrier.bits
        self.receive_seconds = carrier.receive_seconds + fec.decode_seconds / symbols
        order = np.argsort(fixed_uniform("interleaver", fec.n), kind="stable")
        self.source = order.reshape(symbols, -1)
        flips = fixed_uniform("scrambler", fec.n) < 0.5
        self.flips = flips.astype(np.uint32).reshape(symbols, -1)

    @property
    def carrier(self) -> Scheme:
        return self._carrier

    @property
    def emitted(self) -> NDArray[np.int64]:
        return self.carrier.emitted

    @property
    def heard(self) -> NDArray[np.int64]:
        return self.carrier.heard

    @property
    def energy(self) -> float:
        return self.carrier.energy

    def channel_bits(self, data: Words) -> Words:
        coded = self.fec.encode_lanes(data)
        return place_bits(coded, self.source, self.flips, self.carrier.payload.width)

    def transmit(self, data: Words) -> Tiles:
        return self.carrier.transmit(self.channel_bits(data))

    def emit(self, data: Words) -> Tiles:
        return self.carrier.emit(self.channel_bits(data))

    def restore(self, heard: Tiles) -> Tiles:
        return self.carrier.restore(heard)

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        return self.carrier.points(received, gains, noise)

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        soft = self.carrier.soft_bits(received, gains, noise)
        return self.fec.decode_lanes(gather_soft(soft, self.source, self.flips, self.fec.n))

    def facts(self) -> dict[str, Any]:
        own = {"fec": self.name, "fec_rate": self.fec.k / self.fec.n, "fec_bits": self.fec.k}
        own |= {"fec_symbols": self.symbols, "channel_bits": self.carrier.bits}
        return {k: v for k, v in self.carrier.facts().items() if "distance" not in k} | own


class FecSettings(Section):
    """An error-correcting code, whose codeword fills whole symbols."""

    type: Annotated[str, one_of(_CODES)]
    """5G NR's uplink polar code or its LDPC code, or the K=7 convolutional code."""
    rate: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Payload bits over coded bits, to the nearest whole payload. Default: 0.5."""
    bits: Annotated[Whole, Field(ge=1)] | None = None
    """In place of rate: the payload of one codeword."""
    symbols: Annotated[Whole, Field(ge=1)] | None = None
    """That a codeword spans. Default: all of a frame's, or as many as the code can take."""
    list_size: Annotated[Whole, Field(ge=1)] | None = None
    """For polar: the paths that the decoder keeps. Default: 8."""
    iterations: Annotated[Whole, Field(ge=1)] | None = None
    """For ldpc: the most that the decoder takes. Default: 20."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rate and self.bits:
            raise ValueError("rate and bits both set the payload: keep one")
        for key, owner in _OWNERS.items():
            if getattr(self, key) and self.type != owner:
                raise ValueError(f"{key} is only for type = {owner!r}: remove it")
        return self

    def near_rate(self, rate: float, carrier: Scheme, frame_symbols: int) -> Self:
        """These settings at `rate`, or with the code's nearest payload if it has none there."""
        spans = self._spans(frame_symbols)
        sizes = [
            (rate * carrier.bits * n, _CODES[self.type].payload_range(carrier.bits * n))
            for n in spans
        ]
        wanted, fitting = sizes[0]
        if not fitting or any(int(payload + 0.5) in fits for payload, fits in sizes):
            return self.model_copy(update={"rate": rate, "bits": None})
        return self.model_copy(
            update={"rate": None, "bits": fitting[0 if wanted < fitting[0] else -1]}
        )

    def _spans(self, frame_symbols: int) -> list[int]:
        divisors = [n for n in range(frame_symbols, 0, -1) if frame_symbols % n == 0]
        return [self.symbols] if self.symbols else divisors

    def around(self, carrier: Scheme, frame_symbols: int) -> WithFec:
        carrier.require_soft_bits()
        if self.symbols and frame_symbols % self.symbols:
            raise InputError(
                f"fec.symbols = {self.symbols} must divide [frame] symbols = {frame_symbols}: "
                "change one of them"
            )
        code = _CODES[self.type]
        for symbols in self._spans(frame_symbols):
            length = carrier.bits * symbols
            payload = self.bits or int((self.rate or 0.5) * length + 0.5)
            if payload in (fitting := code.payload_range(length)):
                options = self.model_dump(include=set(_OWNERS), exclude_none=True)
                return WithFec(carrier, self.type, code(payload, length, **options), symbols)
        given = f"bits = {self.bits}" if self.bits else f"rate = {self.rate or 0.5:g}"
        fix = "use more tones or [frame] symbols, or another type"
        if fitting:
            fix = (
                f"use bits from {fitting[0]} to {fitting[-1]}, which is a rate from "
                f"{fitting[0] / length:.3f} to {fitting[-1] / length:.3f}"
            )
        raise InputError(
            f"fec.{given}: no {self.type} code has {payload} payload bits in {length}; {fix}"
        )


class SoftSettings(SchemeSettings):
    """A scheme that gives soft bits."""

    fec: FecSettings | None = None
    """Forward error correction, such as { type = "polar", rate = 0.5 }."""
