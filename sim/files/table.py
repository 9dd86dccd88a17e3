"""The one reader of tables: masks, sequences, amplifier curves, reference curves and results."""

import cmath
import csv
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sim.core.errors import InputError
from sim.files.text import read_text

_TYPOGRAPHY = str.maketrans("−–—‐\u00a0\u202f", "----  ")
_LOOSE_IMAGINARY = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij])")
_FAILED_CELL = r"#(?:N/A|[A-Z/0]+[!?]|##+(?=[,;\t]))"  # such as #DIV/0!, which is no comment
_COMMENT = re.compile(rf'^[ "]*(?!{_FAILED_CELL})[#%]+\s*')


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool  # an empty row comes before this one


def parse_number(cell: str) -> complex | None:
    """A finite number as MATLAB, Python or a spreadsheet writes it, or None."""
    text = cell.translate(_TYPOGRAPHY).strip(" '[]").lower()
    text = re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-")
    if text.startswith("(") and not text.endswith(("i)", "j)")):
        return None  # Python brackets complex numbers, but accountants bracket negative ones
    try:
        value = complex(text.replace(",", ".").replace("i", "j"))
    except ValueError:
        return None
    return value if cmath.isfinite(value) and "_" not in text else None


def _heading(cell: str) -> str:
    return "".join(letter for letter in cell.casefold() if letter.isalnum())


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


class Table:
    """A file's rows as text, split at whichever separator leaves the most readable cells."""

    def __init__(self, path: Path, readable: Callable[[str], bool] = _is_number) -> None:
        self.path, self.readable = path, readable
        lines = read_text(path).split("\n")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
        numbered = list(enumerate(lines, 1))[bool(declared) :]
        kept = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
        # NumPy writes a header as a comment.
        remarks = [(n, _COMMENT.sub("", line)) for n, line in numbered[:60] if _COMMENT.match(line)]
        sample = [line for _, line in kept if line.strip()][:60]
        present = [mark for mark in "\t;,|" if any(mark in line for line in sample)]
        try:
            self.separator = (
                declared[1]
                if declared
                else max([*present, " "], key=lambda mark: self._fit(sample, mark))
            )
            split = [(number, _split(line, self.separator)) for number, line in kept]
            self.remarks = [Row(n, _split(line, self.separator), False) for n, line in remarks]
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}): save it as CSV") from None
        self.rows = [
            Row(number, cells, index > 0 and not split[index - 1][1])
            for index, (number, cells) in enumerate(split)
            if cells
        ]
        if not self.rows:
            raise InputError(f"{path} is empty: it needs at least one row of values")
        # Spreadsheets keep the empty columns to the left of a table.
        margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in self.rows)
        for row in self.rows:
            del row.cells[:margin]

    def _fit(self, lines: list[str], separator: str) -> float:
        rows = [[self.readable(c) for c in _split(line, separator) if c] for line in lines]
        return sum(sum(row) / len(row) for row in rows if row)

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def number(self, row: Row, column: int) -> complex:
        cell = row.cells[column] if column < len(row.cells) else ""
        value = parse_number(cell)
        if value is None:
            found = f"holds {cell!r}" if cell else "is empty"
            raise self.error(row, f"column {column + 1} {found}; put a plain number there")
        return value

    def real(self, row: Row, column: int) -> float:
        value = self.number(row, column)
        if value.imag:
            raise self.error(
                row, f"column {column + 1} holds {row.cells[column]}; use a real number"
            )
        return value.real

    def body(self) -> list[Row]:
        """The rows under any title and header. A typo in the first row does not make it one."""
        for index, row in enumerate(self.rows):
            flags = [self.readable(cell) for cell in row.cells if cell]
            first = "".join(row.cells[:1])
            wordless = re.match(_FAILED_CELL, first) or re.fullmatch(r"[\W\d]*\d[\W\d]*", first)
            if flags[0] or wordless or sum(flags) > len(flags) / 2:
                return self.rows[index:]
        raise self.error(self.rows[-1], f"found no row of numbers, only {self.rows[-1].cells[0]!r}")

    def find_header(self, names: Mapping[str, Sequence[str]]) -> tuple[dict[str, int], list[Row]]:
        """The columns that the first row with two known headings names, and the rows under it."""
        known = {_heading(alias): name for name in names for alias in (name, *names[name])}
        for row in self.rows + self.remarks:
            found = [(known[h], i) for i, h in enumerate(map(_heading, row.cells)) if h in known]
            if len(found) >= 2:
                if len(dict(found)) < len(found):
                    raise self.error(row, "two columns have the same meaning; remove one")
                below = [r for r in self.rows if r.line > row.line and r.cells != row.cells]
                for other in below:
                    if len(other.cells) > len(row.cells):
                        raise self.error(
                            other,
                            f"{len(other.cells)} cells under {len(row.cells)} headings; name every "
                            "column, and separate with semicolons if decimals use commas",
                        )
                return dict(found), below
        return {}, []

    def columns(self, names: Mapping[str, Sequence[str]], required: int) -> dict[str, list[float]]:
        """Real columns by heading or alias; without a header, in the order of `names`.

        The first `required` names must be there.
        """
        places, rows = self.find_header(names)
        if not places:
            rows = self.body()
            above = self.rows[: len(self.rows) - len(rows)]
            widths = {len(row.cells) for row in rows}
            # Headings that we do not know may well mean other units or another order.
            headed = above and self.separator != " " and len(above[-1].cells) > 1
            if not headed and len(widths) == 1 and max(widths) <= len(names):
                places = dict(zip(names, range(max(widths)), strict=False))
        if not rows or not set(list(names)[:required]) <= set(places):
            raise self.error(
                self.rows[0], f"expected the headings {', '.join(names)} over rows of numbers"
            )
        return {name: [self.real(row, place) for row in rows] for name, place in places.items()}


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("; \t")
    if separator == " ":
        line = " ".join(_LOOSE_IMAGINARY.sub(r"\1", line).split())
    reader = csv.reader([line], delimiter=separator, skipinitialspace=separator != " ")
    cells = [cell.strip() for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells
