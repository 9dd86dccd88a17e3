"""A whole experiment: one case, or one for each value of a sweep."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, located, warn_user
from sim.core.settings import normalised
from sim.experiment.build_cache import BuildCache
from sim.experiment.case import Case, parse_case, require_tasks
from sim.experiment.config_file import read_config, with_key
from sim.experiment.config_warnings import config_warnings
from sim.experiment.recorded_link import recorded_link
from sim.experiment.sweeps import (
    BACKOFF_KEYS,
    Place,
    SweepSettings,
    main_key,
    parse_sweeps,
    place_text,
    places,
)
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.config import SCHEME_SECTIONS
from sim.link.schemes.code_object import as_table
from sim.measure.limits import SpectrumLimits

ConfigSource = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """`cases` pairs each case with its place in the sweeps, which is empty if there are none.

    A back-off sweep with [ber] ends with the cases without the amplifier: the references for total
    degradation.
    """

    cases: list[tuple[Place, Case]]
    sweeps: Sequence[SweepSettings] = ()

    def first_case(self) -> Case:
        """For work on a single link."""
        place, case = self.cases[0]
        if place:
            message = (
                f"the config has a sweep, and only its first value is used: {place_text(place)}"
            )
            warn_user(message)
        return case

    def as_config(self) -> dict[str, Any]:
        config = self.cases[0][1].as_config()
        if self.sweeps:
            tables = [sweep.model_dump(exclude={"cases"}) for sweep in self.sweeps]
            tables[0]["cases"] = [c.as_config() for at, c in self.cases if None not in at.values()]
            config["sweep"] = tables if len(tables) > 1 else tables[0]
        return config


def read_source(
    source: ConfigSource, settings: Mapping[str, Any] | None
) -> tuple[dict[str, Any], Path | None]:
    """A config file or dict with `settings` on top, unchecked, and the folder of its paths."""
    if isinstance(source, Mapping):
        config, folder = normalised(source), None
    elif isinstance(source, str | PathLike):
        config, folder = read_config(Path(source)), Path(source).resolve().parent
    else:
        raise InputError(f"config = {source!r}: pass the path of a config file, or a dict")
    if isinstance(config.get("scheme"), list):
        config["scheme"] = [as_table(entry) for entry in config["scheme"]]
    for key, value in (settings or {}).items():
        config = with_key(config, key, value)
    return config, folder


def load_experiment(
    source: ConfigSource,
    settings: Mapping[str, Any] | None = None,
    for_run: bool = True,
    may_run_code: bool = True,
    for_recording: bool = False,
) -> Experiment:
    """Check a config file or dict, with `settings` such as {"ber.max_symbols": 1e6} on top.

    `for_run` also warns of settings that would surprise in a run. `may_run_code` is for a config
    that the user named, and never for one found inside another file. `for_recording` leaves out
    what only a simulation has.
    """
    config, folder = read_source(source, settings)
    settings = settings or {}
    cache = BuildCache()

    def parse(tables: dict[str, Any]) -> Case:
        tables = tables if for_run else _for_one_link(tables)
        tables = recorded_link(tables, may_run_code) if for_recording else tables
        return parse_case(tables, folder, may_run_code, cache)

    if "sweep" in config:
        experiment = _swept(config, parse, settings, for_run)
    else:
        experiment = Experiment([({}, parse(config))])
    cases = [case for _, case in experiment.cases if for_run]
    for message in dict.fromkeys(message for case in cases for message in config_warnings(case)):
        warn_user(message)
    return experiment


def _for_one_link(config: dict[str, Any]) -> dict[str, Any]:
    """A frontier stays if it has a back-off to find. If not, crest reduction keeps its limits."""
    frontier, amplifier, limits = (config.get(k) for k in ("frontier", "amplifier", "limits"))
    kept = {key: table for key, table in config.items() if key != "frontier"}
    if not (isinstance(frontier, dict) and isinstance(amplifier, dict)):
        return kept
    if not amplifier.keys() & AmplifierSettings.free_keys:
        return config
    tables = [config, *config["scheme"]] if isinstance(config.get("scheme"), list) else [config]
    if any(isinstance(each, dict) and "crest_reduction" in each for each in tables):
        shared = {
            key: value for key, value in frontier.items() if key in SpectrumLimits.model_fields
        }
        kept["limits"] = shared | limits if isinstance(limits, dict) else limits or shared
    return kept


def _linear(config: dict[str, Any]) -> dict[str, Any]:
    """The error rates alone, without the amplifier and all that serves it."""
    left_out = {"amplifier", "papr", "spectrum", "limits", "mpr_map", *SCHEME_SECTIONS}

    def kept(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key not in left_out}

    return kept(config) | {"scheme": list(map(kept, config["scheme"]))}


def _check_settings(
    config: dict[str, Any], settings: Mapping[str, Any], sweeps: list[SweepSettings]
) -> None:
    """A sweep overrides a setting. A setting would override a stored sweep, but not its labels."""
    for (key, value), sweep in product(settings.items(), sweeps):
        if not _collides(config, key, value, sweep):
            continue
        if sweeps[0].cases:
            raise InputError(
                f"{key} = {value!r}: the stored sweep sets {sweep.key}, and cannot be changed; "
                "change the original config instead"
            )
        if not isinstance(value, Mapping | list):  # the other keys of a whole table still count
            message = f"{key} = {value!r} is overridden by the sweep over {sweep.key}"
            warn_user(message)


def _collides(config: dict[str, Any], key: str, value: Any, sweep: SweepSettings) -> bool:
    """Whether both set the same value, under any of its names: then their order matters."""
    with suppress(InputError):  # a bad key is reported where it is set
        return any(
            with_key(with_key(config, key, value), sweep.key, swept)
            != with_key(with_key(config, sweep.key, swept), key, value)
            for swept in sweep.values[:2]
        )
    return False


def _swept(
    config: dict[str, Any], parse: Callable[[Any], Case], settings: Mapping[str, Any], for_run: bool
) -> Experiment:
    with located("[sweep]"):
        sweeps = parse_sweeps(config.pop("sweep"))
        count, stored = prod(len(sweep.values) for sweep in sweeps), sweeps[0].cases
        require_tasks(count, "combinations")
        if stored and any(key.lower().startswith("sweep") for key in settings):
            raise InputError(
                "the sweep in a summary.json cannot be changed: change the original config"
            )
        if any(sweep.cases for sweep in sweeps[1:]) or (stored and len(stored) != count):
            raise InputError("cases does not hold one config for each value: remove cases")
        if for_run:
            _check_settings(stored[0] if stored else config, settings, sweeps)
    keys, cases, linear = [sweep.key for sweep in sweeps], [], {}
    for index, place in enumerate(places(keys, [sweep.values for sweep in sweeps])):
        with located(f"with {place_text(place)}"):
            variant = stored[index] if stored else config
            for key, value in (settings if stored else place).items():
                variant = with_key(variant, key, value)
            cases.append((place, case := parse(variant)))
        with located("[sweep]"):
            points = len(case.ber.levels) if case.ber else 1
            require_tasks(count * len(case.schemes) * points, "values × schemes × points")
        if main_key(keys).lower() in BACKOFF_KEYS and case.ber:
            linear[tuple((place | {main_key(keys): None}).items())] = _linear(variant)
    return Experiment(cases + [(dict(at), parse(each)) for at, each in linear.items()], sweeps)
