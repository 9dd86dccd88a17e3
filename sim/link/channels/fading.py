"""A tapped delay line with fractional delays, Rayleigh or Rician taps and a Doppler spread."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.tiles import Tiles, energy, mix, multiply, repeated, weigh
from sim.link.channels.base import Channel, ChannelSettings
from sim.link.channels.fading_kernels import add_shaped, convolve, convolve_time_varying, path_gains
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, fade_in
from sim.link.stage import Waveform

_LINE_OF_SIGHT_DOPPLER = 0.7  # of the maximum: 3GPP TR 38.901, 7.7.2
_NODE_FACTOR, _EXTRA_NODES = 1.3, 4  # the quadrature's margin over π·Doppler·duration
_MAX_TABLE, _MAX_BASIS_TERMS = 2**24, 24
_BASIS_ERROR = 2e-5  # -94 dB


class FadingSettings(ChannelSettings):
    doppler_hz: Annotated[float, Field(ge=0)] = 0.0
    """The maximum Doppler shift. At 0, the channel is constant over each frame."""


class TappedDelayLine(Channel):
    """Paths at `delays` samples. A `line_of_sight` gives the first a constant modulus.

    A path's gain is a sum of a few sinusoids with Gaussian weights. Their frequencies are the nodes
    of the Gauss-Chebyshev rule for J0, so the gain is exactly Gaussian, with Clarke's correlation.
    """

    def __init__(
        self,
        settings: FadingSettings,
        grid: Grid,
        tones: NDArray[np.int64],
        times: NDArray,
        delays: NDArray,
        powers_db: ArrayLike,
        line_of_sight: bool = False,
    ) -> None:
        # Frequencies are in cycles a sample.
        doppler = grid.doppler_tones("doppler_hz", settings.doppler_hz) / grid.fft_size
        self.offset = settings.frequency_offset_tones / grid.fft_size
        delays = np.round(delays, 9)
        powers = 10 ** (np.asarray(powers_db) / 10)
        powers /= powers.sum()
        self.whole = np.ceil(delays).astype(np.int64)
        self.reach, self.varies = int(self.whole.max()), doppler > 0
        self.line_of_sight = line_of_sight
        self.statistics = None if line_of_sight else "rayleigh"
        self.line_of_sight_share = float(powers[0]) if line_of_sight else 0.0

        terms = int(np.pi * doppler * len(times) * _NODE_FACTOR) + _EXTRA_NODES if doppler else 1
        shifts = np.tile(
            doppler * np.cos(np.pi * (np.arange(terms) + 0.5) / terms), (len(delays), 1)
        )
        scales = np.tile(np.sqrt(powers / terms)[:, None], terms)
        if line_of_sight:
            shifts[0] = _LINE_OF_SIGHT_DOPPLER * doppler
            scales[0, 0], scales[0, 1:] = powers[0] ** 0.5, 0
        self.grid, self.tones, self.times, self.delays = grid, tones, times, delays
        self.powers, self.shifts = powers, shifts
        self.scales = scales.ravel().astype(np.complex64)
        early = np.round(self.whole - delays, 9)
        self.groups = [(float(each), np.flatnonzero(early == each)) for each in np.unique(early)]
        self.seconds = grid.length * (2e-9 * len(self.groups) + 1e-10 * shifts.size)
        guarded = self.reach <= grid.guard
        self.acts_on_tones = guarded and (self.varies or len(self.groups) > 1)
        if len(delays) * len(tones) > _MAX_TABLE:
            raise self._too_large()
        if not self.acts_on_tones:
            self._require_room()

    def require_samples(self) -> None:
        super().require_samples()
        self._require_room()

    def _require_room(self) -> None:
        if self.varies and self.shifts.size * len(self.times) > _MAX_TABLE:
            raise self._too_large()

    def _too_large(self) -> InputError:
        fft_size = self.grid.fft_size // self.grid.oversampling
        return InputError(
            f"{len(self.delays)} paths need too much memory at fft_size = {fft_size}: "
            "use fewer paths, a smaller FFT"
            + (", a shorter frame, or doppler_hz = 0" if self.varies else " or fewer tones")
        )

    # The tables are large, so none is made before it is used.

    def _ramps(self, tones: NDArray[np.int64]) -> NDArray[np.complex128]:
        return np.exp(-2j * np.pi * np.outer(tones, self.delays) / self.grid.fft_size)

    @property
    def paths(self) -> NDArray:
        return self._ramps(self.tones) * np.sqrt(self.powers)

    @cached_property
    def _response(self) -> NDArray[np.complex64]:
        return self._ramps(self.tones).astype(np.complex64)

    @cached_property
    def _means(self) -> NDArray:
        return _window_mean(self.grid, self.whole, self.shifts, self.offset)

    @cached_property
    def _waves(self) -> NDArray[np.complex64]:
        self._require_room()
        return np.exp(2j * np.pi * self.shifts[:, None] * self.times[:, None]).astype(np.complex64)

    @property
    def power_profile(self) -> tuple[NDArray[np.int64], NDArray]:
        return self.whole, self.powers

    @property
    def kept(self) -> float:
        return float(np.sum(np.abs(self.scales * self._means.ravel()) ** 2))

    def correlation(self, lags: NDArray) -> NDArray:
        return np.cos(2 * np.pi * lags[..., None] * self.shifts.ravel()) @ np.abs(self.scales) ** 2

    def draw(self, stream: Stream, tiles: int) -> Tiles:
        state = stream.gaussian(tiles, len(self.scales))
        if self.line_of_sight:
            state[:, 0] /= np.sqrt(energy(state[:, :1].copy()) + 1e-30)[:, None]
        return weigh(state, self.scales)

    def gains(self, state: Tiles | None, middles: Sequence[float] | NDArray = (0,)) -> Tiles:
        assert state is not None
        if not self.varies:
            taps = weigh(state, self._means.ravel().astype(np.complex64)) if self._late else state
            return repeated(mix(self._response, taps), len(middles))
        return mix(self._response, path_gains(state, self._moved(self._means, middles)))

    @property
    def _late(self) -> bool:
        return self.reach > self.grid.guard

    def _moved(self, weights: NDArray, middles: Any) -> NDArray[np.complex64]:
        """Weights (paths, terms) of the sinusoids around time 0, around each of these times."""
        cycles = np.asarray(middles)[:, None, None] * self.shifts
        return (weights * np.exp(2j * np.pi * cycles)).astype(np.complex64)

    def on_tones(self, tones: NDArray[np.int64], symbols: int) -> Callable[[Any, Tiles], Tiles]:
        """A basis expansion model: in one FFT window, a path's gain is a sum of a few polynomials.

        Each polynomial has a frequency response of its own, and costs one transform, where the
        full sum costs one for each path.
        """
        grid, ramps = self.grid, self._ramps(tones).astype(np.complex64)
        basis, weights = _legendre_basis(self.shifts, grid)
        moved = [self._moved(each, np.arange(1 - symbols, 1) * grid.length) for each in weights]
        modulate = Modulator(grid.unwindowed(), tones)

        def arrive(state: Tiles, sent: Tiles) -> Tiles:
            total = None
            for polynomial, each in zip(basis, moved, strict=True):
                part = modulate(multiply(sent, mix(ramps, path_gains(state, each)), False))
                total = part if total is None else add_shaped(total, part, polynomial)
            assert total is not None
            return total

        return arrive

    def propagate(self, state: Tiles | None, waveform: Waveform) -> Tiles:
        # A delay of 2.3 samples is the waveform sampled 0.7 later, then delayed by 3. An OFDM
        # symbol can be sampled anywhere exactly, so no interpolation filter smears the channel.
        out = None
        for sample_offset, members in self.groups:
            samples = waveform(sample_offset)
            if not self.varies:
                part = convolve(samples, state, members, self.whole)
            else:
                part = convolve_time_varying(samples, state, members, self.whole, self._waves)
            out = part if out is None else np.add(out, part, out=out)
        assert out is not None
        return out


def _legendre_basis(shifts: NDArray, grid: Grid) -> tuple[NDArray[np.float32], NDArray]:
    """Polynomials (terms, samples) over a symbol, and each sinusoid's weight in them.

    They are Legendre's over the FFT window, so the first is 1. There are as many as bring the
    rms error of the fastest sinusoid under _BASIS_ERROR.
    """
    from scipy.special import spherical_jn

    orders, angles = np.arange(_MAX_BASIS_TERMS), np.pi * shifts * grid.fft_size
    lost = (2 * orders + 1) * spherical_jn(orders, np.abs(angles).max()) ** 2
    orders = orders[np.cumsum(lost[::-1])[::-1] > _BASIS_ERROR**2]
    column = orders[:, None, None]
    sizes = spherical_jn(column, np.abs(angles)) * np.sign(angles) ** column
    places = grid.frame_times(1) * 2 / grid.fft_size
    basis = np.polynomial.legendre.legvander(places.clip(-1, 1), orders[-1]).T
    return np.ascontiguousarray(basis, np.float32), (2 * column + 1) * 1j**column * sizes


def _window_mean(grid: Grid, delays: NDArray, shifts: NDArray, offset: float) -> NDArray:
    """The mean of each path's sinusoids over the FFT window, while it holds the wanted symbol.

    A path beyond the guard begins the window with the symbol before, and loses that much gain.
    The carrier `offset` rotates every path, and the receiver undoes its common gain separately.
    """
    size, cycles = grid.fft_size, shifts + offset
    mean = (np.sinc(cycles * size) / np.sinc(cycles)).astype(complex)
    rising = fade_in(grid.window)
    for path in np.flatnonzero(delays > grid.guard):
        late = int(delays[path]) - grid.cyclic_prefix
        absent = 1 - np.r_[np.zeros(max(late, 0)), rising[max(-late, 0) :]][:size]
        times = np.arange(len(absent)) - (size - 1) / 2
        mean[path] -= np.exp(2j * np.pi * np.outer(cycles[path], times)) @ absent / size
    return mean / (np.sinc(offset * size) / np.sinc(offset))
