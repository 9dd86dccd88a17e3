"""The modulator, and the sample rate at which each of the transmitter's stages works."""

from collections.abc import Callable, Sequence
from functools import cache, partial

from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import Modulator, demodulator
from sim.link.ofdm.rate_change import resampled
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, TransmitStage


class SampleRates:
    """Each rate is an oversampling.

    A stage with a fixed rate gets exactly that. The modulator runs at the lowest of those, and
    ideal interpolation leads from one to the next, so an idle stage changes nothing.
    Without such a stage, everything runs at the rate of the output.
    """

    def __init__(
        self, grid: Grid, scheme: Scheme, frame: FrameFormat, stages: Sequence[TransmitStage]
    ) -> None:
        self.grid, self.scheme, self.frame = grid, scheme, frame
        fixed = [stage.oversampling for stage in stages if stage.fixed_rate]
        self.fixed = bool(fixed)
        """Whether any stage has a fixed rate. The stages then work on whole frames, in a stream."""
        self.lowest = min(fixed, default=scheme.oversampling)
        self.highest_fixed = max(fixed, default=scheme.oversampling)
        """The least rate at which a measurement sees all that the scheme and those stages send."""
        self.highest = max([scheme.oversampling, *(stage.oversampling for stage in stages)])
        if self.lowest < scheme.oversampling:
            raise InputError(
                f"[[stage]]: oversampling = {self.lowest} is lower than the scheme's own "
                f"oversampling: use {scheme.oversampling} or more"
            )
        if fixed:
            frame.samples(grid, self.highest)
        self._modulator = cache(partial(Modulator, grid, scheme.tx_tones))

    def modulate(self, symbols: Tiles, stream: Stream, output: int) -> tuple[FrameBatch, int]:
        """The samples that meet the first stage, and their rate."""
        if not self.fixed:
            return FrameBatch(self._modulator(output)(symbols), stream, len(symbols)), output
        frames = len(symbols) // self.frame.length
        samples = self._modulator(self.lowest)(symbols).reshape(frames, -1, 2, LANES)
        return FrameBatch(samples, stream, frames), self.lowest

    def change_for(self, stage: TransmitStage, batch: FrameBatch, rate: int, output: int) -> int:
        """Bring the batch from `rate` to the stage's, and return that."""
        if not self.fixed:
            return rate
        wanted = stage.oversampling if stage.fixed_rate else max(stage.oversampling, rate, output)
        batch.signal = resampled(batch.signal, rate, wanted)
        return wanted

    def demodulator(self, rate: int, tones: NDArray | None = None) -> Callable[[Tiles], Tiles]:
        """An ideal receiver, from samples at `rate` to `tones`, which default to the scheme's."""
        low, tones = (
            self.lowest if self.fixed else rate,
            self.scheme.tones if tones is None else tones,
        )
        demodulate, length = demodulator(self.grid, tones, low), self.grid.length * low
        return lambda x: demodulate(resampled(x, rate, low).reshape(-1, length, 2, LANES))
