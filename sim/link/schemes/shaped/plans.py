"""What a search is asked for, and its result in a form that a config can store."""

import hashlib
import json
import string
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.settings import Section, Whole
from sim.link.schemes.shaped.folding import Folding, Indices
from sim.link.schemes.shaped.levels import BITS_PER_VALUE, PamLevels
from sim.link.schemes.shaped.waveform import ShapedWaveform

MAX_TONES, MAX_SPAN = 4096, 8192
_REVISION = 1  # raise it when the same plan would give another waveform
_LETTERS = string.digits + string.ascii_uppercase + string.ascii_lowercase


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:10]


@dataclass(frozen=True)
class Request:
    """The inputs of a search. `bits` is None for the most that fit."""

    mask: tuple[int, ...]
    limit: float
    modulation: str
    bits: int | None = None

    def __post_init__(self) -> None:
        if len(self.mask) > MAX_TONES:
            raise InputError(
                f"the mask has {len(self.mask)} tones: the shaped waveform takes up to "
                f"{MAX_TONES}, so use fewer"
            )
        if self.mask and (span := self.mask[-1] - self.mask[0] + 1) > MAX_SPAN:
            raise InputError(
                f"the mask spans {span} tones with its gaps: the shaped waveform takes up to "
                f"{MAX_SPAN}, so leave out the outermost tones"
            )

    @cached_property
    def tones(self) -> Indices:
        return np.array(self.mask, np.int64)

    @property
    def depth(self) -> int:
        """Bits in one real symbol."""
        return BITS_PER_VALUE[self.modulation]

    @property
    def digest(self) -> str:
        return _digest(_REVISION, self.mask, float(self.limit), self.modulation, self.bits)


def encode_profile(profile: NDArray[np.float64]) -> str:
    """Quantise a profile of weights to one letter for each knot. No weight rounds to zero."""
    levels = np.rint(profile / profile.max() * len(_LETTERS)).astype(int)
    return "".join(_LETTERS[max(level, 1) - 1] for level in levels)


def decode_profile(text: str) -> NDArray[np.float64]:
    return np.array([_LETTERS.index(letter) + 1 for letter in text]) / len(_LETTERS)


class Plan(Section):
    """A waveform, and its figures as measured on random data."""

    bits: Whole
    symbols: Whole
    first_tone: Whole
    last_tone: Whole
    offset: Whole
    profile: str
    added_energy_db: float
    distorted_share: float
    made_for: str = ""
    checksum: str = ""

    def with_checksum(self, request: Request) -> Self:
        """The same plan with digests that reveal a later edit to it or to the request."""
        plan = self.model_copy(update={"made_for": request.digest})
        return plan.model_copy(update={"checksum": plan.digest})

    @property
    def digest(self) -> str:
        return _digest(self.model_dump(exclude={"checksum"}))

    def waveform(self, request: Request, bits: int | None = None) -> ShapedWaveform:
        """Build the planned waveform. With fewer `bits` than planned, some symbols repeat."""
        tones = request.tones
        used = tones[(self.first_tone <= tones) & (tones <= self.last_tone)]
        levels = PamLevels(bits or self.bits, request.modulation)
        folding = Folding(used, self.symbols, self.offset)
        return ShapedWaveform(levels, folding, decode_profile(self.profile), request.limit)
