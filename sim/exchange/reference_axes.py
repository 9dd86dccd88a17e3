"""Which columns of a reference table are drawn against which, and on what figure."""

import re
from itertools import pairwise, zip_longest
from typing import NamedTuple

from sim.core.errors import InputError
from sim.files.cells import (
    Row,
    is_missing,
    is_number,
    parse_number,
    split_unit,
    starts_with_column_numbers,
)
from sim.files.columns import Columns
from sim.files.delimited import split_line
from sim.files.heading_search import Headings, find_headings, splittings
from sim.files.headings import RATIO, SHARE, Column, Quantity, read_heading, words
from sim.files.table import Table

_EBN0 = Quantity("ebn0_db", "Eb/N0, Eb/No, SNR per bit", RATIO, evident=True)
_PAPR = Quantity("papr_db", "PAPR, PAPR0, PAPR threshold", RATIO)
_RATES = (
    Quantity("ber", "BER, bit error rate, bit error ratio, bit error probability", SHARE, True),
    Quantity(
        "bler", "BLER, FER, block error rate, frame error rate, packet error rate", SHARE, True
    ),
    Quantity("ccdf", "CCDF, P(PAPR > PAPR0), Pr(PAPR > PAPR0), P(PAPR > threshold)", SHARE, True),
)
_QUANTITIES = (*_RATES, _EBN0, _PAPR)
_LEVELS = {"ber": _EBN0, "bler": _EBN0, "ccdf": _PAPR}
_INTERVAL_WORDS = {
    "low",
    "high",
    "lo",
    "hi",
    "lower",
    "upper",
    "std",
    "ci",
    "err",
    "min",
    "max",
    "target",
}
_TITLE_ROWS = 20  # the most that may stand over a curve in a row
_SCALE = re.compile(r"[x×*]\s*1[0e]|10\s*[\^⁻-]|\b1?e-\d|‰|\b(?:log|log10|ln|ppm)\b|^db$", re.I)


class Pair(NamedTuple):
    """The two columns of a curve. `name` tells apart curves that stand side by side."""

    x: Column
    y: Column
    name: str

    @property
    def figure(self) -> str:
        assert self.y.quantity is not None
        return self.y.quantity.key.replace("ccdf", "papr")


def parse_axes(text: str) -> tuple[Column, Column]:
    """Two headings with a comma between them."""
    x, *rest = (read_heading(part.strip(), _QUANTITIES) for part in text.split(","))
    if len(rest) != 1 or x.extra or x.quantity is not _LEVELS.get(rest[0].key or "", False):
        raise InputError(
            f"--reference-axes {text}: use ebn0_db,ber or ebn0_db,bler or papr_db,ccdf"
        )
    return x, rest[0]


def by_columns(table: Table, named_axes: bool) -> Table:
    """The table with its curves in columns, if they are in rows.

    A row that starts with the heading of a level shows that they are. Unlike `find_headings`, this
    takes curves of any name and length. With `named_axes`, bare numbers are in rows if only that
    makes rates of them.
    """
    for index, row in enumerate(table.rows[:_TITLE_ROWS]):
        level = read_heading(row.cells[0], _QUANTITIES).quantity in (_EBN0, _PAPR)
        given = [cell for cell in row.cells[1:] if not is_missing(cell)]
        if level and len(row.cells) > 2 and given and all(map(is_number, given)):
            first = index
            while first and _is_curve_over(table.rows[first - 1], row):
                first -= 1
            return table.transposed(table.rows[first:])
    if not named_axes or len(rows := table.body()) >= len(rows[0].cells):
        return table
    numbers = [[parse_number(cell) for cell in row.cells] for row in rows]
    if len(rows) < 2 or not _are_curves(numbers):
        return table
    if _are_curves(list(map(list, zip_longest(*numbers)))):
        raise table.error(
            rows[0],
            "the curves could be the table's rows or its columns: add headings, such as ebn0_db "
            "and ber",
        )
    return table.transposed(rows)


