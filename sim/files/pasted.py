"""Arrays pasted from Python, NumPy, MATLAB or Mathematica, as rows that keep their shape."""

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from sim.core.errors import InputError, warn_user
from sim.files.cells import Row
from sim.files.delimited import join_imaginary

_NAME = r"([^\W\d][\w.]*)\s*:?=\s*"
_CALL = r"(?:\w+\.)*(?:array|asarray|matrix|tensor)\("
_ENTRY = r"""\s*(?:[-+−–.\d'"]|(?:true|false|nan|[ijx])\b|np\.)"""
# One bracketed word or number, as in [dB] or [1], starts no array.
_START = re.compile(
    rf"[ \t]*(?:{_NAME})?(?:{_CALL}|[\[{{(]\s*(?:[\[{{(]|{_CALL})|[\[{{]\s*$"
    rf"|[\[{{](?={_ENTRY})(?!\d+[\]}}]\s*[^\s;])|\((?={_ENTRY})(?:[^(),]*,[^(),]*,|[-+− ]+\)))",
    re.IGNORECASE,
)
_IGNORED = re.compile(r",\s*(?:dtype=[\w.'\"]+|shape=\([\d, ]*\))|[ \t][#%] .*")
_SCALAR = re.compile(r"np\.[a-z]+\d*\(([^()]*)\)|\(([^(),\[\]]*[\d.][ij])\)")
_BRACKET = re.compile(rf"({_CALL}|[\[\]{{}}()])")
_PADDED = re.compile(r"(?<=[\d.]) +(?=[+-]\d+\.\d*(?:e[+-]\d+)?j)")  # NumPy's `1.  +0.5j`
_WORD = re.compile(r"""(['"])[-+−0-9ij]{2,}\1""")


@dataclass
class _Bracket:
    line: int
    opener: str
    name: str = ""
    after_gap: bool = False
    inner: list["_Bracket"] = field(default_factory=list)
    text: str = ""


def pasted_rows(path: Path, lines: dict[int, str]) -> list[Row] | None:
    """None unless the lines, which hold no comments, are bracketed arrays under any titles.

    A gap stands before each matrix of a 3-D array. Several named vectors keep their names.
    """
    head = list(islice(lines.items(), 20))
    first = next((n for n, line in head if _START.match(line[:2000])), None)
    if first is None:
        return None
    titles = [(n, line) for n, line in head if n < first and line.strip()]
    rows = [Row(n, re.split(r"[,;\s]+", line.strip()), False) for n, line in titles]
    # A comment's line keeps its place in the count, and a space tells it from an empty line.
    text = "\n".join(lines.get(n, " ") for n in range(first, max(lines) + 1))
    try:
        arrays = _parse(path, _SCALAR.sub(r"\1\2", _IGNORED.sub("", text)), first)
    except InputError:
        if any(len(row.cells) > 1 for row in rows):
            return None  # under headings, a name may start with a bracket
        raise
    parts = [_rows(path, array, 1, wraps=False) for array in arrays]
    vectors = all(len(part) == 1 for part in parts)
    named = len(arrays) > 1 and vectors and all(array.name for array in arrays)
    for array, (top, *rest) in zip(arrays, parts, strict=True):
        cells = [f"{array.name} =", *top.cells] if named else top.cells
        rows += [Row(top.line, cells, array.after_gap or not vectors), *rest]
    return rows


