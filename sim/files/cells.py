"""A table's rows, and the numbers in their cells."""

import cmath
import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

FAILED_CELL = r"#(?:N/A|[A-Z/0]+[!?]|##+(?=[,;\t]|$))"  # such as #DIV/0!, which is no comment
_TYPOGRAPHY = str.maketrans("−–—‐", "----", "\u200b")
_POWER_OF_TEN = re.compile(r"(?: ?[x×*·] ?10|\*)\^\{?([+-]?\d+)\}?")
_MISSING = re.compile(r"[+-]?nan|#?n/?a|<na>|none|null|[-–—]*", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*[\d.]) ?(%|°|deg|rad|dB[a-z]?|[kMG]?Hz|[mµμuk]?[WV])", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool  # an empty row comes before this one
    cell_lines: tuple[int, ...] = ()
    """Only for a row that was a column of the file: each cell's line. `line` is then the column."""

    @property
    def place(self) -> str:
        """Where the row is in its file, for a message."""
        return f"{'column' if self.cell_lines else 'line'} {self.line}"

    def cell(self, column: int) -> str:
        """Empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def transposed_rows(rows: Sequence[Row]) -> list[Row]:
    """A row for each column of `rows`. Short rows leave empty cells."""
    lines = tuple(row.line for row in rows)
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [Row(number, list(cells), False, lines) for number, cells in enumerate(columns, 1)]


def parse_number(cell: str) -> complex | None:
    """A finite number as MATLAB, Python, Mathematica or a spreadsheet writes it, or None."""
    if "_" in cell:
        return None
    try:
        value, text = complex(cell), cell.strip().lower()
    except ValueError:
        text = re.sub(r"(?<=\d)(?=[⁻⁰¹²³⁴-⁹])", "^", cell)
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
        text = re.sub(r"^10\^", "1*10^", text.strip(" '").lower())
        text = re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-")
        text = re.sub(r"(?<=[\d.])[ *]+(?=[ij]\)?$)", "", _POWER_OF_TEN.sub(r"e\1", text))
        try:
            value = complex(text.replace(",", ".").replace("i", "j"))
        except ValueError:
            return None
    if text.startswith("(") and not text.endswith(("i)", "j)")):
        return None  # Python brackets complex numbers, but accountants bracket negative ones
    return value if cmath.isfinite(value) else None


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "3 dBm" or "0.2%". Most cells have no unit."""
    match = _WITH_UNIT.fullmatch(cell.replace("\u00a0", " ").replace("\u202f", " "))
    return (match[1], match[2]) if match else (cell, "")


def is_number(cell: str) -> bool:
    """With or without a unit."""
    return parse_number(cell) is not None or parse_number(split_unit(cell)[0]) is not None


def is_missing(cell: str) -> bool:
    """Empty, or a word that tools write in place of a value."""
    return bool(_MISSING.fullmatch(cell))


def starts_with_column_numbers(rows: Sequence[Row]) -> bool:
    """Whether the first row is pandas' numbering of the columns, with a blank over its index."""
    return len(rows) > 1 and not rows[0].cells[0] and counts_from(rows[0].cells[1:]) == 0


def counts_from(cells: Sequence[str]) -> int | None:
    """The first of two or more whole numbers that go up in ones, as an index does."""
    first = parse_number(cells[0]) if len(cells) > 1 else None
    if first is None or first != round(first.real):
        return None
    counting = all(parse_number(cell) == first + step for step, cell in enumerate(cells))
    return round(first.real) if counting else None
