"""One checked and resolved config without a sweep: a grid, its schemes and what to measure."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from sim.codes.presets import PRESETS
from sim.core.errors import InputError, integer, located, suggest
from sim.core.limits import MAX_TASKS
from sim.core.settings import Section, as_whole
from sim.experiment.build_cache import BuildCache
from sim.experiment.sections import (
    MEASUREMENT_SECTIONS,
    SECTIONS,
    parse_schemes,
    parse_section,
    parse_sections,
    parse_stages,
)
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.config import LINK_SECTIONS, SCHEME_SECTIONS, LinkConfig
from sim.link.link import Link
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import GridSettings
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.uncoded import Uncoded
from sim.link.schemes.with_fec import WithFec
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.errors import BerSettings
from sim.measure.frontier import MOST_BACKOFF_DB, FrontierSettings
from sim.measure.handset.mpr_map import MprMapSettings
from sim.measure.limits import Limits, LimitsSettings
from sim.measure.papr import PaprSettings
from sim.measure.spectrum import SpectrumSettings


@dataclass(frozen=True, eq=False)
class Case:
    """`links` is by scheme name. None stands for a measurement that the config does not ask for."""

    seed: int
    grid: GridSettings
    link_config: LinkConfig
    schemes: list[SchemeSettings]
    links: dict[str, Link]
    papr: PaprSettings | None = None
    ber: BerSettings | None = None
    spectrum: SpectrumSettings | None = None
    limits: LimitsSettings | None = None
    frontier: FrontierSettings | None = None
    mpr_map: MprMapSettings | None = None
    free_backoff: bool = False
    """Whether a search is to find the back-off. Until then, the links use the largest."""

    def chosen(self, name: str | None, key: str, only_one: bool = False) -> list[str]:
        """The scheme that the option `key` names, or else all of them."""
        if name is not None and name not in self.links:
            raise InputError(f"{key} {name}: {suggest(name, self.links)}")
        if name is None and only_one and len(self.links) > 1:
            raise InputError(
                f"the config has several schemes: pass {key}, one of {', '.join(self.links)}"
            )
        return list(self.links) if name is None else [name]

    def scheme(self, name: str) -> SchemeSettings:
        return next(scheme for scheme in self.schemes if scheme.name == name)

    @property
    def link(self) -> Link:
        """Of a case of one scheme."""
        (link,) = self.links.values()
        return link

    @cached_property
    def all_limits(self) -> Limits:
        """The limits of `[limits]` and `[frontier]`. An emission mask counts only with either.

        A standard's limits depend on the scheme, so they are those of the first scheme.
        """
        settings, spectrum = self.limits or LimitsSettings(), SpectrumSettings()
        if self.frontier:
            settings = settings.model_copy(update=self.frontier.spectrum_limits())
        if self.spectrum and (self.limits or self.frontier):
            spectrum = self.spectrum
        return Limits(settings, spectrum, self._first_transmitter)

    @property
    def _first_transmitter(self) -> Transmitter:
        """Before any scheme is built, one that stands in for it."""
        if self.links:
            return next(iter(self.links.values())).transmitter
        grid = Grid.of(self.grid)
        return Transmitter(grid, Uncoded("qpsk", grid.tones), LinkConfig())

    def alone(self, name: str) -> Self:
        """The same case with only one of its schemes, whose own sections become the case's."""
        scheme, link = self.scheme(name), self.links[name]
        scheme = scheme.model_copy(update=dict.fromkeys(SCHEME_SECTIONS))
        return replace(self, link_config=link.config, schemes=[scheme], links={name: link})

    def measuring(self, ber: BerSettings) -> Self:
        """The same links, with only these error rates."""
        return replace(self, papr=None, ber=ber, spectrum=None, limits=None, frontier=None)

    def without_frontier(self) -> Self:
        """The frontier's limits move to `limits`."""
        return (
            replace(self, limits=self.all_limits.settings, frontier=None) if self.frontier else self
        )

    def with_config(self, config: LinkConfig) -> Self:
        """For a case of one scheme, as are the next three."""
        links = {self.schemes[0].name: Link(self.link.grid, self.link.scheme, config)}
        return replace(self, link_config=config, links=links)

    def with_link(self, **sections: Any) -> Self:
        return self.with_config(replace(self.link_config, **sections))

    def with_backoff(self, input_backoff_db: float) -> Self:
        assert self.link_config.amplifier is not None
        amplifier = self.link_config.amplifier.with_backoff(input_backoff_db)
        return replace(self.with_link(amplifier=amplifier), free_backoff=False)

    def with_fec(self, fec: FecSettings | None) -> Self:
        ((name, link),) = self.links.items()
        if fec == self.schemes[0].fec_settings:
            return self
        inner = link.scheme.inner_scheme
        scheme = WithFec.around(inner, fec, link.frame.symbols) if fec else inner
        schemes = [self.schemes[0].model_copy(update={"fec": fec})]
        return replace(self, schemes=schemes, links={name: Link(link.grid, scheme, link.config)})

    def with_scheme(self, scheme: SchemeSettings, window: int, cache: BuildCache) -> Self:
        """The same case with this scheme alone, and this window."""
        grid = self.grid.model_copy(update={"window": window})
        schemes, links = _built_links([scheme], Grid.of(grid), self.link_config, cache)
        return replace(self, grid=grid, schemes=schemes, links=links).alone(scheme.name)

    def as_config(self, only: str | None = None, defaults: bool = True) -> dict[str, Any]:
        """A config that gives this case again, with no data file named.

        `only` keeps a single scheme, by name. `defaults` are filled in, or else left out.
        """

        def table(section: Section) -> dict[str, Any]:
            keys = section.model_dump(exclude_none=True, exclude_defaults=not defaults)
            return section.model_dump(include={"type"}) | keys

        kept = [scheme for scheme in self.schemes if only in (None, scheme.name)]
        config: dict[str, Any] = {"seed": self.seed, "scheme": list(map(table, kept))}
        config["grid"] = table(self.grid)
        config |= {name: table(section) for name, section in self.link_config.sections()}
        if self.link_config.stages:
            config["stage"] = list(map(table, self.link_config.stages))
        for name in MEASUREMENT_SECTIONS:
            if (section := getattr(self, name)) is not None:
                config[name] = table(section)
        if self.free_backoff:
            for key in AmplifierSettings.free_keys:
                config["amplifier"].pop(key, None)
        return config


