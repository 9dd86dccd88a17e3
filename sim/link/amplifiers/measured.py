"""An amplifier given by measured AM/AM and AM/PM points."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.settings import FilePath
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.amplifiers.table_file import read_amplifier_table

_MOST_DBM = 200


class MeasuredSettings(AmplifierSettings):
    """A measured curve. The gain is constant below its first point.

    The output is constant above its last point.
    """

    type: Literal["table"] = "table"
    file: FilePath | None = None
    """A CSV with the columns input_dbm, output_dbm and, optionally, phase_deg."""
    points: list[Annotated[list[float], Field(min_length=3, max_length=3)]] | None = None
    """The curve as rows of [input_dbm, output_dbm, phase_deg], in place of a file."""

    def with_files_read(self) -> Self:
        if (self.file is None) == (self.points is None):
            raise InputError("type = 'table' needs exactly one of file and points")
        rows = read_amplifier_table(Path(self.file)) if self.file else self.points or []
        rows, where = sorted(rows), self.file or "points"
        if len(rows) < 2:
            raise InputError(f"{where}: give at least two rows, each with a different input_dbm")
        for first, second in pairwise(rows):
            if first[0] == second[0]:
                raise InputError(f"{where}: {first} and {second} have the same input_dbm; keep one")
        powers = np.array(rows)[:, :2]
        if np.abs(powers).max() > _MOST_DBM:
            raise InputError(
                f"{where}: a power lies outside ±{_MOST_DBM} dBm; give the powers in dBm"
            )
        if np.argmax(powers[:, 1]) == 0:
            raise InputError(
                f"{where}: the output must rise at first, but it is highest at the lowest input; "
                "check that it is the output power and not the gain"
            )
        return self.model_copy(update={"file": None, "points": rows})

    @property
    def saturated_dbm(self) -> float:
        return max(output for _, output, _ in self.points or [])

    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        return table_response(self.points or [], amplitude)


def table_response(points: ArrayLike, amplitude: NDArray[np.float64]) -> NDArray:
    """For rows of [input_dbm, output_dbm, phase_deg], with a rising input."""
    inputs, outputs, phases = np.transpose(points)
    level = 20 * np.log10(np.maximum(amplitude, 1e-30)) + inputs[np.argmax(outputs)]
    output = np.interp(level, inputs, outputs) + np.minimum(level - inputs[0], 0)
    phase = np.interp(level, inputs, np.unwrap(np.radians(phases)))
    return 10 ** ((output - outputs.max()) / 20) * np.exp(1j * phase)
