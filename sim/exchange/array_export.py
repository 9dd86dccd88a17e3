"""Codebooks and results as .mat and .npz."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.codes.base import Code
from sim.core.errors import InputError, warn_user
from sim.core.limits import MAX_ELEMENTS
from sim.core.random import Stream
from sim.experiment.result_tables import Row, Tables
from sim.files.output import replacing
from sim.link.modulation.packed_bits import Payload

_SAMPLED_WORDS = 1000


def codebook_arrays(code: Code, words: int | None, seed: int) -> dict[str, Any]:
    """Every word with its bits, or `words` random ones."""
    most = MAX_ELEMENTS // len(code.tones)
    if words is not None and words > most:
        raise InputError(
            f"symbols = {words}: the export would hold over {MAX_ELEMENTS} values; "
            f"use at most {most}"
        )
    if words is None and 2**code.bits > most:
        words = min(_SAMPLED_WORDS, most)
        warn_user(
            f"2^{code.bits} words are too many to export, so {words} random ones are written. "
            "--symbols sets how many"
        )
    if words is None:
        bits = (np.arange(2**code.bits)[:, None] >> np.arange(code.bits)[::-1] & 1).astype(np.uint8)
    else:
        payload = Payload(code.bits)
        bits = payload.unpack(payload.draw(Stream(seed, "export"), words // 8 + 1))[:words]
    return {
        "tones": code.tones,
        "bits": bits,
        "words": code.encode(bits),
        "complete": words is None,
        "papr_bound": code.papr_bound,
        "construction": repr(code),
    }


def result_arrays(summary: Row, tables: Tables) -> dict[str, Any]:
    """Each table as a dict of columns. A missing figure is NaN."""
    arrays: dict[str, Any] = {"summary_json": json.dumps(summary)}
    for name, rows in (tables | {"schemes": summary["schemes"]}).items():
        keys = dict.fromkeys(k for row in rows for k, v in row.items() if not isinstance(v, list))
        arrays[name] = {re.sub(r"\W", "_", k): _column([row.get(k) for row in rows]) for k in keys}
    return arrays


def _column(values: list[Any]) -> NDArray:
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values])
    whole = all(isinstance(value, int) and abs(value) < 2**63 for value in values)
    return np.array(values, np.int64 if whole else float)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """A nested dict is a struct in a .mat, and entries named outer_inner in a .npz."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".mat":
            from scipy.io import savemat

            savemat(
                file,
                _for_matlab(arrays),
                do_compression=True,
                oned_as="column",
                long_field_names=True,
            )
            return
        flat = {k: v for k, v in arrays.items() if not isinstance(v, dict)}
        for name in arrays.keys() - flat.keys():
            flat |= {f"{name}_{key}": column for key, column in arrays[name].items()}
        np.savez_compressed(file, **flat)


def _for_matlab(value: Any) -> Any:
    """Text becomes cells, and whole numbers doubles, as MATLAB's integer division rounds."""
    if isinstance(value, dict):
        return {key: _for_matlab(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "Uiu":
        return value.astype(object if value.dtype.kind == "U" else float)
    return value
