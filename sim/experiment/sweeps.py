"""Sweeps over one key or several, and a row's place in them."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from sim.core.errors import InputError
from sim.core.settings import Section, series, validate

BACKOFF_KEYS = ("amplifier.input_backoff_db", "amplifier.output_backoff_db")
Place = dict[str, Any]
"""The value of each swept key. A back-off of None stands for the link without its amplifier."""


def _single(value: Any) -> Any:
    if not isinstance(value, int | float | str):
        raise InputError("a sweep takes single values, such as numbers: list them as [1, 2, 3]")
    return value


if TYPE_CHECKING:
    Values = list[Any]
else:
    Values = series(Annotated[int | float | str | bool, BeforeValidator(_single)], takes_text=True)


class SweepSettings(Section):
    """Repeat the experiment for each value of one key. Several [[sweep]] give every combination."""

    key: str
    """The key to vary, such as scheme.fec.rate. A key like scheme.NAME.m varies one scheme only."""
    values: Values
    """The key's values: a list, { start = 0, stop = 10, step = 2 }, or "0:2:10" as in MATLAB."""
    cases: list[dict[str, Any]] | None = None
    """The resolved config for each value. A run writes this, so that it can be repeated."""


def parse_sweeps(tables: Any) -> list[SweepSettings]:
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError("write one table under [sweep], with key = ... and values = [...]")
    sweeps = [validate(SweepSettings, table) for table in tables]
    for sweep in sweeps:
        if min(len(set(sweep.values)), len(set(map(str, sweep.values)))) < len(sweep.values):
            raise InputError(f"values = {sweep.values}: give each value once")
        if sweep.key.lower().endswith(".name") or sweep.key.lower().startswith("sweep"):
            raise InputError(
                f"key = {sweep.key!r}: this key cannot be swept; choose one that affects the link"
            )
    keys = [BACKOFF_KEYS[0] if s.key.lower() in BACKOFF_KEYS else s.key.lower() for s in sweeps]
    if len(set(keys)) < len(keys):
        raise InputError(
            f"the keys {', '.join(s.key for s in sweeps)} set one value twice: keep one"
        )
    return sweeps


def stored_sweeps(config: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The sweep tables of a run's resolved config."""
    tables = config.get("sweep", [])
    return tables if isinstance(tables, list) else [tables]


def places(keys: Sequence[str], values: Sequence[Sequence[Any]]) -> list[Place]:
    """Every combination, with the last key running fastest."""
    return [dict(zip(keys, each, strict=True)) for each in product(*values)]


def main_key(keys: Sequence[str]) -> str:
    """The key that figures put on an axis: a back-off, or else the first."""
    return next((key for key in keys if key.lower() in BACKOFF_KEYS), keys[0])


def place_text(place: Place) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in place.items())


def place_columns(place: Place) -> dict[str, Any]:
    """`sweep_value` names a place in every table. Several keys also get a column each."""
    if len(place) < 2:
        return dict(zip(["sweep_value"], place.values(), strict=False))
    texts = ("no amplifier" if value is None else str(value) for value in place.values())
    return {"sweep_value": "; ".join(texts)} | place


def place_of(row: Mapping[str, Any], keys: Sequence[str]) -> Place:
    """The inverse of `place_columns`."""
    return {key: row[key if len(keys) > 1 else "sweep_value"] for key in keys}
