"""The `[grid]` section."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.codes.masks import Mask
from sim.codes.presets import PRESETS
from sim.codes.tones import format_tones
from sim.core.errors import InputError
from sim.core.limits import MAX_FFT_SIZE, MAX_OVERSAMPLING
from sim.core.settings import Whole

Oversampling = Annotated[Whole, Field(ge=1, le=MAX_OVERSAMPLING)]


def least_fft_size(tones: NDArray[np.int64]) -> int:
    """The smallest FFT that holds these ascending tones."""
    return int(max(-2 * tones[0], 2 * tones[-1] + 1, 2))


def _default_size(tones: NDArray[np.int64]) -> int:
    return 1 << (least_fft_size(tones) - 1).bit_length()


class GridSettings(Mask):
    """The FFT, the cyclic prefix and the allowed tones.

    Without tones, preset or mask_file, the allowed tones are those of the first code.
    """

    fft_size: Annotated[Whole, Field(ge=2, le=MAX_FFT_SIZE)] | None = None
    """The size of the FFT, which need not be a power of two. Default: the preset's, or the smallest
    power of two that holds the tones."""
    cyclic_prefix: Annotated[Whole, Field(ge=0)] | None = None
    """The cyclic prefix's length in samples. Default: the preset's, or an eighth of the FFT."""
    window: Annotated[Whole, Field(ge=0)] = 0
    """The number of prefix samples over which each symbol fades into the next. The fade lowers the
    sidelobes."""

    def resolved(self, default: NDArray[np.int64] | None) -> Self:
        """The same grid, in plain numbers and ranges."""
        tones = self.allowed(default)
        least = least_fft_size(tones)
        plan = PRESETS[self.preset] if self.preset else None
        size = self.fft_size or (plan.fft_size if plan else _default_size(tones))
        if least > MAX_FFT_SIZE:
            raise InputError(
                f"the tones {tones[0]}..{tones[-1]} need fft_size = {least}, and the limit is "
                f"{MAX_FFT_SIZE}: keep them within {-MAX_FFT_SIZE // 2}..{MAX_FFT_SIZE // 2 - 1}"
            )
        if size < least:
            raise InputError(
                f"fft_size = {size} cannot hold the tones {tones[0]}..{tones[-1]}: "
                f"use at least {least}"
            )
        usual = plan.cyclic_prefix * size // plan.fft_size if plan else size // 8
        prefix = usual if self.cyclic_prefix is None else self.cyclic_prefix
        if prefix > size:
            raise InputError(f"cyclic_prefix = {prefix}: use at most fft_size = {size}")
        if self.window > prefix:
            raise InputError(f"window = {self.window}: use at most cyclic_prefix = {prefix}")
        return type(self)(
            fft_size=size,
            cyclic_prefix=prefix,
            tones=format_tones(tones),
            window=self.window,
            spacing_hz=self.spacing,
        )

    def _check_file_length(self, length: int, tones: NDArray[np.int64]) -> None:
        size = self.fft_size or _default_size(tones)
        if length != size:
            default = "" if self.fft_size else " by default"
            self._warn_of_length(length, f"but fft_size is {size}{default}")
