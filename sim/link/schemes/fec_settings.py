"""A scheme's `fec` table, and the code that it stands for."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sim.core.errors import InputError
from sim.core.settings import Fraction, Section, Whole, one_of
from sim.fec import BlockCode, Convolutional, Ldpc, Polar

_CODES: dict[str, Any] = {"polar": Polar, "ldpc": Ldpc, "convolutional": Convolutional}
_OWNERS = {"list_size": "polar", "iterations": "ldpc", "target_rate": "ldpc"}
CodeRate = Annotated[float, Field(gt=0, lt=1), Fraction]


class FecSettings(Section):
    """An error-correcting code, whose codeword fills whole symbols."""

    type: Annotated[str, one_of(_CODES)]
    """5G NR's uplink polar code or its LDPC code, or the K=7 convolutional code."""
    rate: CodeRate | None = None
    """Payload bits over coded bits. The payload is rounded to whole bits. Default: 0.5."""
    bits: Annotated[Whole, Field(ge=1)] | None = None
    """The payload bits of one codeword. Give this or rate."""
    symbols: Annotated[Whole, Field(ge=1)] | None = None
    """The OFDM symbols in one codeword. Default: the whole frame, or as many as the code allows."""
    list_size: Annotated[Whole, Field(ge=1)] | None = None
    """The number of paths that the polar decoder keeps. Default: 8."""
    iterations: Annotated[Whole, Field(ge=1)] | None = None
    """The most iterations that the LDPC decoder runs. Default: 20."""
    target_rate: CodeRate | None = None
    """Send the payload as an NR transport block. This rate chooses the LDPC base graph."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rate and self.bits:
            raise ValueError("rate and bits both set the payload: keep one")
        if self.target_rate and not self.bits:
            raise ValueError("target_rate needs bits, the size of the transport block: add bits")
        for key, owner in _OWNERS.items():
            if getattr(self, key) and self.type != owner:
                raise ValueError(f"{key} is only for type = {owner!r}: remove it")
        return self

    def resized(self, rate: float | None = None, bits: int | None = None) -> Self:
        """The same kind of code with another payload. It is never sent as a transport block."""
        return self.model_copy(update={"rate": rate, "bits": bits, "target_rate": None})

    def near_rate(self, rate: float, symbol_bits: int, frame_symbols: int) -> Self:
        """These settings at `rate`, or with the code's nearest payload if it has none there."""
        spans = self._spans(frame_symbols)
        sizes = [
            (rate * symbol_bits * n, _CODES[self.type].payload_range(symbol_bits * n))
            for n in spans
        ]
        wanted, fitting = sizes[0]
        if not fitting or any(int(payload + 0.5) in fits for payload, fits in sizes):
            return self.resized(rate)
        return self.resized(bits=fitting[0 if wanted < fitting[0] else -1])

    def _spans(self, frame_symbols: int) -> list[int]:
        divisors = [n for n in range(frame_symbols, 0, -1) if frame_symbols % n == 0]
        return [self.symbols] if self.symbols else divisors

    def code(self, symbol_bits: int, frame_symbols: int, modulation_order: int = 1) -> BlockCode:
        """The code whose word fills the most whole symbols of `symbol_bits` coded bits each."""
        if self.symbols and frame_symbols % self.symbols:
            raise InputError(
                f"fec.symbols = {self.symbols} must divide [frame] symbols = {frame_symbols}: "
                "change one of them"
            )
        code, options = _CODES[self.type], self.model_dump(include=set(_OWNERS), exclude_none=True)
        if self.target_rate:
            length = symbol_bits * (self.symbols or frame_symbols)
            options |= {"crc": True, "modulation_order": modulation_order}
            try:
                return code(self.bits, length, **options)
            except InputError as error:
                raise InputError(
                    f"no LDPC code has a transport block of {self.bits} bits in {length} coded "
                    f"bits ({error}): change mcs, the tones or [frame] symbols"
                ) from None
        for symbols in self._spans(frame_symbols):
            length = symbol_bits * symbols
            payload = self.bits or int((self.rate or 0.5) * length + 0.5)
            if payload in (fitting := code.payload_range(length)):
                return code(payload, length, **options)
        given = f"bits = {self.bits}" if self.bits else f"rate = {self.rate or 0.5:g}"
        fix = "use more tones or [frame] symbols, or another type"
        if fitting:
            fix = (
                f"use bits from {fitting[0]} to {fitting[-1]}, which is a rate from "
                f"{fitting[0] / length:.3f} to {fitting[-1] / length:.3f}"
            )
        raise InputError(
            f"fec.{given}: no {self.type} code has {payload} payload bits in {length} coded bits; "
            f"{fix}"
        )
