"""Plain OFDM: one independent constellation point on every allowed tone."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sim.core.tiles import Tiles
from sim.link.modulation.constellations import (
    BITS_PER_TONE,
    NR_MODULATIONS,
    Modulation,
    constellation,
    tone_payload,
)
from sim.link.modulation.equaliser import equalise
from sim.link.modulation.llr import Soft, point_llrs
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import NrWaveform, Scheme, SchemeSettings
from sim.link.schemes.mcs import McsSettings


class Uncoded(Scheme):
    modulation: str
    per_tone = True

    def __init__(self, modulation: str, tones: NDArray[np.int64]) -> None:
        self.modulation, self.tones = modulation, tones
        self.payload = tone_payload(modulation, len(tones))
        self.point_bits = BITS_PER_TONE[modulation]
        self.nr_waveform = NrWaveform(False, modulation) if modulation in NR_MODULATIONS else None

    def transmit(self, data: Words) -> Tiles:
        return constellation(self.modulation).map(data, len(self.tones))

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return constellation(self.modulation).decide(equalise(received, gains))

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        return point_llrs(self.modulation, received, gains, noise)

    def facts(self) -> dict[str, Any]:
        depth = BITS_PER_TONE[self.modulation]
        distance = 2 * np.sin(np.pi / 2**depth) if depth % 2 else (6 / (2**depth - 1)) ** 0.5
        return {"min_distance": float(distance), "min_hamming_distance": 1}


def select_tones(
    places: NDArray, received: Tiles, gains: Tiles | None
) -> tuple[Tiles, Tiles | None]:
    """What was received at some places among the tones, and the gains there."""
    return received.take(places, axis=1), None if gains is None else gains.take(places, axis=1)


class ModulatedSettings(SchemeSettings):
    modulation: Modulation = "qpsk"
    """The constellation on each data tone."""


class UncodedSettings(McsSettings, ModulatedSettings):
    """One constellation point on every allowed tone."""

    type: Literal["uncoded", "ofdm"] = "uncoded"

    def build(self, grid: Grid) -> Scheme:
        return Uncoded(self.modulation, grid.tones)
