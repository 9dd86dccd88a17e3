"""The link's components as objects on ordinary arrays. They call the kernels that a run calls."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.codes.base import Code
from sim.codes.tones import format_tones
from sim.core.array_checks import bit_rows, complex_rows, with_leading
from sim.core.errors import InputError, integer, real, warn_user
from sim.core.key_docs import documents_keys
from sim.core.random import Stream
from sim.core.settings import normalised
from sim.core.tiles import (
    Tiles,
    from_stream,
    remap_tones,
    to_rows,
    to_stream,
    to_tiles,
    unit_gains,
    whole_tiles,
)
from sim.experiment.build_cache import BuildCache
from sim.experiment.sections import parse_section
from sim.link.amplifiers import AMPLIFIERS
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.operating_point import OperatingPoint
from sim.link.channels import CHANNELS
from sim.link.channels.base import ChannelSettings
from sim.link.channels.propagation import Propagate
from sim.link.config import SCHEME_SECTIONS, LinkConfig
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import carrier_gain
from sim.link.impairments.stages import impairment_stages
from sim.link.ofdm.fractional_delay import sample_shifter
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.schemes import SCHEMES
from sim.link.schemes.base import Scheme
from sim.link.schemes.code_object import as_table
from sim.link.stage import FrameBatch

_FRAME_KEYS = {"timing_offset_samples", "clock_offset_ppm"}  # they reach across symbols


class SchemeComponent:
    """Bits to the values on `tones`, and back. `sim.scheme` makes one.

    Parameters
    ----------
    name : str
        The scheme's name.
    built : Scheme
        The scheme that a run would use.

    Attributes
    ----------
    tones : ndarray of int, shape (tones,)
        The signed tones that the values stand for, ascending. For a scheme that works on samples,
        these are all the tones of its oversampled FFT.
    bits : int
        The information bits in one OFDM symbol.
    facts : dict
        What `sncsim info` shows, such as `papr_bound`.

    Examples
    --------
    >>> scheme(Grid("1..4"), type="uncoded")
    <scheme uncoded: 8 bits on tones 1..4>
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
        """Find the noise power on each tone that gives an Eb/N0.

        Parameters
        ----------
        ebn0_db : float
            The energy for each information bit over N0, in dB.

        Returns
        -------
        float
            N0, the complex noise power on one tone.

        Examples
        --------
        >>> scheme(Grid("1..4"), type="uncoded").noise_at(0)  # two bits share a unit of energy
        0.5
        """
        return self.energy / self.bits / 10 ** (real("ebn0_db", ebn0_db, -200, 200) / 10)

    def transmit(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """Map bits to the values on the tones.

        Parameters
        ----------
        bits : array_like of 0 and 1, shape (..., self.bits)
            The information bits of each symbol.

        Returns
        -------
        ndarray of complex64, shape (..., tones)
            The value on each of `tones`.

        Examples
        --------
        >>> bpsk = scheme(Grid("1..3"), type="uncoded", modulation="bpsk")
        >>> bpsk.transmit([0, 1, 0]).real.tolist()
        [1.0, -1.0, 1.0]
        """
        scheme, (rows, leading) = self._scheme, bit_rows(bits, self.bits)
        sent = scheme.tx_values(scheme.payload.pack(whole_tiles(rows)))
        return with_leading(to_rows(remap_tones(sent, scheme.tx_tones, self.tones)), leading)

    def receive(
        self, values: ArrayLike, gains: ArrayLike | None = None, noise: float = 0.0
    ) -> NDArray[np.uint8]:
        """Decide the bits.

        Parameters
        ----------
        values : array_like, shape (..., tones)
            What was received on each of `tones`.
        gains : array_like, optional
            The channel on each tone, in any shape that broadcasts to `values`. Default: 1.
        noise : float
            The noise power on each tone, which MMSE equalisers need.

        Returns
        -------
        ndarray of uint8, shape (..., self.bits)
            The information bits.

        Examples
        --------
        >>> bpsk = scheme(Grid("1..2"), type="uncoded", modulation="bpsk")
        >>> bpsk.receive([0.9j, -0.2j], gains=1j).tolist()
        [0, 1]
        """
        self._scheme.require_receiver()
        arguments, leading = self._observed(values, gains, noise)
        return with_leading(self._scheme.payload.unpack(self._scheme.receive(*arguments)), leading)

    def soft_bits(
        self, values: ArrayLike, gains: ArrayLike | None = None, *, noise: float
    ) -> NDArray[np.float32]:
        """Give the log-likelihood ratio of each bit sent, before any FEC decoding.

        Parameters
        ----------
        values : array_like, shape (..., tones)
            What was received on each of `tones`.
        gains : array_like, optional
            The channel on each tone, in any shape that broadcasts to `values`. Default: 1.
        noise : float
            The noise power on each tone.

        Returns
        -------
        ndarray of float32, shape (..., coded bits)
            ln P(0)/P(1) for each bit.
            There are `bits` of them, or `facts["channel_bits"]` with FEC.

        Examples
        --------
        >>> bpsk = scheme(Grid("1..2"), type="uncoded", modulation="bpsk")
        >>> bpsk.soft_bits([1, -0.5], noise=1).tolist()  # 4·value/noise
        [4.0, -2.0]
        """
        inner = self._scheme.inner_scheme
        inner.require_soft_bits()
        arguments, leading = self._observed(values, gains, noise)
        soft = inner.soft_bits(*arguments)
        return with_leading(soft.swapaxes(1, 2).reshape(-1, inner.bits), leading)

    def _observed(self, values: ArrayLike, gains: ArrayLike | None, noise: float) -> Any:
        scheme = self._scheme
        rows, leading = complex_rows("values", values, len(self.tones))
        received = scheme.rx_values(
            remap_tones(to_tiles(whole_tiles(rows)), self.tones, scheme.rx_tones)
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
            known = remap_tones(known, self.tones, scheme.tones)
        least = 1e-9 * scheme.tone_power  # receivers may divide by it
        return (received, known, max(real("noise", noise, 0, 1e30), least)), leading


@documents_keys({name: kind for name, kind in SCHEMES.items() if name != "code"}, SCHEME_SECTIONS)
def scheme(grid: Grid, code: Code | None = None, **keys: Any) -> SchemeComponent:
    """Build any scheme on a grid, from the keys of `[[scheme]]` or from a code.

    Parameters
    ----------
    grid : Grid
        The allowed tones.
    code : Code, optional
        A code to send, in place of a `type`.
    **keys
        The keys of `[[scheme]]`, which are listed below.

    Returns
    -------
    SchemeComponent
        It maps bits to tones and back.

    Examples
    --------
    >>> snc = scheme(Grid("-10..-1, 1..10"), type="snc", q=4, m=4)
    >>> snc.receive(snc.transmit([1, 0, 1, 1, 0, 0, 1, 0, 1])).tolist()
    [1, 0, 1, 1, 0, 0, 1, 0, 1]
    """
    table = as_table(normalised({"code": code} | keys))
    if key := min(table.keys() & SCHEME_SECTIONS, default=None):
        raise InputError(f"{key} works on samples, which a scheme does not give: use sim.{key}")
    settings, built = BuildCache().scheme(parse_section(SCHEMES, table), checked_grid(grid))
    return SchemeComponent(settings.name or settings.type, built)


class AmplifierComponent:
    """An amplifier at a back-off. `sim.amplifier` makes one.

    Parameters
    ----------
    settings : AmplifierSettings
        The checked keys.

    Examples
    --------
    >>> amplifier(type="rapp", input_backoff_db=6)(np.ones((2, 8))).shape
    (2, 8)
    """

    def __init__(self, settings: AmplifierSettings) -> None:
        self.settings = settings

    def __repr__(self) -> str:
        keys = self.settings.model_dump(exclude_none=True, exclude={"model": {"branches"}})
        return f"<amplifier {keys}>"

    def __call__(self, samples: ArrayLike) -> NDArray[np.complex64]:
        """Amplify samples of any shape. The back-off refers to the mean power of them all.

        As in a run, the output is divided by the mean (Bussgang) gain, so it is the input plus
        uncorrelated distortion. For an amplifier with memory, rows follow one another in time, and
        the output has the input's power. A captured one takes samples at its captures' rate.

        Parameters
        ----------
        samples : array_like, shape (..., samples)
            The oversampled signal.

        Returns
        -------
        ndarray of complex64, shape (..., samples)
            The amplifier's output.

        Examples
        --------
        >>> out = amplifier(type="rapp", input_backoff_db=0)([1, 1j, -1])  # a flat envelope
        >>> bool(np.allclose(out, [1, 1j, -1], atol=1e-5))
        True
        """
        rows, leading = complex_rows("samples", samples, None)
        point, power = self._calibrated(rows)
        for message in point.warnings(float(np.abs(rows).max()) / power**0.5):
            warn_user(message)
        lines = rows.reshape(1, -1) if self.settings.has_memory else rows
        return with_leading(point.on_rows(lines, power).reshape(rows.shape), leading)

    def backoffs(self, samples: ArrayLike) -> tuple[float, float]:
        """Find the back-offs with which some samples would pass.

        Parameters
        ----------
        samples : array_like, shape (..., samples)
            The oversampled signal.

        Returns
        -------
        tuple of float
            The input back-off and the output back-off, in dB.

        Examples
        --------
        >>> rapp = amplifier(type="rapp", smoothness=1, input_backoff_db=0)
        >>> [round(db, 2) for db in rapp.backoffs([1, 1j])]  # 1/√(1 + 1) of saturation
        [0.0, 3.01]
        """
        point, _ = self._calibrated(complex_rows("samples", samples, None)[0])
        return point.input_backoff_db, point.output_backoff_db

    def _calibrated(self, rows: NDArray) -> tuple[OperatingPoint, float]:
        if not rows.any():
            raise InputError("samples is empty or all zeros: a back-off needs some signal power")
        return OperatingPoint.for_samples(self.settings, rows)


@documents_keys(AMPLIFIERS, without={"oversampling"})
def amplifier(**keys: Any) -> AmplifierComponent:
    """Build an amplifier.

    Parameters
    ----------
    **keys
        The keys of `[amplifier]`, which are listed below.

    Returns
    -------
    AmplifierComponent
        Call it on samples.

    Examples
    --------
    >>> limiter = amplifier(type="soft_limiter", input_backoff_db=0)
    >>> out = limiter([0.5, 0.5, 0.5, 2])
    >>> round(float(abs(out[3] / out[0])), 2)  # the rms of 1.09 is where it saturates
    2.18
    """
    settings = parse_section(AMPLIFIERS, normalised(keys))
    if "oversampling" in settings.model_fields_set:
        message = "oversampling does nothing in sim.amplifier: give it to grid.modulate"
        warn_user(message)
    grid = Grid([0])  # an amplifier's curve does not depend on it
    return AmplifierComponent(
        BuildCache().part(settings.with_files_read(), "amplifier", grid, FrameFormat())
    )


class ChannelComponent:
    """Propagation, the receiver's offsets and noise. `sim.channel` makes one.

    Parameters
    ----------
    grid : Grid
        The grid of the symbols.
    settings : ChannelSettings
        The checked keys.
    seed : int
        The seed of its random numbers.

    Examples
    --------
    >>> grid = Grid("1..4", fft_size=16)
    >>> samples, gains = channel(grid)(grid.modulate(np.ones((5, 4))))
    >>> samples.shape, gains.shape
    ((5, 18), (5, 4))
    """

    def __init__(self, grid: Grid, settings: ChannelSettings, seed: int) -> None:
        self._grid, self._settings, self._stream = grid, settings, seeded(seed, "channel")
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
        """Send symbols through the channel.

        Each symbol meets its own draw of the channel, and its echoes reach into the next.

        Parameters
        ----------
        samples : array_like, shape (..., oversampling × (fft_size + cyclic_prefix))
            What `grid.modulate` gives.
        tones : array_like of int, optional
            The tones whose gains to return. Default: every allowed tone.
        oversampling : int, optional
            The oversampling of `samples`. By default it follows from the last axis.
        noise : float
            The noise power on each tone.
        seed : int, optional
            A seed for this call alone. Without it, every call makes new draws.

        Returns
        -------
        samples : ndarray of complex64, shape as given
            What arrives.
        gains : ndarray of complex64, shape (..., tones)
            The gain that each symbol meets on each tone.

        Examples
        --------
        >>> grid = Grid("1..4", fft_size=16)
        >>> samples, _ = channel(grid)(grid.modulate(np.zeros((5000, 4))), noise=2)
        >>> round(float(np.mean(np.abs(grid.demodulate(samples)) ** 2)), 1)
        2.0
        """
        rows, leading, factor = self._grid.symbol_rows(samples, oversampling)
        places, settings = self._grid.checked_tones(tones, factor), self._settings
        timing = FrameTiming(grid := self._grid.oversampled(factor), FrameFormat())
        sent = to_stream(rows)
        batch = FrameBatch(
            sent,
            self._stream if seed is None else seeded(seed, "channel"),
            frame_tiles=len(sent),
            noise=factor * real("noise", noise, 0, 1e30),
            sample_power=float(np.sum(np.abs(rows) ** 2, dtype=float) / max(rows.size, 1)),
            waveform=sample_shifter(grid, sent),
        )
        paths = settings.build(grid, places, timing.frame_times)
        impairments = impairment_stages(LinkConfig(settings), timing, paths)
        for stage in [Propagate(paths, timing, antennas=1), *impairments]:
            stage(batch)
        gains = from_stream(
            unit_gains(len(sent), len(places)) if batch.gains is None else batch.gains
        )
        gains *= carrier_gain(settings.frequency_offset_tones, grid.fft_size)
        return with_leading(from_stream(batch.signal), leading), with_leading(gains, leading)


@documents_keys(CHANNELS, without={"domain", *_FRAME_KEYS})
def channel(grid: Grid, seed: int = 1, **keys: Any) -> ChannelComponent:
    """Build a channel.

    Parameters
    ----------
    grid : Grid
        The grid of the symbols.
    seed : int
        The seed of its random numbers.
    **keys
        The keys of `[channel]`, which are listed below.

    Returns
    -------
    ChannelComponent
        Call it on samples.

    Examples
    --------
    >>> grid = Grid("1..4", fft_size=16)
    >>> fading = channel(grid, type="multipath", powers_db=[0, -3])
    >>> samples, gains = fading(grid.modulate(np.ones((5, 4))))
    >>> bool(np.allclose(grid.demodulate(samples), gains, atol=1e-5))
    True
    """
    settings = parse_section(CHANNELS, normalised(keys))
    if settings.domain == "frequency":
        raise InputError("domain = 'frequency': sim.channel works on samples, so remove it")
    in_frames = settings.model_dump(include=_FRAME_KEYS)
    if key := next(filter(in_frames.get, in_frames), None):
        raise InputError(
            f"{key} = {in_frames[key]:g}: sim.channel takes each symbol alone, so remove it, "
            "or use it in a config with sim.trace or sim.run"
        )
    real("frequency_offset_tones", settings.frequency_offset_tones, -0.5, 0.5)
    return ChannelComponent(checked_grid(grid), settings, seed)


def checked_grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f'grid = {grid!r}: pass a sim.Grid, such as sim.Grid(preset="802.11a")')
    return grid


def seeded(seed: int, purpose: str) -> Stream:
    return Stream(integer("seed", seed, 0, 2**63), purpose)
