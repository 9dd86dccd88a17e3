"""The transmitter's stages, in the order that the modulator's samples meet them."""

from typing import NamedTuple

from sim.link.config import LinkConfig
from sim.link.ofdm.grid import Grid
from sim.link.plugins.stage import user_stages
from sim.link.schemes.base import Scheme
from sim.link.stage import TransmitStage
from sim.link.transmitter.amplifier import Amplifier


class TransmitStages(NamedTuple):
    baseband: list[TransmitStage]
    """PAPR is measured after these."""
    amplification: list[TransmitStage]
    """Eb is measured after these."""
    antenna: list[TransmitStage]


def transmit_stages(config: LinkConfig, grid: Grid, scheme: Scheme) -> TransmitStages:
    amplification = list[TransmitStage]()
    if config.amplifier:
        amplification.append(Amplifier(config.amplifier, grid, scheme.oversampling))
    return TransmitStages(
        baseband=user_stages(config.stages_at("transmitter")),
        amplification=amplification,
        antenna=user_stages(config.stages_at("antenna")),
    )
