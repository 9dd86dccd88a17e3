"""A frame: the symbols that share one channel, and its preamble and training symbols."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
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
_MOST_TRAINING = 128


@lru_cache(maxsize=16)
def _unit_symbols(preamble: int, tones: tuple[int, ...]) -> NDArray[np.complex128]:
    """The search for a low PAPR takes a while, and both ends of a link need its result."""
    if preamble:
        return preamble_symbols(np.array(tones), preamble)
    return training_symbol(np.array(tones))[None]


@dataclass(frozen=True)
class FrameFormat:
    """`symbols` data symbols, with any preamble before them and training symbols among them.

    A symbol's *place* counts from 0 at the frame's start.
    """

    symbols: int = 1
    preamble: int = 0
    """The preamble's length in symbols, or 0."""
    training: bool = False
    """Whether the receiver estimates the channel from training symbols alone."""
    training_at: tuple[int, ...] = ()
    """Their places, counted from the end of any preamble. `training` has one at 0 by default."""

    @property
    def estimated(self) -> bool:
        """Whether the receiver estimates the channel."""
        return bool(self.preamble or self.training)

    @cached_property
    def training_places(self) -> NDArray[np.int64]:
        default = (0,) if self.training else ()
        return self.preamble + np.array(self.training_at or default, np.int64)

    @cached_property
    def known_places(self) -> NDArray[np.int64]:
        return np.r_[: self.preamble, self.training_places]

    @cached_property
    def data_places(self) -> NDArray[np.int64]:
        return np.setdiff1d(np.arange(self.length), self.known_places)

    @cached_property
    def estimate_times(self) -> NDArray:
        """The places at which the channel is measured. A preamble counts once, at its middle."""
        middle = [(self.preamble - 1) / 2] if self.preamble else []
        return np.r_[middle, self.training_places].astype(float)

    @property
    def interpolates(self) -> bool:
        return self.estimated and len(self.estimate_times) > 1

    @property
    def overhead(self) -> int:
        """The known symbols, which carry no data."""
        return len(self.known_places)

    @property
    def length(self) -> int:
        """In symbols."""
        return self.overhead + self.symbols

    @property
    def ages(self) -> NDArray:
        """For each data symbol, the time in symbols since the first of `estimate_times`."""
        return self.data_places - self.estimate_times[0]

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
        parts, key = [np.zeros((0, len(tones)), complex)], tuple(tones.tolist())
        if self.preamble:
            parts.append(_unit_symbols(self.preamble, key))
        if count := len(self.training_places):
            parts.append(_unit_symbols(0, key).repeat(count, axis=0))
        return np.concatenate(parts) * power**0.5

    def with_known(self, known: Tiles, data: Tiles) -> Tiles:
        """Tiles of data symbols, with the tiles `known` in their places in each frame."""
        if not self.overhead:
            return data
        frames = np.empty((len(data) // self.symbols, self.length, *data.shape[1:]), data.dtype)
        frames[:, self.known_places] = known
        frames[:, self.data_places] = data.reshape(-1, self.symbols, *data.shape[1:])
        return frames.reshape(-1, *data.shape[1:])

    def data_part(self, symbols: Tiles) -> Tiles:
        """The inverse of `with_known`."""
        return self.part(symbols, self.data_places) if self.overhead else symbols

    def part(self, symbols: Tiles, places: NDArray[np.int64]) -> Tiles:
        """Of whole frames, the symbols at these places."""
        frames = symbols.reshape(-1, self.length, *symbols.shape[1:])
        return frames.take(places, axis=1).reshape(-1, *symbols.shape[1:])


class FrameSettings(Section):
    """A frame: data symbols and any known symbols, which meet one continuous channel."""

    symbols: Annotated[Whole, Field(ge=1, le=MAX_FRAME_SYMBOLS)] = 1
    """The number of data symbols in a frame."""
    preamble: bool = False
    """Start each frame with a preamble. From it, the receiver finds the timing, the offsets and the
    channel."""
    preamble_symbols: Annotated[Whole, Field(ge=2, le=64)] | None = None
    """The preamble's length in symbols. Default: 4. A scheme on under 16 tones gets as many symbols
    as hold 64 values."""
    training_at: Annotated[list[Whole], Field(min_length=1, max_length=_MOST_TRAINING)] | None = (
        None
    )
    """The places of the training symbols among the data symbols. Places count from 0, after any
    preamble. Default: [0] for the estimators ls and lmmse without a preamble, and otherwise
    none."""

    @model_validator(mode="after")
    def _training_fits(self) -> Self:
        places = self.training_at or []
        last = self.symbols + len(places) - 1
        if len(set(places)) < len(places):
            raise ValueError(f"training_at = {places}: give each place once")
        if not all(0 <= place <= last for place in places):
            raise ValueError(
                f"training_at = {places}: with symbols = {self.symbols} and this training, the "
                f"frame's places are 0 to {last}; use those, or raise symbols"
            )
        object.__setattr__(self, "training_at", sorted(places) or None)
        return self

    @model_validator(mode="after")
    def _length_needs_preamble(self) -> Self:
        if self.preamble_symbols and not self.preamble:
            raise ValueError(
                f"preamble_symbols = {self.preamble_symbols} needs preamble = true: "
                "add that key, or remove this one"
            )
        return self

    def format(self, tones: int, estimated: bool) -> FrameFormat:
        """For a scheme on so many tones. A channel that is `estimated` needs known symbols."""
        places = tuple(self.training_at or ())
        if not self.preamble:
            return FrameFormat(self.symbols, training=estimated, training_at=places)
        if tones < 4:
            raise InputError(
                f"[frame]: preamble = true needs 4 tones or more, and a scheme has only {tones}: "
                "give it more tones, or remove the preamble"
            )
        least = -(-_LEAST_PREAMBLE_VALUES // tones)
        count = self.preamble_symbols or max(4, least)
        if count < least:
            raise InputError(
                f"[frame]: preamble_symbols = {count}: on {tones} tones, the receiver cannot find "
                f"so short a preamble; use {least} or more"
            )
        return FrameFormat(self.symbols, preamble=count, training_at=places)