def parse_case(
    config: Mapping[str, Any],
    folder: Path | None = None,
    may_run_code: bool = True,
    cache: BuildCache | None = None,
) -> Case:
    """Check everything that can be checked without simulating. Paths start from `folder`.

    The cases of a sweep share a `cache`, and so all that the sweep leaves the same.
    """
    cache = cache or BuildCache()
    known = ["seed", "scheme", "stage", *SECTIONS, "sweep"]
    if unknown := [key for key in config if key not in known]:
        raise InputError(f"unknown key or section {unknown[0]}: {suggest(unknown[0], known)}")
    seed = integer("seed", as_whole(config.get("seed", 1)), 0, 2**63)
    config, free_backoff = _ready_to_search(config)
    with located("[grid]"):
        mask: GridSettings = parse_section(GridSettings, config.get("grid", {}), folder)
    stages = parse_stages(config.get("stage", []), folder)
    link_config = LinkConfig(**parse_sections(config, LINK_SECTIONS, folder), stages=stages)
    case = Case(
        seed, mask, link_config, [], {}, **parse_sections(config, MEASUREMENT_SECTIONS, folder)
    )
    schemes = parse_schemes(config.get("scheme"), folder)
    if case.ber:
        require_tasks(len(schemes) * len(case.ber.levels), "schemes × points")
    if not may_run_code:
        _refuse_code(schemes, link_config)

    own_tones = []
    for scheme in schemes:
        with located(f"scheme {scheme.name!r}"):
            own_tones.append(cache.own_tones(scheme))
    with located("[grid]"):
        resolved = mask.resolved(next((tones for tones in own_tones if tones is not None), None))
    grid, papr, spectrum = Grid.of(resolved), case.papr, case.spectrum
    with located("[papr]"):
        papr = papr and papr.resolved(grid)
    with located("[limits]"):
        limits = case.limits and case.limits.in_channel_of(mask.preset)
        plan = (limits and limits.plan(grid)) or PRESETS.get(mask.preset or "")
    if spectrum and plan:
        spectrum = spectrum.in_channel_of(plan, grid)
    with located("[spectrum]"):
        spectrum = spectrum and spectrum.with_notches(mask.notches_hz, grid).resolved(grid)
    link_config = _resolved_link(link_config, grid, cache)
    case = replace(
        case, grid=resolved, link_config=link_config, papr=papr, spectrum=spectrum, limits=limits
    )
    _check_limits(case)
    _check_baseline(case, schemes)
    schemes, links = _built_links(schemes, grid, link_config, cache)
    return replace(case, schemes=schemes, links=links, free_backoff=free_backoff)


def _check_baseline(case: Case, schemes: list[SchemeSettings]) -> None:
    if not (name := case.ber and case.ber.baseline):
        return
    if name not in (names := [scheme.name for scheme in schemes]):
        raise InputError(f"[ber]: baseline = {name!r} is no scheme's name: {suggest(name, names)}")


