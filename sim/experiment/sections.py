"""The tables of a config, each checked on its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, choice, located
from sim.core.limits import MAX_SCHEMES, MAX_STAGES
from sim.core.settings import validate
from sim.link.channels import CHANNELS
from sim.link.config import LINK_SECTIONS
from sim.link.ofdm.grid_settings import GridSettings
from sim.link.plugins.stage import StageSettings
from sim.link.schemes import SCHEMES, scheme_type
from sim.link.schemes.base import SchemeSettings
from sim.measure.errors import BerSettings
from sim.measure.frontier import FrontierSettings
from sim.measure.handset.mpr_map import MprMapSettings
from sim.measure.limits import LimitsSettings
from sim.measure.papr import PaprSettings
from sim.measure.spectrum import SpectrumSettings

MEASUREMENT_SECTIONS: dict[str, Any] = {
    "papr": PaprSettings,
    "ber": BerSettings,
    "spectrum": SpectrumSettings,
    "limits": LimitsSettings,
    "frontier": FrontierSettings,
    "mpr_map": MprMapSettings,
}
SECTIONS: dict[str, Any] = {"grid": GridSettings, **LINK_SECTIONS, **MEASUREMENT_SECTIONS}


def parse_sections(
    config: Mapping[str, Any], models: Mapping[str, Any], folder: Path | None
) -> dict[str, Any]:
    """Those of `models` that the config has, as keyword arguments for the class that holds them."""
    sections = {}
    for name in (name for name in config if name in models):
        with located(f"[{name}]"):
            sections[name] = parse_section(models[name], config[name], folder)
    return sections


def parse_section(model: Any, table: Any, folder: Path | None = None) -> Any:
    """`model` is a class of settings, or a registry of them by type."""
    if not isinstance(table, dict):
        raise InputError(f"found {table!r}: write this as one table of keys, in single brackets")
    if isinstance(model, dict):
        table = {"type": "awgn"} | table if model is CHANNELS else table
        if "type" not in table:
            raise InputError(f"type is missing: use one of {', '.join(model)}")
        if model is SCHEMES:
            name, kind = scheme_type("type", table["type"])
            table = ({"name": name} if name != kind else {}) | table | {"type": kind}
        table = table | {"type": choice("type", table["type"], model)}
        model = model[table["type"]]
    return validate(model, table, folder)


def parse_schemes(tables: Any, folder: Path | None) -> list[SchemeSettings]:
    if not isinstance(tables, list) or not 0 < len(tables) <= MAX_SCHEMES:
        other = ", or let `sncsim recommend` choose one" if tables is None else ""
        raise InputError(
            f"scheme: give 1 to {MAX_SCHEMES} schemes, each under its own [[scheme]]{other}"
        )
    schemes: dict[str, SchemeSettings] = {}
    for number, table in enumerate(tables, 1):
        label = table.get("name", number) if isinstance(table, dict) else number
        with located(f"scheme {label!r}"):
            scheme = parse_section(SCHEMES, table, folder)
            name = scheme.name or scheme.type
            if name in schemes:
                raise InputError(f"name = {name!r} is a duplicate: give each scheme its own name")
            schemes[name] = scheme.model_copy(update={"name": name})
    return list(schemes.values())


def parse_stages(tables: Any, folder: Path | None) -> tuple[StageSettings, ...]:
    if not isinstance(tables, list) or len(tables) > MAX_STAGES:
        raise InputError(f"stage: give up to {MAX_STAGES} stages, each under its own [[stage]]")
    stages = []
    for number, table in enumerate(tables, 1):
        with located(f"stage {number}"):
            if not isinstance(table, dict):
                raise InputError(f"found {table!r}: write a table, with the keys source and at")
            stages.append(validate(StageSettings, table, folder))
    return tuple(stages)
