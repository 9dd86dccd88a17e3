"""The receiver, of one kind for each frame format. Runs and recordings both use it."""

from abc import ABC, abstractmethod
from functools import cached_property

from sim.link.frame_timing import FrameTiming
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.frame import FrameFormat
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.combining import CombineAntennas
from sim.link.receiver.demodulation import Demodulate, ReceiveSamples
from sim.link.receiver.estimation import EstimateChannel
from sim.link.receiver.interference_rejection import RejectAfterPreamble, RejectInterferer
from sim.link.receiver.interpolated_estimation import InterpolateChannel
from sim.link.receiver.known_channel import (
    DropTraining,
    IncludeStageGains,
    IncludeTiming,
    UndoCarrierOffset,
)
from sim.link.receiver.noise_weighting import (
    NoiseModel,
    WeightByDisturbance,
    WeightByLeakage,
    WeightByPreamble,
)
from sim.link.receiver.settings import ReceiverSettings
from sim.link.receiver.sync.offset_removal import RemoveCarrierOffset
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.receiver.sync.phase_tracker import PhaseTracker
from sim.link.receiver.sync.steps import Synchronise, TrackPhase
from sim.link.receiver.sync.synchroniser import Synchroniser
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step, after


class Receiver(ABC):
    """Three lists of steps, then the scheme's decision. Each kind of receiver fills the lists."""

    tracks = False
    """Whether it follows the phase through a frame."""
    noise_model: NoiseModel
    """Unless a preamble measures the noise."""
    revision = 0
    """As `Step.revision`, for corrections to the choice of steps."""

    def __init__(
        self,
        scheme: Scheme,
        settings: ReceiverSettings,
        assumptions: Assumptions,
        timing: FrameTiming,
        on_samples: bool,
    ) -> None:
        """Unless `on_samples`, it is given the values on the tones."""
        self.scheme, self.settings, self.assumptions = scheme, settings, assumptions
        self.timing, self.grid, self.frame = timing, timing.grid, timing.frame
        self.on_samples = on_samples
        self.estimation: list[Step] = []
        """They leave each data symbol's values and gains, on the scheme's tones at each antenna."""
        self.tracking: list[Step] = []
        self.combining: list[Step] = []
        """They leave one antenna, on whose tones the disturbance has the power of the noise."""
        self._add_steps()

    @abstractmethod
    def _add_steps(self) -> None: ...

    def _demodulation(self) -> list[Step]:
        return [Demodulate(self.grid, self.scheme.rx_tones)] if self.on_samples else []

    def _combining(self, soft: bool) -> list[Step]:
        model = self.noise_model
        steps: list[Step] = [RejectInterferer(model)] if self.assumptions.known_interferer else []
        if self.settings.antennas > 1:
            steps.append(CombineAntennas())
        if soft:
            steps.append(WeightByDisturbance(model))
        elif not self.scheme.per_tone:
            steps.append(WeightByLeakage(model))
        return steps

    @cached_property
    def steps(self) -> list[Step]:
        return [*self.estimation, *self.tracking, *self.combining]

    @property
    def uses_disturbance(self) -> bool:
        """Whether its decisions depend on any power in the stages' sum but the noise's."""
        return bool(self.scheme.fec or self.tracks or self.assumptions.known_interferer)

    def __call__(self, batch: FrameBatch) -> Words:
        """The decided bits. `batch` is used up."""
        for step in self.steps:
            step(batch)
        return self.decide(batch)

    def estimate(self, batch: FrameBatch) -> FrameBatch:
        return after(self.estimation, batch)

    def track(self, batch: FrameBatch) -> FrameBatch:
        return after(self.tracking, batch)

    def combine(self, batch: FrameBatch) -> FrameBatch:
        return after(self.combining, batch)

    def decide(self, batch: FrameBatch) -> Words:
        return self.scheme.receive(batch.signal, batch.gains, batch.noise)


class KnownChannelReceiver(Receiver):
    """It estimates nothing. The batch brings the channel's true gains, or else 1."""

    def _add_steps(self) -> None:
        scheme, assumptions, timing = self.scheme, self.assumptions, self.timing
        self.estimation = self._demodulation()
        if self.frame.overhead:
            self.estimation.append(DropTraining(self.frame))
        if assumptions.carrier_offset_tones:
            self.estimation.append(UndoCarrierOffset(assumptions.carrier_offset_tones, timing))
        if timing.shifted:
            self.estimation.append(IncludeTiming(timing, scheme.rx_tones))
        if scheme.receives_samples:
            self.estimation.append(ReceiveSamples(scheme))
        self.estimation.append(IncludeStageGains())
        self.noise_model = NoiseModel(scheme, assumptions, timing)
        self.combining = self._combining(bool(scheme.fec))


class TrainingReceiver(Receiver):
    """For frames with training symbols, which arrive at a known time."""

    def _add_steps(self) -> None:
        scheme, assumptions, timing = self.scheme, self.assumptions, self.timing
        phase = PhaseModel(self.grid, self.frame, scheme.tones, assumptions)
        parts = scheme, assumptions, timing, self.settings.estimator == "lmmse"
        interpolates = self.frame.interpolates
        estimate = InterpolateChannel(*parts, phase) if interpolates else EstimateChannel(*parts)
        self.estimation = [*self._demodulation(), estimate]
        if scheme.receives_samples:
            self.estimation.append(ReceiveSamples(scheme))
        self.tracks = phase.needs_tracking
        # The tracker expects no more movement than the assumptions allow, and may stay off.
        offsets = assumptions.carrier_offset_tones or assumptions.clock_offset
        self.revision = int(bool(offsets or (assumptions.correlation and self.frame.symbols > 1)))
        self.noise_model = NoiseModel(scheme, assumptions, timing, estimate, self.tracks)
        self.combining = self._combining(bool(scheme.fec))
        if self.tracks:
            track = TrackPhase(PhaseTracker(scheme, phase), self._combining(True))
            self.tracking.append(track)
            if phase.has_carrier_offset:
                self.estimation.insert(0, RemoveCarrierOffset(track, self.estimation.copy()))


class PreambleReceiver(Receiver):
    """For frames that it finds by their preamble. One step estimates and tracks them."""

    tracks = True

    def _add_steps(self) -> None:
        timing, symbols = self.timing, self.frame.symbols
        self.synchroniser = Synchroniser(
            self.scheme, self.grid, self.frame, self.assumptions, self.settings.estimator != "ls"
        )
        self.synchronise = Synchronise(self.synchroniser, timing.rx_samples - timing.frame_samples)
        self.estimation = [self.synchronise]
        if self.assumptions.known_interferer:
            self.combining.append(RejectAfterPreamble(symbols))
        if self.settings.antennas > 1:
            self.combining.append(CombineAntennas())
        self.combining.append(WeightByPreamble(symbols))


def receiver_kind(frame: FrameFormat) -> type[Receiver]:
    if frame.preamble:
        return PreambleReceiver
    return TrainingReceiver if frame.training else KnownChannelReceiver
