"""A link's signal as one stream of samples of unit mean power."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import (
    by_frame,
    from_stream,
    retone,
    to_rows,
    to_stream,
    to_tiles,
)
from sim.link.link import Link


def unit_scale(link: Link) -> float:
    """What gives the samples at the antenna unit mean power."""
    return float((link.grid.fft_size / link.energy) ** 0.5)


def waveform(
    link: Link, symbols: int, oversampling: int, stream: Stream
) -> Iterator[tuple[NDArray, NDArray]]:
    """Random bits (blocks, bits) and their samples, a few frames at a time.

    `symbols` is rounded up to whole frames.
    """
    scheme, transmit = link.scheme, link.transmitter(oversampling)
    step = LANES * max(2**13 // (link.span * oversampling), 1)
    before = np.zeros(len(scheme.tx_tones))
    for first in range(0, frames := -(-symbols // link.symbols), step):
        data = scheme.payload.draw(stream, step // LANES * link.blocks)
        sent = by_frame(to_rows(scheme.tx_values(data)), link.symbols)[: frames - first]
        if link.trained:
            known = to_rows(retone(to_tiles(link.known_symbols), scheme.tones, scheme.tx_tones))
            sent = np.insert(sent, [0] * link.overhead, known[: link.overhead], axis=1)
        rows = np.concatenate(sent)
        samples = from_stream(transmit(to_stream(rows, before)))[: len(rows)] * unit_scale(link)
        before, bits = rows[-1], by_frame(scheme.payload.unpack(data), link.blocks)
        yield np.concatenate(bits[: len(sent)]), samples.ravel()