def _check_limits(case: Case) -> None:
    amplifier, standard = case.link_config.amplifier, case.limits and case.limits.standard
    if case.mpr_map and not (standard and amplifier):
        raise InputError('[mpr_map] needs an [amplifier], and standard = "NR-UE" in [limits]')
    if case.limits and case.limits.saturated_dbm is not None and not amplifier:
        raise InputError("[limits]: saturated_dbm needs an [amplifier]: add one, or remove the key")
    if case.limits and case.frontier:
        own, other = case.limits.spectrum_limits(), case.frontier.spectrum_limits()
        if key := next((key for key in own if other.get(key, own[key]) != own[key]), None):
            raise InputError(
                f"{key} is {own[key]:g} in [limits] and {other[key]:g} in [frontier]: keep one"
            )
    if case.limits or case.frontier:
        section = "[limits]" if case.limits else "[frontier]"
        with located(section):
            limits = case.all_limits
        if not limits:
            raise InputError(
                f"{section} has no limit: set one, such as min_aclr_db or min_notch_depth_db, "
                "or give an emission mask in [spectrum]"
            )


def _refuse_code(schemes: list[SchemeSettings], config: LinkConfig) -> None:
    places = [f"scheme {scheme.name!r}" for scheme in schemes if scheme.runs_code]
    places += [stage.label for stage in config.stages]
    if config.amplifier and config.amplifier.runs_code:
        places.append("[amplifier]")
    if places:
        raise InputError(
            f"{places[0]}: it is Python code, and sncsim runs no code that a recording names. "
            "If you trust the code, name its config with --config"
        )


def _resolved_link(config: LinkConfig, grid: Grid, cache: BuildCache) -> LinkConfig:
    """With files read in, and users' classes loaded."""
    amplifier, stages = config.amplifier, []
    with located("[receiver]"):
        config.receiver.resolved(grid)
    with located("[amplifier]"):
        if amplifier:
            amplifier = cache.amplifier(amplifier).resolved(grid)
            amplifier = cache.part(amplifier, "[amplifier]", grid, FrameFormat())
    with located("[channel]"):
        channel = cache.part(config.channel, "[channel]", grid, FrameFormat())
    for stage in config.stages:
        frame = config.frame_format(len(grid.tones))
        with located(stage.label):
            stages.append(cache.part(stage, stage.label, grid, frame))
    return replace(config, amplifier=amplifier, channel=channel, stages=tuple(stages))


def _built_links(
    schemes: list[SchemeSettings], grid: Grid, config: LinkConfig, cache: BuildCache
) -> tuple[list[SchemeSettings], dict[str, Link]]:
    """The resolved settings of each scheme, and its link. No mistake has to wait for a search."""
    if any(scheme.searches for scheme in schemes):
        Link(grid, Uncoded("bpsk", grid.tones[:64]), config)
    for scheme in schemes:
        with located(f"scheme {scheme.name!r}"):
            scheme.check(scheme.usable(grid))
    built = {}
    for scheme in sorted(schemes, key=lambda scheme: scheme.searches):
        with located(f"scheme {scheme.name!r}"):
            built[scheme.name] = cache.scheme(scheme, grid, config.frame_symbols)
    links = {}
    for scheme in schemes:
        own = {key: getattr(scheme, key) for key in SCHEME_SECTIONS if getattr(scheme, key)}
        with located(f"scheme {scheme.name!r}") if own else nullcontext():
            links[scheme.name] = Link(grid, built[scheme.name].scheme, replace(config, **own))
    return [built[name].settings for name in links], links


def require_tasks(count: int, what: str) -> None:
    if count > MAX_TASKS:
        raise InputError(
            f"there are {count} {what}, over the limit of {MAX_TASKS}: split them over several runs"
        )


def _ready_to_search(config: Mapping[str, Any]) -> tuple[Mapping[str, Any], bool]:
    """With the spectrum that limits need, and whether a search is to find the back-off."""
    if "limits" not in config and "frontier" not in config:
        return config, False
    config, amplifier = {"spectrum": {}, **config}, config.get("amplifier")
    if not isinstance(amplifier, dict):
        if "frontier" in config:
            raise InputError('[frontier] needs an [amplifier]: add one, such as type = "rapp"')
        return config, False
    if "frontier" in config:
        refuse_backoff(amplifier, "[frontier]")
    if amplifier.keys() & AmplifierSettings.free_keys:
        return config, False
    return config | {"amplifier": amplifier | {"input_backoff_db": MOST_BACKOFF_DB}}, True


def refuse_backoff(amplifier: Mapping[str, Any], search: str) -> None:
    """For an `[amplifier]` table whose back-off `search` is to find."""
    if key := min(amplifier.keys() & AmplifierSettings.free_keys, default=None):
        raise InputError(f"[amplifier]: {key} = {amplifier[key]}: remove it, as {search} finds it")
