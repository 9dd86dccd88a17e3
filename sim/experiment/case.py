"""One checked and resolved config without a sweep: a grid, its schemes and what to measure."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sim.codes.presets import PRESETS
from sim.core.errors import InputError, choice, integer, located, suggest
from sim.core.limits import MAX_SCHEMES, MAX_TASKS
from sim.core.settings import Section, as_whole, validate
from sim.experiment.build_cache import Shelf
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.channels import CHANNELS
from sim.link.config import LINK_SECTIONS
from sim.link.link import Link
from sim.link.ofdm.frame import frame_symbols
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import GridSettings
from sim.link.plugins.packaging import Parcel
from sim.link.schemes import SCHEMES
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.uncoded import Uncoded
from sim.link.schemes.with_fec import WithFec
from sim.measure.errors import BerSettings
from sim.measure.frontier import FrontierSettings
from sim.measure.papr import PaprSettings
from sim.measure.spectrum import SpectrumSettings

SECTIONS: dict[str, Any] = {
    "grid": GridSettings,
    **LINK_SECTIONS,
    "papr": PaprSettings,
    "ber": BerSettings,
    "spectrum": SpectrumSettings,
    "frontier": FrontierSettings,
}
MEASUREMENTS = ("papr", "ber", "spectrum", "frontier")
MOST_BACKOFF_DB = 24.0  # at the input: where a frontier's search starts
_BACKOFFS = {"input_backoff_db", "output_backoff_db"}
_ALWAYS: dict[str, Any] = {"grid": {}, "channel": {}, "receiver": {}}


@dataclass(frozen=True, eq=False)
class Case:
    """`sections` holds those that the config has, by name. `links` is by scheme name."""

    seed: int
    sections: dict[str, Any]
    schemes: list[SchemeSettings] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)
    parcels: dict[str, Parcel] = field(default_factory=dict)
    """The custom schemes, by name."""

    def chosen(self, name: str | None, key: str, only_one: bool = False) -> list[str]:
        """The scheme that the option `key` names, or else all of them."""
        if name is not None and name not in self.links:
            raise InputError(f"{key} {name}: {suggest(name, self.links)}")
        if name is None and only_one and len(self.links) > 1:
            raise InputError(
                f"the config has several schemes: pass {key}, one of {', '.join(self.links)}"
            )
        return list(self.links) if name is None else [name]

    @property
    def grid(self) -> GridSettings:
        return self.sections["grid"]

    @property
    def amplifier(self) -> AmplifierSettings | None:
        return self.sections.get("amplifier")

    @property
    def papr(self) -> PaprSettings | None:
        return self.sections.get("papr")

    @property
    def ber(self) -> BerSettings | None:
        return self.sections.get("ber")

    @property
    def spectrum(self) -> SpectrumSettings | None:
        return self.sections.get("spectrum")

    def alone(self, name: str) -> "Case":
        """The same case with only one of its schemes."""
        schemes = [scheme for scheme in self.schemes if scheme.name == name]
        return replace(self, schemes=schemes, links={name: self.links[name]})

    def measuring(self, *kept: str, **added: Section) -> "Case":
        """The same links, with only these measurements."""
        sections = {k: v for k, v in self.sections.items() if k in kept or k not in MEASUREMENTS}
        return replace(self, sections=sections | added)

    def with_backoff(self, input_backoff_db: float) -> "Case":
        keys = {"input_backoff_db": input_backoff_db, "output_backoff_db": None}
        sections = self.sections | {"amplifier": self.sections["amplifier"].model_copy(update=keys)}
        links = {name: Link(link.grid, link.scheme, sections) for name, link in self.links.items()}
        return replace(self, sections=sections, links=links)

    def with_fec(self, fec: FecSettings | None) -> "Case":
        """For a case of one scheme."""
        ((name, link),) = self.links.items()
        if fec == self.schemes[0].fec_settings:
            return self
        inner = link.scheme.inner_scheme
        scheme = WithFec.around(inner, fec, link.symbols) if fec else inner
        schemes = [self.schemes[0].model_copy(update={"fec": fec})]
        return replace(self, schemes=schemes, links={name: Link(link.grid, scheme, self.sections)})

    def as_config(self, only: str | None = None) -> dict[str, Any]:
        """A config that gives this case again, with every default filled in and no file named.

        `only` keeps a single scheme, by name.
        """
        kept = [scheme for scheme in self.schemes if only in (None, scheme.name)]
        sections = {name: self.sections.get(name) for name in SECTIONS}
        config = {
            "seed": self.seed,
            "scheme": [scheme.model_dump(exclude_none=True) for scheme in kept],
        } | {name: s.model_dump(exclude_none=True) for name, s in sections.items() if s is not None}
        if "frontier" in config:
            config["amplifier"] = self.sections["amplifier"].model_dump(
                exclude=_BACKOFFS, exclude_none=True
            )
        return config


def parse_case(
    config: Mapping[str, Any],
    folder: Path | None = None,
    may_run_code: bool = True,
    shelf: Shelf | None = None,
) -> Case:
    """Check everything that can be checked without simulating. Paths start from `folder`.

    The cases of a sweep share a `shelf`, and so every scheme that the sweep leaves the same.
    """
    shelf = shelf or Shelf()
    known = ["seed", "scheme", *SECTIONS, "sweep"]
    for key in config.keys() - known:
        raise InputError(f"unknown key or section {key}: {suggest(key, known)}")
    seed = integer("seed", as_whole(config.get("seed", 1)), 0, 2**63)
    sections = parse_sections(_ready_to_search(config) if "frontier" in config else config, folder)
    schemes = _schemes(config.get("scheme"), folder)
    if "ber" in sections:
        require_tasks(len(schemes) * len(sections["ber"].levels), "schemes × points")

    own = []
    for scheme in schemes:
        with located(f"scheme {scheme.name!r}"):
            if scheme.runs_code and not may_run_code:
                raise InputError(
                    "it is Python code, which the config inside a recording may not run. "
                    "If you trust it, name its config with --config"
                )
            own.append(shelf.own_tones(scheme))
    preset = sections["grid"].preset
    with located("[grid]"):
        sections["grid"] = sections["grid"].resolved(next((t for t in own if t is not None), None))
    grid: Grid = Grid.of(sections["grid"])
    if preset and "spectrum" in sections:
        sections["spectrum"] = sections["spectrum"].in_channel_of(PRESETS[preset], grid)
    for name in sections.keys() & {"amplifier", "papr", "spectrum"}:
        with located(f"[{name}]"):
            sections[name] = sections[name].resolved(grid)

    if any(scheme.searches for scheme in schemes):  # no mistake should wait for a search
        Link(grid, Uncoded("bpsk", grid.tones[:64]), sections)
    built = {}
    for scheme in schemes:
        with located(f"scheme {scheme.name!r}"):
            scheme.check(grid)
    for scheme in sorted(schemes, key=lambda scheme: scheme.searches):
        with located(f"scheme {scheme.name!r}"):
            built[scheme.name] = shelf.built(scheme, grid, frame_symbols(sections))
    case = Case(seed, sections)
    for name in (scheme.name for scheme in schemes):
        resolved, scheme_itself, parcel = built[name]
        case.schemes.append(resolved)
        case.links[name] = Link(grid, scheme_itself, sections)
        if parcel:
            case.parcels[name] = parcel
    return case


def require_tasks(count: int, what: str) -> None:
    if count > MAX_TASKS:
        raise InputError(
            f"there are {count} {what}, over the limit of {MAX_TASKS}: split them over several runs"
        )


def _ready_to_search(config: Mapping[str, Any]) -> dict[str, Any]:
    amplifier = config.get("amplifier")
    if not isinstance(amplifier, dict):
        raise InputError('[frontier] needs an [amplifier]: add one, such as type = "rapp"')
    for key in _BACKOFFS & amplifier.keys():
        raise InputError(
            f"[amplifier]: {key} = {amplifier[key]}: remove it, as [frontier] finds it"
        )
    return {
        "spectrum": {},
        **config,
        "amplifier": amplifier | {"input_backoff_db": MOST_BACKOFF_DB},
    }


def parse_sections(config: Mapping[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Every section but the schemes, checked one by one."""
    sections = {}
    for name, table in (_ALWAYS | dict(config)).items():
        if name in SECTIONS:
            with located(f"[{name}]"):
                sections[name] = parse_section(SECTIONS[name], table, folder)
    return sections


def parse_section(model: Any, table: Any, folder: Path | None = None) -> Any:
    """`model` is a class of settings, or a registry of them by type."""
    if not isinstance(table, dict):
        raise InputError(f"found {table!r}: write this as one table of keys, in single brackets")
    if isinstance(model, dict):
        table = {"type": "awgn"} | table if model is CHANNELS else table
        if "type" not in table:
            raise InputError(f"type is missing: use one of {', '.join(model)}")
        table = table | {"type": choice("type", table["type"], model)}
        model = model[table["type"]]
    return validate(model, table, folder)


def _schemes(tables: Any, folder: Path | None) -> list[SchemeSettings]:
    if not isinstance(tables, list) or not 0 < len(tables) <= MAX_SCHEMES:
        raise InputError(f"scheme: give 1 to {MAX_SCHEMES} tables, each under its own [[scheme]]")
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
