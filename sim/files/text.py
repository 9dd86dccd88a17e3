"""Text files in the encodings that editors and spreadsheets save."""

import codecs
from itertools import islice
from pathlib import Path

from sim.core.errors import InputError, warn_user
from sim.core.limits import MAX_TEXT_BYTES
from sim.files.failures import read_failure
from sim.files.inputs import note_input

_PART_BYTES = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    note_input(path)
    try:
        with path.open("rb") as file:
            # One read up to the limit would reserve that much memory for the smallest file.
            parts = iter(lambda: file.read(_PART_BYTES), b"")
            data = b"".join(islice(parts, MAX_TEXT_BYTES // _PART_BYTES + 1))
    except OSError as error:
        raise read_failure(path, error) from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MB for a text file: shorten it, "
            "or save its numbers as .npy"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path} is a workbook or an archive that cannot be read here: "
            "save it as CSV or plain text, or save a table as .xlsx"
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            line = data.count(b"\n", 0, error.start) + 1
            warn_user(
                f"{path}, line {line}: the text is not UTF-8, so it is read as Windows-1252. "
                "If a name comes out wrong, save the file as UTF-8"
            )
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as UTF-8 text")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
