"""Samples as text: columns of I and Q, or complex numbers."""

import codecs
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.files.cells import Row, counts_from, is_missing, is_number
from sim.files.recordings.sample_files import Recording, binary_recording, size_of, spooled
from sim.files.table import Table

_HEAD_BYTES = 2**16
_PARTS = r"i|re|real|in ?phase", r"q|im|imag|imaginary|quadrature"
_POLAR = re.compile(r"\b(mag|abs|phase\b|angle)", re.IGNORECASE)
_AXIS = re.compile(r"\W*(t|time\w*|seconds?|f|freq\w*)\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


def is_text(path: Path) -> bool:
    """Whether the file starts with many digits and no control characters, as binary never does."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    head = head.replace(b"\0", b"")
    digits = len(re.findall(rb"\d", head))
    plain = not re.search(rb"[\x01-\x08\x0e-\x19\x1b-\x1f]", head)
    return plain and digits > len(head) / 10 and bool(re.search(rb"[\n\r,; \t]", head))


def named_parts(names: list[str]) -> list[int] | None:
    """The places of I and Q among headings or the names of variables."""
    words = [re.sub(r"[\W_]+", " ", name.lower()) for name in names]
    found = [[i for i, w in enumerate(words) if re.search(rf"\b({p})\b", w)] for p in _PARTS]
    return found[0] + found[1] if [*map(len, found)] == [1, 1] and found[0] != found[1] else None


def open_text(path: Path, stack: ExitStack) -> Recording:
    """A long plain file is streamed. Any other goes through the one reader of tables."""
    file = None
    if path.stat().st_size > _HEAD_BYTES:
        with suppress(ValueError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*contained no data")
            file = spooled((part.astype("<c8").tobytes() for part in _streamed(path)), stack)
    if file is None:
        with np.errstate(over="ignore"):
            file = spooled([_all_samples(Table(path)).astype("<c8").tobytes()], stack)
    return binary_recording(path, file, np.dtype("<f4"), size_of(file) // 8)


def _has_sample(row: Row) -> bool:
    """Whether a row is a damaged sample, rather than a named value such as `Fs,1e6`."""
    first, *others = row.cells
    if "nan" in first.lower() and all(is_missing(c) or is_number(c) for c in row.cells):
        return True
    damaged = is_missing(first) or re.search(r"(?i)\d|^[+-]?inf", first)
    return bool(damaged) and any(re.fullmatch(r"[+-]?\d*[.,]\d+\S*", cell) for cell in others)


def _body(table: Table) -> list[Row]:
    """The rows of samples, less any headings that read as numbers: I, or pandas' 0 and 1."""
    rows = table.body()
    for row in table.rows[: table.rows.index(rows[0])][-1:]:  # a damaged row is not a title
        if len(row.cells) == len(rows[0].cells) and _has_sample(row) and not rows[0].after_gap:
            return [row, *rows]
    if len(rows) > 1 and rows[0].cells == ["I"]:
        return rows[1:]
    if len(rows) > 1 and rows[0].cells[0] == "" and rows[0].cells[1:] in (["0"], ["0", "1"]):
        return rows[1:]
    if len(rows) > 1 and rows[0].cells in (["0"], ["0", "1"]) and "." in "".join(rows[1].cells):
        table.warn(
            rows[0],
            "this row is taken as headings. If it is a sample, write it with a decimal point",
        )
        return rows[1:]
    return rows


def _columns(table: Table, rows: list[Row]) -> list[int]:
    """One column of complex numbers, or those of I and Q."""
    width = max(len(row.cells) for row in rows)
    for heading in reversed(table.above(rows[0])):
        if len(heading.cells) == width and (places := named_parts(heading.cells)):
            return places
        if len(heading.cells) == width and _POLAR.search(table.text(heading.line)):
            raise table.error(
                heading, "these columns hold a magnitude or a phase: save the samples as I and Q"
            )
        if len(heading.cells) == width == 2 and _AXIS.match(heading.cells[0]):
            raise table.error(
                heading, f"{heading.cells[0]!r} is an axis, and not I: give columns of I and Q"
            )
    first = int(
        width > 1 and len(rows) > 3 and counts_from([r.cell(0) for r in rows[:200]]) in (0, 1)
    )
    if width - first > 2:
        widest = max(rows, key=lambda row: len(row.cells))
        raise table.error(
            widest, f"found {width} columns: keep two, or give two of them the headings I and Q"
        )
    return list(range(first, width))


def _refuse_thousands(table: Table, rows: list[Row], columns: list[int]) -> None:
    """Among whole numbers, 3,568 is likelier a count than a decimal."""
    cells = [(row, row.cell(column)) for row in rows for column in columns]
    marked = [(row, cell) for row, cell in cells if "," in cell]
    if 0 < len(marked) < len(cells) and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        row, cell = marked[0]
        raise table.error(
            row, f"the comma in {cell} could group thousands: remove it, or write a decimal point"
        )


def _all_samples(table: Table) -> NDArray:
    rows = _body(table)
    if len(rows) == 1 and len(rows[0].cells) > 2:
        values = np.array([[table.number(rows[0], i)] for i in range(len(rows[0].cells))])
    else:
        columns = _columns(table, rows)
        _refuse_thousands(table, rows, columns)
        read = table.real if len(columns) == 2 else table.number
        values = np.array([[read(row, column) for column in columns] for row in rows])
    if values.shape[1] == 2:
        return values @ [1, 1j]
    if not values.imag.any():
        raise table.error(rows[0], "found only real numbers: give two columns, I and Q")
    return values[:, 0]


def _streamed(path: Path) -> Iterator[NDArray]:
    """The start of the file shows its layout. Anything unusual raises a ValueError."""
    with path.open(encoding="utf-8-sig") as file, tempfile.TemporaryDirectory() as folder:
        (head := Path(folder, "head.txt")).write_text("".join(file.readlines(_HEAD_BYTES)), "utf-8")
        table = Table(head)
        rows, expected = _body(table), _all_samples(table)
        columns = np.array(_columns(table, rows)) + table.margin
        separator, kind = table.separator.strip(" ") or None, complex if len(columns) < 2 else float
        file.seek(0)
        lines = islice(file, rows[0].line - 1, None)
        while batch := list(islice(lines, 2**16)):
            values = np.loadtxt(batch, kind, delimiter=separator, ndmin=2)
            if not len(values):
                continue
            if values.shape[1] != len(rows[0].cells) or not np.isfinite(values).all():
                raise InputError("the rows differ")
            samples = values[:, columns] @ np.array([1, 1j])[: len(columns)]
            if not np.array_equal(samples[: len(expected)], expected):
                raise InputError("the two readers differ")
            expected = expected[:0]
            yield samples
