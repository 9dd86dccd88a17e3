"""The recomputed tables, as CSV and as LaTeX."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from sim.paper.recomputation import Entry
from sim.report.table_files import to_csv
from sim.report.text_tables import Cells, tables_latex

# The keys that run across each table in the paper, and those that run down it.
_LAYOUTS = {
    "I": (["v"], ["quantity"]),
    "II": (["b"], ["quantity"]),
    "III": (["m", "v"], ["b"]),
    "IV": (["m", "b"], ["q"]),
    "V": (["m", "v"], ["b", "quantity"]),
}


def by_table(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Each table's rows, under the paper's name for it."""
    return {
        name: [{key: value for key, value in row.items() if key != "table"} for row in rows]
        for name, rows in groupby(entries, lambda entry: entry["table"])
    }


def title(name: str) -> str:
    return f"Table {name}" if name in _LAYOUTS else name


def cell(value: Any) -> str:
    # The paper rounds a half up, as in 0.15625.
    return f"{value + 1e-12:.4f}" if isinstance(value, float) else str(value)


def table_files(entries: Sequence[Entry]) -> dict[str, str]:
    """A CSV has every value beside the printed one. A tabular has the recomputed ones alone."""
    files = {}
    for name, rows in by_table(entries).items():
        stem = title(name).replace(" ", "_").lower()
        files[f"{stem}.csv"] = to_csv(rows)
        cells = _laid_out(rows, *_LAYOUTS[name]) if name in _LAYOUTS else _sequences(rows)
        files[f"{stem}.tex"] = tables_latex([cells])
    return files


def _laid_out(rows: list[Entry], across: list[str], down: list[str]) -> Cells:
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        heading = " ".join(f"{key}={row[key]}" for key in across)
        lines.setdefault(tuple(str(row[key]) for key in down), {})[heading] = cell(row["computed"])
    headings = list(next(iter(lines.values())))
    body = ([*labels, *(line[each] for each in headings)] for labels, line in lines.items())
    return [["" if key == "quantity" else key for key in down] + headings, *body]


def _sequences(rows: list[Entry]) -> Cells:
    found = ([str(r["step"]), r["computed"]] for r in rows if r["quantity"] == "sequence")
    return [["Step", "Sequence"], *found]
