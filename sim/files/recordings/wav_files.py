"""WAV files as radios write them: in many chunks, or with lengths that were never filled in.

SciPy and libsndfile read only one data chunk, and only as far as its stated length.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from sim.core.errors import InputError, warn_user
from sim.files.recordings.sample_files import Recording, binary_recording, opened, size_of

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_UNKNOWN_SIZE, _WRAP = 0xFFFFFFFF, 2**32


def starts_as_wav(head: bytes) -> bool:
    return head[:4] in _BYTE_ORDERS and head[8:12] == b"WAVE"


def open_wav(path: Path, stack: ExitStack) -> Recording:
    file = opened(path, stack)
    head = file.read(12)
    if not starts_as_wav(head):
        raise _unreadable(path, "it has no WAV header")
    order, form, parts = _BYTE_ORDERS[head[:4]], b"", []
    for name, start, size in _chunks(path, file, order):
        if name == b"data":
            parts.append((start, size))
        elif name == b"fmt ":
            form = _read(file, start, min(size, 40))
    if len(form) < 16 or not parts:
        raise _unreadable(path, "it has no format or no data")
    code, channels, rate, _, frame_bytes, _ = struct.unpack_from(f"{order}HHIIHH", form)
    if channels != 2:
        raise InputError(
            f"{path} has {channels} channel(s): give two, with I on the left and Q on the right"
        )
    if code == _EXTENSIBLE and len(form) >= 28:
        (code,) = struct.unpack_from(f"{order}I", form, 24)
    kind, runs, count = _sample_type(path, code, frame_bytes // 2, order), [], 0
    for start, size in parts:
        runs.append((count, start))
        count += size // frame_bytes
    if any(size % frame_bytes for _, size in parts):
        message = f"{path} is cut within a sample, so that sample is left out"
        warn_user(message)
    return binary_recording(path, file, kind, count, runs, rate or None, offset_binary=True)


def _sample_type(path: Path, code: int, size: int, order: str) -> np.dtype:
    if (code, size) == (_PCM, 3):
        fields = [("low", "u1"), ("high", f"{order}i2")]
        return np.dtype(fields if order == "<" else fields[::-1])
    if (code, size) not in ((_PCM, 1), (_PCM, 2), (_PCM, 4), (_FLOAT, 4), (_FLOAT, 8)):
        raise _unreadable(path, f"its samples have the format code {code} and {size} bytes each")
    return np.dtype(f"{order}{'f' if code == _FLOAT else 'u' if size == 1 else 'i'}{size}")


def _chunks(path: Path, file: IO[bytes], order: str) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, its first byte and its true size."""
    end, place, long_size = size_of(file), 12, _UNKNOWN_SIZE

    def header(at: int) -> tuple[bytes, int]:
        return struct.unpack(f"{order}4sI", _read(file, at, 8).ljust(8, b"\0"))

    def ends_a_chunk(at: int) -> bool:
        """A later data chunk may be cut short. Samples that only look like a name seldom fit."""
        name, size = header(after := at + at % 2)
        fits = after + 8 + size <= end and _CHUNK_NAME.fullmatch(name)
        return end in (at, after) or name == b"data" or bool(fits)

    while place + 8 <= end:
        (name, size), start = header(place), place + 8
        if name == b"ds64":
            long_size = int.from_bytes(_read(file, start + 8, 8), "little")
        if name == b"data":
            stated = long_size if size == _UNKNOWN_SIZE else size
            sizes = range(stated, end - start + 1, _WRAP)
            size = next((each for each in sizes if ends_a_chunk(start + each)), end - start)
            if size != stated:
                warn_user(
                    f"{path} states {stated} bytes of samples, but holds {size}. All the samples "
                    "that it holds are read"
                )
        yield name, start, size
        place = start + size + size % 2


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read {path} as WAV ({cause}): save it as PCM or float")