def _is_curve_over(row: Row, levels: Row) -> bool:
    """Whether a row above the levels is a curve: a name, and then a rate for each level."""
    name, *cells = row.cells
    values = [parse_number(split_unit(cell)[0]) for cell in cells if not is_missing(cell)]
    if is_number(name) or len(row.cells) != len(levels.cells) or not values or None in values:
        return False
    return read_heading(name, _QUANTITIES).quantity in _RATES or _are_shares(values)


def _are_shares(values: list[complex | None]) -> bool:
    return all(value is None or 0 <= value.real <= 1 for value in values)


def _are_curves(series: list[list[complex | None]]) -> bool:
    """Whether the first holds rising levels, and each other one holds shares."""
    levels = [value.real for value in series[0] if value is not None]
    rising = len(levels) == len(series[0]) and all(a < b for a, b in pairwise(levels))
    return rising and all(map(_are_shares, series[1:]))


def find_axes(table: Table, axes: tuple[Column, Column] | None) -> tuple[Columns, list[Pair], bool]:
    """The table's columns, the pairs to draw, and whether it took `axes` to know them."""
    headings = find_headings(table, _QUANTITIES)
    if headings:
        found = Columns(table, _with_hashed_names(table, headings))
        if pairs := _pairs(found):
            return found, pairs, False
    if not axes:
        raise table.error(
            headings.row if headings else table.rows[0],
            "expected the headings ebn0_db and ber (or bler), or papr_db and ccdf, over rows of "
            "numbers. Or name the axes, as in --reference-axes ebn0_db,ber",
        )
    found = Columns(table, _named(table, *axes))
    return found, _pairs(found), True


def _with_hashed_names(table: Table, headings: Headings) -> Headings:
    """In a first column of names, #1 is a name. Any other row that starts with # is a comment."""
    if headings.columns[0].quantity or not headings.columns[0].text:
        return headings
    rows, names = list(headings.below), {row.cells[0] for row in headings.below}
    for row in table.remarks:
        if row.line < headings.row.line or not any(map(is_number, row.cells[1:])):
            continue
        cells = split_line(table.lines[row.line], table.separator)
        if row.cells[0] in names or any(map(is_number, names)) or cells[0][1:2] in ("", " "):
            continue
        if re.match(r"#\d", cells[0]):
            rows.append(row._replace(cells=cells))
        else:
            names.add(row.cells[0])
            table.warn(
                row, f"{cells[0]} starts a comment. If it is a name, put an apostrophe before it"
            )
    return headings._replace(below=sorted(rows, key=lambda row: row.line))


def _pairs(found: Columns) -> list[Pair]:
    pairs = []
    for rate in _RATES:
        level = _LEVELS[rate.key]
        xs = [c for c in found.all if c.quantity is level and (c.key or c.extra.isdecimal())]
        ys = [
            c for c in found.all if c.quantity is rate and not _INTERVAL_WORDS & set(words(c.extra))
        ]
        if any(column.key for column in ys):
            ys = [column for column in ys if column.key or _holds_shares(found, column)]
        if ys and not xs:
            found.find(level.key)  # refuses an unknown unit
        if len(xs) > len(ys) > 0 and (only := found.find(level.key)):
            xs = [only]
        if not xs:
            continue
        for y in ys:
            if _SCALE.search(y.extra):
                raise found.table.error(
                    found.head,
                    f"the unit of {y.title} is unknown; use a rate from 0 to 1, % or log10",
                )
            x = next((c for c in reversed(xs) if c.place < y.place), xs[0])
            if len(xs) > 1 and ys[0].place < xs[0].place:  # each rate stands before its level
                x = next((c for c in xs if c.place > y.place), xs[-1])
            name = y.extra
            if len(ys) > 1 and not name and sum(not other.extra for other in ys) > 1:
                name = _name_above(found, x, y) or f"column {y.place + 1}"
            pairs.append(Pair(x, y, name))
    return pairs


