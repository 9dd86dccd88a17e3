"""What a stage of the link is, and what passes from one to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.tiles import Tiles, unit_gains
from sim.link.frame_timing import LinkParts


@dataclass(slots=True)
class Flow:
    """A batch of frames on its way.

    `signal` has a tile of tones for each OFDM symbol, frame after frame, and then the same for
    each further antenna. Only from `Propagate` to `Demodulate` or `Synchronise`, in a link that
    works in time, has it a tile of samples for each whole frame.
    """

    signal: Tiles
    stream: Stream
    noise: float
    """The noise power on each tone."""
    frames: int
    """In tiles."""
    antennas: int = 1
    gains: Tiles | None = None
    """The gain on each data symbol's tones, as the receiver takes it to be. None stands for 1."""
    bearings: Tiles | None = None
    """An interferer's phase, as (antennas, frames, 1, 2, 8)."""
    missed: NDArray[np.bool_] | None = None
    """For each frame, whether the receiver failed to find its preamble."""
    weights: tuple[Tiles, Tiles] | None = None
    """From a preamble: a real scale for each value, and a further one for its gain."""

    def by_antenna(self, x: Tiles) -> Tiles:
        """A view with the antennas on an axis of their own."""
        return x.reshape(self.antennas, -1, *x.shape[1:])

    def stated_gains(self) -> Tiles:
        return unit_gains(*self.signal.shape[:2]) if self.gains is None else self.gains


class Stage(ABC):
    """A link builds the stages that it wants on first use, so `__init__` may call kernels."""

    weighs = False
    """Whether it only weighs what was received for the decision. A trace shows what came before."""

    def __init__(self, link: LinkParts) -> None:
        self.link = link

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return True

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        """The settings by which this stage mixes tones or symbols, so that it needs samples."""
        return []

    @abstractmethod
    def __call__(self, flow: Flow) -> None:
        """Change `flow` in place."""
