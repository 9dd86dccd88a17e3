"""The allowed tones in a user's file of 0 and 1."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.codes.tones import format_tones, parse_tones
from sim.core.errors import InputError
from sim.files.cells import Row, counts_from, is_missing, is_number
from sim.files.columns import Columns
from sim.files.heading_search import find_headings
from sim.files.headings import Quantity, scaled
from sim.files.inputs import note_input
from sim.files.table import Table

_PLAIN = {"#": scaled()}
_TONE = Quantity(
    "tone",
    "tone, tones, subcarrier, carrier, tone index, tone number, subcarrier index",
    _PLAIN,
    evident=True,
)
_INDEX = Quantity("index", "index, idx, bin, fft bin, fft index, k, n", _PLAIN, evident=True)
_ALLOWED = Quantity("allowed", "allowed, mask, used, active, enabled", _PLAIN, evident=True)
_WORDS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_IF_FFT = 'If DC is the first entry, set mask_order = "fft" (--mask-order fft)'
_OPPOSITE = re.compile(r"\b(?:null|notch|blocked|forbidden|unused|guard)(?:s|ed)?\W*$", re.I)


class MaskFile(NamedTuple):
    """A file's allowed tones. `length` counts its entries, or is None if it numbers its tones."""

    tones: NDArray[np.int64]
    length: int | None


def read_mask(path: Path, order: str | None) -> MaskFile:
    """Read a mask file. `order` is "centred" or "fft", or None if the user did not say."""
    table = Table(path, lambda cell: is_number(cell) or cell.casefold() in _WORDS)
    flags, numbers, heading = _numbered(table) or _plain(table)
    positions = numbers is None or (numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())
    if not positions and order == "fft":
        raise InputError(
            f"{path} gives the number of each tone, so the order 'fft' does not apply: "
            "remove mask_order (--mask-order), or list every FFT bin from 0 up"
        )
    if not positions or (heading == "tone" and order != "fft"):
        if positions and _evident_order(flags) == "fft":
            table.warn(table.rows[0], f"the numbers are read as tones. {_IF_FFT}")
        order = None
    elif order is None:
        order = _choose_order(table, flags, heading == "index")
    places = np.arange(len(flags)) - len(flags) // 2
    every = {"centred": places, "fft": np.fft.ifftshift(places), None: np.array(numbers)}[order]
    tones = parse_tones(every[np.flatnonzero(flags)], f"the tones in {path.name}")
    how = f"in {order} order" if order else "with their tone numbers"
    note_input(path, f"{len(flags)} entries {how}; {len(tones)} allowed: {format_tones(tones)}")
    return MaskFile(tones, len(flags) if order else None)


def _evident_order(flags: list[int]) -> str | None:
    """Infer the order from the guard tones, or return None if they do not show it.

    Guard tones lie at both ends of a centred mask, and in the middle of a mask in FFT order.
    """
    middle = len(flags) // 2
    if len(flags) < 8:
        return None
    if flags[1] and flags[-1] and not any(flags[middle - 1 : middle + 2]):
        return "fft"
    return None if flags[0] or flags[-1] else "centred"


def _choose_order(table: Table, flags: list[int], indexed: bool) -> str | None:
    """Choose the order of a file when the user gave none, and warn if it is uncertain.

    A column headed index holds positions if the guard tones show their order. Otherwise it holds
    tone numbers, and the result is None.
    """
    evident, top = _evident_order(flags), table.rows[0]
    if not indexed:
        if evident == "fft" and not flags[0]:
            table.warn(
                top,
                f"the mask is read with DC in the middle, but it looks like FFT order. {_IF_FFT}",
            )
        return "centred"
    reading = {
        "fft": "FFT bins, with DC first",
        "centred": "positions, with DC in the middle",
        None: "tone numbers",
    }
    table.warn(
        top,
        f"the index is read as {reading[evident]}. To be sure, set mask_order (--mask-order) to "
        "fft or centred, or give the column the heading tone",
    )
    return evident


_Entries = tuple[list[int], list[float] | None, str | None]
"""The flags, any numbers beside them, and the heading of those."""


