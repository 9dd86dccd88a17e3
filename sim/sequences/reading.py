"""Sequences from the files that people have, with every assumption written down."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer
from sim.files.table import Row, Table, parse_number
from sim.sequences.arguments import require_size, unit_roots

_SIGNS = {"+": 1, "-": -1, "−": -1, "–": -1, "0": 0}
_SIGN_STRING = re.compile(r"[0 ]*[-+−–][-+−–0 ]*")
_NULLS = ("x", "X", "_", "*")


@dataclass
class Reading:
    """`sets` is (sets, sequences, length). `others` are the layouts not taken, by their flag."""

    sets: NDArray[np.complex128]
    assumptions: list[str]
    others: dict[str, NDArray] = field(default_factory=dict)


def read_sequences(
    path: str | Path,
    q: int | None = None,
    *,
    values: bool = False,
    columns: bool = False,
    variable: str | None = None,
    set_axis: int | None = None,
) -> Reading:
    """Read text, .npy, .npz or .mat. With `q`, entries are phases in Z_q, and x marks a null.

    `values` says that whole numbers from 0 up are values, not phases. `columns` takes one sequence
    a column. `variable` picks from a .mat or .npz, and `set_axis` is a 3-D array's axis of sets.
    """
    path, notes, others = Path(path), list[str](), {}
    if q is not None and values:
        raise InputError("q and values contradict each other: keep one")
    suffix = path.suffix.lower()
    if variable and suffix not in (".mat", ".npz"):
        raise InputError(f"variable = {variable!r} needs a .mat or .npz file: remove it")
    if suffix in (".npy", ".npz", ".mat"):
        array = _from_arrays(path, variable, notes)
        solid = array.ndim == 3
    else:
        array, solid = _from_text(path, q, notes), False
    if set_axis is not None and not solid:
        raise InputError(f"set_axis = {set_axis} needs a 3-D array in the file: remove it")
    if solid:
        usual = 2 if suffix == ".mat" else 0
        axis = usual if set_axis is None else integer("set_axis", set_axis, 0, 2)
        if set_axis is None:
            notes.append(f"axis {axis} (from 0) of the array {array.shape} separates the sets")
            others[f"--set-axis {2 - axis}"] = np.moveaxis(array, 2 - axis, 0)
        array = np.moveaxis(array, axis, 0)
    array = array.reshape((1, 1, *array.shape)[-3:])
    if columns:
        array, others = array.swapaxes(1, 2), {}
    else:
        notes.append("each row is one sequence; --columns reads them the other way")
        others["--columns"] = array.swapaxes(1, 2)
    sets = _as_values(path, array, q, values, notes)
    return Reading(sets, notes, {k: _as_values(path, v, q, values, []) for k, v in others.items()})


def _as_values(
    path: Path, array: NDArray, q: int | None, values: bool, notes: list[str]
) -> NDArray:
    """NaN stands for a marked null."""
    given = array[~np.isnan(array)]
    whole = (given == given.real.round()) & (given.real >= 0)
    if q is not None:
        bad = given[~whole | (given.real >= integer("q", q, 2, 2**16))]
        if len(bad):
            found = f"{bad[0]:g}" if bad[0].imag else f"{bad[0].real:g}"
            raise InputError(f"{path} holds {found}, which is no phase in Z_{q}: change or drop q")
        notes.append(f"entries are phases in Z_{q}, so 0 is the value +1; x marks a null")
        return np.where(np.isnan(array), 0, unit_roots(q)[np.nan_to_num(array.real).astype(int)])
    if whole.all() and (given != 1).any() and not values:
        top = int(given.real.max())
        raise InputError(
            f"{path} holds only whole numbers from 0 to {top}, which could be phases or values: "
            f"pass --q {top + 2 - top % 2} (or your q; seed_q in a config) for phases, "
            "or --values"
        )
    if (given == 0).any() and not values:
        notes.append("entries are complex values, so 0 is a null")
    return np.nan_to_num(array)


def _readable(cell: str) -> bool:
    return cell in _NULLS or bool(_SIGN_STRING.fullmatch(cell)) or parse_number(cell) is not None


def _entries(table: Table, row: Row, q: int | None) -> list[complex]:
    if len(row.cells) == 1 and q and q <= 10 and row.cells[0].isdecimal():
        return [int(digit) for digit in row.cells[0]]
    entries: list[complex] = []
    for column, cell in enumerate(row.cells):
        if cell in _NULLS:
            entries.append(np.nan)
        elif _SIGN_STRING.fullmatch(cell) and (len(row.cells) == 1 or parse_number(cell) is None):
            entries += [_SIGNS[sign] for sign in cell.replace(" ", "")]
        else:
            entries.append(table.number(row, column))
    return entries


def _from_text(path: Path, q: int | None, notes: list[str]) -> NDArray:
    table = Table(path, _readable)
    rows = table.body()
    if len(rows) < len(table.rows):
        notes.append(f"the lines before line {rows[0].line} are a title or a header")
    sequences = [_entries(table, row, q) for row in rows]
    for row, entries in zip(rows, sequences, strict=True):
        if len(entries) != len(sequences[0]):
            raise table.error(
                row,
                f"{len(entries)} entries, but line {rows[0].line} has {len(sequences[0])}; "
                "give every sequence one length, and write nulls out",
            )
    starts = [index for index, row in enumerate(rows) if row.after_gap or not index]
    sizes = np.diff([*starts, len(rows)])
    in_sets = len(set(sizes)) == 1 and sizes[0] > 1
    if len(starts) > 1:
        notes.append(
            "blank lines separate the sets"
            if in_sets
            else f"all rows are one set: the blank lines, as before line {rows[starts[1]].line}, "
            "do not split them into equal sets of two or more"
        )
    return np.array(sequences, complex).reshape(
        len(starts) if in_sets else 1, -1, len(sequences[0])
    )


def _from_arrays(path: Path, variable: str | None, notes: list[str]) -> NDArray:
    try:
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            loaded = {k: v for k, v in loadmat(str(path)).items() if not k.startswith("__")}
        else:
            with path.open("rb") as file:
                found = np.load(file)
                loaded = {path.stem: found} if isinstance(found, np.ndarray) else dict(found)
    except NotImplementedError:
        raise InputError(f"{path} is a v7.3 file: in MATLAB, save it again with '-v7'") from None
    except Exception as error:  # the loaders raise many types on a damaged file
        raise InputError(
            f"cannot read {path} ({error}): save it again as a numeric array"
        ) from None
    arrays = {
        k: v
        for k, v in loaded.items()
        if isinstance(v, np.ndarray) and v.dtype.kind in "biufc" and v.size > 1
    }
    names = ", ".join(arrays) or "none"
    if variable is not None:
        arrays = {k: v for k, v in arrays.items() if k == variable}
    vectors = {v.size if v.size == max(v.shape) else None for v in arrays.values()}
    if len(arrays) > 1 and len(vectors) == 1 and None not in vectors:
        notes.append(f"the vectors {names} form one set")
        arrays = {names: np.array([v.ravel() for v in arrays.values()])}
    if len(arrays) != 1:
        raise InputError(f"{path}: name one numeric array with --variable; it holds {names}")
    (array,) = arrays.values()
    require_size(str(path), array.size)
    if array.ndim > 3 or not np.isfinite(array).all():
        raise InputError(f"{path}: the array {array.shape} must have at most 3 axes, and no NaN")
    return array.astype(complex)
