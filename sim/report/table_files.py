"""A run's tables as CSV files, written and read back."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, warn_user
from sim.experiment.result_tables import Row
from sim.experiment.sweeps import stored_sweeps
from sim.files.inputs import note_input
from sim.files.table import Table, parse_number

_GUARDED = tuple("=+-@#%'")  # what starts a formula or a comment, and the guard itself
_TEXT = (
    "scheme",
    "stop_reason",
    "curve",
    "measure",
    "type",
    "domain",
    "fec",
    "limited_by",
    "tightest_limit",
    "allocation",
)
_NEEDED = {
    "ber": "ebn0_db esn0_db symbols bits bit_errors block_errors "
    "ber ber_low ber_high bler bler_low bler_high stop_reason",
    "papr": "papr_db ccdf ccdf_low ccdf_high",
    "power": "power_db ccdf",
    "spectrum": "tone psd_dbr",
    "theory": "curve measure x_db y",
    "envelope": "time_symbols power",
    "constellation": "ebn0_db in_phase quadrature",
    "frontier": "fec_rate block_bits bits_per_tone output_backoff_db",
    "mpr_map": "start length allocation",
    "sweep": "type bits rate",
}
_ADDED = ("noise_variance", "throughput", "throughput_mbps")  # not in every ber.csv
_FIX = "Run the config again, which rewrites the tables from the stored counts"


def to_csv(rows: list[Row]) -> str:
    """Rows as CSV. An apostrophe keeps a spreadsheet from running a name such as =1+1."""
    text, keys = io.StringIO(), dict.fromkeys(chain.from_iterable(rows))
    columns = [[row.get(key) for row in rows] for key in keys]
    for column in columns:
        if any(issubclass(kind, str) for kind in set(map(type, column))):
            column[:] = [
                f"'{v}" if isinstance(v, str) and v.startswith(_GUARDED) else v for v in column
            ]
    csv.writer(text, lineterminator="\n").writerows([keys, *zip(*columns, strict=True)])
    return text.getvalue()


def read_table(folder: Path, name: str, summary: Row) -> list[Row]:
    """One table of the run that `summary` describes, whole, or an InputError."""
    path = folder / f"{name}.csv"

    def damaged(line: int, problem: str) -> InputError:
        return InputError(f"{path}, line {line}: {problem}. {_FIX}")

    lines, rows = _lines(path), []
    line, cells = next(lines, (1, []))
    keys = {sweep["key"].casefold(): sweep["key"] for sweep in stored_sweeps(summary["config"])}
    names = [keys.get(cell.casefold(), cell.casefold()) for cell in cells]
    needed = ["scheme", *_NEEDED[name].split()]
    swept = ["sweep_value"] if keys else []
    if lost := [key for key in needed + swept if key not in names]:
        raise damaged(line, f"the columns {', '.join(lost)} are gone")
    needed += [key for key in _ADDED if key in names]
    readers = [_reader(key, summary) for key in names]
    schemes = {(scheme["name"], scheme.get("sweep_value")) for scheme in summary["schemes"]}
    for line, cells in lines:
        if len(cells) > len(names):
            raise damaged(line, f"{len(cells)} cells stand under {len(names)} headings")
        row = dict.fromkeys(names)
        for key, read, cell in zip(names, readers, cells, strict=False):
            try:
                row[key] = read(cell) if cell else None
            except ValueError:
                raise damaged(line, f"{key} holds {cell!r}, which is no number") from None
        if empty := [key for key in needed if row[key] is None]:
            raise damaged(line, f"{empty[0]} is empty, as if the file were cut short")
        if (row["scheme"], row.get("sweep_value")) not in schemes:
            raise damaged(line, f"summary.json has no scheme {row['scheme']!r} like this row's")
        rows.append(row)
    if len(rows) != (written := _row_count(name, summary) or len(rows) or "some"):
        raise damaged(line, f"the file ends after {len(rows)} rows, but the run wrote {written}")
    return rows


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows from the headings on. A file as we wrote it may have any size."""
    note_input(path)
    try:
        text = path.read_bytes().decode()
    except (OSError, UnicodeDecodeError):
        text = ""
    if not text.startswith("scheme,") or '"' in text.partition("\n")[0]:  # saved by another tool
        rows = Table(path).rows
        start = next((i for i, row in enumerate(rows) if row.cells[0].casefold() == "scheme"), 0)
        yield from ((row.line, row.cells) for row in rows[start:])
        return
    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells and not cells[0].startswith("#"):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. {_FIX}") from None
    if not text.endswith(("\n", "\r")):
        message = f"{path} does not end with a line break, so its last value may be cut short"
        warn_user(message)


def _reader(key: str, summary: Row) -> Callable[[str], Any]:
    if key in _TEXT:
        return lambda cell: cell.removeprefix("'")
    if key != "sweep_value" and not ("." in key and key in summary["schemes"][0]):
        return _value
    values = {str(s[key]).strip(): s[key] for s in summary["schemes"]}
    return lambda cell: values[bare] if (bare := cell.removeprefix("'")) in values else _value(cell)


def _value(cell: str) -> Any:
    try:
        return int(cell) if cell.removeprefix("-").isdecimal() else float(cell)
    except ValueError:
        if cell.casefold() in ("true", "false"):
            return cell.casefold() == "true"
        number = parse_number(cell)
        if number is None or number.imag:
            raise
        return number.real


def _row_count(name: str, summary: Row) -> int | None:
    """How many rows the run wrote. Without `table_rows`, only a finished BER table's is known."""
    if "table_rows" in summary:
        return int(summary["table_rows"][name])
    config = summary["config"]
    if name != "ber" or not summary["complete"] or "ebn0" in config.get("sweep", {}).get("key", ""):
        return None
    points = len(config["ber"]["ebn0_db"])
    return sum(points - len(scheme["skipped_ebn0_db"]) for scheme in summary["schemes"])
