"""Reference curves from a user's tables, to overlay on the figures."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sim.core.errors import InputError, warn_user
from sim.exchange.reference_axes import Pair, by_columns, find_axes, parse_axes
from sim.exchange.reference_groups import Grouping
from sim.files.cells import Row, is_missing, parse_number
from sim.files.columns import Columns
from sim.files.table import Table


class Reference(NamedTuple):
    """A user's curve, to overlay on the figure named.

    A curve of a sweep also has its `sweep_value` as written, and its label without that, `family`.
    """

    label: str
    figure: str
    x: list[float]
    y: list[float]
    sweep_value: str | None = None
    family: str = ""


def references_for(
    measured: Collection[str], files: Sequence[Path], axes: Sequence[str] = ()
) -> list[Reference]:
    """The curves of several files that fit the tables `measured`, with labels that differ."""
    if len(axes) not in (0, 1, len(files)) or (axes and not files):
        raise InputError(
            f"got {len(axes)} --reference-axes for {len(files)} --reference file(s): "
            "give it once for all the files, or once for each"
        )
    found, needed, stems = list[Reference](), False, [path.stem for path in files]
    for index, path in enumerate(files):
        name = str(path) if stems.count(path.stem) > 1 else path.stem
        curves, unnamed = _read(path, axes[index % len(axes)] if axes else None, name)
        needed |= unnamed
        spare = [curve for curve in curves if curve.figure.replace("bler", "ber") not in measured]
        if spare:
            message = f"{path} holds a {spare[0].figure} curve, which no run here measured"
            if len(spare) == len(curves):
                raise InputError(message)
            warn_user(message)
        found += curves
    if axes and not needed:
        message = "--reference-axes does nothing, as every file's headings name its axes"
        warn_user(message)
    return found


def for_panel(
    references: Sequence[Reference], values: Sequence[Any], swept: Sequence[Any]
) -> dict[str, Reference]:
    """The curves for the panel of the sweep `values`, by label. `swept` has every panel's values.

    A curve of one of those values goes on its own panel alone, and any other on all of them.
    """
    shown = {}
    for curve in references:
        family = [other for other in references if other.family == curve.family]
        if curve.sweep_value is None:
            shown[curve.label] = curve
        elif len(family) > 1 and all((other.x, other.y) == (curve.x, curve.y) for other in family):
            shown[curve.family] = curve
        elif not _is_among(curve.sweep_value, swept):
            shown[curve.label] = curve
        elif _is_among(curve.sweep_value, values):
            shown[curve.family] = curve
    return shown


def _is_among(text: str, values: Sequence[Any]) -> bool:
    number = parse_number(text)
    return any(not text if v is None else text == str(v) or number == v for v in values)


def _read(path: Path, axes: str | None, stem: str) -> tuple[list[Reference], bool]:
    """The curves, and whether the file needed `axes`."""
    table = by_columns(Table(path), bool(axes))
    found, pairs, unnamed = find_axes(table, parse_axes(axes) if axes else None)
    used = [column for pair in pairs for column in (pair.x, pair.y)]
    grouping = Grouping(found, used)
    found.check_rows(used)
    curves, skipped = [], list[Row]()
    for pair in pairs:
        for name, sweep_value, rows in grouping.curves(pair.x):
            points = _points(found, pair, rows, skipped)
            label = family = " ".join(filter(None, (stem, name, pair.name)))
            if sweep_value is not None:
                label += f", sweep value {sweep_value}" if sweep_value else ", no sweep value"
            if points:
                x, y = map(list, zip(*points, strict=True))
                curves.append(Reference(label, pair.figure, x, y, sweep_value, family))
    if not curves:
        raise table.error(found.head, "no row under these headings has a whole point; add one")
    if skipped:
        others = len({row.line for row in skipped}) - 1
        more = f". So are the points in {others} more place(s)" if others else ""
        table.warn(min(skipped), f"a point with an empty or NaN cell is skipped{more}")
    found.note(grouping.labels)
    return sorted(curves, key=lambda curve: (curve.family, curve.figure)), unnamed


def _points(
    found: Columns, pair: Pair, rows: list[Row], skipped: list[Row]
) -> list[tuple[float, float]]:
    points = []
    for row in rows:
        cells = row.cell(pair.x.place), row.cell(pair.y.place)
        if any(map(is_missing, cells)):
            if any(cells):  # side by side, one curve may end before another
                skipped.append(row)
            continue
        x, y = found.value(row, pair.x), found.value(row, pair.y)
        if not 0 <= y <= 1:
            raise found.table.error(
                row,
                f"{pair.y.title} is {cells[1]}; give a rate from 0 to 1, or put its unit "
                "(% or log10) in the heading",
            )
        if abs(x) > 1000:
            raise found.table.error(
                row, f"{pair.x.title} is {x:g} dB; check the value and its unit"
            )
        points.append((x, y))
    return sorted(points, key=lambda point: (point[0], -point[1]))
