"""A few symbols of a config's link, at every point on their way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.api.one_scheme import one_scheme
from sim.core.errors import InputError, integer, real
from sim.core.limits import MAX_ELEMENTS
from sim.core.settings import as_whole
from sim.core.tiles import Tiles, by_frame, to_rows
from sim.experiment.config import ConfigSource
from sim.experiment.snapshots import LinkSnapshot, first_passes
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.transmitter.sample_stream import data_samples
from sim.measure.errors import BerSettings


@dataclass(frozen=True, repr=False)
class Trace:
    """The first symbols of a run, at each point of the link. `sim.trace` returns one.

    `bits` and `decided` have a row for each block, which is one symbol unless FEC spans several.
    The other arrays have a row for each data symbol. With several antennas, `received` and `gains`
    have the shape (symbols, antennas, tones).

    Attributes
    ----------
    bits : ndarray of uint8, shape (blocks, bits)
        The information bits.
    sent : ndarray of complex64, shape (symbols, tones)
        The scheme's value on each of `tones`.
    samples : ndarray of complex64, shape (symbols, oversampling × (fft_size + cyclic_prefix))
        The waveform at the antenna, after the window, the amplifier and any stages.
    received : ndarray of complex64, shape (symbols, tones)
        The value on each tone after the receiver's FFT.
    gains : ndarray of complex64, shape (symbols, tones)
        The gain on each tone, as the receiver knows or estimates it.
    points : ndarray of complex64, shape (symbols, points)
        The equalised constellation points.
    decided : ndarray of uint8, shape (blocks, bits), or None
        The receiver's bits, or None if the scheme cannot be decoded.
    noise : float
        The noise power on each tone.
    oversampling : int
        The oversampling of `samples`.
    tones : ndarray of int, shape (tones,)
        The scheme's tones.
    grid : Grid
        The config's grid.

    Examples
    --------
    >>> seen = trace({"grid": {"tones": "1..8"}, "scheme": [{"type": "uncoded"}]}, symbols=3)
    >>> seen.bits.shape, seen.sent.shape
    ((3, 16), (3, 8))
    """

    bits: NDArray[np.uint8]
    sent: NDArray[np.complex64]
    samples: NDArray[np.complex64]
    received: NDArray[np.complex64]
    gains: NDArray[np.complex64]
    points: NDArray[np.complex64]
    decided: NDArray[np.uint8] | None
    noise: float
    oversampling: int
    tones: NDArray[np.int64]
    grid: Grid

    def __repr__(self) -> str:
        errors = (
            "" if self.decided is None else f", {np.sum(self.decided != self.bits)} of them wrong"
        )
        return f"<trace of {len(self.sent)} symbols: {self.bits.size} bits{errors}>"


def trace(
    config: ConfigSource,
    scheme: str | None = None,
    ebn0_db: float | None = None,
    symbols: int = 100,
    *,
    esn0_db: float | None = None,
    oversampling: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Trace:
    """Keep the first symbols that a run sends for one scheme, at every point on their way.

    Parameters
    ----------
    config : str, path or dict
        A config file, or the same as a dict.
    scheme : str, optional
        The scheme's name, if the config has several.
    ebn0_db : float, optional
        Eb/N0 in dB. With neither this nor `esn0_db`, there is no noise.
    symbols : int
        How many data symbols to keep. It is rounded up to whole codewords.
    esn0_db : float, optional
        Es/N0 in dB, in place of `ebn0_db`.
    oversampling : int, optional
        The oversampling of the trace's `samples`. The default is the highest of the amplifier's
        and the stages', or 1.
    settings : dict, optional
        Keys to override, as in `sim.run`.

    Returns
    -------
    Trace
        The arrays.

    Examples
    --------
    >>> config = {"grid": {"tones": "1..8"}, "scheme": [{"type": "uncoded"}]}
    >>> trace(config, symbols=3)
    <trace of 3 symbols: 48 bits, 0 of them wrong>
    """
    case = one_scheme(config, scheme, settings)
    name, link, transmitter = case.schemes[0].name, case.link, case.link.transmitter
    factor = transmitter.waveform_oversampling(oversampling)
    most = max(MAX_ELEMENTS // (link.grid.length * factor), 1)
    count = integer("symbols", as_whole(symbols), 1, most)
    level = None if ebn0_db is None else real("ebn0_db", ebn0_db, -50, 100)
    if esn0_db is not None:
        if level is not None:
            raise InputError("ebn0_db and esn0_db both give the noise: keep one")
        points = {"ebn0_db": None, "esn0_db": [real("esn0_db", esn0_db, -50, 100)]}
        ber = (case.ber or BerSettings(ebn0_db=[0.0])).model_copy(update=points)
        level = ber.point(link, ber.levels[0])[0]
    built = link.scheme
    count += -count % built.symbols

    def in_order(x: Tiles) -> NDArray:
        return np.concatenate(by_frame(to_rows(x), link.frame.symbols))

    def at_antennas(x: Tiles) -> NDArray:
        parts = [in_order(part) for part in np.split(x, link.antennas)]
        return np.stack(parts, axis=1) if link.antennas > 1 else parts[0]

    def bits(data: Words) -> NDArray:
        return np.concatenate(by_frame(built.payload.unpack(data), transmitter.blocks))

    def joined(part: Callable[[LinkSnapshot], NDArray], rows: int = count) -> NDArray:
        return np.concatenate([part(each) for each in passes])[:rows]

    passes, blocks = list(first_passes(case, name, level, count)), count // built.symbols
    sent = [(each.data, each.transmit_stream) for each in passes]
    decided = None
    if built.receives:
        decided = joined(lambda each: bits(link.receiver.decide(each.combined)), blocks)
    return Trace(
        bits=joined(lambda each: bits(each.data), blocks),
        sent=joined(lambda each: in_order(built.transmit(each.data))),
        samples=data_samples(transmitter, sent, count, factor),
        received=joined(lambda each: at_antennas(each.tracked.signal)),
        gains=joined(lambda each: at_antennas(each.tracked.stated_gains())),
        points=joined(lambda each: in_order(each.points)),
        decided=decided,
        noise=0.0 if level is None else passes[0].tracked.noise,
        oversampling=factor,
        tones=built.tones,
        grid=link.grid,
    )
