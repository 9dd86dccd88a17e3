"""The grid as users meet it: built from the config's keys, and working on ordinary arrays."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.codes.tones import format_tones, parse_tones
from sim.core.array_checks import complex_rows, with_leading
from sim.core.errors import InputError, integer
from sim.core.fft import PeakMeter
from sim.core.limits import MAX_OVERSAMPLING
from sim.core.settings import normalised, validate
from sim.core.tiles import energy, from_stream, to_rows, to_stream, to_tiles
from sim.link.ofdm import grid_settings as grid
from sim.link.ofdm.modulator import Modulator, demodulator


class Grid(grid.Grid):
    """An FFT size, a cyclic prefix and the allowed tones. Keywords are the keys of `[grid]`.

    Each method takes the `tones` that its last axis stands for; the default is every allowed tone.

    >>> grid = Grid(tones="-2..-1, 1..2", fft_size=8, cyclic_prefix=2)
    >>> samples = grid.modulate([1, 1j, -1, 1], oversampling=4)
    >>> samples.shape, bool(np.allclose(grid.demodulate(samples), [1, 1j, -1, 1], atol=1e-6))
    ((40,), True)
    """

    def __init__(self, tones: str | ArrayLike | None = None, **keys: Any) -> None:
        settings = validate(grid.GridSettings, normalised({"tones": tones} | keys))
        super().__init__(**vars(settings.resolved(None).build()))
        self.tones.flags.writeable = False  # a user's class gets this array

    @classmethod
    def of(cls, plain: grid.Grid) -> Self:
        keys = ("tones", "fft_size", "cyclic_prefix", "window", "spacing_hz")
        return cls(**{key: getattr(plain, key) for key in keys})

    def __repr__(self) -> str:
        keys = ("fft_size", "cyclic_prefix", "window", "spacing_hz")
        shown = (f"{key}={getattr(self, key)}" for key in keys if getattr(self, key) is not None)
        return f"Grid(tones={format_tones(self.tones)!r}, {', '.join(shown)})"

    def modulate(
        self, values: ArrayLike, tones: ArrayLike | None = None, oversampling: int = 1
    ) -> NDArray[np.complex64]:
        """Values (..., tones) to samples (..., oversampling × (fft_size + cyclic_prefix)).

        Sample n of a symbol is Σ value·exp(2πj·tone·n / (oversampling·fft_size)) / √fft_size, so
        the mean power is the same at any oversampling. With a window, each symbol fades in over
        the one before it.
        """
        factor = self._factor(oversampling)
        places = self.checked_tones(tones, factor)
        rows, leading = complex_rows("values", values, len(places))
        return with_leading(from_stream(Modulator(self, places, factor)(to_stream(rows))), leading)

    def demodulate(
        self, samples: ArrayLike, tones: ArrayLike | None = None, oversampling: int | None = None
    ) -> NDArray[np.complex64]:
        """The inverse of `modulate`. By default the last axis tells the oversampling."""
        rows, leading, factor = self.symbol_rows(samples, oversampling)
        transform = demodulator(self, self.checked_tones(tones, factor), factor)
        return with_leading(to_rows(transform(to_tiles(rows))), leading)

    def papr(
        self, values: ArrayLike, tones: ArrayLike | None = None, oversampling: int = 8
    ) -> NDArray[np.float64]:
        """Each symbol's peak power over its mean power, as a ratio, with the nulls in place."""
        factor = self._factor(oversampling)
        places = self.checked_tones(tones, factor)
        rows, leading = complex_rows("values", values, len(places))
        top = np.abs(rows).max(axis=1, keepdims=True)
        if not top.all():
            raise InputError("values has a symbol of all zeros, which has no PAPR: leave it out")
        tiles = to_tiles(rows / top)
        peaks = PeakMeter(places, self.samples(factor)).peak(tiles)
        peak, mean = (with_leading(part.ravel(), leading) for part in (peaks, energy(tiles)))
        return (peak / mean).astype(float)[()]

    def symbol_rows(
        self, samples: ArrayLike, oversampling: int | None
    ) -> tuple[NDArray[np.complex64], tuple[int, ...], int]:
        """Whole symbols as rows, their leading shape, and their oversampling."""
        length = None if oversampling is None else self.length * self._factor(oversampling)
        rows, leading = complex_rows("samples", samples, length)
        factor, rest = divmod(rows.shape[1], self.length)
        if rest or not 0 < factor <= MAX_OVERSAMPLING:
            raise InputError(
                f"samples has {rows.shape[1]} on its last axis: put one symbol there, which is "
                f"{self.length} samples with its prefix, times the oversampling"
            )
        return rows, leading, factor

    def checked_tones(self, tones: ArrayLike | None, oversampling: int) -> NDArray[np.int64]:
        """`tones` in their own order, if the oversampled FFT holds each of them once."""
        if tones is None:
            return self.tones
        ascending = parse_tones(tones)
        places = ascending if isinstance(tones, str) else np.asarray(tones).astype(np.int64)
        if not len(places) or len(ascending) < len(places):
            raise InputError("tones is empty or names a tone twice: give each once")
        size = self.samples(oversampling)
        if (least := int(max(-2 * ascending[0], 2 * ascending[-1] + 1))) > size:
            raise InputError(
                f"tones {ascending[0]}..{ascending[-1]} do not fit {size} samples: "
                f"use oversampling = {-(-least // self.fft_size)} or more"
            )
        return places

    def _factor(self, oversampling: int) -> int:
        return integer("oversampling", oversampling, 1, MAX_OVERSAMPLING)
