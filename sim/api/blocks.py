"""The link's parts as objects on ordinary arrays. They call the kernels that a run calls."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.codes.base import Code
from sim.codes.tones import format_tones
from sim.core.array_checks import bit_rows, complex_rows, with_leading
from sim.core.errors import InputError, SimWarning, integer, real
from sim.core.random import Stream
from sim.core.settings import normalised
from sim.core.tiles import (
    Tiles,
    from_stream,
    retone,
    to_rows,
    to_stream,
    to_tiles,
    whole_tiles,
)
from sim.experiment.build_cache import built_scheme
from sim.experiment.case import parse_section
from sim.link.amplifiers import AMPLIFIERS
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.operating_point import OperatingPoint, distribution
from sim.link.channels import CHANNELS
from sim.link.channels.base import ChannelSettings
from sim.link.ofdm.fractional_delay import sample_shifter
from sim.link.ofdm.grid import Grid
from sim.link.schemes import SCHEMES
from sim.link.schemes.base import Scheme
from sim.link.schemes.code_object import as_table


class SchemeBlock:
    """Bits to the values on `tones`, and back. `sim.scheme` makes one.

    Attributes:
        tones: the signed tones that the values stand for, ascending. For a scheme that works on
            samples, these are all the tones of its oversampled FFT.
        bits: the information bits in one OFDM symbol.
        facts: what `sncsim info` shows, such as `papr_bound`.
    """

    def __init__(self, name: str, built: Scheme) -> None:
        self._name, self._scheme = name, built
        self.tones = np.union1d(built.tx_tones, built.rx_tones)
        self.bits, self.facts = built.bits, built.facts()

    def __repr__(self) -> str:
        return f"<scheme {self._name}: {self.bits} bits on tones {format_tones(self.tones)}>"

    @property
    def energy(self) -> float:
        """The mean of Σ|value|² over a symbol."""
        return self._scheme.energy

    def noise_at(self, ebn0_db: float) -> float:
        """The noise power on each tone that gives this Eb/N0."""
        return self.energy / self.bits / 10 ** (real("ebn0_db", ebn0_db, -200, 200) / 10)

    def transmit(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """Bits (..., self.bits) to values (..., len(self.tones))."""
        scheme, (rows, leading) = self._scheme, bit_rows(bits, self.bits)
        sent = scheme.tx_values(scheme.payload.pack(whole_tiles(rows)))
        return with_leading(to_rows(retone(sent, scheme.tx_tones, self.tones)), leading)

    def receive(
        self, values: ArrayLike, gains: ArrayLike | None = None, noise: float = 0.0
    ) -> NDArray[np.uint8]:
        """Received values (..., len(self.tones)) to bits (..., self.bits).

        `gains` is the channel on each tone, in any shape that broadcasts to `values`. `noise` is
        the noise power on each tone, which MMSE equalisers need.
        """
        self._scheme.require_receiver()
        arguments, leading = self._observed(values, gains, noise)
        return with_leading(self._scheme.payload.unpack(self._scheme.receive(*arguments)), leading)

    def soft_bits(
        self, values: ArrayLike, gains: ArrayLike | None = None, *, noise: float
    ) -> NDArray[np.float32]:
        """As `receive`, but gives ln P(0)/P(1) for each bit sent, before any FEC decoding."""
        inner = self._scheme.inner_scheme
        inner.require_soft_bits()
        arguments, leading = self._observed(values, gains, noise)
        soft = inner.soft_bits(*arguments)
        return with_leading(soft.swapaxes(1, 2).reshape(-1, inner.bits), leading)

    def _observed(self, values: ArrayLike, gains: ArrayLike | None, noise: float) -> Any:
        scheme = self._scheme
        rows, leading = complex_rows("values", values, len(self.tones))
        received = scheme.rx_values(
            retone(to_tiles(whole_tiles(rows)), self.tones, scheme.rx_tones)
        )
        known: Tiles | None = None
        if gains is not None:
            shape = (*leading, len(self.tones))
            try:
                gains = np.broadcast_to(gains, shape)
            except ValueError:
                raise InputError(
                    f"gains does not broadcast to {shape}: give one for each of scheme.tones"
                ) from None
            known = to_tiles(whole_tiles(complex_rows("gains", gains, None)[0]))
            known = retone(known, self.tones, scheme.tones)
        least = 1e-9 * self.energy / len(scheme.tones)  # receivers may divide by it
        return (received, known, max(real("noise", noise, 0, 1e30), least)), leading


def scheme(grid: Grid, code: Code | None = None, **keys: Any) -> SchemeBlock:
    """Any scheme on a grid, from the keys of `[[scheme]]` or from a code.

    >>> snc = scheme(Grid("-10..-1, 1..10"), type="snc", q=4, m=4)
    >>> snc.receive(snc.transmit([1, 0, 1, 1, 0, 0, 1, 0, 1])).tolist()
    [1, 0, 1, 1, 0, 0, 1, 0, 1]
    """
    table = as_table(normalised({"code": code} | keys))
    settings, built, _ = built_scheme(parse_section(SCHEMES, table), _grid(grid))
    return SchemeBlock(settings.name or settings.type, built)


class AmplifierBlock:
    """A memoryless amplifier at a back-off. `sim.amplifier` makes one."""

    def __init__(self, settings: AmplifierSettings) -> None:
        self._settings = settings

    def __repr__(self) -> str:
        return f"<amplifier {self._settings.model_dump(exclude_none=True)}>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Amplify samples of any shape. The back-off refers to the mean power of them all.

        As in a run, the output is divided by the mean (Bussgang) gain, so it is the input plus
        uncorrelated distortion.
        """
        rows, leading = complex_rows("samples", samples, None)
        point, power = self._calibrated(rows)
        return with_leading(to_rows(point.on_samples(power)(to_tiles(rows))), leading)

    def backoffs(self, samples: ArrayLike) -> tuple[float, float]:
        """The input and the output back-off in dB with which `samples` would pass."""
        point, _ = self._calibrated(complex_rows("samples", samples, None)[0])
        return point.input_backoff_db, point.output_backoff_db

    def _calibrated(self, rows: NDArray) -> tuple[OperatingPoint, float]:
        if not rows.any():
            raise InputError("samples is empty or all zeros: a back-off needs some signal power")
        envelope = np.abs(rows).ravel()
        return OperatingPoint(self._settings, *distribution(envelope)), float(
            np.mean(envelope**2, dtype=float)
        )


