"""What a figure draws as one curve: a scheme of a run, at one place in its sweeps."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.experiment.result_tables import Row
from sim.experiment.sweeps import Place, main_key, place_of, stored_sweeps
from sim.report.key_names import key_setting
from sim.report.run_data import RunData
from sim.report.style import line_style, plain
from sim.report.summary_rows import usual_axis

_MAX_LINES = 10  # the palette has this many colours


class Series(NamedTuple):
    """One curve. `number` picks its style. `facet` names the swept values that `label` omits."""

    results: RunData
    scheme: Row
    label: str
    number: int
    axis: str
    """ebn0 or esn0."""
    facet: str = ""
    in_dbm: bool = False
    """Whether every spectrum of the figure has an absolute power."""
    own_style: dict[str, Any] | None = None
    """Line properties that the user gave. They override all others."""
    intervals: bool = True
    theory: bool = True

    @property
    def style(self) -> dict[str, Any]:
        return line_style(self.number) | (self.own_style or {})

    def line(self, **properties: Any) -> dict[str, Any]:
        """The properties of its main line."""
        usual = line_style(self.number) | properties | {"label": plain(self.label)}
        return usual | (self.own_style or {}) | {"gid": "scheme"}

    @property
    def sweeps(self) -> list[dict[str, Any]]:
        return stored_sweeps(self.results.summary["config"])

    @property
    def place(self) -> Place:
        return place_of(self.scheme, [sweep["key"] for sweep in self.sweeps])

    @property
    def main(self) -> tuple[str, Any]:
        """The swept key that goes on an axis, and its value."""
        key = main_key(list(self.place))
        return key, self.place[key]

    @property
    def title(self) -> str:
        """The title of its panel; empty if the run has no sweep."""
        return (
            ", ".join(filter(None, [_words(dict([self.main])), self.facet])) if self.sweeps else ""
        )

    @property
    def config(self) -> Row:
        if not self.sweeps or None in self.place.values():
            return dict(self.results.summary["config"])
        index = 0
        for sweep in self.sweeps:
            index = index * len(sweep["values"]) + sweep["values"].index(self.place[sweep["key"]])
        return dict(self.sweeps[0]["cases"][index])

    def contents(self, table: str) -> tuple[Any, ...]:
        """Its rows without the swept values, for comparing it with another series."""
        rows = [self.scheme] if table == "schemes" else self.results.rows(table, self.scheme)
        left_out = {"sweep_value", *self.place}
        values = (v for row in rows for k, v in row.items() if k not in left_out)
        return tuple(value for value in values if not isinstance(value, list))

    def columns(self, table: str, *names: str, **having: Any) -> list[NDArray]:
        rows = self.results.rows(table, self.scheme)
        rows = [row for row in rows if all(row[key] == value for key, value in having.items())]
        return [np.array([row[name] for row in rows], float) for name in names]


def _words(place: Place) -> str:
    texts = (key_setting(key, value) for key, value in place.items())
    return "no amplifier" if None in place.values() else ", ".join(texts)


def all_series(runs: Mapping[str, RunData], axis: str | None = None) -> list[Series]:
    """The curves of all runs. Further swept keys add lines if those are few, and else panels."""
    axis = axis or usual_axis(next(iter(runs.values())).summary)
    found = [
        (f"{run}: {name}" if len(runs) > 1 else name, each, variant)
        for run, results in runs.items()
        for name, each, variant in _variants(results, axis)
    ]
    as_lines = len({(name, variant) for name, _, variant in found}) <= _MAX_LINES
    kept = [
        (f"{name}, {variant}" if variant else name, each)
        if as_lines
        else (name, each._replace(facet=_others(each)))
        for name, each, variant in found
        if variant is not None or not as_lines
    ]
    numbers = {name: number for number, name in enumerate(dict(kept))}
    measured = (each.scheme for _, each in kept if each.results.rows("spectrum", each.scheme))
    in_dbm = all("peak_dbm_per_mhz" in scheme for scheme in measured)
    return [each._replace(label=name, number=numbers[name], in_dbm=in_dbm) for name, each in kept]


def _others(each: Series) -> str:
    return _words({key: value for key, value in each.place.items() if key != each.main[0]})


def _variants(results: RunData, axis: str) -> Iterator[tuple[str, Series, str | None]]:
    """Each entry with the further swept values that tell it apart; None if it repeats another."""
    plain_series = [Series(results, scheme, "", 0, axis) for scheme in results.schemes]
    outcomes: dict[tuple[str, Any], set[Any]] = {}
    if len(plain_series[0].sweeps) > 1:
        for each in plain_series:
            outcome = each.contents("schemes"), each.contents("ber")
            outcomes.setdefault((each.scheme["name"], each.main), set()).add(outcome)
    varying = {name for (name, _), distinct in outcomes.items() if len(distinct) > 1}
    for each in plain_series:
        name, first = each.scheme["name"], _others(each) == _others(plain_series[0])
        yield name, each, _others(each) if name in varying else "" if first else None
