"""The numeric arrays in .npy, .npz and .mat files, with the axes that their own tool shows."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.limits import MAX_ELEMENTS
from sim.files.failures import read_failure
from sim.files.inputs import note_input

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_VALUE_BYTES = 16  # of a complex double
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


@dataclass
class ArrayFile:
    """A struct's fields are named `struct.field`. A scalar does not count as an array.

    The arrays named in `cells` were cell arrays: their first axes run over the cells.
    `skipped` says why each other variable is not an array.
    """

    path: Path
    arrays: dict[str, NDArray] = field(default_factory=dict)
    cells: set[str] = field(default_factory=set)
    skipped: dict[str, str] = field(default_factory=dict)
    scalars: dict[str, Any] = field(default_factory=dict)

    @property
    def contents(self) -> str:
        """For a message: every variable, with its shape or its fault."""
        shapes = [f"{name} {array.shape}" for name, array in self.arrays.items()]
        return ", ".join(shapes + [f"{k} ({why})" for k, why in self.skipped.items()]) or "nothing"

    @property
    def only_vectors(self) -> bool:
        return bool(self.arrays) and all(map(is_vector, self.arrays.values()))

    def add(self, name: str, value: Any) -> None:
        """Take a loaded variable: an array, an object array of cells, or a struct."""
        if isinstance(value, np.ndarray) and value.dtype.names:
            single = value.size == 1 and value.dtype.hasobject
            value = {key: value[key].item() if single else value[key] for key in value.dtype.names}
        if isinstance(value, dict):
            for key, member in value.items():
                self.add(f"{name}.{key}", member)
            return
        try:
            array = _stacked(value)
        except ValueError as fault:
            self.skipped[name] = str(fault)
            return
        if array.size < 2:
            self.skipped[name] = "one number" if array.size else "empty"
            self.scalars |= {name: array.item()} if array.size else {}
            return
        self.arrays[name] = array
        if value.dtype == object:
            self.cells.add(name)


def is_vector(array: NDArray) -> bool:
    return array.size == max(array.shape, default=1)


def load_arrays(path: Path, limit: int = MAX_ELEMENTS) -> ArrayFile:
    """Every variable of the file, which may hold `limit` values. Nothing is unpickled."""
    note_input(path)
    found, budget = ArrayFile(path), _Budget(path, limit)
    try:
        load = _load_mat if path.suffix.lower() == ".mat" else _load_numpy
        for name, value in load(path, budget).items():
            found.add(name, value)
    except InputError:
        raise
    except FileNotFoundError as error:
        raise read_failure(path, error) from None
    except Exception as error:  # the loaders raise many types on a damaged file
        cause = "it holds no plain array" if "pickle" in str(error) else error
        raise InputError(
            f"cannot read {path} ({cause}): save it again as a numeric array"
        ) from None
    return found


@dataclass
class _Budget:
    """Counts values by their stated shapes, and bytes by their stated sizes, before loading.

    One value may be a long text or a whole struct, so the shapes alone set no bound.
    """

    path: Path
    limit: int
    spent: int = 0
    bytes_spent: int = 0

    def spend_bytes(self, count: int) -> None:
        self.bytes_spent += count
        if self.bytes_spent > (most := _VALUE_BYTES * self.limit + 2**20):
            raise InputError(
                f"{self.path} unpacks to over the limit of {most >> 20} MB: save only the "
                "variables that are needed"
            )

    def spend(self, shape: tuple[int, ...], itemsize: int = 0) -> None:
        self.spent += prod(shape)
        if self.spent > self.limit:
            raise InputError(
                f"{self.path} is over the limit of {self.limit} values: save only the variables "
                "that are needed"
            )
        self.spend_bytes(prod(shape) * itemsize)


def _stacked(value: Any) -> NDArray:
    """A numeric array as it is, or a cell array's members along new first axes."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufcO":
        raise ValueError("not numbers")
    if value.dtype != object or not value.size:
        return value
    members = [_stacked(member).squeeze() for member in value.flat]
    if len({member.shape for member in members}) > 1:
        raise ValueError("cells of different sizes")
    return np.reshape(members, value.squeeze().shape + members[0].shape)


def _load_numpy(path: Path, budget: _Budget) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        mapped = np.load(path, mmap_mode="r")
        budget.spend(mapped.shape, mapped.itemsize)
        return {path.stem: np.array(mapped)}
    with np.load(path) as archive:
        for name in archive.zip.namelist():
            with archive.zip.open(name) as member:
                first = np.lib.format.read_magic(member) == (1, 0)
                header = getattr(np.lib.format, f"read_array_header_{1 if first else 2}_0")
                shape, _, kind = header(member)
                budget.spend(shape, kind.itemsize)
        return dict(archive)


def _load_mat(path: Path, budget: _Budget) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    if h5py.is_hdf5(path):  # v7.3
        with h5py.File(path, "r") as file:
            return _from_hdf5(file, budget)
    with path.open("rb") as file:
        budget.spend_bytes(sum(_unpacked_sizes(file)))
        for _, shape, _ in whosmat(file):
            budget.spend(shape)
        loaded = {k: v for k, v in loadmat(file).items() if not k.startswith("__")}
    return {k: v.toarray() if issparse(v) else v for k, v in loaded.items()}


def _unpacked_sizes(file: IO[bytes]) -> Iterator[int]:
    """The bytes of each variable in a MAT-file of level 5, with all that is nested in it."""
    file.seek(_MAT_HEADER - 2)
    if not (order := {b"IM": "<", b"MI": ">"}.get(file.read(2))):
        return
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        following = file.tell() + size
        if kind == _MAT_COMPRESSED:
            _, size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(file.read(512), 8)
            )
        yield size
        file.seek(following)


def _from_hdf5(node: Any, budget: _Budget) -> Any:
    """What `loadmat` would give. MATLAB stores its axes in reverse, and cells as references."""
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    if kind in (b"char", "char") or {"MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
        return None
    if isinstance(node, h5py.Group):
        return {k: _from_hdf5(node[k], budget) for k in node if not k.startswith("#")}
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    budget.spend(node.shape, node.dtype.itemsize)
    array = np.asarray(node).T
    if h5py.check_ref_dtype(node.dtype):
        cells = np.empty(array.shape, object)
        for place, reference in np.ndenumerate(array):
            cells[place] = _from_hdf5(node.file[reference], budget)
        return cells
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
