"""`[[stage]]`: a user's own class, on the samples of whole frames."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.settings import Label, one_of
from sim.core.simd import LANES
from sim.core.tiles import to_rows, to_tiles
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.plugins.packaging import Trial
from sim.link.plugins.pluggable import LinkPart
from sim.link.plugins.source import PythonSource, UserObject, class_name
from sim.link.stage import FrameBatch, TransmitStage

_SEED_MASK = np.full(1, 2**32 - 1, np.uint32)


class StageSettings(PythonSource, LinkPart):
    """Your own class, which changes the samples. A run executes its file."""

    at: Annotated[str, one_of(["transmitter", "antenna", "receiver"])]
    """Where the stage acts: before the amplifier, after the amplifier, or after the noise."""
    oversampling: Oversampling = 4
    """The class works at this multiple of the FFT's sample rate."""
    name: Label = ""
    """The name in messages, and in a sweep's `stage.NAME.key`. Default: the name of the class."""

    _user: UserObject = PrivateAttr()
    _seconds: float = PrivateAttr()

    @property
    def label(self) -> str:
        return f"stage {self.name or class_name(self.source)!r}"

    @contextmanager
    def loaded(self, grid: Grid, owner: str) -> Iterator[Self]:
        samples = grid.oversampled(self.oversampling).length
        with self.instantiated(grid, owner, "__call__") as user:
            if not callable(user.instance):
                raise InputError(
                    f"{user.class_name} cannot be called: a stage is a class with a method "
                    "__call__(self, samples, rng)"
                )
            loaded = self.model_copy()
            loaded._user, loaded._seconds = user, user.seconds_per_symbol(5e-8 * samples)
            yield loaded

    def origin(self) -> Any:
        return self._user.origin(), self.at, self.oversampling

    def try_out(self, grid: Grid, frame: FrameFormat) -> Trial:
        noise = Stream("trial").gaussian(1, frame.samples(grid, self.oversampling))
        return Trial(to_tiles(self.apply(to_rows(noise).astype(complex), np.random.default_rng(0))))

    def apply(self, samples: NDArray[np.complex128], rng: np.random.Generator) -> NDArray:
        return self._user.call("__call__", samples.shape, samples, rng)


class UserStage(TransmitStage):
    """It gives the class samples of nominal unit power. `key` names its random numbers."""

    def __init__(self, settings: StageSettings, key: str) -> None:
        self.settings, self.key, self.name = settings, key, settings.label
        self.oversampling, self.seconds = settings.oversampling, settings._seconds

    def __call__(self, batch: FrameBatch) -> None:
        rms = batch.sample_power**0.5
        rng = np.random.default_rng(
            batch.stream.child(self.key).words(1, _SEED_MASK).reshape(LANES)
        )
        samples = to_rows(batch.signal).astype(complex)
        samples /= rms
        batch.signal = to_tiles(self.settings.apply(samples, rng)) * np.float32(rms)


def user_stages(stages: Iterable[StageSettings]) -> list[TransmitStage]:
    """The stages at one place. Each has its own random numbers, so it changes no other draw."""
    return [UserStage(each, f"{each.at} stage {index}") for index, each in enumerate(stages)]