def amplifier(**keys: Any) -> AmplifierBlock:
    """An amplifier, from the keys of `[amplifier]`.

    >>> limiter = amplifier(type="soft_limiter", input_backoff_db=0)
    >>> out = limiter([0.5, 0.5, 0.5, 2])
    >>> round(float(abs(out[3] / out[0])), 2)  # the rms of 1.09 is where it saturates
    2.18
    """
    settings = parse_section(AMPLIFIERS, normalised(keys))
    if "oversampling" in settings.model_fields_set:
        message = "oversampling does nothing in sim.amplifier: give it to grid.modulate"
        warnings.warn(message, SimWarning, stacklevel=2)
    return AmplifierBlock(settings.resolved(Grid([0])))


class ChannelBlock:
    """Propagation, the receiver's offsets and noise. `sim.channel` makes one."""

    def __init__(self, grid: Grid, settings: ChannelSettings, seed: int) -> None:
        self._grid, self._settings, self._stream = grid, settings, _stream(seed)
        settings.build(grid, grid.tones, grid.frame_times(1))  # a bad setting fails here

    def __repr__(self) -> str:
        return f"<channel {self._settings.model_dump(exclude_none=True)}>"

    def __call__(
        self,
        samples: ArrayLike,
        tones: ArrayLike | None = None,
        oversampling: int | None = None,
        *,
        noise: float = 0.0,
        seed: int | None = None,
    ) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
        """The samples that arrive, and the gain (..., tones) that each symbol meets on `tones`.

        `samples` is what `grid.modulate` gives. Each symbol meets its own draw of the channel, and
        its echoes reach into the next. `noise` is the noise power on each tone. Every call makes
        new draws, unless it has a `seed` of its own.
        """
        rows, leading, factor = self._grid.symbol_rows(samples, oversampling)
        places, air = self._grid.checked_tones(tones, factor), self._grid.oversampled(factor)
        settings, times = self._settings, air.frame_times(1)
        stream = self._stream if seed is None else _stream(seed)
        channel, sent = settings.build(air, places, times), to_stream(rows)
        state = channel.draw(stream, len(sent))
        arrived = channel.propagate(state, sample_shifter(air, sent))
        arrived = settings.offset_carrier(arrived, air, times)
        settings.offset_dc(
            arrived, float(np.sum(np.abs(rows) ** 2, dtype=float) / max(rows.size, 1))
        )
        stream.add_noise(arrived, factor * real("noise", noise, 0, 1e30))
        known = channel.gains(state)
        gains = (
            np.ones((len(rows), len(places)), np.complex64) if known is None else from_stream(known)
        )
        gains *= settings.carrier_gain(air)
        return with_leading(from_stream(arrived), leading), with_leading(gains, leading)


def channel(grid: Grid, seed: int = 1, **keys: Any) -> ChannelBlock:
    """A channel, from the keys of `[channel]`.

    >>> grid = Grid("1..4", fft_size=16)
    >>> fading = channel(grid, type="multipath", powers_db=[0, -3])
    >>> samples, gains = fading(grid.modulate(np.ones((5, 4))))
    >>> bool(np.allclose(grid.demodulate(samples), gains, atol=1e-5))
    True
    """
    settings = parse_section(CHANNELS, normalised(keys))
    if settings.domain == "frequency":
        raise InputError("domain = 'frequency': sim.channel works on samples, so remove it")
    in_frames = settings.model_dump(include={"timing_offset_samples", "clock_offset_ppm"})
    for key in filter(in_frames.get, in_frames):
        raise InputError(
            f"{key} = {in_frames[key]:g}: sim.channel takes each symbol alone, so remove it, "
            "or use it in a config with sim.trace or sim.run"
        )
    real("frequency_offset_tones", settings.frequency_offset_tones, -0.5, 0.5)
    return ChannelBlock(_grid(grid), settings, seed)


def _grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f'grid = {grid!r}: pass a sim.Grid, such as sim.Grid(preset="802.11a")')
    return grid


def _stream(seed: int) -> Stream:
    return Stream(integer("seed", seed, 0, 2**63), "channel")
