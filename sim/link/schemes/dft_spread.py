"""Scheme `dft_spread`, with 5G NR's π/2-BPSK and spectrum shaping."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.fft import Transform
from sim.core.settings import one_of
from sim.core.tiles import Tiles, unit_gains, weigh
from sim.link.modulation.constellations import BITS_PER_TONE, HALF_PI, NR_MODULATIONS
from sim.link.modulation.equaliser import equalise, matched_filter
from sim.link.modulation.llr import Soft
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import NrWaveform, Scheme
from sim.link.schemes.mcs import McsSettings
from sim.link.schemes.uncoded import Uncoded


class DftSpread(Scheme):
    """DFT-spread OFDM, which is the transform precoding of 3GPP TS 38.211, 6.3.1.4.

    `taps` filter the points cyclically before the DFT, which is the same as weighting the tones.
    """

    def __init__(self, modulation: str, tones: NDArray[np.int64], taps: list[float] | None) -> None:
        self.inner, count = Uncoded(modulation.removeprefix("pi/2-"), tones), len(tones)
        self.tones, self.payload = tones, self.inner.payload
        index = np.arange(count)
        self.spread = Transform(count, index, index, scale=count**-0.5)
        self.despread = Transform(count, index, index, scale=count**-0.5, inverse=True)
        self.transmit_seconds = self.receive_seconds = 1e-8 * count
        self.weights = None if taps is None else _weights(taps, count)
        self.point_bits = self.inner.point_bits
        if modulation in NR_MODULATIONS:
            self.nr_waveform = NrWaveform(True, modulation, self.weights)
        self.rotations = self.mirror = None
        if modulation == HALF_PI:  # 3GPP TS 38.211, 5.1.1
            self.rotations = ((1 + 1j) / 2**0.5 * 1j ** (index % 2)).astype(np.complex64)
            # Real data put the same value, conjugated, on two tones.
            self.mirror = None if count % 2 else (count // 2 - index) % count

    def transmit(self, data: Words) -> Tiles:
        points = self.inner.transmit(data)
        values = self.spread(points if self.rotations is None else weigh(points, self.rotations))
        return values if self.weights is None else weigh(values, self.weights)

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        return self._equalised(received, gains, noise)[0]

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.inner.receive(self.points(received, gains, noise), None, noise)

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        points, error_power = self._equalised(received, gains, noise)
        scale = np.float32(np.maximum(error_power, 1e-9) ** -0.5)
        return self.inner.soft_bits(points * scale, unit_gains(*points.shape[:2]) * scale, 1)

    def _equalised(
        self, received: Tiles, gains: Tiles | None, noise: float
    ) -> tuple[Tiles, NDArray | float]:
        """The unbiased MMSE points, and the noise power that they have in each symbol."""
        if self.weights is not None:
            gains = unit_gains(*received.shape[:2]) if gains is None else gains
            gains = weigh(gains, self.weights)
        if gains is None:
            return self._despread(received), noise
        if self.mirror is None:
            points = self._despread(equalise(received, gains, noise))
            bias = equalise(gains, gains, noise)[:, :, :1].mean(axis=1, keepdims=True)
        else:  # widely linear MMSE (Picinbono and Chevalier, 1995): a tone and its mirror combine
            powers = (gains**2).sum(axis=2, keepdims=True)
            powers += powers[:, self.mirror]
            inverse = 2 / (powers + np.float32(noise + 1e-30))
            points = self._despread(matched_filter(received, gains) * inverse)
            bias = (powers * inverse).mean(axis=1, keepdims=True) / 2
        bias = np.maximum(bias, 1e-20)
        points /= bias  # MMSE shrinks the points, which would bias QAM decisions
        return points, (1 - bias) / bias * (1 if self.mirror is None else 2)

    def _despread(self, values: Tiles) -> Tiles:
        points = self.despread(values)
        return points if self.rotations is None else weigh(points, self.rotations.conj())


def _weights(taps: list[float], count: int) -> NDArray[np.complex64]:
    """The taps' response on each tone, with unit mean power and no delay."""
    delays = np.arange(len(taps)) - len(taps) // 2
    scaled = np.array(taps) / (np.abs(taps).max() or 1)
    response = np.exp(-2j * np.pi * np.outer(np.arange(count), delays) / count) @ scaled
    power = np.mean(np.abs(response) ** 2)
    if len(taps) > count or power < 1e-12:
        raise InputError(
            f"shaping_taps = {taps}: give at most {count} taps that are not all 0, "
            "such as [-0.28, 1, -0.28]"
        )
    return (response / power**0.5).astype(np.complex64)


class DftSpreadSettings(McsSettings):
    """DFT-spread OFDM over every allowed tone, with an MMSE equaliser."""

    type: Literal["dft_spread"] = "dft_spread"
    modulation: Annotated[str, one_of([*BITS_PER_TONE, HALF_PI])] = "qpsk"
    """The constellation before spreading."""
    shaping_taps: Annotated[list[float], Field(min_length=2, max_length=64)] | None = None
    """A filter that shapes the spectrum, such as [-0.28, 1, -0.28]. The receiver knows it."""

    @property
    def spreads(self) -> bool:
        return True

    def build(self, grid: Grid) -> Scheme:
        return DftSpread(self.modulation, grid.tones, self.shaping_taps)
