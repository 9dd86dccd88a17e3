"""The one reader of tables: text, a pasted array, a workbook or an array file, as rows of cells."""

import csv
import re
from collections.abc import Callable
from copy import copy
from pathlib import Path

from sim.core.errors import InputError, warn_user
from sim.files.array_files import ARRAY_SUFFIXES, load_arrays
from sim.files.cells import FAILED_CELL, Row, is_missing, is_number, parse_number, transposed_rows
from sim.files.delimited import (
    COMMENT,
    best_separator,
    join_quoted,
    numbered_rows,
    split_line,
    without_empty_end,
)
from sim.files.pasted import pasted_rows
from sim.files.text import read_text
from sim.files.workbook import is_workbook, read_workbook


class Table:
    """A file's `rows` as text, and its comments as `remarks`.

    `readable` says whether a cell is a value. `lines` has each line as it was written. `margin`
    counts the empty columns dropped on the left.
    """

    def __init__(self, path: Path, readable: Callable[[str], bool] = is_number) -> None:
        self.path, self.readable, self.separator = path, readable, "\t"
        self.lines: dict[int, str] = {}
        self.remarks: list[Row] = []
        try:
            if path.suffix.lower() in ARRAY_SUFFIXES:
                self.rows = _array_rows(path)
            elif is_workbook(path):
                self.rows = self._sheet_rows(read_workbook(path))
            else:
                self.rows = self._text_rows(read_text(path).split("\n"))
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}): check its quotes") from None
        if not self.rows:
            raise InputError(f"{path} is empty: it needs at least one row of values")
        self.margin = 0
        self._trim(self.rows)

    def _text_rows(self, lines: list[str]) -> list[Row]:
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
        self.lines = dict(list(enumerate(lines, 1))[bool(declared) :])
        join_quoted(self.lines)
        kept = {n: line for n, line in self.lines.items() if not COMMENT.match(line)}
        rows = pasted_rows(self.path, kept)
        if rows is None:
            self.separator = (
                declared[1] if declared else best_separator(kept.values(), self.readable)
            )
            rows = numbered_rows((n, split_line(line, self.separator)) for n, line in kept.items())
        for number in sorted(self.lines.keys() - kept.keys()):
            if cells := split_line(self.text(number), self.separator):
                self.remarks.append(Row(number, cells, False))
        return rows

    def _sheet_rows(self, sheet: list[list[str]]) -> list[Row]:
        if all(len(cells) < 2 for cells in sheet):  # whole lines may be pasted into one column
            return self._text_rows(["".join(cells) for cells in sheet] or [""])
        self.lines = {n: "\t".join(cells) for n, cells in enumerate(sheet, 1)}
        kept = []
        for number, cells in enumerate(sheet, 1):
            if cells and COMMENT.match(cells[0]):
                self.remarks.append(Row(number, self.text(number).split("\t"), False))
            else:
                kept.append((number, cells))
        return numbered_rows(kept)

    def _trim(self, rows: list[Row]) -> None:
        """Drop the empty columns that spreadsheets keep to the left of a table."""
        if any(row.cells[0] for row in rows):
            return
        margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
        self.margin += margin
        for row in self.rows + self.remarks:
            if not any(row.cells[:margin]):
                del row.cells[:margin]

    def transposed(self, rows: list[Row]) -> "Table":
        """A table whose rows are the columns of `rows`."""
        turned = copy(self)
        trimmed = (
            row._replace(cells=without_empty_end(row.cells)) for row in transposed_rows(rows)
        )
        turned.rows = [row for row in trimmed if row.cells]
        turned.lines = {row.line: "\t".join(row.cells) for row in turned.rows}
        turned.separator, turned.remarks = "\t", []
        return turned

    def text(self, line: int) -> str:
        """A line as written, less any comment mark."""
        return COMMENT.sub(r"\1", self.lines.get(line, ""))

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, {row.place}: {problem}")

    def cell_error(self, row: Row, column: int, problem: str) -> InputError:
        """`problem` goes on from the cell's place in the file, as "is empty" does."""
        line, number = (
            (row.cell_lines[column], row.line) if row.cell_lines else (row.line, column + 1)
        )
        return InputError(f"{self.path}, line {line}: column {number} {problem}")

    def warn(self, row: Row, problem: str) -> None:
        warn_user(str(self.error(row, problem)))

    def number(self, row: Row, column: int) -> complex:
        cell = row.cell(column)
        value = parse_number(cell)
        if value is None:
            found = f"holds {cell[:60]!r}" if cell else "is empty"
            raise self.cell_error(row, column, f"{found}; put a plain number there")
        return value

    def real(self, row: Row, column: int) -> float:
        value = self.number(row, column)
        if value.imag:
            raise self.cell_error(row, column, f"holds {row.cells[column]}; use a real number")
        return value.real

    def body(self) -> list[Row]:
        """The rows under any title and headings. A first row with a typo still counts as values."""
        start = next((i for i in range(len(self.rows)) if self._holds_values(i)), None)
        if start is None:
            last = self.rows[-1]
            raise self.error(last, f"found no row of numbers, only {' '.join(last.cells)[:60]!r}")
        self._trim(self.rows[start:])
        return self.rows[start:]

    def _holds_values(self, index: int) -> bool:
        cells = [cell for cell in self.rows[index].cells[:200] if cell]
        if not cells:
            return True
        flags, first = [self.readable(cell) for cell in cells], cells[0]
        if re.match(FAILED_CELL, first) or re.fullmatch(r"[\W\d]*\d[\W\d]*", first):
            return True
        if len(cells) == 1:  # NaN, or signs with a typo, but no line that underlines a title
            signs = len(re.findall(r"[-+−01]", first)) > len(first) / 2 and " " not in first
            return flags[0] or bool(first.strip("-") and (signs or is_missing(first)))
        if flags[0]:  # the headings I,Q and x,y start with what could be a value
            return all(flags) or not all(cell[0].isalpha() for cell in cells)
        # Rows such as `Ga = ++-` are mostly label, but unlike a title, they go on to the end.
        rest = [*self.rows[index : index + 50], self.rows[-1]]
        labelled = index + 1 < len(self.rows) and all(
            len(row.cells) == len(cells)
            and self.readable(row.cells[-1])
            and not self.readable(row.cells[0])
            for row in rest
        )
        return labelled or sum(flags) > len(flags) / 2

    def above(self, row: Row) -> list[Row]:
        """The titles, headings and comments before a row, in order."""
        return sorted(other for other in self.rows[:300] + self.remarks if other.line < row.line)


def _array_rows(path: Path) -> list[Row]:
    """A matrix's rows, or a row for each vector, after its name if there are several."""
    found = load_arrays(path)
    arrays = list(found.arrays.values())
    if found.only_vectors:
        names = [[name.rpartition(".")[2]] if len(arrays) > 1 else [] for name in found.arrays]
        rows = [name + array.ravel().tolist() for name, array in zip(names, arrays, strict=True)]
    elif len(arrays) == 1 and arrays[0].ndim == 2:
        rows = arrays[0].tolist()
    else:
        raise InputError(
            f"{path} holds {found.contents}: save one matrix, or one named vector for each column"
        )
    return [Row(line, list(map(str, row)), False) for line, row in enumerate(rows, 1)]
