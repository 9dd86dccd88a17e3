"""A measured amplifier curve from a user's table."""

from math import inf
from pathlib import Path

import numpy as np

from sim.core.errors import InputError
from sim.files.headings import ANGLE, GAIN, POWER, VOLTAGE, Quantity
from sim.files.ordered_columns import read_columns

_INPUT = Quantity("input_dbm", "input, in, pin, input power, power in, input level, drive", POWER)
_OUTPUT = Quantity("output_dbm", "output, out, pout, output power, power out, output level", POWER)
_PHASE = Quantity(
    "phase_deg",
    "phase, phase shift, phase change, phase deviation, output phase, phase out, am/pm, phi, φ, Δφ",
    ANGLE,
)
_QUANTITIES = (
    _INPUT,
    _OUTPUT,
    _PHASE,
    Quantity("gain_db", "gain, power gain, s21", GAIN),
    Quantity("input_dbm", "vin, input voltage, voltage in", VOLTAGE, evident=True),
    Quantity("output_dbm", "vout, output voltage, voltage out", VOLTAGE, evident=True),
)
_EXPECTED = "input_dbm, output_dbm (or gain_db) and, optionally, phase_deg"
# How far a curve may go back and forth in all. The noise of a careful sweep stays well under these.
_MOST_ZIGZAG_DB, _MOST_ZIGZAG_DEG, _LEAST_SCATTER_ROWS = 10.0, 200.0, 50


def read_amplifier_table(path: Path) -> list[list[float]]:
    """Rows of [input_dbm, output_dbm, phase_deg], in the file's order."""
    found = read_columns(path, _QUANTITIES, (_INPUT, _OUTPUT, _PHASE), _EXPECTED)
    input_column, phase = found.find("input_dbm"), found.find("phase_deg")
    output = found.find("output_dbm") or found.find("gain_db")
    if not input_column or not output:
        raise found.table.error(found.head, f"expected the headings {_EXPECTED}")
    if phase:
        values = found.read(input_column, output, phase)
    else:
        advice = ". With no heading such as phase_deg, the amplifier shifts no phase"
        values = [[*pair, 0.0] for pair in found.read(input_column, output, advice=advice)]
    _refuse_scatter(path, values, output.key == "gain_db")
    points, lines = [], dict[float, str]()
    for row, (level, result, shift) in zip(found.rows, values, strict=True):
        result += level if output.key == "gain_db" else 0
        if level == result == -inf:
            continue  # every curve passes through zero already
        if -inf in (level, result):
            raise found.table.error(
                row, "only one of the input and the output is 0; remove the row"
            )
        if level in lines:
            raise found.table.error(
                row,
                f"the input {row.cell(input_column.place)} is also on {lines[level]}; "
                "keep one row for each input power",
            )
        lines[level] = row.place
        points.append([level, result, shift])
    return points


def _refuse_scatter(path: Path, values: list[list[float]], of_gain: bool) -> None:
    """Raw samples scatter around the curve. Joined by lines, that would act as distortion."""
    rows = np.array(sorted(row for row in values if -inf not in row)).reshape(-1, 3)
    if len(rows) < _LEAST_SCATTER_ROWS:
        return
    outputs, phases = rows[:, 1] + of_gain * rows[:, 0], np.unwrap(rows[:, 2], period=360)
    for column, most in ((outputs, _MOST_ZIGZAG_DB), (phases, _MOST_ZIGZAG_DEG)):
        steps = np.diff(column)
        turns = steps[1:] * steps[:-1] < 0
        if np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))[turns].sum() > most:
            raise InputError(
                f"{path}: its {len(rows)} rows scatter too much to form a curve. Average them over "
                "bins of the input power, or give the captures of I and Q to `sncsim fit`"
            )
