"""Scheme `codebook`: a user's list of words."""

import re
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from sim.codes.codebook import Codebook
from sim.core.errors import InputError, warn_user
from sim.core.limits import MAX_CODEBOOK_WORDS
from sim.core.settings import FilePath, Whole
from sim.core.tiles import Tiles, to_rows
from sim.link.modulation.equaliser import matched_filter
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.coded import Coded
from sim.sequences.reading import read_sequences


class Listed(Coded):
    code: Codebook

    def __init__(self, code: Codebook) -> None:
        super().__init__(code)
        self.custom = True

    @property
    def energy(self) -> float:
        return self.code.energy

    def origin(self) -> Any:
        return self.code.table

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        if gains is None:
            return super().receive(received, None, noise)
        matched, powers = to_rows(matched_filter(received, gains)), np.abs(to_rows(gains)) ** 2
        return self.payload.pack(self.code.search(matched, powers))


def _flags_as_keys(message: str) -> str:
    """The reader's errors name the flags of `sncsim verify`, where a config has keys."""
    message = re.sub(r"--q (\d+)", r"q = \1", message)
    message = re.sub(r"--(values|columns|rows)", r"\1 = true", message)
    return re.sub(r"--(q|variable)", r"\1", message)


class CodebookSettings(SchemeSettings):
    """Your own words, of any moduli, decoded by maximum likelihood."""

    in_fingerprint: ClassVar[set[str]] = {"file", "q", "values", "variable", "columns", "rows"}

    type: Literal["codebook"] = "codebook"
    file: FilePath
    """A file with a word in each row, in any form that `sncsim verify` reads. Write nulls as 0."""
    q: Whole | None = None
    """Read the entries as phases, in steps of 2π/q."""
    values: bool = False
    """Read whole numbers from 0 up as values, not as phases."""
    variable: str | None = None
    """The array to take from a .mat or .npz file."""
    columns: bool = False
    """Read each column as a word."""
    rows: bool = False
    """Read each row as a word, even if the columns have headings."""

    def _words(self) -> NDArray[np.complex128]:
        layout = self.model_dump(include={"q", "values", "variable", "columns", "rows"})
        try:
            reading = read_sequences(self.file, **layout)
            if reading.numbered and not self.columns:  # such headings name no word
                layout["rows"] = True
                reading = read_sequences(self.file, **layout)
        except InputError as error:
            around_path = str(error).split(self.file)
            raise InputError(self.file.join(map(_flags_as_keys, around_path))) from None
        if "--rows" in reading.others:
            message = (
                f"{self.file} has headings, so each column is taken as a word: confirm that with "
                "columns = true, or set rows = true"
            )
            warn_user(message)
        words = reading.sets.reshape(-1, reading.sets.shape[-1])
        if not 2 <= len(words) <= MAX_CODEBOOK_WORDS:
            raise InputError(
                f"{self.file} has {len(words)} words of length {words.shape[1]}: give 2 to "
                f"{MAX_CODEBOOK_WORDS} words. Each row is a word, unless columns = true"
            )
        used = 1 << len(words).bit_length() - 1
        if not words[:used].any():
            raise InputError(
                f"the first {used} words of {self.file} are all zero, so nothing would be sent: "
                "give words that are not zero"
            )
        if len(words) > used:
            message = (
                f"{self.file} has {len(words)} words, which is no power of two, so only the first "
                f"{used} are sent"
            )
            warn_user(message)
        return words[:used]

    def own_tones(self) -> NDArray[np.int64]:
        words = self._words()
        return np.flatnonzero(words.any(axis=0)) - words.shape[1] // 2

    def build(self, grid: Grid) -> Scheme:
        """A word with one entry for each allowed tone fills them; any other is a fixed pattern."""
        words = self._words()
        if len(np.unique(words + 0.0, axis=0)) < len(words):
            message = f"{self.file} holds a word twice, so no receiver can tell their bits apart"
            warn_user(message)
        active = np.flatnonzero(words.any(axis=0))
        fills = words.shape[1] == len(grid.tones)
        tones = grid.tones[active] if fills else active - words.shape[1] // 2
        return Listed(Codebook(words[:, active], tones).placed(grid.tones))
