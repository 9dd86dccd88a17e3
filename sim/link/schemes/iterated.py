"""Scheme `iterated`."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from sim.codes.iterated import IteratedCode
from sim.core.errors import InputError, warn_user
from sim.core.settings import FilePath, Whole
from sim.link.ofdm.grid import Grid
from sim.link.schemes.coded import CodeSettings
from sim.sequences.arguments import numbers
from sim.sequences.products import seed_mocs
from sim.sequences.reading import read_sequences


class IteratedSettings(CodeSettings):
    """Orthogonal complementary sets side by side, with gaps. The PAPR is at most the set size."""

    type: Literal["iterated"] = "iterated"
    q: Whole = 4
    """The number of phases that each band of tones may take. It is a power of two."""
    nulls: list[Whole] | None = None
    """The paper's gap widths b1, b2, and so on. With k of them, a word has 2^k bands."""
    gaps: list[Whole] | None = None
    """The width of each gap in tones, from the lowest gap up. Give this or nulls."""
    block_length: Whole | None = None
    """Use a built-in seed, whose sequences have this length."""
    set_size: Whole | None = None
    """The number of sequences in each set of a built-in seed. Default: the number of bands."""
    seed_file: FilePath | None = None
    """Read the seed from this file. It holds a MOCS, in any form that `sncsim verify` reads."""
    seed_q: Whole | None = None
    """The number of phases, if seed_file holds phases."""
    seed_values: list[list[list[list[float]]]] | None = None
    """The seed itself, in place of a file, as [set][sequence][element][real, imaginary]."""

    def _seed(self) -> NDArray:
        given = [
            key
            for key in ("block_length", "seed_file", "seed_values")
            if getattr(self, key) is not None
        ]
        if len(given) != 1:
            raise InputError("give exactly one of block_length, seed_file and seed_values")
        for key, needs in (("set_size", "block_length"), ("seed_q", "seed_file")):
            if getattr(self, key) is not None and given != [needs]:
                raise InputError(f"{key} = {getattr(self, key)} needs {needs}: remove {key}")
        if self.seed_file:
            reading = read_sequences(self.seed_file, self.seed_q)
            for doubt in reading.doubts:
                warn_user(f"{self.seed_file}: assumed that {doubt}")
            return reading.sets
        if self.block_length is None:
            parts = numbers("seed_values", self.seed_values or [])
            if parts.ndim != 4 or parts.shape[-1] != 2:
                raise InputError("seed_values: write each element as [real, imaginary]")
            return parts @ [1, 1j]
        bands = 2 ** len(self.nulls) if self.nulls else len(self.gaps or []) + 1
        return seed_mocs(
            max(bands, 2) if self.set_size is None else self.set_size, self.block_length
        )

    def code(self) -> IteratedCode:
        return IteratedCode(self._seed(), self.q, self.nulls, self.gaps)

    def resolved(self, grid: Grid) -> Self:
        if not self.seed_file:
            return self
        seed = self._seed()
        inline: dict[str, Any] = {"seed_values": np.stack([seed.real, seed.imag], -1).tolist()}
        return self.model_copy(update=inline | {"seed_file": None, "seed_q": None})
