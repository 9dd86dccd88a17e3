"""Finding a table's headings: in a row, in a comment, over a row of units, or down its side."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sim.files.cells import Row, counts_from, is_missing, is_number, transposed_rows
from sim.files.delimited import SEPARATORS, split_line
from sim.files.headings import Column, Quantity, read_heading, split_at_spaces, words
from sim.files.table import Table

_PROSE = {"vs", "versus", "against", "and", "of", "over"}
_UNIT = re.compile(r"[(\[].*[)\]]|[-%°]?|[a-zµμ°/]{1,7}", re.IGNORECASE)


class Headings(NamedTuple):
    """A table's row of headings, its columns, and the rows below.

    `loose` says that the headings were split at spaces, or at another separator than the rows.
    """

    row: Row
    columns: list[Column]
    below: list[Row]
    loose: bool = False


def find_headings(table: Table, quantities: Sequence[Quantity]) -> Headings | None:
    """The line with two or more known headings that stands over the first numbers."""
    if transposed := _transposed_headings(table, quantities):
        return transposed
    found: list[Headings] = []
    for row in sorted(table.rows[:300] + table.remarks):
        if row in table.rows[:300] and found and any(map(is_number, row.cells)):
            break
        if headings := _as_headings(table, row, quantities):
            found.append(headings)
    if not found:
        return None
    headings = ([each for each in found if each.row not in table.remarks] or found)[-1]
    headings = _with_units(table, headings, quantities)
    for row in table.remarks:
        other = _as_headings(table, row, quantities) if row.line > found[-1].row.line else None
        if other and _meaning(_with_units(table, other, quantities)) != _meaning(headings):
            raise table.error(row, "the headings change here; give each table its own file")
    for row in table.above(headings.row):
        numbers = len(row.cells) == len(headings.columns) and all(map(is_number, row.cells))
        if numbers and row not in table.remarks:
            table.warn(row, "this row is above the headings, so it is not used")
    rows = [row for row in headings.below if row.cells != headings.row.cells and not _is_rule(row)]
    return _with_index(table, headings._replace(below=rows))


class Splitting(NamedTuple):
    cells: list[str]
    at_separator: bool = False
    """Whether the line was cut as the table's rows are, and not by a guess."""


def splittings(table: Table, row: Row, quantities: Sequence[Quantity]) -> Iterator[Splitting]:
    """The ways to cut a line into headings, the likeliest first."""
    text = table.text(row.line)
    if text != table.lines.get(row.line) and text.count(":") == 1:  # as in "# columns: a, b"
        text = text.partition(":")[2].strip()
    if (table.separator != " " or '"' in text) and text == table.text(row.line):
        yield Splitting(row.cells, at_separator=True)
    if len(text) < 2000:
        yield from (Splitting(split_line(text, mark)) for mark in SEPARATORS if mark in text)
        yield Splitting(re.split(r"\s{2,}", text.strip()))
        yield Splitting(split_at_spaces(text, quantities))


def _meaning(headings: Headings) -> list[tuple[int, str | None, str | None]]:
    return [(column.place, column.key, column.unit) for column in headings.columns if column.key]


def _is_rule(row: Row) -> bool:
    return not "".join(row.cells).strip("-=:+_| ")


def _as_headings(table: Table, row: Row, quantities: Sequence[Quantity]) -> Headings | None:
    if len(row.cells) > 1000 or any(map(is_number, row.cells[:1])):
        return None
    options = []
    for cells, at_separator in splittings(table, row, quantities):
        columns = [read_heading(cell, quantities, place) for place, cell in enumerate(cells)]
        known = [column for column in columns if column.quantity]
        if (
            len(known) >= 2
            and any(c.key for c in known)
            and not _PROSE & set(map(str.lower, cells))
        ):
            options.append((not at_separator or table.separator == " ", columns))
    if not options:
        return None
    below = [other for other in table.rows if other.line > row.line]
    width = max((len(r.cells) for r in below[:50] if any(map(is_number, r.cells))), default=0)
    for loose, columns in options:
        if not loose or len(columns) == width:
            return Headings(row, columns, below, loose)
    # A comment that fits no column is prose. Rows that do not fit real headings are refused later.
    loose, columns = options[0]
    prose = sum(bool(column.key) for column in columns) * 2 <= len(columns)
    return None if prose and len(columns) > width + 1 else Headings(row, columns, below, loose)