def _error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def _parse(path: Path, text: str, line: int) -> list[_Bracket]:
    """The outermost brackets, each with those inside it."""
    stack, name, gap = [_Bracket(line, "")], "", False
    for index, piece in enumerate(_BRACKET.split(text)):
        if index % 2 == 0 and len(stack) == 1:
            between = re.fullmatch(rf"[\s,;]*(?:{_NAME})?", piece)
            if not between:
                place = line + piece[: len(piece) - len(piece.lstrip())].count("\n")
                raise _error(path, place, f"remove {piece.strip()[:30]!r} from outside the array")
            name, gap = between[1] or "", "\n\n" in piece
        elif index % 2 == 0:
            stack[-1].text += piece
        elif piece not in "]})":
            stack.append(_Bracket(line, piece, name, gap))
            stack[-2].inner.append(stack[-1])
            if len(stack) > 8:
                raise _error(path, line, "the brackets nest too deep; give at most 3 axes")
        elif stack.pop().opener[-1:] + piece not in ("[]", "{}", "()"):
            raise _error(path, line, f"{piece} closes no bracket; paste the whole array")
        line += piece.count("\n")
    if len(stack) > 1:
        raise _error(path, stack[-1].line, "a bracket never closes; paste the whole array")
    return stack[0].inner


def _rows(path: Path, array: _Bracket, depth: int, wraps: bool) -> list[Row]:
    if not array.inner:
        return _innermost(path, array, wraps or array.opener != "[")
    if loose := re.sub(r"[\s,;]+", " ", array.text).strip():
        fix = "print it whole, or use numpy.save" if "..." in loose else "give each row brackets"
        raise _error(path, array.line, f"{loose[:30]!r} stands between the array's rows; {fix}")
    if len(array.opener) > 1 and len(array.inner) == 1:  # array(...) adds no axis
        return _rows(path, array.inner[0], depth, wraps=True)
    if depth > 2:
        raise _error(path, array.line, "the array has over 3 axes; give at most 3")
    # Only a MATLAB cell holds matrices whose rows end with their lines.
    parts = [_rows(path, inner, depth + 1, array.opener != "{") for inner in array.inner]
    has_matrices = any(len(part) > 1 for part in parts)
    return [
        row._replace(after_gap=has_matrices and not place)
        for part in parts
        for place, row in enumerate(part)
    ]


def _innermost(path: Path, array: _Bracket, wraps: bool) -> list[Row]:
    """One row, or MATLAB's several. With `wraps`, a line break alone ends no row."""
    text = array.text
    closed = _PADDED.sub("", text) if "j" in text else text
    if closed != text and all(word.rstrip(",").endswith("j") for word in closed.split()):
        text = closed
    sides = [len(side.split()) for side in text.split("...")] if "..." in text else []
    if sides == [3, 3] or re.search(r"\.\.\.(?![ \t]*\n)|…", text):
        raise _error(path, array.line, "... hides part of the array; print it whole, or save it")
    text = re.sub(r"\.\.\.[ \t]*\n", " \r", text)  # MATLAB's continued line
    lines = [line for line in text.split("\n") if line.strip()]
    if ";" not in text and len(lines) > 1:
        *full, last = (len(_cells(line)) for line in lines)
        # NumPy breaks a long vector at 75 characters.
        numpy_like = all(55 < len(line) <= 75 and "," not in line for line in lines[:-1])
        if wraps or lines[0].rstrip().endswith(",") or (numpy_like and last < full[0]):
            text = text.replace("\n", " \r")
        elif numpy_like:
            warn_user(
                f"{path}, line {array.line}: each line in the brackets is read as a row, as in "
                "MATLAB. If this is one vector that NumPy wrapped, put it on one line"
            )
    rows, line = [], array.line
    for physical in text.split("\n"):
        for part in physical.split(";"):
            cells = _cells(part)
            unquoted = [cell.strip("'\"") for cell in cells]
            if len(cells) > 1 and all(map(_WORD.fullmatch, cells)):  # ['++-', '+-+']
                rows += [Row(line, [cell], False) for cell in unquoted]
            elif cells:
                rows.append(Row(line, unquoted, False))
            line += part.count("\r")
        line += 1
    if not rows:
        raise _error(path, array.line, "the brackets are empty; put the values in them")
    return rows


def _cells(text: str) -> list[str]:
    if "," in text:
        return [cell.strip() for cell in text.strip().removesuffix(",").split(",")]
    return join_imaginary(text).split()
