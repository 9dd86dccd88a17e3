"""A run's results: a summary and tables, in memory and as files."""

import csv
import io
import json
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, choice
from sim.experiment.outcome import TABLES, Row, Tables
from sim.experiment.store import require_format
from sim.files.table import Table
from sim.files.text import read_text
from sim.report.summary import summary_html, summary_text

FIGURES = {
    "papr": "The share of symbols whose PAPR exceeds each level, with 95% bands.",
    "ber": "Bit error rate, with 95% bands.",
    "bler": "The share of OFDM symbols with any wrong bit, with 95% bands.",
    "spectrum": "The transmitted power density. The allowed tones are shaded.",
    "sweep": "The headline figures against the swept value. A ring marks the best back-off.",
    "mask": "The allowed tones, and those that each scheme uses.",
    "envelope": "The power of one random symbol over its mean, before any amplifier.",
}
_GUARDED = tuple("=+-@#%'")  # what starts a formula or a comment, and the guard itself
_TEXT = ("scheme", "stop_reason", "curve", "measure", "type", "domain")


@dataclass(frozen=True)
class Results:
    """`summary` is summary.json. Each table is a list of dicts, one for each row of its CSV.

    `simulated` counts the symbols that this call computed and did not find stored.
    """

    summary: Row
    tables: Tables
    simulated: int = 0

    @property
    def schemes(self) -> list[Row]:
        """The headline figures of each scheme, for each sweep value."""
        return list(self.summary["schemes"])

    @property
    def ber(self) -> list[Row]:
        return self.tables.get("ber", [])

    @property
    def papr(self) -> list[Row]:
        return self.tables.get("papr", [])

    def rows(self, table: str, scheme: Row) -> list[Row]:
        """The rows of a table that belong to one entry of `schemes`."""
        return self._by_scheme.get((table, scheme["name"], scheme.get("sweep_value")), [])

    @cached_property
    def _by_scheme(self) -> dict[Any, list[Row]]:
        found: dict[Any, list[Row]] = {}
        for name, rows in self.tables.items():
            for row in rows:
                found.setdefault((name, row["scheme"], row.get("sweep_value")), []).append(row)
        return found

    def to_dataframe(self, table: str | None = None) -> Any:
        """A table, or "schemes", as a pandas DataFrame. Default: ber, or else the first one."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        tables = {name: self.tables[name] for name in TABLES if name in self.tables}
        tables["schemes"] = self.schemes
        return pd.DataFrame(tables[choice("table", table or next(iter(tables)), tables)])

    def __repr__(self) -> str:
        return summary_text(self.summary)

    def _repr_html_(self) -> str:
        from sim.report.page import figures_html

        return summary_html(self.summary) + figures_html(self)


def to_csv(rows: list[Row]) -> str:
    """An apostrophe keeps a name such as =1+1 from running in a spreadsheet."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, dict.fromkeys(key for row in rows for key in row), lineterminator="\n"
    )
    writer.writeheader()
    for row in rows:
        guarded = {
            k: f"'{v}" for k, v in row.items() if isinstance(v, str) and v.startswith(_GUARDED)
        }
        writer.writerow(row | guarded)
    return text.getvalue()


def load(folder: str | PathLike[str]) -> Results:
    """The results that a run wrote to `folder`."""
    path = Path(folder) / "summary.json"
    if not path.is_file():
        raise InputError(
            f"{path} does not exist: give the output folder of a run. If the run was killed, "
            "run it again first; it goes on from its stored counts"
        )
    try:
        summary = json.loads(read_text(path))
        require_format(summary["format_version"], path)
        values = {str(s.get("sweep_value")): s.get("sweep_value") for s in summary["schemes"]}
        names = summary["tables"]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not from sncsim: run the config again") from None
    return Results(summary, {name: _read(path.with_name(f"{name}.csv"), values) for name in names})


def _read(path: Path, sweep_values: dict[str, Any]) -> list[Row]:
    table = Table(path)
    head = next((row for row in table.rows if row.cells[0].casefold() == "scheme"), None)
    if head is None:
        raise table.error(table.rows[0], "the headings are gone; run the config again")

    def value(row: Any, column: int, name: str) -> Any:
        cell = row.cells[column] if column < len(row.cells) else ""
        if name in _TEXT:
            return cell.removeprefix("'")
        if name == "sweep_value" and cell.removeprefix("'") in sweep_values:
            return sweep_values[cell.removeprefix("'")]
        if cell.casefold() in ("", "true", "false"):
            return cell.casefold() == "true" if cell else None
        return int(cell) if cell.removeprefix("-").isdecimal() else table.real(row, column)

    names = [cell.casefold() for cell in head.cells]
    below = [row for row in table.rows if row.line > head.line]
    return [{name: value(row, i, name) for i, name in enumerate(names)} for row in below]
