"""Lines of text split into cells, at whichever separator the file uses."""

import csv
import re
from collections.abc import Callable, Iterable

from sim.files.cells import FAILED_CELL, Row

SEPARATORS = "\t;,|"
COMMENT = re.compile(rf'^(?:\t+(?=# ))? *("?)(?!{FAILED_CELL})(?:[#%]+|```) *')
_LOOSE_IMAGINARY = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij])")
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|])"[^"]*$')


def split_line(line: str, separator: str) -> list[str]:
    """Cells without their quotes and padding. Empty ones stay, except at the end."""
    line = line.rstrip("; \t")
    if separator == " ":
        line = " ".join(join_imaginary(line).split())
    parts = line.split(separator)
    if '"' in line:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    return without_empty_end([part.strip() for part in parts])


def join_imaginary(text: str) -> str:
    """Close up MATLAB's `1 + 2i`, so that it stays one cell between spaces."""
    return _LOOSE_IMAGINARY.sub(r"\1", text) if "i" in text or "j" in text else text


def without_empty_end(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def best_separator(lines: Iterable[str], readable: Callable[[str], bool]) -> str:
    """The separator that leaves the most readable cells at the start of the file."""
    sample = []
    for line in lines:
        if line.strip():
            sample.append(line[:2000])
        if len(sample) == 60:
            break

    def fit(separator: str) -> float:
        rows = [[readable(c) for c in split_line(line, separator) if c] for line in sample]
        return sum(sum(row) / len(row) for row in rows if row)

    present = [mark for mark in SEPARATORS if any(mark in line for line in sample)]
    return max([*present, " "], key=fit)


def join_quoted(lines: dict[int, str]) -> None:
    """Put a quoted cell that holds line breaks, as a wrapped heading does, back on one line."""
    for number in [n for n, line in lines.items() if line.count('"') % 2]:
        if _OPEN_QUOTE.search(lines.get(number, "")) and not COMMENT.match(lines[number]):
            later = range(number + 1, number + 6)
            last = next((n for n in later if lines.get(n, "").count('"') % 2), number)
            lines[number] += "".join(" " + lines.pop(n) for n in range(number + 1, last + 1))


def numbered_rows(split: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The rows that hold anything, each knowing whether an empty one came before it."""
    rows, gap = [], False
    for number, cells in split:
        if cells:
            rows.append(Row(number, cells, gap))
        gap = not cells
    return rows
