"""A frame: the symbols that share one channel and one training symbol or preamble."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sim.core.errors import InputError
from sim.core.limits import MAX_FRAME_SYMBOLS
from sim.core.settings import Section, Whole


class FrameSettings(Section):
    """Data symbols that follow one training symbol, over one continuous channel."""

    symbols: Annotated[Whole, Field(ge=1, le=MAX_FRAME_SYMBOLS)] = 1
    """Data symbols in a frame."""
    preamble: bool = False
    """Known symbols in place of the training: the receiver finds timing, offsets and channel."""
    preamble_symbols: Annotated[Whole, Field(ge=2, le=64)] | None = None
    """The preamble's length. Default: 4, or on under 16 tones enough to send 64 values."""

    @model_validator(mode="after")
    def _length_needs_preamble(self) -> Self:
        if self.preamble_symbols and not self.preamble:
            raise ValueError("preamble_symbols needs preamble = true: add that, or remove it")
        return self


def frame_symbols(sections: Mapping[str, Any]) -> int:
    return int(sections["frame"].symbols) if "frame" in sections else 1


def preamble_length(sections: Mapping[str, Any], tones: int) -> int:
    """In symbols, for a scheme on so many tones. 0 without a preamble."""
    if "frame" not in sections or not sections["frame"].preamble:
        return 0
    count = sections["frame"].preamble_symbols or max(4, -(-64 // tones))
    if tones < 4:
        raise InputError(
            f"[frame]: preamble = true needs 4 tones or more, and a scheme has {tones}"
        )
    if count * tones < 64:
        raise InputError(
            f"[frame]: preamble_symbols = {count} is too short to find on {tones} tones: "
            f"use {-(-64 // tones)} or more"
        )
    return count
