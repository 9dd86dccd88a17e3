"""The transmitter's stages, in the order that the modulator's samples meet them."""

from typing import NamedTuple

from sim.core.errors import InputError
from sim.link.config import LinkConfig
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.plugins.stage import user_stages
from sim.link.schemes.base import Scheme
from sim.link.stage import TransmitStage
from sim.link.transmitter.amplifier import Amplifier
from sim.link.transmitter.crest_reduction import CrestReduction
from sim.link.transmitter.iq_imbalance import IqImbalance
from sim.link.transmitter.phase_noise import PhaseNoise
from sim.link.transmitter.predistorter import InversePredistorter, PolynomialPredistorter

_SECONDS_PER_SAMPLE = {"inverse": 2e-8, "polynomial": 2e-7}


class TransmitStages(NamedTuple):
    baseband: list[TransmitStage]
    """PAPR is measured after these."""
    amplification: list[TransmitStage]
    """Eb is measured after these."""
    antenna: list[TransmitStage]


def transmit_stages(
    config: LinkConfig, grid: Grid, scheme: Scheme, frame: FrameFormat
) -> TransmitStages:
    baseband = user_stages(config.stages_at("transmitter"))
    rate = scheme.oversampling
    if config.crest_reduction:
        usable = grid.without(scheme.inner_scheme.guard_tones)
        baseband.insert(0, CrestReduction(config.crest_reduction, usable, frame, rate))
        rate = baseband[0].oversampling
    amplification = _amplification(config, grid, rate)
    return TransmitStages(baseband, amplification, user_stages(config.stages_at("antenna")))


def _amplification(config: LinkConfig, grid: Grid, rate: int) -> list[TransmitStage]:
    """Each of these stages works at `rate` or more, which is the oversampling of their input."""
    stages, amplifier = list[TransmitStage](), None
    if config.predistorter:
        rate = max(rate, config.predistorter.oversampling)
    if config.amplifier:
        # On a predistorter's own samples the two would cancel, which no real amplifier does.
        between = config.predistorter and not config.amplifier.has_memory
        amplifier = Amplifier(config.amplifier, grid, 2 * rate if between else rate)
    if config.predistorter:
        stages.append(_predistorter(config, amplifier, grid, rate))
    if config.iq_imbalance:
        stages.append(IqImbalance(config.iq_imbalance, rate))
    if config.phase_noise:
        stages.append(PhaseNoise(config.phase_noise, grid, rate))
    return [*stages, amplifier] if amplifier else stages


def _predistorter(
    config: LinkConfig, amplifier: Amplifier | None, grid: Grid, rate: int
) -> TransmitStage:
    settings = config.predistorter
    if settings is None or amplifier is None:
        raise InputError("[predistorter] needs an [amplifier]: add one, or remove [predistorter]")
    stage: TransmitStage
    if settings.type == "inverse":
        stage = InversePredistorter(settings, amplifier.settings, rate)
    else:
        stage = PolynomialPredistorter(
            settings, amplifier.settings, rate, amplifier.oversampling, amplifier.rate_hz
        )
    stage.seconds = _SECONDS_PER_SAMPLE[settings.type] * grid.length * rate
    return stage
