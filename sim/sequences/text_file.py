"""Sequences from text or a workbook: signs, digits or numbers, with any headings and labels."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.files.cells import counts_from, is_missing, parse_number
from sim.files.heading_search import splittings
from sim.files.headings import words
from sim.files.table import Table
from sim.sequences.arguments import require_size

_SYMBOLS = {"+": 1, "-": -1, "0": 0, "j": 1j, "i": 1j, "+j": 1j, "+i": 1j, "-j": -1j, "-i": -1j}
_SIGN_STRING = re.compile(r"[0ij ]*[-+−–][-+−–0ij ]*|[0ij]*[ij][0ij]+")
_PLAIN_SIGNS = str.maketrans("−–", "--", " ")
_NULLS = ("x", "X", "_", "*")
_INDEX = {"", "index", "idx", "n", "k", "t", "no", "row", "position", "tone", "chip", "unnamed0"}
_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"))


def _readable(cell: str) -> bool:
    return cell in _NULLS or bool(_SIGN_STRING.fullmatch(cell)) or parse_number(cell) is not None


class SequenceText:
    """The parser for sequences in a text file or a workbook.

    Attributes
    ----------
    array : ndarray of complex128, shape (sets, rows, columns)
        The entries as the file lays them out, with NaN for a marked null.
    headed : bool
        Whether headings name the columns as sequences.
    numbered : bool
        Whether those headings are bare numbers, as pandas writes by default.
    notes : list of str
        Every assumption that the parser made.
    ambiguities : list of str
        The notes that settle an ambiguity in the file.
    """

    def __init__(self, path: Path, q: int | None, values: bool) -> None:
        self.table, self.q, self.values = Table(path, _readable), q, values
        self.notes: list[str] = []
        self.ambiguities: list[str] = []
        self.rows, self.first = self.table.body(), 0
        self.headings = self._find_headings()
        if len(self.rows) < len(self.table.rows):
            self.notes.append(f"the lines before line {self.rows[0].line} are a title or a header")
        self._check_first_row()
        self._skip_labels()
        matrix = self._join_parts(self._without_counters(self._matrix()))
        self.headed = self._headings_name_sequences(*matrix.shape)
        self.numbered = self.headed and all(map(str.isdecimal, self.headings))
        self.array = matrix.reshape(self._count_sets(matrix.shape[1]), -1, matrix.shape[1])

    def _note_ambiguity(self, text: str) -> None:
        self.notes.append(text)
        self.ambiguities.append(text)

    def _find_headings(self) -> list[str]:
        top, width = self.rows[0], len(self.rows[-1].cells)
        numbers = top.cells[1:] == ["0"] or counts_from(top.cells[1:]) in (0, 1)
        if len(self.rows) > 1 and not top.cells[0] and numbers:  # pandas leaves the corner empty
            self.rows = self.rows[1:]
            return top.cells if len(top.cells) == width else []
        for row in self.table.above(top)[-1:]:
            for cells, at_separator in splittings(self.table, row, ()):
                if (
                    len(cells) == width - 1 > 1
                    and counts_from([r.cells[0] for r in self.rows]) == 0
                ):
                    cells = ["", *cells]  # a printed DataFrame has no heading over its index
                    at_separator = False
                if len(cells) != width or any(parse_number(c) and not c.isalpha() for c in cells):
                    continue
                # Words that were split at spaces, or are in a comment, may be a title that happens
                # to have one word for each column.
                sure = at_separator and row not in self.table.remarks
                if sure or len(self.rows) > width or max(map(len, cells)) <= 4:
                    return cells
        return []

    def _check_first_row(self) -> None:
        top, *rest = self.rows[:2]
        if self.headings and rest and set(top.cells) == {"-"} and parse_number(rest[0].cell(0)):
            raise self.table.error(
                top, "these dashes could be -1 or units; write -1, or delete them"
            )
        for row in self.table.above(top)[-1:]:
            cells = [] if self.headings or row in self.table.remarks else row.cells
            if len(cells) > len(top.cells) and self.table.separator != " ":
                self._note_ambiguity(
                    f"line {row.line} is a title, as it has more cells than the rows below"
                )

    def _skip_labels(self) -> None:
        """Skip leading columns of row labels: text that is no value, or a lone letter like x."""
        while all(len(row.cells) > self.first + 1 for row in self.rows):
            cells = dict.fromkeys(row.cells[self.first] for row in self.rows)
            names = [cell for cell in cells if not _readable(cell) and cell[:1] not in "+-−.#[("]
            letters = cells.keys() - names
            if not names or any(map(is_missing, names)) or not all(map(str.isalpha, letters)):
                break
            self.first += 1
        if self.first:
            self.notes.append(f"each row starts with a label, such as {self.rows[0].cells[0]!r}")
            self.headings = self.headings[self.first :]

    def _matrix(self) -> NDArray[np.complex128]:
        cells = (
            [row.cells[self.first :] for row in self.rows]
            if self.first
            else [r.cells for r in self.rows]
        )
        if self._are_digit_strings(cells):
            entries: list[list[complex]] = [list(map(int, row[0])) for row in cells]
        else:
            entries = self._entries(cells, r".")
            if len(set(map(len, entries))) > 1:
                signed = self._entries(cells, r"[-+]?[ij]|.")
                if len(set(map(len, signed))) == 1:
                    self._note_ambiguity(
                        "-j is one element, because only then do the rows have equal lengths"
                    )
                    entries = signed
            elif any(
                re.search("[-+−–][ij]", row[0]) and parse_number(row[0]) is None
                for row in cells[:64]
            ):
                self._note_ambiguity("each symbol is one element, so -j is -1 and then j")
        for row, found in zip(self.rows, entries, strict=True):
            if len(found) != len(entries[0]):
                raise self.table.error(
                    row,
                    f"this row has {len(found)} entries, but line {self.rows[0].line} has "
                    f"{len(entries[0])}; give every sequence the same length, with its nulls",
                )
        require_size(str(self.table.path), len(entries) * len(entries[0]))
        return np.array(entries, complex)

    def _are_digit_strings(self, cells: list[list[str]]) -> bool:
        """Tell whether a row such as 0010 is a string of digits, and not one number."""
        if not all(len(row) == 1 and row[0].isdecimal() for row in cells):
            return False
        if self.q:
            return self.q <= 10
        binary = not any(row[0].strip("01") for row in cells)
        return binary or (not self.values and len({len(row[0]) for row in cells}) == 1)

    def _entries(self, cells: list[list[str]], symbol: str) -> list[list[complex]]:
        known: dict[str, complex] = dict.fromkeys(_NULLS, np.nan)  # a cache, as few values occur
        found, letters = [], set[str]()
        for row, texts in zip(self.rows, cells, strict=True):
            entries: list[complex] = []
            for column, cell in enumerate(texts, self.first):
                value = known.get(cell)
                if value is None and (value := parse_number(cell)) is not None:
                    known[cell] = value
                zeros = len(texts) == 1 and len(cell) > 1 and not cell.strip("+-−–0 ")
                if value is not None and not zeros:
                    entries.append(value)
                elif zeros or _SIGN_STRING.fullmatch(cell):
                    letters |= {"i", "j"} & set(cell)
                    entries += map(
                        _SYMBOLS.__getitem__, re.findall(symbol, cell.translate(_PLAIN_SIGNS))
                    )
                else:
                    self.table.number(row, column)
            if len(letters) > 1:  # some papers write j for -i
                raise self.table.error(
                    row, "the file uses both i and j; write the elements as 1, -1, 1j and -1j"
                )
            found.append(entries)
        return found

    def _without_counters(self, matrix: NDArray) -> NDArray:
        """Drop an index column and a row of column numbers, where they cannot be values."""
        if self.headings and "".join(words(self.headings[0])) in _INDEX and matrix.shape[1] > 1:
            blank = not self.headings[0] and len(matrix) == 1
            if blank or (len(matrix) > 1 and (np.diff(matrix[:, 0]) == 1).all()):
                self.notes.append("the first column is an index")
                self.headings = self.headings[1:]
                return matrix[:, 1:]
        if self._is_counter(matrix, "column"):
            matrix, self.headings = matrix[:, 1:], self.headings[1:]
        if not self.headings and self._is_counter(matrix.T, "row"):
            self.headings, self.rows = self.rows[0].cells[-matrix.shape[1] :], self.rows[1:]
            matrix = matrix[1:]
        return matrix

    def _is_counter(self, matrix: NDArray, name: str) -> bool:
        count, rest = matrix[:, 0], np.abs(np.nan_to_num(matrix[:, 1:]))
        if len(count) < 2 or not rest.size or count[0] not in (0, 1) or (np.diff(count) != 1).any():
            return False
        if not self.values and count[-1].real >= (self.q or max(2, rest.max() + 0.5)):
            self._note_ambiguity(
                f"the first {name} is an index, as it counts up from {count[0].real:g}"
            )
            return True
        if self.q is None and not self.values and not count[0] and rest.all():
            self._note_ambiguity(f"the first {name} holds values; delete it if it is an index")
        return False

    def _join_parts(self, matrix: NDArray) -> NDArray:
        """Join each pair of columns headed re and im, or I and Q, into one complex column."""
        names = ["".join(words(heading)) for heading in self.headings]
        if not names or len(names) % 2 or len(names) != matrix.shape[1]:
            return matrix
        for real, imaginary in zip(names[::2], names[1::2], strict=True):
            swaps = [
                real[: m.start()] + second + real[m.end() :]
                for first, second in _PARTS
                for m in re.finditer(first, real)
            ]
            if imaginary not in swaps:
                return matrix
        self.notes.append("each pair of columns holds real and imaginary parts")
        self.headings = self.headings[::2]
        return matrix[:, ::2] + 1j * matrix[:, 1::2]

    def _headings_name_sequences(self, height: int, width: int) -> bool:
        """Tell whether each heading names a sequence. Over a wide table, t0, t1, ... do not."""
        numbered = (
            counts_from([re.sub(r"\D", "", heading) for heading in self.headings]) is not None
        )
        return len(self.headings) == width and height > 1 and not (numbered and width >= height)

    def _count_sets(self, width: int) -> int:
        starts = [index for index, row in enumerate(self.rows) if row.after_gap or not index]
        sizes = np.diff([*starts, len(self.rows)])
        if len(starts) == 1:
            return 1
        if len(set(sizes)) == 1 and sizes[0] > 1:
            self.notes.append("blank lines, or outer brackets, separate the sets")
            return len(starts)
        gap = self.rows[starts[1]]
        if width == 1 and sizes.max() > 1:
            raise self.table.error(
                gap,
                "an empty row comes before this one; write 0 there for a null, or delete that row",
            )
        (self._note_ambiguity if sizes.max() > 1 else self.notes.append)(
            f"all rows are one set, because the blank lines (the first is before line {gap.line}) "
            "do not split them into equal sets of two or more"
        )
        return 1
