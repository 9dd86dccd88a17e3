"""Building schemes, each only once however many cases of a sweep have it."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sim.core.settings import Section
from sim.link.ofdm.grid import Grid
from sim.link.plugins.packaging import Parcel
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.with_fec import WithFec

Built = tuple[SchemeSettings, Scheme, Parcel | None]
"""The resolved settings, their scheme, and for a custom one the parcel that it travels in."""
Made = TypeVar("Made")


def built_scheme(settings: SchemeSettings, grid: Grid, symbols: int = 1) -> Built:
    """`symbols` are a frame's, which FEC may span."""
    return Shelf().built(settings, grid, symbols)


class Shelf:
    """It lasts for one reading of a config, so files that change are read again in the next."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._alive: dict[int, Any] = {}

    def own_tones(self, settings: SchemeSettings) -> NDArray[np.int64] | None:
        return self._once(settings.own_tones, "tones", _without_fec(settings))

    def built(self, settings: SchemeSettings, grid: Grid, symbols: int) -> Built:
        plain, geometry = _without_fec(settings), vars(grid) | {"tones": grid.tones.tobytes()}
        resolved, inner, parcel = self._once(partial(_inner, plain, grid), plain, geometry)
        if not (fec := settings.fec_settings):
            return resolved, inner, parcel
        coded = self._once(partial(WithFec.around, inner, fec, symbols), inner, fec, symbols)
        return resolved.model_copy(update={"fec": fec}), coded, parcel

    def _once(self, make: Callable[[], Made], *inputs: Any) -> Made:
        if (key := self._key(inputs)) not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _key(self, value: Any) -> Hashable:
        """Plain values go by what they hold, and any other object by which one it is."""
        if isinstance(value, Section | dict):
            return type(value), self._key(list(dict(value).items()))
        if isinstance(value, list | tuple):
            return type(value), *map(self._key, value)
        if isinstance(value, str | bytes | int | float | None):
            return type(value), value
        self._alive[id(value)] = value  # so that no other object takes its id
        return id(value)


def _without_fec(settings: SchemeSettings) -> SchemeSettings:
    return settings.model_copy(update={"fec": None}) if settings.fec_settings else settings


def _inner(settings: SchemeSettings, grid: Grid) -> Built:
    settings = settings.resolved(grid)
    with settings.building(grid) as built:
        built.custom = built.custom or not type(settings).__module__.startswith("sim.")
        parcel = Parcel(settings.name or settings.type, built) if built.custom else None
    return settings, built, parcel
