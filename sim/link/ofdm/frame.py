"""A frame: the symbols that share one channel and one training symbol or preamble."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.errors import InputError
from sim.core.limits import MAX_FRAME_SAMPLES, MAX_FRAME_SYMBOLS
from sim.core.settings import Section, Whole
from sim.core.tiles import Tiles
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.preamble import preamble_symbols
from sim.link.ofdm.training import training_symbol

_LEAST_PREAMBLE_VALUES = 64  # fewer are too easily mistaken for data or noise


@lru_cache(maxsize=16)
def _unit_symbols(preamble: int, tones: tuple[int, ...]) -> NDArray[np.complex128]:
    """The search for a low PAPR takes a while, and both ends of a link need its result."""
    if preamble:
        return preamble_symbols(np.array(tones), preamble)
    return training_symbol(np.array(tones))[None]


@dataclass(frozen=True)
class FrameFormat:
    """`symbols` data symbols, after a preamble, a training symbol or neither."""

    symbols: int = 1
    preamble: int = 0
    """The preamble's length in symbols, or 0."""
    training: bool = False

    @property
    def overhead(self) -> int:
        """The known symbols, which carry no data."""
        return self.preamble or int(self.training)

    @property
    def length(self) -> int:
        """In symbols."""
        return self.overhead + self.symbols

    @property
    def ages(self) -> NDArray:
        """For each data symbol, the time in symbols since the middle of the known ones."""
        return np.arange(self.symbols) + (self.overhead + 1) / 2

    def samples(self, grid: Grid, oversampling: int) -> int:
        """In a whole frame, if that is within the limit."""
        if (size := self.length * grid.oversampled(oversampling).length) > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame has {size} samples at oversampling = {oversampling}, and the limit is "
                f"{MAX_FRAME_SAMPLES}: lower [frame] symbols, oversampling or fft_size"
            )
        return size

    def known_symbols(self, tones: NDArray[np.int64], power: float) -> NDArray[np.complex128]:
        """The values (overhead, tones), with the data's mean `power` on each tone."""
        if not self.overhead:
            return np.zeros((0, len(tones)), complex)
        return _unit_symbols(self.preamble, tuple(tones.tolist())) * power**0.5

    def with_known(self, known: Tiles, data: Tiles) -> Tiles:
        """Tiles of data symbols, with the tiles `known` before those of each frame."""
        if not self.overhead:
            return data
        frames = data.reshape(-1, self.symbols, *data.shape[1:])
        first = np.broadcast_to(known, (len(frames), *known.shape))
        return np.concatenate([first, frames], axis=1).reshape(-1, *data.shape[1:])

    def data_part(self, symbols: Tiles) -> Tiles:
        """The inverse of `with_known`."""
        if not self.overhead:
            return symbols
        frames = symbols.reshape(-1, self.length, *symbols.shape[1:])
        return frames[:, self.overhead :].copy().reshape(-1, *symbols.shape[1:])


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

    def format(self, tones: int, estimated: bool) -> FrameFormat:
        """For a scheme on so many tones. A channel that is `estimated` needs known symbols."""
        if not self.preamble:
            return FrameFormat(self.symbols, training=estimated)
        if tones < 4:
            raise InputError(
                f"[frame]: preamble = true needs 4 tones or more, and a scheme has {tones}"
            )
        least = -(-_LEAST_PREAMBLE_VALUES // tones)
        count = self.preamble_symbols or max(4, least)
        if count < least:
            raise InputError(
                f"[frame]: preamble_symbols = {count} is too short to find on {tones} tones: "
                f"use {least} or more"
            )
        return FrameFormat(self.symbols, preamble=count)
