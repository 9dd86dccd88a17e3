"""Reference curves from a user's CSV."""

from pathlib import Path
from typing import Any, NamedTuple

from sim.core.errors import InputError
from sim.files.table import Table

_RATES = {"ber": ["bit error rate"], "bler": ["fer", "block error rate"], "ccdf": []}


class Reference(NamedTuple):
    """A user's curve, to overlay on the figure named."""

    label: str
    figure: str
    x: list[float]
    y: list[float]


def read_references(path: Path) -> list[Reference]:
    """The curves of a CSV: ebn0_db with ber or bler, or papr_db with ccdf."""
    table = Table(path)
    places, rows = table.find_header(
        {"ebn0_db": ["ebno_db", "ebn0", "ebno"], "papr_db": ["papr"], "scheme": []} | _RATES
    )
    groups: dict[str, list[Any]] = {}
    for row in rows:
        name = "".join(row.cells[places["scheme"] :][:1]) if "scheme" in places else ""
        groups.setdefault(f"{path.stem} {name}".strip(), []).append(row)
    found = []
    for rate in places.keys() & _RATES.keys():
        figure, level = ("papr", "papr_db") if rate == "ccdf" else (rate, "ebn0_db")
        for label, members in groups.items() if level in places else ():
            points = sorted(
                (table.real(r, places[level]), table.real(r, places[rate]), r) for r in members
            )
            for _, value, row in points:
                if not 0 <= value <= 1:
                    raise table.error(row, f"{rate} is {value:g}; give a share from 0 to 1")
            found.append(Reference(label, figure, [p[0] for p in points], [p[1] for p in points]))
    if not found:
        raise InputError(
            f"{path}, line {table.rows[0].line}: expected the headings ebn0_db and ber (or bler), "
            "or papr_db and ccdf, over rows of numbers"
        )
    return sorted(found)
