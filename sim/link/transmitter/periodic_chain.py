"""The shortcut through stages that keep a symbol periodic, so that one period tells all."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim.core.fft import Transform
from sim.core.tiles import Tiles
from sim.link.ofdm.grid import Grid
from sim.link.stage import TransmitStage


class PeriodicChain:
    """From values on `tones`, through calibrated `stages`, to values on the `wanted` tones."""

    def __init__(
        self,
        grid: Grid,
        stages: Sequence[TransmitStage],
        tones: NDArray[np.int64],
        wanted: NDArray[np.int64],
        known: bool,
    ) -> None:
        self.grid = grid
        highest = max(stage.oversampling for stage in stages)
        rate = stages[0].oversampling if stages[0].fixed_rate else highest
        self.steps: list[Callable[[Tiles], Tiles]] = [self._to_samples(tones, rate)]
        for stage in stages:
            own = stage.oversampling if stage.fixed_rate else max(stage.oversampling, rate)
            if own != rate:
                bins = grid.oversampled(min(own, rate)).bins
                self.steps += [self._to_tones(bins, rate), self._to_samples(bins, own)]
            self.steps.append(partial(stage.on_periods, known=known))
            rate = own
        self.steps.append(self._to_tones(wanted, rate))

    def _to_samples(self, tones: NDArray[np.int64], rate: int) -> Transform:
        size = self.grid.samples(rate)
        return Transform(size, tones, np.arange(size), scale=self.grid.fft_size**-0.5, inverse=True)

    def _to_tones(self, tones: NDArray[np.int64], rate: int) -> Transform:
        size = self.grid.samples(rate)
        return Transform(size, np.arange(size), tones, scale=self.grid.fft_size**0.5 / size)

    def __call__(self, values: Tiles) -> Tiles:
        for step in self.steps:
            values = step(values)
        return values
