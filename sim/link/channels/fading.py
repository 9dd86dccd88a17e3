"""A tapped delay line with fractional delays, Rayleigh or Rician taps and a Doppler spread."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.jit import kernel
from sim.core.random import Stream
from sim.core.simd import LANES, load, multiply_add, spread, store
from sim.core.tiles import Tiles, energy, mix, weigh
from sim.link.channels.base import Channel, ChannelSettings, Waveform
from sim.link.grid import Grid

_DIRECT_DOPPLER = 0.7  # of the maximum, for the line of sight: 3GPP TR 38.901, 7.7.2
_MAX_TABLE = 2**24


class FadingSettings(ChannelSettings):
    doppler_hz: Annotated[float, Field(ge=0)] = 0.0
    """The maximum Doppler shift. At 0 the gains hold for a whole block."""

    def doppler(self, grid: Grid) -> float:
        """In cycles a sample."""
        if not self.doppler_hz:
            return 0.0
        spacing = grid.spacing_for("doppler_hz")
        if self.doppler_hz > spacing:
            raise InputError(
                f"doppler_hz = {self.doppler_hz:g}: use at most the tone spacing, {spacing:g} Hz"
            )
        return self.doppler_hz / spacing / grid.fft_size


class TappedDelayLine(Channel):
    """Paths at `delays` samples. If `direct`, the first has constant modulus and a random phase.

    A path's gain is a sum of a few sinusoids with Gaussian weights. Their frequencies are the nodes
    of the Gauss-Chebyshev rule for J0, so the gain is exactly Gaussian, with Clarke's correlation.
    """

    def __init__(
        self,
        grid: Grid,
        tones: NDArray[np.int64],
        times: NDArray,
        delays: NDArray,
        powers_db: ArrayLike,
        doppler: float = 0.0,
        direct: bool = False,
    ) -> None:
        delays = np.round(delays, 9)
        powers = 10 ** (np.asarray(powers_db) / 10)
        powers /= powers.sum()
        self.whole = np.ceil(delays).astype(np.int64)
        self.reach, self.varies, self.direct = int(self.whole.max()), doppler > 0, direct
        self.statistics = None if direct else "rayleigh"

        terms = int(np.pi * doppler * len(times) * 1.3) + 4 if doppler else 1
        shifts = np.tile(
            doppler * np.cos(np.pi * (np.arange(terms) + 0.5) / terms), (len(delays), 1)
        )
        scales = np.tile(np.sqrt(powers / terms)[:, None], terms)
        if direct:
            shifts[0], scales[0, 0], scales[0, 1:] = _DIRECT_DOPPLER * doppler, powers[0] ** 0.5, 0
        if shifts.size * (len(times) if doppler else len(tones)) > _MAX_TABLE:
            raise InputError(
                f"{len(delays)} paths are too many for fft_size = {grid.fft_size}: "
                "use fewer paths, a smaller FFT or no Doppler"
            )
        self.scales = scales.ravel().astype(np.complex64)
        self.waves = None
        if doppler:
            self.waves = np.exp(2j * np.pi * shifts[:, None] * times[:, None]).astype(np.complex64)

        ramps = np.exp(-2j * np.pi * np.outer(tones, delays) / grid.fft_size)
        self.paths = ramps * np.sqrt(powers)
        window_mean = np.sinc(shifts * grid.fft_size) / np.sinc(shifts)
        self.response = (
            (ramps[:, :, None] * window_mean).reshape(len(tones), -1).astype(np.complex64)
        )
        early = np.round(self.whole - delays, 9)
        self.groups = [(float(lead), np.flatnonzero(early == lead)) for lead in np.unique(early)]
        self.seconds = grid.length * (2e-9 * len(self.groups) + 1e-10 * shifts.size)

    def draw(self, stream: Stream, tiles: int) -> Tiles:
        state = stream.gaussian(tiles, len(self.scales))
        if self.direct:
            state[:, 0] /= np.sqrt(energy(state[:, :1].copy()) + 1e-30)[:, None]
        return weigh(state, self.scales)

    def gains(self, state: Tiles | None) -> Tiles:
        return mix(self.response, state)

    def propagate(self, state: Tiles | None, waveform: Waveform) -> Tiles:
        # A delay of 2.3 samples is the waveform sampled 0.7 later, then delayed by 3. An OFDM
        # symbol can be sampled anywhere exactly, so no interpolation filter smears the channel.
        out = None
        for lead, members in self.groups:
            samples = waveform(lead)
            out = np.zeros(samples.shape, np.float32) if out is None else out
            if self.waves is None:
                _add_paths(out, samples, state, members, self.whole, self.reach)
            else:
                _add_moving_paths(out, samples, state, members, self.whole, self.waves)
        assert out is not None
        return out


@kernel
def _add_paths(
    out: Tiles, x: Tiles, taps: Tiles, members: NDArray, delays: NDArray, reach: int
) -> None:
    tiles, length = x.shape[:2]
    line = np.zeros((reach + length + 3, 2, LANES), np.float32)
    for t in range(tiles):
        for i in range(reach):
            store(line, i, load(x, t - 1 if t else tiles - 1, length - reach + i))
        for i in range(length):
            store(line, reach + i, load(x, t, i))
        for first in range(0, length, 4):  # four sums at once hide the adder's latency
            a = b = c = d = spread(0j)
            for path in members:
                tap, i = load(taps, t, path), first + reach - delays[path]
                a = multiply_add(load(line, i), tap, a)
                b = multiply_add(load(line, i + 1), tap, b)
                c = multiply_add(load(line, i + 2), tap, c)
                d = multiply_add(load(line, i + 3), tap, d)
            for i, total in enumerate((a, b, c, d)):
                if first + i < length:
                    store(out, t, first + i, load(out, t, first + i) + total)


@kernel
def _add_moving_paths(
    out: Tiles, x: Tiles, weights: Tiles, members: NDArray, delays: NDArray, waves: NDArray
) -> None:
    tiles, length = x.shape[:2]
    terms = waves.shape[2]
    for t in range(tiles):
        for path in members:
            for n in range(length):
                gain = spread(0j)
                for term in range(terms):
                    weight = load(weights, t, path * terms + term)
                    gain = multiply_add(waves[path, n, term], weight, gain)
                i = n - delays[path]
                sample = load(x, t, i) if i >= 0 else load(x, t - 1 if t else tiles - 1, length + i)
                store(out, t, n, multiply_add(sample, gain, load(out, t, n)))
