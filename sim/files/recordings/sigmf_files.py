"""SigMF recordings, loose or in an archive.

The sigmf library maps a whole file into memory and reads a capture's header as samples, so it
serves only for writing.
"""

import gzip
import hashlib
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sim.core.errors import InputError, integer, located
from sim.core.limits import MAX_TEXT_BYTES
from sim.core.settings import as_whole
from sim.files.frequencies import hertz
from sim.files.inputs import note_input
from sim.files.recordings.sample_files import (
    Recording,
    binary_recording,
    chunks,
    component_type,
    opened,
    size_of,
    spooled,
)

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_BITS = re.compile(rb'"sncsim:bits"\s*:\s*"')
_DAMAGE = tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError


def is_sigmf(path: Path) -> bool:
    return bool(re.search(r"\.sigmf(-\w+|(\.tar)?(\.(gz|xz|bz2|zip))?)$", path.name.lower()))


def open_sigmf(path: Path, stack: ExitStack) -> Recording:
    with located(str(path)):
        loose = path.suffix.lower() in (_META, _DATA)
        meta, bits, data = _loose(path, stack) if loose else _archive(path, stack)
        fields = meta["global"]
        kind = component_type(fields.get("core:datatype"))
        if kind is None or fields.get("core:num_channels", 1) not in (1, "1"):
            raise InputError(
                f"core:datatype = {fields.get('core:datatype')!r} with core:num_channels = "
                f"{fields.get('core:num_channels', 1)!r}: give one channel of complex samples"
            )
        _check_digest(data, fields.get("core:sha512"))
        runs, skipped, size = [(0, 0)], 0, 2 * kind.itemsize
        starts = [_whole(capture, "core:sample_start") for capture in meta["captures"]]
        if starts != sorted(starts):
            raise InputError(
                f"core:sample_start = {starts[:8]}: the captures are out of order; sort them"
            )
        offset = _whole(fields, "core:offset")
        if offset > min(starts, default=0):  # some tools count the captures from the file
            offset = 0
        for capture, start in zip(meta["captures"], starts, strict=True):
            skipped += _whole(capture, "core:header_bytes")
            runs.append((start - offset, skipped + (start - offset) * size))
        count = max(size_of(data) - skipped - _whole(fields, "core:trailing_bytes"), 0) // size
        first = runs[1][0] if starts else 0
        if first and first >= count:
            raise InputError(
                f"core:sample_start = {starts[0]} is past the {count} samples: correct it, or give "
                "the index of the file's first sample as core:offset"
            )
        if "sncsim:oversampling" in fields:
            fields["sncsim:oversampling"] = _whole(fields, "sncsim:oversampling")
        if not isinstance(fields.get("sncsim:config", {}), dict):
            raise InputError("sncsim:config is not a JSON object: remove it, and pass --config")
        rate = fields.get("core:sample_rate")
        rate = None if rate in (None, 0) else hertz("core:sample_rate", rate, positive=True)
        recording = binary_recording(path, data, kind, count, runs, rate, offset_binary=True)
        return replace(recording, first=first, fields=fields, bits=bits)


def _whole(table: dict[str, Any], key: str) -> int:
    value = table.get(key, 0)
    value = int(value) if isinstance(value, str) and value.isdecimal() else as_whole(value)
    return integer(key, value, 0, 2**62)


def _check_digest(data: IO[bytes], stated: Any) -> None:
    data.seek(0)
    if not stated:
        return
    digest = hashlib.sha512()
    for chunk in chunks(data):
        digest.update(chunk)
    if digest.hexdigest() != str(stated).lower():
        raise InputError(
            "the samples do not match core:sha512: check that the data and the metadata belong "
            "together. If you changed the samples, remove that key"
        )


def _loose(path: Path, stack: ExitStack) -> tuple[Any, IO[bytes] | None, IO[bytes]]:
    meta_path = path if path.suffix.lower() == _META else path.with_suffix(_META)
    if not meta_path.is_file():
        raise InputError(
            f"its metadata is missing: put {meta_path.name} beside it, or pass --format"
        )
    meta, bits = _metadata(opened(meta_path, stack), stack)
    data_path = path if path.suffix.lower() == _DATA else path.with_suffix(_DATA)
    if named := meta["global"].get("core:dataset"):
        data_path = path.parent / PurePosixPath(str(named)).name
    if not data_path.is_file():
        raise InputError(f"its samples are missing: put {data_path.name} beside it")
    note_input(meta_path)
    note_input(data_path)
    return meta, bits, opened(data_path, stack)


def _archive(path: Path, stack: ExitStack) -> tuple[Any, IO[bytes] | None, IO[bytes]]:
    """Open a tar or zip archive. No member is extracted to a path that the archive names."""
    try:
        member: Any
        if tarfile.is_tarfile(path):
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
            names, member = [info.name for info in tar if info.isfile()], tar.extractfile
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            names, member = archive.namelist(), archive.open
        metas = [
            n for n in names if n.endswith(_META) and not PurePosixPath(n).name.startswith("._")
        ]
        if len(metas) != 1:
            raise InputError(
                f"it holds {len(metas)} recordings: unpack it, and give one {_META} file"
            )
        meta, bits = _metadata(member(metas[0]), stack)
        places = [
            PurePosixPath(metas[0]).with_suffix(_DATA).name,
            meta["global"].get("core:dataset"),
        ]
        data = [name for name in names if PurePosixPath(name).name in places]
        if not data:
            raise InputError(f"its samples are missing: add {places[0]}")
        return meta, bits, spooled(chunks(member(data[0])), stack)
    except (*_DAMAGE, gzip.BadGzipFile) as error:
        raise InputError(f"cannot read it as a SigMF archive ({error}): copy it again") from None


def _metadata(file: IO[bytes], stack: ExitStack) -> tuple[Any, IO[bytes] | None]:
    """The bits grow with the recording, so they go to a scratch file and the rest is parsed."""
    text, bits, parts = b"", None, iter(chunks(file))
    for chunk in parts:
        text += chunk
        if bits is None and (key := _BITS.search(text)):
            rest: list[bytes] = []
            bits = spooled(_unhexed(chain([text[key.end() :]], parts), rest), stack)
            text = text[: key.end()] + b"".join(rest)
        if len(text) > MAX_TEXT_BYTES:
            raise InputError(f"the metadata is over the limit of {MAX_TEXT_BYTES >> 20} MB")
    try:
        meta = {"captures": []} | json.loads(text)
        tables = [meta["global"], *meta["captures"]]
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"cannot read it as SigMF ({error}): check its metadata") from None
    if not all(isinstance(table, dict) for table in tables):
        raise InputError("cannot read it as SigMF: global and each capture must be an object")
    if stored := meta["global"].pop("sncsim:bits", None):  # text that is not UTF-8, or no text
        bits = spooled(_unhexed(iter([json.dumps(stored).encode()[1:]]), []), stack)
    return meta, bits if bits and size_of(bits) else None


def _unhexed(parts: Iterator[bytes], rest: list[bytes]) -> Iterator[bytes]:
    """The bytes of a string of hex. What follows in its last part is added to `rest`."""
    odd = b""
    for part in parts:
        digits, quote, after = (odd + part).partition(b'"')
        digits = digits.replace(b" ", b"")
        digits, odd = digits[: len(digits) & -2], digits[len(digits) & -2 :]
        if re.search(rb"[^0-9a-fA-F]", digits) or (quote and odd):
            break
        yield bytes.fromhex(digits.decode())
        if quote:
            rest.append(quote + after)
            return
    raise InputError("sncsim:bits is not whole bytes of hex: restore it, or remove it")
