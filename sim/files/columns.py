"""The columns under a table's headings, as numbers in the product's own units."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from math import isfinite

from sim.files.cells import Row, counts_from, is_missing, is_number, split_unit
from sim.files.heading_search import Headings
from sim.files.headings import Column, has_unknown_unit
from sim.files.inputs import note_input
from sim.files.table import Table

_SUMMARY = re.compile(r"(?:.+ )?(?:sub)?(totals?|sum)\b:?|(?:average|avg|mean|median|min|max):?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")


class Columns:
    """`rows` are the rows of values. Each assumption that could change a result is a warning."""

    def __init__(self, table: Table, headings: Headings) -> None:
        self.table, self.head, self.all = table, headings.row, headings.columns
        self.rows = self._without_summaries(headings.below)
        self.loose = headings.loose
        self._used: dict[Column, list[float]] = {}
        self._assumed: set[Column] = set()
        if not self.rows:
            raise table.error(self.head, "no rows follow these headings; put the numbers below")

    def _without_summaries(self, rows: list[Row]) -> list[Row]:
        """A Total or Average row is not a point, unless a curve of several rows has that name."""
        names = Counter(cell for row in rows for cell in row.cells[:3])
        summaries = {name: m for name in names if (m := _SUMMARY.fullmatch(name.casefold()))}
        kept = []
        for index, row in enumerate(rows):
            place = next((i for i, cell in enumerate(row.cells[:3]) if cell in summaries), None)
            if place is not None:
                name, after = row.cells[place], [r.cell(place) for r in rows[index + 1 : index + 2]]
                goes_on = after in ([name], [""]) or (index and rows[index - 1].cell(place) == name)
                if not goes_on and (summaries[name][1] or names[name] == 1):
                    self.table.warn(row, f"the row {name!r} is taken as a summary, and not used")
                    continue
            kept.append(row)
        return kept

    def cells(self, column: Column) -> list[str]:
        return [row.cell(column.place) for row in self.rows]

    def check_rows(self, used: Sequence[Column]) -> None:
        """Refuse rows whose cells may stand under the wrong headings, or have two readings."""
        count, last = len(self.all), max(column.place for column in used)
        # Between spaces an empty cell leaves no trace, so only remarks at the end may be left out.
        rest = [cell for row in self.rows for cell in row.cells[last + 1 :]]
        remarks = bool(rest) and not any(map(is_number, rest))
        for row in self.rows:
            size = len(row.cells)
            short = self.table.separator == " " and size < (last + 1 if remarks else count)
            if size > count or short:
                fix = (
                    "separate the cells with commas, so that each stays under its heading"
                    if self.table.separator == " "
                    else "give every column a heading. If the numbers have decimal commas, "
                    "separate the cells with semicolons"
                )
                raise self.table.error(row, f"{size} cells under {count} headings; {fix}")
        if (
            self.loose
            and self.table.separator != " "
            and max(len(r.cells) for r in self.rows) < count
        ):
            raise self.table.error(
                self.head, "there are more headings than columns; give each column one heading"
            )
        self._check_thousands(used)

    def _check_thousands(self, used: Sequence[Column]) -> None:
        """1,250 is a decimal only where the file's other numbers, or its semicolons, say so."""
        cells = [(row, split_unit(row.cell(c.place))[0]) for row in self.rows for c in used]
        plain = "".join(cell for _, cell in cells if not _GROUPED.fullmatch(cell))
        for row, cell in cells:
            match = _GROUPED.fullmatch(cell)
            if not match or match[1] in plain:
                continue
            if ",."[match[1] == ","] in plain or match[1] == self.table.separator:
                raise self.table.error(
                    row,
                    f"{cell} could be a decimal or thousands; write decimals with a point, and "
                    "thousands with no separator",
                )
            if match[1] == "," and self.table.separator != ";":
                self.table.warn(
                    row, f"{cell} is read as a decimal. If the comma groups thousands, remove it"
                )
                return

    def find(self, key: str) -> Column | None:
        """The column of a quantity. Of several in different units, it is the one in sncsim's."""
        found = [column for column in self.all if column.key == key]
        if len(found) > 1:
            own = [c for c in found if c.quantity and c.unit == c.quantity.default_unit]
            if len(own) != 1:
                titles = " and ".join(column.title for column in found)
                raise self.table.error(self.head, f"{titles} have the same meaning; remove one")
            return own[0]
        if found:
            return found[0]
        for column in filter(has_unknown_unit, self.all):
            if column.quantity and column.quantity.key == key:
                units = ", ".join(column.quantity.units)
                raise self.table.error(
                    self.head, f"the unit of {column.title} is unknown; use one of {units}"
                )
        return None

    def value(self, row: Row, column: Column) -> float:
        """A cell in sncsim's unit. Its own unit, as in 0.2%, overrides its heading's.

        A power of zero is -inf dB.
        """
        quantity, (number, own) = column.quantity, split_unit(row.cell(column.place))
        assert quantity is not None
        unit = quantity.unit(own) if own else None
        if unit:
            row = row._replace(cells=[*row.cells[: column.place], number])
        value, usual = self.table.real(row, column.place), quantity.default_unit
        if not (unit or column.unit or quantity.evident or column in self._assumed):
            self._assumed.add(column)
            self.table.warn(
                self.head,
                f"{column.title} has no unit, so it is read in {usual}. "
                f"Put the unit in the heading, as in {quantity.key}",
            )
        unit = unit or column.unit or usual
        try:
            converted = quantity.units[unit](value)
        except (ValueError, OverflowError):
            raise self.table.error(
                row, f"{column.title} cannot be {value:g} {unit}; check the unit in its heading"
            ) from None
        self._used.setdefault(column, []).append(converted)
        return converted

    def read(self, *columns: Column, advice: str = "") -> list[list[float]]:
        """These columns' values, row by row. It warns of other columns that hold numbers."""
        self.check_rows(columns)
        values = [[self.value(row, column) for column in columns] for row in self.rows]
        unused = [c.title for c in self.all if c not in columns and self._has_data(c)]
        if unused:
            verb = "is" if len(unused) == 1 else "are"
            self.table.warn(self.head, f"{' and '.join(unused)} {verb} not used{advice}")
        self.note()
        return values

    def _has_data(self, column: Column) -> bool:
        cells = self.cells(column)
        index = not column.place and counts_from(cells) in (0, 1)
        return not index and any(map(is_number, cells))

    def note(self, also: Iterable[Column] = ()) -> None:
        """Record what was read, for `info`. `also` are columns that were used as names."""
        parts = [f"{len(self.rows)} rows"]
        for column, values in self._used.items():
            assert column.quantity is not None
            finite = [value for value in values if isfinite(value)] or values
            unit = column.unit or column.quantity.default_unit
            source = f" from {column.title} in {unit}" if column.text != column.quantity.key else ""
            parts.append(f"{column.quantity.key} {min(finite):.6g} to {max(finite):.6g}{source}")
        used = {*self._used, *also}
        unused = [
            c.title for c in self.all if c not in used and not all(map(is_missing, self.cells(c)))
        ]
        if unused:
            parts.append(f"not used: {', '.join(unused)}")
        note_input(self.table.path, "; ".join(parts))
