"""What a task measures: each kind's parameters, its probe and its counts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self

from sim.core.errors import InputError
from sim.link.config import LinkConfig
from sim.link.link import Link
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import AnyCounts, Probe
from sim.measure.crest_tuning import TuningCounts, TuningProbe, TuningRequest
from sim.measure.enumeration import ExactPaprProbe
from sim.measure.error_counts import ErrorCounts, WeightedErrorCounts
from sim.measure.errors import ErrorProbe
from sim.measure.handset.mpr_map import MprCounts, MprProbe
from sim.measure.handset.probe import HandsetCounts, HandsetProbe
from sim.measure.importance import ImportanceProbe
from sim.measure.limits import Limits, LimitsSettings
from sim.measure.papr import PaprCounts, PaprProbe
from sim.measure.spectrum import SpectrumCounts, SpectrumProbe, SpectrumSettings
from sim.measure.trials import BackoffCounts, BackoffProbe


class Measurement(ABC, Generic[AnyCounts]):
    kind: ClassVar[str]
    """Its name in a task's definition."""
    counts_type: ClassVar[Any]
    ebn0_db: float | None

    @staticmethod
    def relevant(config: LinkConfig) -> LinkConfig:
        """The part of a config that decides this measurement's counts."""
        return config

    @abstractmethod
    def probe(self, link: Link) -> Probe[AnyCounts]:
        """The probe for `link`. It raises an InputError if the link does not suit this kind."""

    def as_record(self) -> dict[str, Any]:
        """For a task's definition. `read_measurement` takes it back."""
        return {"kind": self.kind} | vars(self)


@dataclass(frozen=True)
class WaveformMeasurement(Measurement[AnyCounts]):
    """A measurement that looks at the transmitter alone."""

    oversampling: int
    ebn0_db = None

    @classmethod
    def transmitter(cls, link: Link) -> Transmitter:
        """The link's transmitter, up to where this is measured. Code rates share one waveform."""
        return Transmitter(link.grid, link.scheme.inner_scheme, cls.relevant(link.config))

    @classmethod
    def of(cls, link: Link, oversampling: int) -> Self:
        """The measurement at no less than the transmitter's own oversampling, so none aliases."""
        return cls(max(oversampling, cls.transmitter(link).rates.highest_fixed))


class RandomPapr(WaveformMeasurement[PaprCounts]):
    kind, counts_type = "PAPR", PaprCounts

    @staticmethod
    def relevant(config: LinkConfig) -> LinkConfig:
        return config.up_to_amplifier()

    def probe(self, link: Link) -> Probe[PaprCounts]:
        return PaprProbe(self.transmitter(link), link.grid.samples(self.oversampling))


class ExactPapr(RandomPapr):
    kind = "exact PAPR"

    def probe(self, link: Link) -> ExactPaprProbe:
        assert link.scheme.code is not None
        if stages := self.transmitter(link).stages:
            raise InputError(
                f"method = 'exact' lists a code's own words, which {stages[0].name} changes: "
                "use method = 'monte_carlo'"
            )
        return ExactPaprProbe(link.scheme.code, link.grid.samples(self.oversampling))


class Spectrum(WaveformMeasurement[SpectrumCounts]):
    kind, counts_type = "spectrum", SpectrumCounts

    @staticmethod
    def relevant(config: LinkConfig) -> LinkConfig:
        return config.up_to_antenna()

    def probe(self, link: Link) -> SpectrumProbe:
        return SpectrumProbe(self.transmitter(link), self.oversampling)


@dataclass(frozen=True)
class HandsetSpectrum(Spectrum):
    kind, counts_type = "spectrum and tones", HandsetCounts

    reach: int = 0
    """Half of the channel's tones."""

    def probe(self, link: Link) -> HandsetProbe:
        return HandsetProbe(self.transmitter(link), self.oversampling, self.reach)


@dataclass(frozen=True)
class TrialMeasurement(WaveformMeasurement[AnyCounts]):
    """Trials against limits. `limits` and `spectrum` are those sections, as tables."""

    limits: dict[str, Any]
    spectrum: dict[str, Any]

    @staticmethod
    def relevant(config: LinkConfig) -> LinkConfig:
        return config.up_to_antenna()

    def _limits(self, link: Link) -> Limits:
        return Limits(
            LimitsSettings(**self.limits), SpectrumSettings(**self.spectrum), link.transmitter
        )


@dataclass(frozen=True)
class CrestTuning(TrialMeasurement[TuningCounts]):
    kind, counts_type = "crest tuning", TuningCounts

    request: dict[str, Any]
    """A `TuningRequest`."""

    def probe(self, link: Link) -> TuningProbe:
        request = TuningRequest(**self.request)
        return TuningProbe(self.transmitter(link), self.oversampling, self._limits(link), request)


class BackoffTrials(TrialMeasurement[BackoffCounts]):
    kind, counts_type = "back-off trials", BackoffCounts

    def probe(self, link: Link) -> BackoffProbe:
        return BackoffProbe(self.transmitter(link), self.oversampling, self._limits(link))


@dataclass(frozen=True)
class MprTrials(TrialMeasurement[MprCounts]):
    kind, counts_type = "MPR map", MprCounts

    shifts: list[int]
    """In resource blocks from the link's own allocation."""

    def probe(self, link: Link) -> MprProbe:
        return MprProbe(self.transmitter(link), self.oversampling, self._limits(link), self.shifts)


@dataclass(frozen=True)
class MonteCarloErrors(Measurement[ErrorCounts]):
    """The error rates at one noise level. `revision` is the link's."""

    kind, counts_type = "monte_carlo", ErrorCounts

    ebn0_db: float
    esn0_db: float
    revision: int = 1

    def probe(self, link: Link) -> Probe[ErrorCounts]:
        return ErrorProbe(link, self.esn0_db)

    def as_record(self) -> dict[str, Any]:
        record = super().as_record()
        if self.revision == 1:  # as with any default, it stays out of the identity
            del record["revision"]
        return record


class ImportanceErrors(MonteCarloErrors):
    kind, counts_type = "importance", WeightedErrorCounts

    def probe(self, link: Link) -> ImportanceProbe:
        return ImportanceProbe(link, self.esn0_db)


MEASUREMENTS: dict[str, Any] = {
    each.kind: each
    for each in (
        RandomPapr,
        ExactPapr,
        Spectrum,
        HandsetSpectrum,
        MprTrials,
        CrestTuning,
        BackoffTrials,
        MonteCarloErrors,
        ImportanceErrors,
    )
}


def read_measurement(record: dict[str, Any]) -> Measurement:
    keys = dict(record)
    if (kind := keys.pop("kind")) not in MEASUREMENTS:
        raise InputError(f"unknown measurement {kind!r}: upgrade sncsim")
    return MEASUREMENTS[kind](**keys)
