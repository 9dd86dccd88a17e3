"""A few symbols of a config's link, at every point on their way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer, real
from sim.core.limits import MAX_ELEMENTS
from sim.core.settings import as_whole
from sim.core.tiles import Tiles, by_frame, from_stream, to_rows, to_stream
from sim.experiment.config import ConfigSource, load_experiment
from sim.experiment.sample import first_symbols
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.measure.errors import BerSettings


@dataclass(frozen=True, repr=False)
class Trace:
    """Each array has a row for each data symbol, but `bits` and `decided` one for each block.

    A block is one symbol, unless FEC spans several. With several antennas, `received` and `gains`
    are (symbols, antennas, tones).

    Attributes:
        bits: the information bits.
        sent: the scheme's value on each of `tones`.
        samples: the waveform at the antenna, after the window and the amplifier, with its prefix.
        received: the value on each tone after the receiver's FFT.
        gains: the gain on each tone as the receiver knows or estimates it.
        points: the equalised constellation points.
        decided: the receiver's bits, or None if the scheme cannot be decoded.
        noise: the noise power on each tone.
        oversampling: that of `samples`.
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
        return f"<trace of {len(self.bits)} symbols: {self.bits.size} bits{errors}>"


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
    """The first `symbols` symbols that a run of `config` sends for one scheme at one Eb/N0.

    Without `ebn0_db` or `esn0_db` there is no noise. `oversampling` is for `samples`, and defaults
    to the amplifier's, or 1. `settings` overrides keys, as in `sim.run`.

    >>> config = {"grid": {"tones": "1..8"}, "scheme": [{"type": "uncoded"}]}
    >>> trace(config, symbols=3)
    <trace of 3 symbols: 48 bits, 0 of them wrong>
    """
    experiment = load_experiment(config, settings, for_run=False)
    case = experiment.first_case()
    (name,) = case.chosen(scheme, "scheme", only_one=True)
    link = case.links[name]
    factor = link.waveform_oversampling(oversampling)
    most = max(MAX_ELEMENTS // (link.grid.length * factor), 1)
    count = integer("symbols", as_whole(symbols), 1, most)
    level = None if ebn0_db is None else real("ebn0_db", ebn0_db, -50, 100)
    if esn0_db is not None:
        if level is not None:
            raise InputError("ebn0_db and esn0_db both give the noise: keep one")
        points = {"ebn0_db": None, "esn0_db": [real("esn0_db", esn0_db, -50, 100)]}
        ber = (case.ber or BerSettings(ebn0_db=[0.0])).model_copy(update=points)
        level = ber.point(link, ber.levels[0])[0]
    sample, built = first_symbols(case, name, level, count), link.scheme
    count += -count % built.symbols

    def in_order(x: Tiles) -> NDArray:
        return np.concatenate(by_frame(to_rows(x), link.symbols))[:count]

    def at_antennas(x: Tiles) -> NDArray:
        parts = [in_order(part) for part in sample.heard.by_antenna(x)]
        return np.stack(parts, axis=1) if link.antennas > 1 else parts[0]

    def bits(data: Words) -> NDArray:
        frames = by_frame(built.payload.unpack(data), link.blocks)
        return np.concatenate(frames)[: count // built.symbols]

    decided = bits(built.receive(*sample.observed)) if built.receives else None
    emitted = to_stream(in_order(built.tx_values(sample.data)))
    return Trace(
        bits=bits(sample.data),
        sent=in_order(built.transmit(sample.data)),
        samples=from_stream(link.transmitter(factor)(emitted))[:count],
        received=at_antennas(sample.heard.signal),
        gains=at_antennas(sample.heard.stated_gains()),
        points=in_order(built.points(*sample.observed)),
        decided=decided,
        noise=0.0 if level is None else sample.heard.noise,
        oversampling=factor,
        tones=built.tones,
        grid=link.grid,
    )
