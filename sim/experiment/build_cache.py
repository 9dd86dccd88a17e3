"""Building schemes and users' classes, each only once however many cases of a sweep have it."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sim.core.settings import Section
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.config import SCHEME_SECTIONS
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.plugins.packaging import Plugin, Trial
from sim.link.plugins.pluggable import LinkPart
from sim.link.plugins.scheme_trial import scheme_problems, try_out_scheme
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.with_fec import WithFec

Made = TypeVar("Made")
Part = TypeVar("Part", bound=LinkPart)


class BuiltScheme(NamedTuple):
    settings: SchemeSettings
    """Resolved, and with a plugin if the scheme comes from outside sncsim."""
    scheme: Scheme


class BuildCache:
    """It lasts for one reading of a config, so files that change are read again in the next."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._alive: dict[int, Any] = {}

    def own_tones(self, settings: SchemeSettings) -> NDArray[np.int64] | None:
        return self._once(settings.own_tones, "tones", _waveform_only(settings))

    def scheme(self, settings: SchemeSettings, grid: Grid, frame_symbols: int = 1) -> BuiltScheme:
        settings = settings.with_mcs(grid, frame_symbols)
        plain = _waveform_only(settings)
        resolved, inner = self._once(partial(_built, plain, grid), plain, grid)
        resolved = resolved.model_copy(update={k: getattr(settings, k) for k in SCHEME_SECTIONS})
        if not (fec := settings.fec_settings):
            return BuiltScheme(resolved, inner)
        make = partial(WithFec.around, inner, fec, frame_symbols)
        coded = self._once(make, inner, fec, frame_symbols)
        return BuiltScheme(resolved.model_copy(update={"fec": fec}), coded)

    def amplifier(self, settings: AmplifierSettings) -> AmplifierSettings:
        """With its files read, and any model fitted."""
        if settings.from_outside:
            return settings.with_files_read()
        fixed, free = _without_free_keys(settings)
        return self._once(fixed.with_files_read, "amplifier", fixed).model_copy(update=free)

    def part(self, settings: Part, label: str, grid: Grid, frame: FrameFormat) -> Part:
        """An amplifier, a channel or a stage. One from outside is loaded, and gets its plugin."""
        if not settings.from_outside:
            return settings
        fixed, free = _without_free_keys(settings)
        loaded = self._once(partial(_loaded, settings, label, grid, frame), fixed, grid, frame)
        return loaded.model_copy(update=free)

    def _once(self, make: Callable[[], Made], *inputs: Any) -> Made:
        if (key := self._key(inputs)) not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _key(self, value: Any) -> Hashable:
        """Plain values go by what they hold, and any other object by which one it is."""
        if isinstance(value, Grid):
            return self._key(vars(value) | {"tones": value.tones.tobytes()})
        if isinstance(value, Section | dict):
            return type(value), self._key(list(dict(value).items()))
        if isinstance(value, list | tuple):
            return type(value), *map(self._key, value)
        if isinstance(value, str | bytes | int | float | FrameFormat | None):
            return type(value).__name__, value
        self._alive[id(value)] = value  # so that no other object takes its id
        return id(value)


def _without_free_keys(settings: Part) -> tuple[Part, dict[str, Any]]:
    """And their values. They can change, as a back-off does, without building the part again."""
    free = {key: getattr(settings, key) for key in settings.free_keys}
    return settings.model_copy(update=dict.fromkeys(free)), free


def _waveform_only(settings: SchemeSettings) -> SchemeSettings:
    """Without the tables that come before and after the scheme itself."""
    tables = [*SCHEME_SECTIONS, "fec"] if settings.fec_settings else SCHEME_SECTIONS
    return settings.model_copy(update=dict.fromkeys(tables))


def _built(settings: SchemeSettings, grid: Grid) -> BuiltScheme:
    usable = settings.usable(grid)
    settings = settings.resolved(usable)
    with settings.building(usable) as scheme:
        if usable is not grid:
            scheme.guard_tones = np.setdiff1d(grid.tones, usable.tones)
        scheme.custom = scheme.custom or settings.from_outside
        if not scheme.custom:
            return BuiltScheme(settings, scheme)
        label = f"scheme {settings.name or settings.type!r}"
        plugin = Plugin(
            label, scheme, try_out_scheme, lambda: [scheme.origin(), scheme.tones], scheme_problems
        )
    return BuiltScheme(settings.with_plugin(plugin), scheme)


def _loaded(settings: Part, label: str, grid: Grid, frame: FrameFormat) -> Part:
    with settings.loaded(grid, label) as part:
        try_out = partial(_try_out, grid, frame)
        plugin = Plugin(label, part, try_out, lambda: [part.origin()], part.check_trial)
    return part.with_plugin(plugin)


def _try_out(grid: Grid, frame: FrameFormat, part: LinkPart) -> Trial:
    return part.try_out(grid, frame)
