"""The table in an .xlsx workbook, as the text that its cells show."""

import re
import warnings
import zipfile
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, warn_user
from sim.core.limits import MAX_ELEMENTS, MAX_TEXT_BYTES
from sim.files.cells import is_number
from sim.files.delimited import without_empty_end
from sim.files.inputs import note_input

Sheet = list[list[str]]
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*?)?(?<!/)>(?!</|<(?:\w+:)?v ?/>)")
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]+)(\d+)""")


def is_workbook(path: Path) -> bool:
    """Whether the file is a workbook. Its content decides, as many are named .csv by mistake."""
    try:
        if not path.is_file():  # opening a pipe here would use up its text
            return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_workbook(path: Path) -> Sheet:
    """The rows, from the first, of the one sheet that holds values."""
    note_input(path)
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_TEXT_BYTES >> 20} MB: save it as CSV"
            )
    try:
        extent = _extent(path)
        saved, typed = _cells(path, extent, results=True), _cells(path, extent, results=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many types on a damaged file
        raise InputError(f"cannot read {path} ({error}): save it again, or as CSV") from None
    used = [name for name, rows in typed.items() if any(any(map(_text, row)) for row in rows)]
    tables = [name for name in used if any(any(map(_is_value, row)) for row in typed[name])] or used
    if len(tables) > 1:
        raise InputError(
            f"{path} has values on the sheets {', '.join(map(repr, tables))}: "
            "save the one that you mean as a file of its own"
        )
    if not tables:
        return []
    (name,) = tables
    if len(used) > 1:
        others = ", ".join(repr(other) for other in used if other != name)
        message = f"{path}: read the sheet {name!r}, as there are no numbers on {others}"
        warn_user(message)
    _require_results(path, saved[name], typed[name])
    return [without_empty_end([_text(cell) for cell in row]) for row in saved[name]]


def _extent(path: Path) -> dict[str, int]:
    """The last row and column that hold anything, if every cell gives its address.

    openpyxl would also make a cell for every place up to the last one that has only a format.
    """
    from openpyxl.utils import column_index_from_string

    rows, letters = 1, {b"A"}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                if not (address := _ADDRESS.search(cell[1] or b"")):
                    return {}
                rows = max(rows, int(address[2]))
                letters.add(address[1])
    columns = max(column_index_from_string(each.decode()) for each in letters)
    if rows * columns > MAX_ELEMENTS:
        raise InputError(
            f"{path} has values up to row {rows} and column {columns}, which is over the limit of "
            f"{MAX_ELEMENTS} cells: delete any that lie far from the table"
        )
    return {"max_row": rows, "max_col": columns}


def _cells(path: Path, extent: dict[str, int], results: bool) -> dict[str, list[Any]]:
    """Each sheet's cells, with formulas or with their saved results."""
    from openpyxl import load_workbook

    sheets = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        with closing(load_workbook(file, read_only=True, data_only=results)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state a wrong size
                sheets[sheet.title] = list(sheet.iter_rows(**extent))
    return sheets


def _require_results(path: Path, saved: list[Any], typed: list[Any]) -> None:
    """Libraries that write formulas leave their results out, or put 0 for all of them."""
    formulas = [
        result
        for results, cells in zip(saved, typed, strict=True)
        for result, cell in zip(results, cells, strict=True)
        if cell.data_type == "f"
    ]
    fix = "open the workbook in a spreadsheet, recalculate it and save it"
    for cell in formulas:
        if cell.value is None and cell.data_type == "n":
            raise InputError(f"{path}, cell {cell.coordinate}: its formula has no result; {fix}")
    if formulas and all(cell.value == 0 for cell in formulas):
        message = (
            f"{path}, cell {formulas[0].coordinate}: every formula gives 0. If that is wrong, {fix}"
        )
        warn_user(message)


def _is_value(cell: Any) -> bool:
    text = _text(cell)
    return cell.data_type in "fb" or is_number(text) or bool(re.fullmatch(r"[-+][-+0ij ]+", text))


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "n":
        form = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")  # a quoted % scales nothing
        if "%" in form:
            return f"{Decimal(str(cell.value)).scaleb(2):f}%"
        if re.fullmatch("00+", form) and isinstance(cell.value, int):
            return str(cell.value).zfill(len(form))
    return " ".join(str(cell.value).split())
