"""A task's definition: JSON of all that decides its counts. Its hash is the task's identity."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

from sim.core.settings import Section
from sim.experiment.build_cache import BuildCache
from sim.experiment.case import Case
from sim.experiment.sections import parse_section
from sim.link.config import LINK_SECTIONS, SCHEME_SECTIONS, LinkConfig
from sim.link.link import Link
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import GridSettings
from sim.link.plugins.packaging import Plugin
from sim.link.plugins.pluggable import Pluggable
from sim.link.schemes import SCHEMES
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.with_fec import WithFec
from sim.measure.counts import Probe
from sim.measure.measurements import Measurement, WaveformMeasurement, read_measurement

Plugins = tuple[Plugin, ...]
"""Always in the order scheme, sections, stages, so that no two threads wait for each other's."""


class Subject(NamedTuple):
    """The config of one scheme, as far as one kind of measurement depends on it."""

    tables: dict[str, Any]
    plugins: Plugins
    """Those that `tables` has only as fingerprints."""

    @classmethod
    def of(cls, case: Case, name: str, kind: type[Measurement]) -> Self:
        config, scheme = kind.relevant(case.links[name].config), case.scheme(name)
        tables: dict[str, Any] = {key: identity(section) for key, section in config.sections()}
        tables |= {"seed": case.seed, "grid": identity(case.grid), "scheme": [identity(scheme)]}
        if config.stages:
            tables["stage"] = [identity(stage) for stage in config.stages]
        if tables.get("frame") == {}:  # the same link as without the section
            del tables["frame"]
        if issubclass(kind, WaveformMeasurement):
            tables["scheme"][0].pop("fec", None)
            del tables["channel"]
            if not tables["receiver"]:
                del tables["receiver"]
        return cls(tables, tuple(dict.fromkeys(filter(None, (scheme.plugin, *config.plugins)))))

    def definition(self, measurement: Measurement) -> str:
        return json.dumps(
            {"config": self.tables, "measure": measurement.as_record()}, sort_keys=True
        )


def earlier_revisions(definition: str) -> Iterator[str]:
    """The same definition as it was before each correction to its link."""
    parts = json.loads(definition)
    for revision in range(1, parts["measure"].get("revision", 1)):
        measurement = read_measurement(parts["measure"] | {"revision": revision})
        yield Subject(parts["config"], ()).definition(measurement)


def key_of(definition: str) -> str:
    return hashlib.sha256(definition.encode()).hexdigest()[:24]


def identity(section: Section) -> dict[str, Any]:
    """Defaults stay out, so that a key added in a later version changes no task's identity."""
    left_out, more = {"name", *SCHEME_SECTIONS}, section.model_dump(include={"type"})
    if isinstance(section, Pluggable) and section.plugin:
        left_out |= section.in_fingerprint
        more["fingerprint"] = section.plugin.fingerprint
    return section.model_dump(exclude_defaults=True, exclude=left_out) | more


def random_key(seed: int, scheme: dict[str, Any], kind: str, ebn0_db: float | None) -> str:
    """It leaves the channel and the amplifier out, so a sweep over them compares like with like."""
    return json.dumps([seed, [scheme], kind, ebn0_db], sort_keys=True)


@lru_cache(maxsize=16)
def prepared(definition: str, plugins: Plugins) -> tuple[Probe, str]:
    """What a worker makes of a definition: its probe, and the key of its random numbers."""
    parts = json.loads(definition)
    tables, measurement = parts["config"], read_measurement(parts["measure"])
    key = random_key(tables["seed"], tables["scheme"][0], measurement.kind, measurement.ebn0_db)
    return measurement.probe(_link(json.dumps(tables), plugins)), key


@lru_cache(maxsize=16)
def _build_cache(grid_and_scheme: str) -> BuildCache:
    """The links of a sweep share their scheme, with its tables and its calibration."""
    return BuildCache()


@lru_cache(maxsize=16)
def _link(config_json: str, plugins: Plugins) -> Link:
    tables, opened = json.loads(config_json), {each.fingerprint: each.open() for each in plugins}

    def section(model: Any, table: Mapping[str, Any]) -> Any:
        if "fingerprint" not in table:
            return parse_section(model, table)
        part = opened[table["fingerprint"]]
        return part.model_copy(update={key: table.get(key) for key in part.free_keys})

    sections = {
        key: section(model, tables[key]) for key, model in LINK_SECTIONS.items() if key in tables
    }
    stages = tuple(opened[table["fingerprint"]] for table in tables.get("stage", ()))
    config, (table,) = LinkConfig(**sections, stages=stages), tables["scheme"]
    grid = Grid.of(parse_section(GridSettings, tables["grid"]))
    if "fingerprint" not in table:
        cache = _build_cache(json.dumps([tables["grid"], table]))
        scheme = cache.scheme(parse_section(SCHEMES, table), grid, config.frame_symbols).scheme
    elif fec := table.get("fec"):
        inner = opened[table["fingerprint"]]
        scheme = WithFec.around(inner, FecSettings(**fec), config.frame_symbols)
    else:
        scheme = opened[table["fingerprint"]]
    return Link(grid, scheme, config)
