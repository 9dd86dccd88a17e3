"""The geometry of an OFDM symbol: its FFT, its cyclic prefix and its allowed tones."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.codes.tones import format_tones, parse_tones
from sim.core.array_checks import complex_rows, last_axis, with_leading
from sim.core.errors import InputError, integer
from sim.core.fft import PeakMeter
from sim.core.key_docs import documents_keys
from sim.core.limits import MAX_OVERSAMPLING, MAX_SAMPLES
from sim.core.settings import normalised, validate
from sim.core.tiles import energy, from_stream, through_tiles, to_stream, to_tiles
from sim.link.ofdm.grid_settings import GridSettings, least_fft_size
from sim.link.ofdm.modulator import Modulator, demodulator


@documents_keys(GridSettings, without={"tones"})
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Grid:
    """An FFT size, a cyclic prefix and the allowed tones.

    Parameters
    ----------
    tones : str or array_like of int, optional
        The allowed tones, signed, with DC at 0: a list, or ranges such as "-26..-1, 1..26".
    **keys
        The other keys of `[grid]`, which are listed below.

    Attributes
    ----------
    tones : ndarray of int, shape (tones,)
        The allowed tones, ascending.
    fft_size, cyclic_prefix, window : int
        The lengths of the FFT, the cyclic prefix and the window's fade, in samples.
    spacing_hz : float or None
        The distance between tones, in Hz.

    Examples
    --------
    >>> grid = Grid("-2..-1, 1..2", fft_size=8, cyclic_prefix=2)
    >>> grid.tones.tolist(), grid.length
    ([-2, -1, 1, 2], 10)
    """

    fft_size: int
    cyclic_prefix: int
    tones: NDArray[np.int64]
    window: int
    spacing_hz: float | None
    oversampling: int
    """This grid's sample rate, as a multiple of the one that the config describes."""

    def __init__(self, tones: str | ArrayLike | None = None, **keys: Any) -> None:
        settings = validate(GridSettings, normalised({"tones": tones} | keys))
        vars(self).update(vars(self.of(settings.resolved(None))))

    @classmethod
    def of(cls, settings: GridSettings) -> Self:
        """Internal. The grid of settings that are already resolved."""
        tones = settings.allowed()
        tones.flags.writeable = False  # users' classes get this array
        sizes = settings.model_dump(include={"fft_size", "cyclic_prefix", "window", "spacing_hz"})
        return cls.__new__(cls)._with(tones=tones, oversampling=1, **sizes)

    def _with(self, **changes: Any) -> Self:
        grid = type(self).__new__(type(self))
        vars(grid).update(vars(self) | changes)
        return grid

    def __repr__(self) -> str:
        keys = ("fft_size", "cyclic_prefix", "window", "spacing_hz")
        shown = (f"{key}={getattr(self, key)}" for key in keys if getattr(self, key) is not None)
        return f"Grid(tones={format_tones(self.tones)!r}, {', '.join(shown)})"

    @property
    def bins(self) -> NDArray[np.int64]:
        """Every tone of the FFT, allowed or not."""
        return np.arange(self.fft_size) - self.fft_size // 2

    @property
    def length(self) -> int:
        """The number of samples in a symbol, with its prefix."""
        return self.fft_size + self.cyclic_prefix

    @property
    def guard(self) -> int:
        """The cyclic prefix minus the window, in samples. A channel's delay must fit in it."""
        return self.cyclic_prefix - self.window

    def modulate(
        self, values: ArrayLike, tones: ArrayLike | None = None, oversampling: int = 1
    ) -> NDArray[np.complex64]:
        """Turn the values on the tones into OFDM symbols, with their prefixes.

        Sample n of a symbol is Σ value·exp(2πj·tone·n / (oversampling·fft_size)) / √fft_size, so
        the mean power is the same at any oversampling. With a window, each symbol fades in over
        the one before it.

        Parameters
        ----------
        values : array_like, shape (..., tones)
            A complex value for each tone. Rows follow one another in time.
        tones : array_like of int, optional
            The tones that the last axis stands for. Default: every allowed tone.
        oversampling : int
            The sample rate, as a multiple of the grid's own.

        Returns
        -------
        ndarray of complex64, shape (..., oversampling × (fft_size + cyclic_prefix))
            The samples.

        Examples
        --------
        >>> Grid("0..1", fft_size=4, cyclic_prefix=1).modulate([2, 0]).real.tolist()
        [1.0, 1.0, 1.0, 1.0, 1.0]
        """
        factor = _checked_oversampling(oversampling)
        places = self.checked_tones(tones, factor)
        rows, leading = complex_rows("values", values, len(places))
        return with_leading(from_stream(Modulator(self, places, factor)(to_stream(rows))), leading)

    def demodulate(
        self, samples: ArrayLike, tones: ArrayLike | None = None, oversampling: int | None = None
    ) -> NDArray[np.complex64]:
        """Remove each symbol's prefix and take its FFT: the inverse of `modulate`.

        Parameters
        ----------
        samples : array_like, shape (..., oversampling × (fft_size + cyclic_prefix))
            One symbol in each row.
        tones : array_like of int, optional
            The tones to return. Default: every allowed tone.
        oversampling : int, optional
            The sample rate, as a multiple of the grid's own. By default it follows from the length
            of the last axis.

        Returns
        -------
        ndarray of complex64, shape (..., tones)
            The value on each tone.

        Examples
        --------
        >>> grid = Grid("-2..-1, 1..2", fft_size=8, cyclic_prefix=2)
        >>> samples = grid.modulate([1, 1j, -1, 1], oversampling=4)
        >>> bool(np.allclose(grid.demodulate(samples), [1, 1j, -1, 1], atol=1e-6))
        True
        """
        rows, leading, factor = self.symbol_rows(samples, oversampling)
        transform = demodulator(self, self.checked_tones(tones, factor), factor)
        return with_leading(through_tiles(transform, rows), leading)

    def papr(
        self, values: ArrayLike, tones: ArrayLike | None = None, oversampling: int = 8
    ) -> NDArray[np.float64]:
        """Measure each symbol's peak power over its mean power, with the nulls in place.

        Parameters
        ----------
        values : array_like, shape (..., tones)
            A complex value for each tone.
        tones : array_like of int, optional
            The tones that the last axis stands for. Default: every allowed tone.
        oversampling : int
            The sample rate at which the peak is sought, as a multiple of the grid's own.

        Returns
        -------
        ndarray of float, shape (...)
            The PAPR as a ratio, not in dB.

        Examples
        --------
        >>> round(float(Grid("1..4").papr([1, 1, 1, 1])), 3)  # four tones in phase
        4.0
        """
        factor = _checked_oversampling(oversampling)
        places = self.checked_tones(tones, factor)
        rows, leading = complex_rows("values", values, len(places))
        top = np.abs(rows).max(axis=1, keepdims=True)
        if not top.all():
            raise InputError("values has a symbol of all zeros, which has no PAPR: leave it out")
        tiles = to_tiles(rows / np.maximum(top, np.finfo(np.float32).tiny))  # or 1/top overflows
        peaks = PeakMeter(places, self.samples(factor)).peak(tiles)
        peak, mean = (with_leading(part.ravel(), leading) for part in (peaks, energy(tiles)))
        return (peak / mean).astype(float)[()]

    def oversampled(self, factor: int) -> Self:
        """Internal. The same symbols in `factor` times the samples."""
        return self._with(
            fft_size=self.samples(factor),
            cyclic_prefix=self.cyclic_prefix * factor,
            window=self.window * factor,
            oversampling=factor,
        )

    def without(self, tones: NDArray[np.int64]) -> Self:
        """Internal. The same grid with these tones no longer allowed."""
        kept = np.setdiff1d(self.tones, tones)
        kept.flags.writeable = False
        return self._with(tones=kept)

    def unwindowed(self) -> Self:
        """Internal. The same grid without its window."""
        return self._with(window=0)

    def frame_times(self, symbols: int) -> NDArray:
        """Internal. Sample instants of so many symbols, from the middle of the last FFT window."""
        return np.arange(-symbols * self.length, 0) + (self.fft_size + 1) / 2

    def samples(self, oversampling: int) -> int:
        """Internal. The samples in an oversampled symbol, without its prefix."""
        if self.fft_size * oversampling > MAX_SAMPLES:
            raise InputError(
                f"oversampling = {oversampling}: with fft_size = {self.fft_size}, a symbol would "
                f"be over the limit of {MAX_SAMPLES} samples; use "
                f"{MAX_SAMPLES // self.fft_size} or less"
            )
        return self.fft_size * oversampling

    def sample_rate_hz(self, oversampling: int) -> float | None:
        """Internal. None if the grid has no tone spacing."""
        return self.spacing_hz and self.spacing_hz * self.fft_size * oversampling

    def spacing_for(self, key: str) -> float:
        """Internal. The tone spacing, which `key` cannot do without."""
        if self.spacing_hz is None:
            raise InputError(f"{key} needs the tone spacing: set spacing_hz or a preset in [grid]")
        return self.spacing_hz

    def doppler_tones(self, key: str, doppler_hz: float) -> float:
        """Internal. The Doppler shift that `key` gives, in tone spacings. It may be at most 1."""
        if not doppler_hz:
            return 0.0
        if doppler_hz > (spacing := self.spacing_for(key)):
            raise InputError(
                f"{key} = {doppler_hz:g}: use at most the tone spacing, {spacing:g} Hz"
            )
        return doppler_hz / spacing

    def symbol_rows(
        self, samples: ArrayLike, oversampling: int | None
    ) -> tuple[NDArray[np.complex64], tuple[int, ...], int]:
        """Internal. Whole symbols as rows, their leading shape, and their oversampling."""
        length = None if oversampling is None else self.length * _checked_oversampling(oversampling)
        array = last_axis("samples", samples, length)
        factor, rest = divmod(array.shape[-1], self.length)
        if rest or not 0 < factor <= MAX_OVERSAMPLING:
            raise InputError(
                f"samples has a last axis of length {array.shape[-1]}: put one symbol on that "
                f"axis. A symbol is {self.length} samples with its prefix, times an oversampling "
                f"from 1 to {MAX_OVERSAMPLING}"
            )
        return *complex_rows("samples", array, None), factor

    def checked_tones(self, tones: ArrayLike | None, oversampling: int) -> NDArray[np.int64]:
        """Internal. `tones` in their own order, if the oversampled FFT holds each of them once."""
        if tones is None:
            return self.tones
        ascending = parse_tones(tones)
        places = ascending if isinstance(tones, str) else np.asarray(tones).astype(np.int64)
        if not len(places):
            raise InputError("tones is empty: give at least one tone, or None for all allowed ones")
        if len(ascending) < len(places):
            twice = ascending[np.unique(places, return_counts=True)[1] > 1][0]
            raise InputError(f"tones names a tone twice: give tone {twice} only once")
        size = self.samples(oversampling)
        if (least := least_fft_size(ascending)) > size:
            raise InputError(
                f"tones {ascending[0]}..{ascending[-1]} do not fit an FFT of {size} samples: "
                f"use oversampling = {-(-least // self.fft_size)} or more"
            )
        return places


def _checked_oversampling(oversampling: int) -> int:
    return integer("oversampling", oversampling, 1, MAX_OVERSAMPLING)
