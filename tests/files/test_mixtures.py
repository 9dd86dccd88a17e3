"""One table in random mixtures of forms gives the same numbers, or an InputError."""

import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sim
from sim.link.amplifiers.table_file import read_amplifier_table
from tests.inputs import workbook

CURVE = [[-20.5, 0.25, 0.0], [-10.0, 10.0, -1.5], [0.0, 18.75, 4.0], [5.0, 20.0, 8.5]]
POWERS = {
    "dBm": lambda dbm: dbm,
    "dBW": lambda dbm: dbm - 30,
    "mW": lambda dbm: 10 ** (dbm / 10),
    "W": lambda dbm: 10 ** (dbm / 10) / 1000,
    "V": lambda dbm: math.sqrt(50 * 10 ** (dbm / 10) / 1000),
}
ANGLES = {"deg": float, "°": float, "rad": math.radians}


@st.composite
def tables(draw):
    """Rows of cells, the headings first, and whether a cell was emptied."""

    def pick(*options):
        return draw(st.sampled_from(options))

    inputs, outputs, phases = zip(*CURVE, strict=True)
    first, second, angle = pick(*POWERS), pick(*POWERS), pick(*ANGLES)
    columns = [
        (pick("Pin", "input", "Input power"), first, [POWERS[first](x) for x in inputs]),
        pick(
            (pick("Pout", "output", "P_out"), second, [POWERS[second](x) for x in outputs]),
            ("Gain", "dB", [y - x for x, y in zip(inputs, outputs, strict=True)]),
        ),
        (pick("Phase", "AM/PM", "phase shift"), angle, [ANGLES[angle](x) for x in phases]),
        *pick([], [("PAE", "%", [1.0, 5.5, 30.0, 41.0])], [("note", "", ["a", "b", "", "d"])]),
    ]
    columns = draw(st.permutations(columns))
    columns = pick([], [], [("", "", [0, 1, 2, 3])], [("No", "", [1, 2, 3, 4])]) + columns
    style, case = pick("{} ({})", "{} [{}]", "{}_{}", "{} {}", "{}/{}", None), pick(str, str.upper)
    heads = [[name for name, _, _ in columns], [unit for _, unit, _ in columns]]
    if style:
        heads = [[case(style.format(name, unit) if unit else name) for name, unit, _ in columns]]
    body = [list(row) for row in zip(*(values for _, _, values in columns), strict=True)]
    emptied = pick(False, False, False, False, True)
    if emptied:
        body[pick(0, 1, 2, 3)][pick(*range(len(columns)))] = ""
    return heads, body, emptied


def as_text(draw, heads, body):
    def pick(*options):
        return draw(st.sampled_from(options))

    separator, form = pick(",", ";", "\t", " ", "   ", " | ", ", "), pick("{!r}", "{:.12e}")
    swaps = str.maketrans({".": pick(".", ".", ","), "-": pick("-", "−")})
    quote, mark = pick("", "", '"'), pick("", "", "# ", "%")
    cells = [
        [form.format(c).translate(swaps) if isinstance(c, float) else str(c) for c in row]
        for row in body
    ]
    lines = [separator.join(quote + cell + quote for cell in row) for row in heads + cells]
    if pick(False, False, False, True):  # numpy.savetxt takes any text as its header
        lines[: len(heads)] = [pick(",", " ").join(row) for row in heads]
    lines[: len(heads)] = [mark + line for line in lines[: len(heads)]]
    lines.insert(pick(-1, -2), pick("", "# warmed up"))
    title = pick([], ["Bench 3, run 2", ""], ["# Pout against Pin at 2.4 GHz"])
    return pick("\n", "\r\n").join(title + lines).encode(pick("utf-8", "utf-8-sig", "utf-16"))


@pytest.mark.filterwarnings("ignore::sim.SimWarning")
def test_any_mixture_gives_the_same_numbers_or_is_refused(tmp_path):
    read = []

    @settings(max_examples=400, suppress_health_check=[HealthCheck.too_slow])
    @given(tables(), st.data())
    def check(table, data):
        (heads, body, emptied), path = table, tmp_path / "t.csv"
        kind = data.draw(st.sampled_from(["text"] * 8 + ["workbook", "list"]))
        if kind == "workbook":
            path = workbook(tmp_path / "t.xlsx", bench=[[None, *row] for row in heads + body])
        elif kind == "list":
            path.write_text(repr(heads + body), "utf-8")
        else:
            path.write_bytes(as_text(data.draw, heads, body))
        try:
            found = read_amplifier_table(path)
        except sim.InputError:
            found = None
        else:
            np.testing.assert_allclose(found, CURVE, atol=1e-9, err_msg=repr(path.read_bytes()))
        read.extend([found is not None] * (not emptied))

    check()
    assert np.mean(read) > 0.6
