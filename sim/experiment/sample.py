"""The first symbols of a point of a run, kept whole in place of being counted."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.experiment.case import Case
from sim.experiment.definitions import identity, random_key
from sim.link.modulation.packed_bits import Words
from sim.link.stage import FrameBatch
from sim.measure.errors import BerSettings, noise_power

_NO_NOISE_DB = 200.0  # under single precision's rounding, yet receivers can divide by it


class Sample(NamedTuple):
    data: Words
    tracked: FrameBatch
    """The data symbols' tones and gains at each antenna."""
    combined: FrameBatch
    """What the scheme decides on."""
    points: Tiles
    """The equalised constellation."""
    fresh_stream: Callable[[], Stream]
    """Gives the same random numbers again."""


def first_symbols(case: Case, name: str, ebn0_db: float | None, symbols: int) -> Sample:
    """Whole tiles of frames, with the data, channel and noise of a run's first batch."""
    link, ber = case.links[name], case.ber or BerSettings(ebn0_db=[0.0])
    noise = noise_power(link, _NO_NOISE_DB if ebn0_db is None else ber.esn0_at(link, ebn0_db))
    key = random_key(case.seed, identity(case.scheme(name)), "monte_carlo", ebn0_db)
    stream, receiver = Stream(key, 0), link.receiver
    data = link.transmitter.draw(stream, -(-symbols // (LANES * link.frame.symbols)))
    tracked = receiver.track(receiver.estimate(link.received(data, stream, noise)))
    combined = receiver.combine(tracked)
    points = link.scheme.points(combined.signal, combined.gains, combined.noise)
    return Sample(data, tracked, combined, points, partial(Stream, key, 0))
