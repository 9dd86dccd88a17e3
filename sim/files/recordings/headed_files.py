"""Binary recordings that start with a header, which must never be read as samples."""

import re
import struct
import zlib
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sim.core.errors import InputError
from sim.files.frequencies import hertz
from sim.files.recordings.sample_files import Recording, binary_recording, opened, size_of
from sim.files.recordings.wav_files import starts_as_wav

_MOST_HEADER_BYTES = 2**24  # markers and comments come before a waveform
_SDRIQ = struct.Struct("<IQQIII")  # rate, carrier, time, bits, filler, CRC-32 of the rest


def header_format(path: Path) -> str | None:
    """The format that a file's first bytes show, if they are a header."""
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(b"{TYPE:"):
        return "wv"
    if starts_as_wav(head):
        return "wav"
    if len(head) >= _SDRIQ.size and zlib.crc32(head[:28]) == _SDRIQ.unpack_from(head)[-1]:
        return "sdriq"
    if b"\x02\x00\x07rx_rate" in head and b"\x02\x00\x04strt" in head:  # serialised symbols
        raise InputError(
            f"{path} has the headers of GNU Radio's File Meta Sink among its samples: play it from "
            "a File Meta Source into a plain File Sink, or record with a detached header"
        )
    return None


def open_wv(path: Path, stack: ExitStack) -> Recording:
    """Rohde & Schwarz's waveform: tags of text, and then pairs of 16-bit integers."""
    file = opened(path, stack)
    head = file.read(_MOST_HEADER_BYTES)
    found = re.search(rb"\{WAVEFORM-(\d+): ?#", head)
    if not found or not re.match(rb"\{TYPE: ?SMU-WV", head):
        raise InputError(
            f"{path} is not a plain R&S waveform: save it as one segment, without encryption"
        )
    size = int(found[1]) - 1  # it counts the #
    if size > size_of(file) - found.end():
        raise InputError(f"{path} ends before the {size} bytes that it states: copy it again")
    clock = re.search(rb"\{CLOCK: ?([^}]*)\}", head[: found.start()])
    rate = None
    if clock:
        rate = hertz(f"{path}: CLOCK", clock[1].decode(errors="replace"), positive=True)
    return binary_recording(path, file, np.dtype("<i2"), size // 4, [(0, found.end())], rate)


def open_sdriq(path: Path, stack: ExitStack) -> Recording:
    """SDRangel's recording. Its 24-bit samples fill 32 bits each."""
    file = opened(path, stack)
    rate, _, _, bits, *_ = _SDRIQ.unpack(file.read(_SDRIQ.size).ljust(_SDRIQ.size, b"\0"))
    if header_format(path) != "sdriq" or bits not in (16, 24):
        raise InputError(f"{path} has a damaged header: mend it with SDRangel's rescuesdriq")
    kind = np.dtype("<i2" if bits == 16 else "<i4")
    count = (size_of(file) - _SDRIQ.size) // (2 * kind.itemsize)
    return binary_recording(path, file, kind, count, [(0, _SDRIQ.size)], rate or None, depth=bits)
