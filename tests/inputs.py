"""Users' files for tests, and what is said and allocated while they are read."""

import gc
import tracemalloc
import warnings
from contextlib import contextmanager

import h5py
import numpy as np
import openpyxl

import sim

HANG_SECONDS = 900  # a wait that only a fault uses up, however slow the machine


def text_file(folder, text, name="t.csv"):
    """`¶` separates lines."""
    (folder / name).write_text(text.replace("¶", "\n") + "\n", "utf-8")
    return folder / name


@contextmanager
def warning(*expected):
    """Each of `expected` is in a warning of its own, and there is no other."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    said = [str(each.message) for each in caught if each.category is sim.SimWarning]
    expected = [part for part in expected if part]
    assert len(said) == len(expected), said
    assert all(part in text for part, text in zip(expected, said, strict=True)), said


def workbook(path, formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, form in (formats or {}).items():
            sheet[cell].number_format = form
    book.save(path)
    return path


def save_v73(path, **variables):
    """MATLAB's HDF5 layout. A list is a cell array, and a dict is a struct."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(node, key, member)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            links = [[put(store, f"{name}{i}", member).ref] for i, member in enumerate(value)]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        else:
            data = np.atleast_2d(value).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node, kind = group.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def peak_megabytes(function, *arguments):
    """The collector is off, as the moments at which it runs follow from earlier tests."""
    collecting = gc.isenabled()
    gc.disable()
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
        if collecting:
            gc.enable()


def repeated_peak_megabytes(function, *arguments):
    """The least of three peaks, for a function that caches nothing large.

    What a process does once can only raise a peak: an import, a kernel's compilation, or the growth
    of its table of interned strings.
    """
    return min(peak_megabytes(function, *arguments) for _ in range(3))
