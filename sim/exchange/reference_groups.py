"""The rows of a reference table, sorted into the curves that a person would see in it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

from sim.files.cells import FAILED_CELL, Row, is_missing, is_number, parse_number, split_unit
from sim.files.columns import Columns
from sim.files.headings import Column, words

_NAMES = {"scheme", "modulation", "name", "label", "curve", "series", "legend", "code", "dataset"}
# Columns that describe a point, and so never tell curves apart.
_POINT_COLUMNS = re.compile(
    r"notes?|comments?|remarks?|status|stopreason|date|.*time.*|.*errors|num(bits|blocks)|symbols"
    r"|bits|frames|fra|be|fe|simthr.*|etrt.*|esn[0o].*"
)
_Groups = dict[tuple[str, ...], list[Row]]


def _key(column: Column) -> str:
    return "".join(words(column.text))


def _name(cell: str) -> str:
    """A name with its Unicode and spaces normalised, less the apostrophe that our CSVs add."""
    visible = re.sub("[\u00ad\u200b\u200e\u200f\u2060]", "", cell)
    return " ".join(unicodedata.normalize("NFC", visible).split()).removeprefix("'")


def _level(row: Row, x: Column) -> float | None:
    value = parse_number(split_unit(row.cell(x.place))[0])
    return None if value is None else value.real


def _repeats(rows: list[Row], x: Column) -> bool:
    levels = [level for row in rows if (level := _level(row, x)) is not None]
    return len(set(levels)) < len(levels)


class Grouping:
    """Groups a table's rows into curves, by the `labels` columns that name them.

    It removes lines of plain text from `found.rows`.
    """

    def __init__(self, found: Columns, used: Sequence[Column]) -> None:
        self.found, self.x = found, used[0]
        self._titles: dict[int, Row] = {}  # a line of text, by the line of the row under it
        self._warned: set[tuple[int, str]] = set()
        self._take_out_text()
        spare = [c for c in found.all if c not in used and c.text and not c.quantity]
        spare = [c for c in spare if not _POINT_COLUMNS.fullmatch(_key(c))]
        self.labels = [column for column in spare if self._is_label(column)]
        self._add_parameters([column for column in spare if column not in self.labels])
        self.groups = self._group(self.labels)

    def _take_out_text(self) -> None:
        rows, title = [], None
        for row, after in zip(self.found.rows, [*self.found.rows[1:], None], strict=True):
            text = " ".join(row.cells)
            lone = len(row.cells) == 1 and (self.x.place == 0 or text.startswith("Simulation "))
            if (
                lone
                and not is_missing(text)
                and not is_number(text)
                and not re.match(FAILED_CELL, text)
            ):
                if title:
                    self._warn_of_text(title)
                # Sionna says why it stopped.
                title = None if text.startswith("Simulation stopped") else row
                continue
            # Sionna's progress lines stay in a log, each before the point's final one.
            if (
                re.fullmatch(r"iter: *\d+/\d+", row.cells[-1])
                and after
                and after.cells[0] == row.cells[0]
            ):
                continue
            if title:
                self._titles[row.line], title = title, None
            rows.append(row)
        if title:
            self._titles[0] = title
        self.found.rows = rows

    def _is_label(self, column: Column) -> bool:
        cells = {_name(cell) for cell in self.found.cells(column)} - {""}
        if _key(column) in {*_NAMES, "sweepvalue"}:
            return bool(cells)
        text = not any(is_number(cell) or is_missing(cell) for cell in cells)
        starts = bool(self.found.rows and self.found.rows[0].cell(column.place))
        return text and starts and 1 < len(cells) <= len(self.found.rows) / 2

    def _add_parameters(self, spare: list[Column]) -> None:
        """Where a level repeats within a curve, other columns, such as M, may tell why."""
        if not any(_repeats(rows, self.x) for rows in self._group(self.labels).values()):
            return
        most = len(self.found.rows) / 2
        spare = [c for c in spare if 1 < len(set(self.found.cells(c))) <= most + 1][:8]
        for extra in (extra for size in (1, 2, 3) for extra in combinations(spare, size)):
            labels = sorted([*self.labels, *extra], key=lambda column: column.place)
            groups = self._group(labels).values()
            if len(groups) <= most and not any(_repeats(rows, self.x) for rows in groups):
                self.labels = labels
                return

    def _group(self, labels: list[Column]) -> _Groups:
        """A name holds for the rows under it, until it or a name to its left changes."""
        groups: _Groups = {}
        names = [""] * len(labels)
        for row in self.found.rows:
            changed = False
            for index, column in enumerate(labels):
                name = _name(row.cell(column.place))
                # In our own tables, an empty sweep value is the case without the amplifier.
                own = _key(column) == "sweepvalue" and index and row.cell(labels[0].place)
                if name or changed or own:
                    changed |= name != names[index]
                    names[index] = name
            groups.setdefault(tuple(names), []).append(row)
        return self._without_case(groups)

    def _without_case(self, groups: _Groups) -> _Groups:
        """QPSK and qpsk are one curve, unless both have a point at one level."""
        merged: _Groups = {}
        first: dict[tuple[str, ...], tuple[str, ...]] = {}
        for names, rows in groups.items():
            other = first.setdefault(tuple(map(str.casefold, names)), names)
            if other != names and not _repeats(merged[other] + rows, self.x):
                merged[other] = merged[other] + rows
            else:
                merged[names] = rows
        return merged

    def curves(self, x: Column) -> Iterator[tuple[str, str | None, list[Row]]]:
        """Each curve's name, any sweep value, and its rows."""
        for names, rows in self.groups.items():
            parts, sweep_value = [], None
            for column, name in zip(self.labels, names, strict=True):
                if _key(column) == "sweepvalue":
                    sweep_value = name
                elif name:
                    bare = _key(column) in _NAMES or not is_number(name)
                    parts.append(name if bare else f"{column.text} = {name}")
            for title, run in self._runs(rows, x):
                yield ", ".join([*parts, title] if title else parts), sweep_value, run

    def _runs(self, rows: list[Row], x: Column) -> list[tuple[str, list[Row]]]:
        """Curves that follow one another, with a title each or with no name at all."""
        points = [(row, level) for row in rows if (level := _level(row, x)) is not None]
        steps = [(row, level - before) for (_, before), (row, level) in pairwise(points)]
        rising = sum(step > 0 for _, step in steps) * 2 >= len(steps)
        starts = {row.line for row, step in steps if (step < 0 if rising else step > 0)}
        titled = rows[0].line in self._titles
        starts |= self._titles.keys() if titled else set()
        runs: list[list[Row]] = []
        for row in rows:
            if not runs or (row.line in starts and row.line != runs[-1][-1].line):
                runs.append([])
            runs[-1].append(row)
        repeats = _repeats(rows, x)
        split = titled or (repeats and len(runs) > 1 and min(map(len, runs)) > 1)
        runs = runs if split else [rows]
        titles = [self._titles.get(run[0].line) if split else None for run in runs]
        lines = {0, *(row.line for row in rows)}
        for line, title in self._titles.items():
            if line in lines and title not in titles:
                self._warn_of_text(title)
        if split and not all(titles[1:]):
            self._warn_once(runs[1][0], f"{x.title} starts again, so a new curve begins here")
        elif repeats and not split:
            self._warn_once(
                rows[0],
                f"a value of {x.title} repeats in one curve. If these are several curves, name "
                "them in a column headed scheme",
            )
        if not split:
            return [("", rows)]
        names = [_name(t.cells[0]) if t else f"curve {n}" for n, t in enumerate(titles, 1)]
        names = [
            f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)
        ]
        return list(zip(names, runs, strict=True))

    def _warn_of_text(self, row: Row) -> None:
        self._warn_once(row, f"{row.cells[0][:40]!r} is not a point of a curve, so it is skipped")

    def _warn_once(self, row: Row, text: str) -> None:
        """Each pair of columns goes through the same rows."""
        if (row.line, text) not in self._warned:
            self._warned.add((row.line, text))
            self.found.table.warn(row, text)
