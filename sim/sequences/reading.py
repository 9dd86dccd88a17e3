"""Sequences from the files that people have, with every assumption written down."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_Q
from sim.files.array_files import ARRAY_SUFFIXES, load_arrays
from sim.files.inputs import note_input
from sim.sequences.arguments import unit_roots
from sim.sequences.text_file import SequenceText


@dataclass
class Reading:
    """The sequences in a file, and the assumptions that were made to read them.

    Attributes
    ----------
    sets : ndarray of complex128, shape (sets, sequences, length)
        The sequences. A null is 0.
    assumptions : list of str
        Each assumption, as a sentence for the user.
    others : dict of str to ndarray
        The layouts that were not chosen, each under the command's flag that would choose it.
    doubts : list of str
        The assumptions that settle an ambiguity in the file.
    numbered : bool
        Whether the columns have bare numbers for headings, as pandas writes by default.
    """

    sets: NDArray[np.complex128]
    assumptions: list[str]
    others: dict[str, NDArray] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    numbered: bool = False


def read_sequences(
    path: str | Path,
    q: int | None = None,
    *,
    values: bool = False,
    columns: bool = False,
    rows: bool = False,
    variable: str | None = None,
    set_axis: int | None = None,
) -> Reading:
    """Read sets of sequences from a text, .xlsx, .npy, .npz or .mat file.

    By default, each row is a sequence. If the columns have headings, each column is one. In a text
    file, blank lines separate the sets.

    Parameters
    ----------
    path : str or Path
        The file.
    q : int, optional
        Read each entry k as a phase in Z_q, which stands for exp(2πj·k/q). An x then marks a null.
        By default, entries are complex values, and 0 is a null.
    values : bool, default False
        Confirm that the entries are values. A file of only whole numbers from 0 up could hold
        phases, so it needs either this or `q`.
    columns : bool, default False
        Read each column as a sequence.
    rows : bool, default False
        Read each row as a sequence, even under headings.
    variable : str, optional
        The name of the array to read from a .mat or .npz file.
    set_axis : {0, 1, 2}, optional
        The axis of a 3-D array that separates the sets. The default is 2 for a numeric array in a
        .mat file, and otherwise 0.

    Returns
    -------
    Reading
        Its `sets` is a complex array of shape (sets, sequences, length). Its `assumptions` is a
        list of sentences that say how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read as sequences, or the arguments contradict each other.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sim.sequences import read_sequences
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "pair.txt")
    ...     _ = path.write_text("+++-\\n++-+\\n")
    ...     reading = read_sequences(path)
    >>> reading.sets.real.astype(int).tolist()
    [[[1, 1, 1, -1], [1, 1, -1, 1]]]
    """
    path, notes, doubts, others = Path(path), list[str](), list[str](), {}
    if q is not None and values:
        raise InputError("q and values contradict each other: keep one")
    if rows and columns:
        raise InputError("rows and columns contradict each other: keep one")
    q = None if q is None else integer("q", q, 2, 2**16)
    suffix = path.suffix.lower()
    if variable and suffix not in (".mat", ".npz"):
        raise InputError(f"variable = {variable!r} needs a .mat or .npz file: remove it")
    if suffix in ARRAY_SUFFIXES:
        (array, default_axis), headed, numbered = _from_arrays(path, variable, notes), False, False
    else:
        text = SequenceText(path, q, values)
        array, default_axis, headed = text.array, 0, text.headed
        notes, doubts, numbered = text.notes, text.ambiguities, text.numbered
    if set_axis is not None:
        if array.ndim < 3 or (suffix not in ARRAY_SUFFIXES and len(array) == 1):
            raise InputError(f"set_axis = {set_axis} needs a 3-D array in the file: remove it")
        array = np.moveaxis(array, integer("set_axis", set_axis, 0, 2), 0)
    elif array.ndim == 3 and suffix in ARRAY_SUFFIXES:
        notes.append(
            f"axis {default_axis} (counted from 0) of the array of shape {array.shape} "
            "separates the sets"
        )
        others[f"--set-axis {2 - default_axis}"] = np.moveaxis(array, 2 - default_axis, 0)
        array = np.moveaxis(array, default_axis, 0)
    array = array.reshape((1, 1, *array.shape)[-3:])
    if columns:
        array, others = array.swapaxes(1, 2), {}
    elif headed and not rows:
        notes.append(
            "each column is one sequence, as it has a heading; --rows reads each row as one"
        )
        array, others = array.swapaxes(1, 2), {"--rows": array}
    elif not rows:
        notes.append("each row is one sequence; --columns reads each column as one")
        others["--columns"] = array.swapaxes(1, 2)
    sets = _as_values(path, array, q, values, notes)
    count, size, length = sets.shape
    kind = f"phases in Z_{q}" if q else f"moduli {np.abs(sets).min():g} to {np.abs(sets).max():g}"
    noun = "sets" if count > 1 else "set"
    shape = f"{count} {noun} of {size} sequences of length {length}"
    note_input(path, "; ".join([shape, kind, *(note.partition(";")[0] for note in notes)]))
    others = {flag: _as_values(path, layout, q, values, []) for flag, layout in others.items()}
    return Reading(sets, notes, others, doubts, numbered)


def _as_values(
    path: Path, array: NDArray, q: int | None, values: bool, notes: list[str]
) -> NDArray:
    """Convert a file's entries to complex values, and note how. NaN in `array` marks a null."""
    given = array[~np.isnan(array)]
    whole = (given == given.real.round()) & (given.real >= 0)
    if q is not None:
        bad = given[~whole | (given.real >= q)]
        if len(bad):
            found = f"{bad[0]:g}" if bad[0].imag else f"{bad[0].real:g}"
            raise InputError(
                f"{path} holds {found}, which is not a phase in Z_{q}: "
                "change q, or remove it if the file holds values"
            )
        notes.append(f"entries are phases in Z_{q}, so 0 is the value +1; x marks a null")
        return np.where(np.isnan(array), 0, unit_roots(q)[np.nan_to_num(array.real).astype(int)])
    if whole.all() and (given != 1).any() and not values:
        top = int(given.real.max())
        likely = f"--q {top + 2 - top % 2} (or your own q)" if top < MAX_Q else "--q"
        raise InputError(
            f"{path} holds only whole numbers from 0 to {top}, which could be phases or values: "
            f"pass {likely} for phases, or --values for values. "
            "For a seed_file, set seed_q in the config"
        )
    if (given == 0).any() and not values:
        notes.append("entries are complex values, so 0 is a null")
    return np.nan_to_num(array)


def _from_arrays(path: Path, variable: str | None, notes: list[str]) -> tuple[NDArray, int]:
    """Load the file's array. Also return its usual axis of sets: 2 in MATLAB, and 0 in NumPy."""
    found = load_arrays(path)
    arrays = {name: array for name, array in found.arrays.items() if variable in (None, name)}
    if len(arrays) > 1 and found.only_vectors and len({a.size for a in arrays.values()}) == 1:
        notes.append(f"the vectors {', '.join(arrays)} form one set")
        arrays = {"": np.array([array.ravel() for array in arrays.values()])}
    if len(arrays) != 1:
        fix = "name one array with --variable" if found.arrays else "save a numeric array"
        raise InputError(f"{path}: {fix}; it holds {found.contents}")
    ((name, array),) = arrays.items()
    if found.skipped and variable is None:
        notes.append(f"these variables in the file are not used: {', '.join(found.skipped)}")
    if array.ndim > 3 or not np.isfinite(array).all():
        raise InputError(
            f"{path} holds an array of shape {array.shape}: "
            "save one with at most 3 axes, and with no NaN or infinity"
        )
    sets_last = path.suffix.lower() == ".mat" and name not in found.cells
    return array.astype(complex), 2 if sets_last else 0
