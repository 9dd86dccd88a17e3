"""The bits that were sent, from a file of any size."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, warn_user
from sim.files.array_files import ARRAY_SUFFIXES, is_vector, load_arrays
from sim.files.cells import Row, counts_from, is_number, parse_number
from sim.files.inputs import note_input
from sim.files.recordings.sample_files import (
    CHUNK_BYTES,
    Recording,
    chunks,
    opened,
    size_of,
    spooled,
)
from sim.files.recordings.sigmf_files import is_sigmf, open_sigmf
from sim.files.table import Table


class SentBits:
    """Frames of packed blocks, in a scratch file."""

    def __init__(self, file: IO[bytes], blocks: int, bits: int) -> None:
        self.file, self.width = file, blocks * -(-bits // 8)
        self.frames, self.spare = divmod(size_of(file), self.width)

    def rows(self, first: int, count: int) -> NDArray[np.uint8]:
        """Read `count` frames from `first` on, wrapping around at the end."""
        parts, first, wanted = [], first % self.frames, min(count, self.frames)
        for start, length in (
            (first, min(wanted, self.frames - first)),
            (0, first + wanted - self.frames),
        ):
            self.file.seek(start * self.width)
            parts.append(self.file.read(max(length, 0) * self.width))
        rows = np.frombuffer(b"".join(parts), np.uint8).reshape(-1, self.width)
        return np.resize(rows, (count, self.width))


def stored_bits(recording: Recording, blocks: int, bits: int) -> SentBits | None:
    """The bits stored with a recording, if they make whole frames of this link."""
    sent = SentBits(recording.bits, blocks, bits) if recording.bits else None
    if sent and sent.spare:
        message = (
            f"sncsim:bits does not divide into frames of {blocks * bits} bits, so it is not used"
        )
        warn_user(message)
        return None
    return sent


def read_bits(path: Path, blocks: int, bits: int, stack: ExitStack) -> SentBits:
    """From text, an array, or an export's SigMF. A frame has `blocks` blocks of `bits` bits."""
    note_input(path)
    file = opened(path, stack)
    if is_sigmf(path):
        packed = open_sigmf(path, stack).bits
        if packed is None:
            raise InputError(f"--bits {path} has no sncsim:bits: give the export's .bits.txt")
    else:
        plain = not any(chunk.translate(None, b"01\r\n") for chunk in chunks(file))
        packed = spooled(
            _packed(path, _lines(path, bits) if plain else _cells(path, bits), bits), stack
        )
    sent = SentBits(packed, blocks, bits)
    if not sent.frames or (sent.spare and is_sigmf(path)):
        raise InputError(
            f"--bits {path} does not hold whole frames of {blocks * bits} bits: give the bits "
            "that this scheme sent"
        )
    return sent


def _packed(path: Path, pieces: Iterable[str], bits: int) -> Iterator[bytes]:
    held, size = list[str](), 0
    for piece in chain(pieces, [None]):
        held.append(piece or "")
        size += len(held[-1])
        if size > CHUNK_BYTES or piece is None:
            text, size = "".join(held), size % bits
            whole, held = text[: len(text) - size], [text[len(text) - size :]]
            rows = np.frombuffer(whole.encode(), np.uint8).reshape(-1, bits) & 1
            yield np.packbits(rows, axis=1).tobytes()
    if size:
        raise InputError(
            f"--bits {path} ends with {size} spare bits, but a block has {bits}: give the bits "
            "that this scheme sent"
        )


def _checked_rows(path: Path, rows: Iterable[tuple[int, str]], bits: int) -> Iterator[str]:
    """Yield rows of one length, or a shorter last one. A lost digit would shift all later bits."""
    width, short = 0, None
    for number, row in rows:
        width = width or len(row)
        if (short or len(row) > width) and (len(row) % bits or short):
            line, length = short or (number, len(row))
            raise InputError(
                f"--bits {path}, line {line}: found {length} bits after rows of {width}, and a "
                f"block has {bits}. Give a block on each line, with its leading zeros"
            )
        short = (number, len(row)) if len(row) < width and len(row) % bits else None
        yield row


def _lines(path: Path, bits: int) -> Iterator[str]:
    with path.open(encoding="ascii") as file:
        lines = enumerate(iter(lambda: file.readline((CHUNK_BYTES // bits + 1) * bits), ""), 1)
        rows = ((n, line.strip()) for n, line in lines if line.strip())
        yield from _checked_rows(path, rows, bits)


def _cells(path: Path, bits: int) -> Iterator[str]:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        found = load_arrays(path, 2**30)
        arrays = [array for array in found.arrays.values() if np.isin(array, (0, 1)).all()]
        if len(arrays) != 1 or not (is_vector(arrays[0]) or bits in arrays[0].shape):
            raise InputError(
                f"--bits {path} holds {found.contents}: save one array of 0 and 1, as a vector or "
                f"with a block of {bits} in each row"
            )
        rows = arrays[0] if arrays[0].shape[-1] == bits else arrays[0].T
        yield ((rows.real != 0).astype(np.uint8) + ord("0")).tobytes().decode()
        return
    table = Table(path, lambda cell: bool(re.fullmatch("[01 ]+", cell)) or is_number(cell))
    body = table.body()
    first = len(body) > 2 and counts_from([row.cell(0) for row in body]) is not None  # an index

    def digits(row: Row) -> str:
        cells = [re.sub(r"\s|^'", "", cell) for cell in row.cells[first:]]
        for column, cell in enumerate(cells):
            if not re.fullmatch("[01]+", cell):
                if (value := parse_number(cell)) not in (0, 1):
                    raise table.error(
                        row,
                        f"found {cell[:60]!r}: write only 0 and 1. In a spreadsheet, format the "
                        "cells as text",
                    )
                cells[column] = "1" if value else "0"
        return "".join(cells)

    yield from _checked_rows(path, ((row.line, digits(row)) for row in body), bits)