def _flag(table: Table, row: Row, column: int) -> int:
    cell = row.cell(column)
    if is_missing(cell) and cell.casefold() not in _WORDS:
        found = f"holds {cell!r}" if cell else "is empty"
        raise table.cell_error(
            row, column, f"{found}; write 0 for a null, or 1 for an allowed tone"
        )
    value = _WORDS[cell.casefold()] if cell.casefold() in _WORDS else table.real(row, column)
    if value not in (0, 1):
        raise table.error(
            row,
            f"found {cell}, which is not 0 or 1; "
            "to list tone numbers, use two columns headed tone and allowed",
        )
    return int(value)


def _numbered(table: Table) -> _Entries | None:
    """Read a table whose headings name a tone or index column, or return None if it has none."""
    headings = find_headings(table, (_TONE, _INDEX, _ALLOWED))
    if headings is None:
        return None
    found = Columns(table, headings)
    number, allowed = found.find("tone") or found.find("index"), found.find("allowed")
    if not number or not allowed:
        raise table.error(found.head, "expected the headings tone and allowed")
    found.check_rows([number, allowed])
    flags: dict[float, int] = {}
    for row in found.rows:
        tone, flag = table.real(row, number.place), _flag(table, row, allowed.place)
        if tone != round(tone):
            raise table.error(row, f"the tone {tone:g} is not a whole number; count tones from DC")
        if flags.setdefault(tone, flag) != flag:
            raise table.error(
                row, f"tone {tone:g} is both allowed and forbidden; keep one of its rows"
            )
    numbers = sorted(flags)
    return [flags[tone] for tone in numbers], numbers, number.key


def _plain(table: Table) -> _Entries:
    """Read a table without such headings. It may still have a row or column that counts."""
    rows = table.body()
    for title in table.above(rows[0])[-1:]:
        if _OPPOSITE.match(title.cells[-1]):
            table.warn(title, "1 is read as an allowed tone. If it marks a null here, swap 0 and 1")
    if not rows[0].cells[0] and len(rows) > 1:  # pandas numbers the columns, over its index
        numbered = rows[0].cells[1:] == ["0"] or counts_from(rows[0].cells[1:]) == 0
        if numbered and rows[1].cells[0] == "0":
            rows = [row._replace(cells=row.cells[1:]) for row in rows[1:]]
    elif (
        len(rows) == 2
        and len(rows[0].cells) > 2
        and (start := counts_from(rows[0].cells)) is not None
    ):
        flags = [_flag(table, rows[1], place) for place in range(len(rows[0].cells))]
        if len(rows[1].cells) == len(flags):
            return flags, [start + step for step in range(len(flags))], None
    if len(rows) > 2 and max(len(row.cells) for row in rows) == 2:
        start = counts_from([row.cells[0] for row in rows])
        if start is None:
            raise table.error(rows[0], "two columns need the headings tone and allowed")
        return [_flag(table, row, 1) for row in rows], list(range(start, start + len(rows))), None
    return _in_order(table, rows), None, None


def _in_order(table: Table, rows: list[Row]) -> list[int]:
    """Read every cell as a flag, row after row."""
    flags: list[int] = []
    for row in rows:
        first = row.cells[0] if row.cells else ""
        label = len(rows) == 1 and len(first) > 1 and first[0].isalpha() and len(row.cells) > 2
        label = label and not table.readable(first) and not is_missing(first)
        for column in range(label, max(len(row.cells), 1)):
            cell = row.cell(column)
            packed = cell and not cell.strip("01")
            flags += map(int, cell) if packed else [_flag(table, row, column)]
    gaps = [row for row in rows[1:] if row.after_gap]
    if len(flags) == len(rows) and 0 < len(gaps) < len(rows) - 1:
        raise table.error(
            gaps[0]._replace(line=gaps[0].line - 1),
            "an empty row would move every tone after it; write 0 for a null, or delete the row",
        )
    if 1 < len(rows) < len(flags):
        table.warn(rows[0], f"the {len(rows)} rows are read one after another, as one mask")
    elif len(rows) == 1 and table.margin and table.separator != "|":
        table.warn(
            rows[0], "the empty cells at the start of the row are skipped. Write 0 for a null"
        )
    return flags
