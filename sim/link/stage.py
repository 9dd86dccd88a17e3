"""What a stage of the link is, and what passes from one to the next."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, to_rows, unit_gains
from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.rate_change import Streams

Waveform = Callable[[float], Tiles]
"""The transmitted signal, sampled a given fraction of a sample later than the receiver's clock."""

NOISE_ALONE = Disturbance(noise=1.0)
_STREAM_SAMPLES = 2**14  # in each lane


class EstimatedDisturbance(NamedTuple):
    """Each is real, and broadcasts to (frames, symbols, tones, 1, 8), with 8 frames in a tile.

    A value with the gain g has a disturbance of the power `floor` + |g|²·`fading_part`.
    """

    floor: NDArray
    fading_part: NDArray
    gain_scale: NDArray
    """The true gain over the estimated one, on average."""
    interferer_scale: NDArray
    """The factor along a known interferer's direction that brings its power down to the floor."""


class TrainingAngles(NamedTuple):
    """The angles of each later channel estimate against the first, as (frames, estimates - 1)."""

    phase: NDArray
    """Of tone 0. It is known only to whole turns."""
    slope: NDArray
    variances: NDArray
    """Of the phase at the middle tone, and of the slope, on a last axis."""
    fading_share: NDArray
    """(frames, 2): how much of fading's own phase and slope is in these angles."""


@dataclass(slots=True)
class FrameBatch:
    """Some frames on their way through the link.

    As samples, `signal` has a tile for each whole frame. As tones, it has a tile for each OFDM
    symbol, frame after frame. Either way, the tiles of any further antennas follow the first's.
    """

    signal: Tiles
    stream: Stream
    frame_tiles: int
    """The number of frames over 8, as a tile holds 8 frames."""
    noise: float = 0.0
    """The mean noise power on a tone."""
    sample_power: float = 1.0
    """The nominal mean power of the wanted signal's samples."""
    disturbance: Disturbance = NOISE_ALONE
    """The sum over the stages before the receiver."""
    antennas: int = 1
    waveform: Waveform | None = None
    """From the transmitter, for a channel that works on samples. A symbol is in each tile."""
    gains: Tiles | None = None
    """The gain on each data symbol's tones, as the receiver takes it to be. None stands for 1."""
    interferer_phases: Tiles | None = None
    """An interferer's phase factor, as (antennas, frames, 1, 2, 8)."""
    missed: NDArray[np.bool_] | None = None
    """For each frame, whether the receiver failed to find its preamble."""
    estimated_disturbance: EstimatedDisturbance | None = None
    """The noise and interference that the receiver estimated from a preamble."""
    offset_variance: NDArray | None = None
    """Of what is left of each frame's carrier offset, in (radians a symbol)²."""
    training_angles: TrainingAngles | None = None
    """What was taken out of the training symbols, for the tracker to follow."""
    first_symbols: NDArray[np.int64] | None = None
    """If the lanes are parts of one stream, the place of each one's first symbol in it."""
    common_phases: Tiles | None = None
    """The rotation that phase noise gives each whole symbol, as (symbols, 1, 2, 8)."""

    def by_antenna(self, x: Tiles) -> Tiles:
        """A view with the antennas on an axis of their own."""
        return x.reshape(self.antennas, -1, *x.shape[1:])

    def stated_gains(self) -> Tiles:
        return unit_gains(*self.signal.shape[:2]) if self.gains is None else self.gains


@dataclass(slots=True, kw_only=True)
class CalibrationBatch(FrameBatch):
    """Fixed frames, on which a transmitter's stages are set up in turn."""

    grid: Grid
    frame: FrameFormat
    rate: int
    """The oversampling of `signal`."""
    full_scale: float | None = None
    """The amplitude that is to drive the next predistorter or amplifier to its limit, if an
    earlier stage has fixed that. Otherwise the amplifier's back-off decides."""

    def windows(self, step: int = 1) -> NDArray[np.complex64]:
        """The data symbols without their prefixes, as rows. It takes one sample in `step`."""
        symbols = self.signal.reshape(-1, self.grid.length * self.rate, 2, LANES)
        first = self.grid.cyclic_prefix * self.rate
        return to_rows(self.frame.data_part(symbols)[:, first::step].copy())

    def streams(self) -> Streams:
        """The first symbols of each lane, with all their samples, for a stage that has memory."""
        grid, frame = self.grid.oversampled(self.rate), self.frame
        symbols = self.signal.reshape(-1, grid.length, 2, LANES)
        symbols = symbols[: max(_STREAM_SAMPLES // grid.length, frame.overhead + 1)]
        of_data = np.isin(np.arange(len(symbols)) % frame.length, frame.data_places)
        counted = np.outer(of_data, np.arange(grid.length) >= grid.cyclic_prefix).ravel()
        return Streams(to_rows(symbols.reshape(1, -1, 2, LANES)), counted)


class Step(ABC):
    """One operation on a batch. Building it must be quick and call no kernel."""

    revision = 0
    """How many corrections have changed this step's results, for the settings that it has."""

    @abstractmethod
    def __call__(self, batch: FrameBatch) -> None:
        """Change `batch` in place."""


def after(steps: Iterable[Step], batch: FrameBatch) -> FrameBatch:
    """What `steps` make of a batch, which keeps its own signal and gains."""
    batch = copy(batch)
    for step in steps:
        step(batch)
    return batch


class Stage(Step):
    """A step that acts on the signal before the receiver does. Each default is the safe answer."""

    name = "a stage"
    """What messages call it."""
    needs_samples = True
    """False if the link may skip the samples, and give this stage the values on the tones."""
    has_memory = True
    """False if each output sample depends only on the input sample at that instant. The link may
    then leave the prefixes inexact."""
    before_channel = False
    """True for an impairment that acts on the batch's `waveform`, before the channel does."""
    disturbance_revision = 0
    """As `revision`, for corrections to `disturbance`, which not every receiver uses."""
    seconds = 0.0
    """Rough time for one symbol, beyond the link's own formula."""

    def disturbance(self, signal: SignalLevel) -> Disturbance | None:
        """What the stage adds to each tone. With None, the link measures that."""
        return None


class TransmitStage(Stage):
    """A stage that can be part of the transmitter, which measures what they all add together."""

    oversampling: int
    """Its sample rate over the grid's."""
    fixed_rate = True
    """False if a higher rate would only make it more exact, so that it may get one."""
    warnings: tuple[str, ...] = ()
    """What a user should know of how it has been calibrated."""

    def calibrate(self, batch: CalibrationBatch) -> "TransmitStage":
        """Pass `batch` through the stage, and return the stage as it is set up for such input."""
        self(batch)
        return self

    def on_periods(self, periods: Tiles, known: bool) -> Tiles:
        """For a stage that does not need samples: its output for symbols without their prefixes.

        It may change `periods`. They are `known` if they are training symbols or a preamble.
        """
        raise NotImplementedError


class MemorylessStage(TransmitStage):
    """One that treats every sample alike, so that it needs only `on_periods`."""

    needs_samples = has_memory = False

    def __call__(self, batch: FrameBatch) -> None:
        batch.signal = self.on_periods(batch.signal, known=False)