def _holds_shares(found: Columns, column: Column) -> bool:
    """Beside a plain BER, "BER theory" is a curve too, but "BER gain (dB)" is none."""
    values = [parse_number(cell) for cell in found.cells(column) if not is_missing(cell)]
    top = 100 if column.unit else 1
    shares = all(value is not None and 0 <= value.real <= top for value in values)
    if not shares or _SCALE.search(column.extra) or "db" in words(column.extra):
        found.table.warn(
            found.head, f"{column.title} does not hold rates from 0 to 1, so it is not drawn"
        )
        return False
    return True


def _name_above(found: Columns, x: Column, y: Column) -> str:
    for row in found.table.above(found.head)[-1:]:
        if len(row.cells) > 1:
            return row.cell(y.place) or (row.cell(x.place) if x.place == y.place - 1 else "")
    return ""


def _named(table: Table, x: Column, y: Column) -> Headings:
    """Assign the axes that the user named to a table's columns.

    WebPlotDigitizer's X, Y pairs are kept. Otherwise the first column of numbers is x, and each
    other one is a y.
    """

    def like(axis: Column, place: int, extra: str = "") -> Column:
        return axis._replace(place=place, extra=extra)

    for row in table.rows[:5]:
        if [cell.casefold() for cell in row.cells] == ["x", "y"] * (len(row.cells) // 2):
            columns = [like(y if i % 2 else x, i) for i in range(len(row.cells))]
            return Headings(row, columns, [other for other in table.rows if other.line > row.line])
    rows = _rows_of_points(table)
    if starts_with_column_numbers(rows):
        rows = [row._replace(cells=row.cells[1:]) for row in rows[1:]]
    width = max(len(row.cells) for row in rows)
    head, titles = _titles(table, rows[0], width)
    columns = [read_heading(title, _QUANTITIES, place) for place, title in enumerate(titles)]
    numeric = [c for c in columns if any(is_number(row.cell(c.place)) for row in rows)]
    numeric = [c for c in numeric if c.text or not any(titles)]  # an index has no heading
    level = next((c for c in numeric if c.quantity is x.quantity), None)
    rates = [c for c in numeric if c.quantity in _RATES]
    level = level or next((c for c in numeric if c not in rates), None)
    others = [c for c in numeric if c is not level]
    if not level or not others:
        raise table.error(rows[0], "a curve needs two columns of numbers, x and then y")
    if level.quantity not in (x.quantity, None) or any(
        _LEVELS[c.quantity.key] is not x.quantity for c in rates if c.quantity
    ):
        raise table.error(head, f"the headings contradict --reference-axes {x.text},{y.text}")
    columns[level.place] = level if level.key else like(x, level.place)
    if not rates:
        for column in others:
            name = (column.text or f"column {column.place + 1}") if len(others) > 1 else ""
            columns[column.place] = like(y, column.place, name)
            if "%" in column.text:
                columns[column.place] = columns[column.place]._replace(unit="%")
    if len(others) > 1 and not rates:
        table.warn(head, f"{level.title} is read as {x.text}, and each other column as {y.text}")
    return Headings(head, columns, rows)


def _rows_of_points(table: Table) -> list[Row]:
    """The table's body, with any first points whose NaN made them look like headings."""
    first = len(table.rows) - len(table.body())
    while first and _is_point(table.rows[first - 1]):
        first -= 1
    return table.rows[first:]


def _is_point(row: Row) -> bool:
    """Dashes alone are a rule, or stand for no units."""
    values = all(is_missing(cell) or is_number(cell) for cell in row.cells)
    return values and len(row.cells) > 1 and bool(words("".join(row.cells)))


def _titles(table: Table, first: Row, width: int) -> tuple[Row, list[str]]:
    for row in table.above(first)[-1:]:
        for cells, _ in splittings(table, row, _QUANTITIES):
            if len(cells) == width:
                return row, cells
    return first, [""] * width
