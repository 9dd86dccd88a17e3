"""The transmitter's output as one stream of samples, in the order that a radio would send them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, from_frames, from_stream, to_rows, to_stream, to_tiles
from sim.link.modulation.packed_bits import Words
from sim.link.transmitter.transmitter import Transmitter

_CHUNK_SAMPLES = 2**13  # in each lane
_LATEST_START = 2**30  # in frames; the start decides which phase noise a waveform meets


def random_waveform(
    transmitter: Transmitter,
    symbols: int,
    oversampling: int,
    stream: Stream,
    blocks: Callable[[int, int], NDArray[np.uint8]] | None = None,
) -> Iterator[tuple[NDArray, NDArray]]:
    """Random bits (blocks, bits) and their samples, a few frames at a time.

    `symbols` is rounded up to whole frames. The amplifier's output has unit mean power. `blocks`
    gives the bits of so many blocks from a first one, where they are not to be drawn.
    """
    frame, payload = transmitter.frame, transmitter.scheme.payload
    tiles = max(_CHUNK_SAMPLES // (frame.length * transmitter.grid.length * oversampling), 1)
    count = -(-symbols // frame.symbols)

    def chunks() -> Iterator[tuple[NDArray, NDArray]]:
        for first in range(0, count, tiles * LANES):
            if blocks is None:
                data = transmitter.draw(stream, tiles)
            else:
                given = blocks(first * transmitter.blocks, tiles * LANES * transmitter.blocks)
                data = payload.pack(
                    from_frames(given.reshape(-1, transmitter.blocks, payload.bits))
                )
            bits = by_frame(payload.unpack(data), transmitter.blocks)[: count - first]
            yield bits, by_frame(to_rows(transmitter.frames(data)), frame.length)[: count - first]

    before, place = None, int(stream.child("start").uniform(1)[0] * _LATEST_START)
    for current, following in pairwise(chain(chunks(), [None])):
        assert current is not None
        bits, frames = current
        if transmitter.rates.fixed:  # the two ends have a copy of themselves for a neighbour
            after = following[1][0] if following else frames[-1]
            run = np.concatenate([[frames[0] if before is None else before], frames, [after]])
            samples = _between_neighbours(transmitter, run, place, stream, oversampling)
        else:
            last = 0 if before is None else before[-1]
            samples = _symbol_by_symbol(
                transmitter, np.concatenate(frames), last, stream, oversampling
            )
        before, place = frames[-1], place + len(frames)
        yield np.concatenate(bits), samples.ravel() * transmitter.unit_scale


def data_samples(
    transmitter: Transmitter, passes: Sequence[tuple[Words, Stream]], count: int, oversampling: int
) -> NDArray[np.complex64]:
    """The samples of the first `count` data symbols, as rows in the order of their frames.

    With each pass's data and a fresh copy of its stream, a random stage repeats what it did.
    """
    frame = transmitter.frame

    def in_order(parts: Iterable[Tiles]) -> NDArray:
        frames = np.concatenate([by_frame(to_rows(each), frame.symbols) for each in parts])
        return frames.reshape(-1, frames.shape[2])[:count]

    if transmitter.rates.fixed:
        return in_order(
            frame.data_part(transmitter.samples(transmitter.frames(data), stream, oversampling))
            for data, stream in passes
        )
    rows = in_order(transmitter.scheme.tx_values(data) for data, _ in passes)
    return _symbol_by_symbol(transmitter, rows, 0, passes[0][1], oversampling)


def _symbol_by_symbol(
    transmitter: Transmitter,
    rows: NDArray,
    before: NDArray | int,
    stream: Stream,
    oversampling: int,
) -> NDArray:
    """Without memory, only the window joins a symbol to the one `before` it."""
    samples = transmitter.samples(to_stream(rows, before), stream, oversampling)
    return from_stream(samples)[: len(rows)]


def _between_neighbours(
    transmitter: Transmitter, frames: NDArray, place: int, stream: Stream, oversampling: int
) -> NDArray:
    """The samples of all `frames` but the first and the last. The first has this `place` in time.

    Each lane takes an eighth of them, with the frame before and the frame after for context.
    """
    count = len(frames) - 2
    depth = -(-count // LANES)
    places = np.arange(depth + 2)[:, None] + depth * np.arange(LANES)
    symbols = to_tiles(from_frames(frames[places.ravel().clip(max=count + 1)]))
    sent = transmitter.send(symbols, stream, oversampling, (place + places[0]) * frames.shape[1])
    samples = by_frame(to_rows(sent.signal), frames.shape[1])
    lanes = samples.reshape(depth + 2, LANES, -1)[1:-1].swapaxes(0, 1)
    return lanes.reshape(depth * LANES, -1)[:count]
