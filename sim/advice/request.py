"""What a user asks of `recommend`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from sim.advice.code_rates import MOST_CODE_RATE
from sim.advice.waveforms import FAMILIES, modulations
from sim.core.errors import InputError, choice, integer, warn_user
from sim.core.limits import MAX_FFT_SIZE
from sim.core.settings import as_whole
from sim.experiment.build_cache import BuildCache
from sim.experiment.case import Case, parse_case, refuse_backoff
from sim.experiment.config import ConfigSource, read_source
from sim.experiment.sections import parse_schemes
from sim.link.plugins.packaging import Plugin
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.uncoded import UncodedSettings
from sim.link.transmitter.settings import CrestReductionSettings

_MOST_DEPTH, _MOST_SIZES = 8, 64  # bits on a tone; numbers of bits in one request
_RULED_OUT = (
    "crest reduction is ruled out: remove that table, or leave out --no-crest-reduction "
    "(crest_reduction=False in Python)"
)


@dataclass(frozen=True)
class Request:
    case: Case
    """The config with plain OFDM as its scheme, and no crest reduction."""
    own: list[SchemeSettings]
    """Not resolved, as a search among them depends on the guard tones."""
    plugins: list[Plugin]
    bits: list[int]
    """In one symbol. Empty for the whole frontier."""
    families: list[str]
    crest_reduction: CrestReductionSettings | None
    """None if it may not be used."""
    fixed_window: bool
    fixed_errors: bool
    """Whether the config says how many block errors to count."""
    cache: BuildCache

    @property
    def predistorted(self) -> bool:
        return self.case.link_config.predistorter is not None

    @classmethod
    def of(
        cls,
        source: ConfigSource,
        settings: Mapping[str, Any] | None,
        bits: Any,
        families: Sequence[str] | str | None,
        crest_reduction: bool,
    ) -> Self:
        config, folder = read_source(source, settings)
        _check_sections(config, crest_reduction)
        frontier, cache = config.get("frontier", {}), BuildCache()
        tables = config | {"frontier": frontier, "limits": config.get("limits", {})}
        given = parse_case({"scheme": [{"type": "uncoded"}]} | tables, folder, cache=cache)
        reduction = given.link_config.crest_reduction or CrestReductionSettings()
        if reduction.weights:
            raise InputError(
                "[crest_reduction]: remove weights, as recommend tunes them for each waveform"
            )
        plain = replace(
            given, link_config=replace(given.link_config, crest_reduction=None), ber=None
        )
        case = plain.with_scheme(UncodedSettings(name="OFDM"), given.grid.window, cache)
        if crest_reduction:  # this refuses an amplifier whose sample rate is too low for it
            case.with_link(crest_reduction=reduction)
        own = parse_schemes(config["scheme"], folder) if "scheme" in config else []
        own = [each.with_mcs(case.link.grid, case.link.frame.symbols) for each in own]
        if not crest_reduction and (reduced := [each.name for each in own if each.crest_reduction]):
            raise InputError(f"scheme {reduced[0]!r} has crest_reduction, but {_RULED_OUT}")
        names = [families] if isinstance(families, str) else families or FAMILIES
        return cls(
            case,
            own,
            [*filter(None, (each.plugin for each in given.schemes)), *given.link_config.plugins],
            _checked_bits(bits, len(case.link.grid.tones)),
            [choice("family", name, FAMILIES) for name in names],
            reduction if crest_reduction else None,
            "window" in config.get("grid", {}),
            "block_errors" in frontier,
            cache,
        )


def _check_sections(config: dict[str, Any], crest_reduction: bool) -> None:
    amplifier, frontier = config.get("amplifier"), config.get("frontier")
    if not isinstance(amplifier, dict):
        raise InputError('recommend needs an [amplifier]: add one, such as type = "rapp"')
    refuse_backoff(amplifier, "recommend")
    if "sweep" in config:
        raise InputError("recommend takes no [sweep]: remove it, and give each value with --set")
    if "crest_reduction" in config and not crest_reduction:
        raise InputError(f"the config has [crest_reduction], but {_RULED_OUT}")
    if isinstance(frontier, dict) and "rates" in frontier:
        warn_user("[frontier] rates does nothing here, as recommend chooses each code rate")
    if "mpr_map" in config:
        warn_user("[mpr_map] does nothing here: use `sncsim run` to draw the map")
    if "ber" in config:
        warn_user(
            "[ber] does nothing here, as recommend takes its target from target_bler in [frontier]"
        )


def _checked_bits(bits: Any, tones: int) -> list[int]:
    if bits is None:
        return []
    several = hasattr(bits, "__len__") and not isinstance(bits, str)
    sizes = {
        integer("bits", as_whole(b), 1, _MOST_DEPTH * MAX_FFT_SIZE)
        for b in (bits if several else [bits])
    }
    if not 0 < len(sizes) <= _MOST_SIZES:
        raise InputError(f"bits has {len(sizes)} values: give 1 to {_MOST_SIZES}, or leave it out")
    if not modulations(most := max(sizes), tones):
        raise InputError(
            f"bits = {most} is more than one symbol carries on {tones} tones: "
            f"use {int(MOST_CODE_RATE * _MOST_DEPTH * tones)} or fewer"
        )
    return sorted(sizes)
