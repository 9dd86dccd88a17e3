"""Quick trials of a transmitter on a few fixed symbols, from which searches predict its needs."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sim.core.random import Stream
from sim.link.stage import TransmitStage
from sim.link.transmitter.amplifier import Amplifier
from sim.link.transmitter.calibration import calibrate_on_stream
from sim.link.transmitter.crest_reduction import CrestReduction
from sim.link.transmitter.stages import TransmitStages
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts, Probe
from sim.measure.frontier import LEAST_BACKOFF_DB, MOST_BACKOFF_DB
from sim.measure.limits import Limits
from sim.measure.spectrum import SpectrumProbe

_BACKOFF_SYMBOLS, _BACKOFF_TRIALS = 256, 10
_USUAL_BACKOFF_DB, _BACKOFF_TOLERANCE_DB = 5.0, 0.05
_FURTHER_BACKOFFS_DB = 0.0, 0.8, 1.8, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0
_NEGLIGIBLE_DISTORTION = 3e-4


class Output(NamedTuple):
    """What a transmitter puts on the scheme's tones."""

    power: float
    """Over the saturated power. With no amplifier, over the peak power."""
    distortion: float
    """Over the part of that power which is signal."""

    @property
    def signal(self) -> float:
        return self.power / (1 + self.distortion)

    def room(self, sinr_db: float) -> float:
        """The ratio of noise to signal at which the SINR, with the distortion, is `sinr_db`."""
        return 10 ** (-sinr_db / 10) - self.distortion

    def esn0_db(self, sinr_db: float) -> float | None:
        """The Es/N0 that gives this SINR in AWGN. None if the distortion alone is too much."""
        room = self.room(sinr_db)
        return float(10 * np.log10((1 + self.distortion) / room)) if room > 0 else None


class TransmitterTrial(NamedTuple):
    output: Output
    input_backoff_db: float
    margins_db: list[float]
    leakage: list[float]
    """The share of the power under each limit on the spectrum."""
    stages: list[TransmitStage]
    """As they were calibrated."""


def stages_at(transmitter: Transmitter, input_backoff_db: float) -> TransmitStages:
    """The transmitter's stages, with its amplifier at another back-off."""
    amplifier = transmitter.config.amplifier
    assert amplifier is not None
    config = replace(transmitter.config, amplifier=amplifier.with_backoff(input_backoff_db))
    return Transmitter(transmitter.grid, transmitter.scheme, config).groups


def try_transmitter(
    spectrum: SpectrumProbe, stages: TransmitStages, limits: Limits, symbols: int
) -> TransmitterTrial:
    """The transmitter of `spectrum`, with these stages in place of its own."""
    sender, scheme = spectrum.transmitter, spectrum.transmitter.scheme
    known, rate = sender.known_symbols, spectrum.oversampling
    calibration, data, samples = calibrate_on_stream(
        stages, scheme, sender.rates, known, rate, symbols
    )
    ready, disturbance = [stage for stage, _ in calibration.stages], calibration.disturbance
    margins, leakage = [], []
    if limits:
        counts = spectrum.measure(data, samples, calibration)
        margins, leakage = limits.margins(counts), limits.leakage(counts)
    saturated, input_backoff_db = _saturation(ready)
    distortion = np.average(disturbance.distortion, weights=disturbance.power_gain)
    output = Output(
        calibration.energy / sender.grid.fft_size / saturated, float(distortion / scheme.tone_power)
    )
    return TransmitterTrial(output, input_backoff_db, margins, leakage, ready)


def _saturation(stages: list[TransmitStage]) -> tuple[float, float]:
    """The saturated power at the scale of the samples, and the input back-off."""
    for stage in stages:
        if isinstance(stage, Amplifier):
            return stage.saturated_power, stage.point.input_backoff_db
    reduction = stages[0]
    assert isinstance(reduction, CrestReduction)
    return float(reduction.level * reduction.scale) ** 2, 0.0


@dataclass(frozen=True, kw_only=True)
class BackoffCounts(Counts):
    """The least back-off within the limits, roughly, and some beyond it. It is one batch."""

    input_backoffs_db: list[float] = field(default_factory=list)
    """Empty if a limit is missed at any back-off."""
    powers: list[float] = field(default_factory=list)
    distortions: list[float] = field(default_factory=list)
    margins_db: list[float] = field(default_factory=list)
    """At the most back-off."""

    @property
    def outputs(self) -> list[Output]:
        return list(map(Output, self.powers, self.distortions))


class BackoffProbe(Probe[BackoffCounts]):
    tiles = 1

    def __init__(self, transmitter: Transmitter, oversampling: int, limits: Limits) -> None:
        self.transmitter, self.limits = transmitter, limits
        self.spectrum = limits.probe(transmitter, oversampling)
        self.seconds = self.spectrum.seconds * _BACKOFF_SYMBOLS * _BACKOFF_TRIALS

    def count(self, stream: Stream, start: int, symbols: int) -> BackoffCounts:
        from scipy.optimize import brentq

        trial = cache(self._trial)

        def margin(backoff: float) -> float:
            return min(trial(backoff).margins_db)

        found = BackoffCounts(symbols=symbols, margins_db=trial(MOST_BACKOFF_DB).margins_db)
        if margin(MOST_BACKOFF_DB) < 0:
            return found
        end = MOST_BACKOFF_DB if margin(_USUAL_BACKOFF_DB) < 0 else LEAST_BACKOFF_DB
        least = LEAST_BACKOFF_DB
        if end == MOST_BACKOFF_DB or margin(end) < 0:
            least = brentq(margin, _USUAL_BACKOFF_DB, end, xtol=_BACKOFF_TOLERANCE_DB)
        for backoff in (least + more for more in _FURTHER_BACKOFFS_DB):
            power, distortion = trial(backoff := min(backoff, MOST_BACKOFF_DB)).output
            found.input_backoffs_db.append(round(backoff, 1))
            found.powers.append(power)
            found.distortions.append(distortion)
            if distortion < _NEGLIGIBLE_DISTORTION or backoff == MOST_BACKOFF_DB:
                break
        return found

    def _trial(self, input_backoff_db: float) -> TransmitterTrial:
        stages = stages_at(self.transmitter, input_backoff_db)
        return try_transmitter(self.spectrum, stages, self.limits, _BACKOFF_SYMBOLS)
