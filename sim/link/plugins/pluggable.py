"""The base of every config section that may stand for code from outside sncsim."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from sim.core.settings import Section
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.plugins.ownership import is_ours
from sim.link.plugins.packaging import Plugin, Trial


class Pluggable(Section):
    """A section whose behaviour no worker could rebuild from its keys gets a `plugin`."""

    runs_code: ClassVar[bool] = False
    """Whether its keys name code to run."""
    in_fingerprint: ClassVar[set[str]] = set()
    """The keys whose effect a fingerprint stands for."""

    _plugin: Plugin | None = PrivateAttr(None)

    @property
    def plugin(self) -> Plugin | None:
        return self._plugin

    def with_plugin(self, plugin: Plugin | None) -> Self:
        changed = self.model_copy()
        changed._plugin = plugin
        return changed

    @property
    def from_outside(self) -> bool:
        return self.runs_code or not is_ours(type(self))


class LinkPart(Pluggable):
    """An amplifier, a channel or a stage. These settings do the work, so workers get a copy."""

    free_keys: ClassVar[tuple[str, ...]] = ()
    """Keys that may change while the plugin stays the same."""

    @contextmanager
    def loaded(self, grid: Grid, owner: str) -> Iterator[Self]:
        """The same settings with any user's class loaded, while it is first tried out."""
        yield self

    def try_out(self, grid: Grid, frame: FrameFormat) -> Trial:
        """Its outputs for fixed inputs."""
        raise NotImplementedError

    def origin(self) -> Any:
        """What it is made from. A change in that gives it a new identity."""
        return self.model_copy(update=dict.fromkeys(self.free_keys))

    def check_trial(self, trial: Trial) -> Iterator[str]:
        """Each problem that a trial shows, as the end of a warning."""
        yield from ()
