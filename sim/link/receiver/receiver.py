"""The receiver, of one kind for each frame format. Runs and recordings both use it."""

from copy import copy
from functools import cached_property

from sim.link.frame_timing import FrameTiming
from sim.link.modulation.packed_bits import Words
from sim.link.receiver.assumptions import Assumptions
from sim.link.receiver.combining import CombineAntennas
from sim.link.receiver.demodulation import Demodulate, ReceiveSamples
from sim.link.receiver.estimation import EstimateChannel
from sim.link.receiver.interference_rejection import RejectInterferer
from sim.link.receiver.known_channel import IncludeStageGains, IncludeTiming, UndoCarrierOffset
from sim.link.receiver.noise_weighting import WeightByDisturbance, WeightByPreamble
from sim.link.receiver.settings import ReceiverSettings
from sim.link.receiver.sync.phase_tracker import PhaseTracker
from sim.link.receiver.sync.steps import Synchronise, TrackPhase
from sim.link.receiver.sync.synchroniser import Synchroniser
from sim.link.schemes.base import Scheme
from sim.link.stage import FrameBatch, Step


class Receiver:
    """Three lists of steps, then the scheme's decision. Each kind of receiver fills the lists."""

    tracks = False
    """Whether it follows the phase through a frame."""

    def __init__(self, scheme: Scheme, assumptions: Assumptions, timing: FrameTiming) -> None:
        self.scheme, self.assumptions = scheme, assumptions
        self.grid, self.frame = timing.grid, timing.frame
        self.estimation: list[Step] = []
        """They leave each data symbol's values and gains, on the scheme's tones at each antenna."""
        self.tracking: list[Step] = []
        self.combining: list[Step] = []
        """They leave one antenna, on whose tones the disturbance has the power of the noise."""
        if assumptions.known_interferer:
            self.combining.append(RejectInterferer(self.frame.symbols, assumptions.leakage))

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
        return _after(self.estimation, batch)

    def track(self, batch: FrameBatch) -> FrameBatch:
        return _after(self.tracking, batch)

    def combine(self, batch: FrameBatch) -> FrameBatch:
        return _after(self.combining, batch)

    def decide(self, batch: FrameBatch) -> Words:
        return self.scheme.receive(batch.signal, batch.gains, batch.noise)


def _after(steps: list[Step], batch: FrameBatch) -> FrameBatch:
    batch = copy(batch)
    for step in steps:
        step(batch)
    return batch


class KnownChannelReceiver(Receiver):
    """For frames without known symbols. The batch brings the channel's true gains, or else 1."""

    def __init__(
        self,
        scheme: Scheme,
        settings: ReceiverSettings,
        assumptions: Assumptions,
        timing: FrameTiming,
    ) -> None:
        super().__init__(scheme, assumptions, timing)
        if assumptions.carrier_offset_tones:
            self.estimation.append(UndoCarrierOffset(assumptions.carrier_offset_tones, timing))
        if timing.shifted:
            self.estimation.append(IncludeTiming(timing, scheme.rx_tones))
        if scheme.receives_samples:
            self.estimation.append(ReceiveSamples(scheme))
        self.estimation.append(IncludeStageGains())
        if settings.antennas > 1:
            self.combining.append(CombineAntennas())
        if scheme.fec:
            self.combining.append(WeightByDisturbance(scheme, assumptions, timing))


class TrainingReceiver(Receiver):
    """For frames that start with a training symbol, at a known time."""

    def __init__(
        self,
        scheme: Scheme,
        settings: ReceiverSettings,
        assumptions: Assumptions,
        timing: FrameTiming,
    ) -> None:
        super().__init__(scheme, assumptions, timing)
        grid, frame = self.grid, self.frame
        profile = assumptions.profile if settings.estimator == "lmmse" else None
        estimate = EstimateChannel(scheme, frame, profile, grid.fft_size // grid.oversampling)
        self.estimation.append(estimate)
        if scheme.receives_samples:
            self.estimation.append(ReceiveSamples(scheme))
        self.tracks = frame.symbols > 1 and assumptions.phase_moves
        if self.tracks:
            tracker = PhaseTracker(scheme, grid, frame, assumptions)
            self.tracking.append(TrackPhase(tracker, assumptions.distortion))
        if settings.antennas > 1:
            self.combining.append(CombineAntennas())
        if scheme.fec:
            weighting = WeightByDisturbance(scheme, assumptions, timing, estimate, self.tracks)
            self.combining.append(weighting)


class PreambleReceiver(Receiver):
    """For frames that it finds by their preamble. One step estimates and tracks them."""

    tracks = True

    def __init__(
        self,
        scheme: Scheme,
        settings: ReceiverSettings,
        assumptions: Assumptions,
        timing: FrameTiming,
    ) -> None:
        super().__init__(scheme, assumptions, timing)
        smoothed = settings.estimator != "ls"
        self.synchroniser = Synchroniser(scheme, self.grid, self.frame, assumptions, smoothed)
        self.synchronise = Synchronise(self.synchroniser, timing.rx_samples - timing.frame_samples)
        self.estimation.append(self.synchronise)
        self.combining.append(WeightByPreamble())
        if settings.antennas > 1:
            self.combining.append(CombineAntennas())


def build_receiver(
    scheme: Scheme,
    settings: ReceiverSettings,
    assumptions: Assumptions,
    timing: FrameTiming,
    on_samples: bool,
) -> Receiver:
    """The receiver for the frames of `timing`. Unless `on_samples`, it is given their tones."""
    if timing.frame.preamble:
        return PreambleReceiver(scheme, settings, assumptions, timing)
    kind = TrainingReceiver if timing.frame.training else KnownChannelReceiver
    receiver = kind(scheme, settings, assumptions, timing)
    if on_samples:
        receiver.estimation.insert(0, Demodulate(timing.grid, scheme.rx_tones))
    return receiver
