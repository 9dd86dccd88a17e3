"""Tables of quantities in a known order, which may do without headings."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sim.files.cells import Row, counts_from, is_number, starts_with_column_numbers
from sim.files.columns import Columns
from sim.files.heading_search import Headings, find_headings, splittings
from sim.files.headings import Column, Quantity, words
from sim.files.table import Table


def read_columns(
    path: Path, quantities: Sequence[Quantity], order: Sequence[Quantity], expected: str
) -> Columns:
    """Columns by their headings. With none, they are two or more of `order`, with a warning.

    `expected` describes the headings, for messages.
    """
    table = Table(path)
    headings = find_headings(table, quantities)
    return Columns(table, headings or _assume(table, order, expected))


def _assume(table: Table, order: Sequence[Quantity], expected: str) -> Headings:
    problem = f"expected the headings {expected}, over rows of numbers"
    if not any(is_number(cell) for row in table.rows for cell in row.cells):
        raise table.error(table.rows[0], problem)
    rows = table.body()
    width, above = max(len(row.cells) for row in rows), table.above(rows[0])
    # Headings that we do not know may well mean other units or another order.
    for row in above:
        if _names_a_unit(table.text(row.line), order) or (
            row is above[-1] and _looks_like_headings(table, row, width)
        ):
            raise table.error(row, f"{problem}, but found {table.text(row.line).strip()[:60]!r}")
    if starts_with_column_numbers(rows):
        rows, index = rows[1:], True
    else:
        index = counts_from([row.cells[0] for row in rows]) in (0, 1) and width > len(order)
        if counts_from(rows[0].cells) == 0 or (not index and _may_be_indexed(table, rows, width)):
            raise table.error(rows[0], f"cannot tell an index from values here; {problem}")
    if not 2 <= width - index <= len(order):
        raise table.error(rows[0], problem)
    columns = [Column(0, "")] if index else []
    columns += [
        Column(place, "", quantity, quantity.default_unit)
        for place, quantity in zip(range(index, width), order, strict=False)
    ]
    keys = ", ".join(column.key or "an index" for column in columns)
    table.warn(
        rows[0],
        f"the table has no known headings, so its columns are read as {keys}. Add headings "
        "to be sure",
    )
    return Headings(rows[0], columns, rows)


def _may_be_indexed(table: Table, rows: list[Row], width: int) -> bool:
    """Levels 1 dB apart look like an index, but the next column then rises by about as much."""
    if width < 3 or counts_from([row.cells[0] for row in rows]) not in (0, 1):
        return False
    steps = np.diff([table.real(row, 1) for row in rows])
    return bool(np.ptp(steps) < 1e-9 or np.abs(steps).max() > 1.5)


def _names_a_unit(text: str, order: Sequence[Quantity]) -> bool:
    """Whether text names a unit that needs converting: "powers in mW" does, "at 5 V" does not."""
    text_words = words(re.sub(r"\d\s*[^\W\d]+|\bw/", "", text))
    return any(
        q.units[unit](2.0) != 2 for q in order for word in text_words if (unit := q.unit(word))
    )


def _looks_like_headings(table: Table, row: Row, width: int) -> bool:
    if table.separator != " " and len(row.cells) > 1 and row not in table.remarks:
        return True
    for cells, _ in splittings(table, row, ()):
        names = [re.sub(r"\s*[(\[].*", "", cell) for cell in cells]
        if len(cells) == width and not any(" " in name or name[:1].isdigit() for name in names):
            text = table.text(row.line)
            if re.search(r"[,;\t_(\[]", text) or max(map(len, names)) <= 4:
                return True
    return False