def _are_units(cells: list[str], quantities: Sequence[Quantity]) -> bool:
    known = (quantity.unit(cell) for cell in cells for quantity in quantities)
    return all(map(_UNIT.fullmatch, cells)) and any(known)


def _with_units(table: Table, headings: Headings, quantities: Sequence[Quantity]) -> Headings:
    """Join a line of units, as AFF3CT and many instruments write, to the headings over it."""
    later = [row for row in headings.below[:1] + table.remarks if row.line > headings.row.line]
    if not later:
        return headings
    line = min(later)
    fitting = (each for each in splittings(table, line, ()) if _are_units(each.cells, quantities))
    cells, at_separator = next(fitting, (None, False))
    # Words such as "in dBm" fit the pattern, but are a remark.
    if cells is None or "in" in cells:
        return headings
    if (headings.loose or not at_separator) and len(cells) != len(headings.columns):
        raise table.error(
            line, "cannot tell which column each unit is for; put each unit in its heading"
        )
    units = line._replace(cells=cells)
    columns = []
    for column in headings.columns:
        unit = units.cell(column.place).strip("()[]- ")
        same = not unit or (
            column.quantity and column.unit and column.quantity.unit(unit) == column.unit
        )
        text = column.text if same else f"{column.text} ({unit})"
        columns.append(read_heading(text, quantities, column.place))
    below = [row for row in headings.below if row.cells != line.cells]
    return headings._replace(columns=columns, below=below)


def _with_index(table: Table, headings: Headings) -> Headings:
    """Add a column for a printed DataFrame's index, which has no heading."""
    rows, text = headings.below, table.lines.get(headings.row.line, "").rstrip()
    if (
        table.separator == " "
        and text.startswith(" ")
        and {len(row.cells) for row in rows} == {len(headings.columns) + 1}
        and {len(table.lines[row.line].rstrip()) for row in rows} == {len(text)}
        and not text[: table.lines[rows[0].line].index(rows[0].cells[0]) + 2].strip()
        and counts_from([row.cells[0] for row in rows]) is not None
    ):
        moved = [column._replace(place=column.place + 1) for column in headings.columns]
        return headings._replace(columns=[Column(0, ""), *moved])
    return headings


def _transposed_headings(table: Table, quantities: Sequence[Quantity]) -> Headings | None:
    """A table with a row for each quantity, which is also how named vectors arrive."""
    rows = [row for row in table.rows[:50] if len(row.cells) > 1 and words(row.cells[0])]
    columns = [read_heading(row.cells[0].rstrip(" ="), quantities, i) for i, row in enumerate(rows)]
    known = [row for row, column in zip(rows, columns, strict=True) if column.quantity]
    if (
        len({column.quantity for column in columns} - {None}) < 2
        or len(table.rows) > 50
        or any(is_number(row.cells[0]) for row in rows)
        or not all(is_number(row.cells[1]) or is_missing(row.cells[1]) for row in known)
        or any(_as_headings(table, row, quantities) for row in table.rows if row not in known)
    ):
        return None
    for row in known:
        if len(row.cells) != len(known[0].cells):
            raise table.error(
                row,
                f"{row.cells[0].rstrip(' =')} has {len(row.cells) - 1} values, but "
                f"{known[0].cells[0].rstrip(' =')} has {len(known[0].cells) - 1}; make them match",
            )
        for place, cell in enumerate(row.cells):
            if place and not is_number(cell) and not is_missing(cell):
                table.number(row, place)
    return Headings(known[0], columns, transposed_rows(rows)[1 : len(known[0].cells)])
