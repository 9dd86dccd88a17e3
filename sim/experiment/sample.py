"""The first symbols of a point of a run, kept whole in place of being counted."""

from typing import NamedTuple

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.experiment.case import Case
from sim.experiment.tasks import random_key, scheme_identity
from sim.link.modulation.packed_bits import Words
from sim.link.stage import Flow
from sim.measure.errors import BerSettings, noise_power

_NO_NOISE_DB = 200.0  # under single precision's rounding, yet receivers can divide by it


class Sample(NamedTuple):
    """`observed` is what a scheme's receiver takes: the tones, their gains and the noise power."""

    data: Words
    heard: Flow
    observed: tuple[Tiles, Tiles | None, float]


def first_symbols(case: Case, name: str, ebn0_db: float | None, symbols: int) -> Sample:
    """Whole tiles of frames, with the data, channel and noise of a run's first batch."""
    link, ber = case.links[name], case.ber or BerSettings(ebn0_db=[0.0])
    noise = noise_power(link, _NO_NOISE_DB if ebn0_db is None else ber.esn0_at(link, ebn0_db))
    stream = Stream(random_key(case.seed, scheme_identity(case, name), "monte_carlo", ebn0_db), 0)
    data = link.scheme.payload.draw(stream, -(-symbols // (LANES * link.symbols)) * link.blocks)
    weighed = link.weighed(heard := link.heard(data, stream, noise))
    return Sample(data, heard, (weighed.signal, weighed.gains, noise))
