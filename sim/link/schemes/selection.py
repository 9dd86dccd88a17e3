"""Schemes `slm` and `pts`: send the rotated copy with the lowest peak, and its index.

Selected mapping is from Bäuml, Fischer and Huber (1996), and partial transmit sequences are from
Müller and Huber (1997).
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.fft import PeakMeter
from sim.core.random import fixed_words
from sim.core.settings import Whole
from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply, to_rows, to_tiles, weigh
from sim.link.modulation.equaliser import matched_filter
from sim.link.modulation.llr import Soft
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.schemes.base import Scheme
from sim.link.schemes.mcs import McsSettings
from sim.link.schemes.uncoded import ModulatedSettings, Uncoded, select_tones
from sim.sequences.arguments import unit_roots

_MAX_CANDIDATES = 1024
_CHUNK_FACTORS = 2**18  # complex factors in memory at a time
# From these sizes on, it pays to abandon a candidate before all its samples are computed.
_EARLY_EXIT_TONES, _EARLY_EXIT_CANDIDATES = 1024, 64


class Selection(Scheme):
    """Sends the best of `count` candidates, with its index as side information.

    The index is repeated BPSK on tones of its own, spread over the mask. So it costs rate and
    energy, and can be received wrongly.

    `phase_indices` returns each candidate's rotation of each tone, in steps of 2π/`phases`. That
    table can be large, so it is made on first use, and its rows become complex a few at a time.
    """

    def __init__(
        self,
        settings: "SelectionSettings",
        grid: Grid,
        count: int,
        phases: int,
        phase_indices: Callable[[], NDArray[np.uint8]],
    ) -> None:
        self.tones, self.count, self.phase_indices = grid.tones, count, phase_indices
        self.roots = unit_roots(phases).astype(np.complex64)
        width = (count - 1).bit_length()
        sides = width * settings.side_tones_per_bit
        if sides >= len(self.tones):
            raise InputError(
                f"the index of {count} candidates needs {sides} of the {len(self.tones)} tones: "
                "use fewer candidates, or lower side_tones_per_bit"
            )
        self.side = ((np.arange(sides) + 0.5) * len(self.tones) / sides).astype(int)
        self.data = np.setdiff1d(np.arange(len(self.tones)), self.side)
        self.inner = Uncoded(settings.modulation, self.tones[self.data])
        self.payload, self.point_bits = self.inner.payload, self.inner.point_bits
        self.samples = grid.samples(settings.oversampling)
        self.transmit_seconds = 1e-9 * self.samples * count

    @cached_property
    def meter(self) -> PeakMeter:
        return PeakMeter(self.tones, self.samples)

    @cached_property
    def signs(self) -> NDArray[np.float32]:
        """What each candidate sends on the side tones."""
        places = np.arange(len(self.side)) % (self.count - 1).bit_length()
        return (1 - 2 * (np.arange(self.count)[:, None] >> places & 1)).astype(np.float32)

    def patterns(self, chosen: slice | NDArray) -> NDArray[np.complex64]:
        """The factor on each tone for the `chosen` candidates, as (candidates, tones)."""
        rows = self.roots.take(self.phase_indices()[chosen])
        rows[:, self.side] = self.signs[chosen]
        return rows

    def _rotated(self, x: Tiles, chosen: NDArray, back: bool = False) -> Tiles:
        """Each symbol times the pattern of its own candidate, or times its conjugate."""
        return multiply(x, to_tiles(self.patterns(chosen)), back)

    def _chunks(self) -> list[slice]:
        """All candidates, in groups whose patterns take little memory."""
        step = max(_CHUNK_FACTORS // len(self.tones), 1)
        return [slice(first, first + step) for first in range(0, self.count, step)]

    def _unrotated(self, data: Words) -> Tiles:
        points = self.inner.transmit(data)
        plain = np.zeros((len(data), len(self.tones), *points.shape[2:]), np.float32)
        plain[:, self.data], plain[:, self.side, 0] = points, 1
        return plain

    def transmit(self, data: Words) -> Tiles:
        plain = self._unrotated(data)
        patterns = (pattern for chunk in self._chunks() for pattern in self.patterns(chunk))
        lowest, peaks = np.full((len(data), LANES), np.inf, np.float32), []
        for pattern in patterns:
            peaks.append(self._peak(weigh(plain, pattern), lowest))
            lowest = np.minimum(lowest, peaks[-1])
        return self._rotated(plain, np.argmin(peaks, axis=0).ravel())

    @cached_property
    def _partial_meters(self) -> list[PeakMeter]:
        """A meter for each polyphase component of the samples; none where that would not pay."""
        small = len(self.tones) < _EARLY_EXIT_TONES or self.count < _EARLY_EXIT_CANDIDATES
        if self.meter.full is not None or small:
            return []
        meters = [copy(self.meter) for _ in self.meter.ramps]
        for meter, ramp in zip(meters, self.meter.ramps, strict=True):
            meter.ramps = ramp[None]
        return meters

    def _peak(self, x: Tiles, lowest: NDArray) -> NDArray[np.float32]:
        """Each symbol's peak power. A tile stops early once all its peaks exceed `lowest`."""
        if not self._partial_meters:
            return self.meter.peak(x)
        peak = np.zeros_like(lowest)
        for tile in (slice(t, t + 1) for t in range(len(x))):
            for meter in self._partial_meters:
                peak[tile] = np.maximum(peak[tile], meter.peak(x[tile]))
                if (peak[tile] > lowest[tile]).all():
                    break
        return peak

    def _derotated(
        self, received: Tiles, gains: Tiles | None
    ) -> tuple[Tiles, Tiles | None, NDArray]:
        """Return the data tones with the likeliest rotation undone, their gains, and all scores."""
        matched = matched_filter(received, gains)
        scores = to_rows(matched.take(self.side, axis=1)).real @ self.signs.T
        restored = self._rotated(received, scores.argmax(axis=1), back=True)
        return *select_tones(self.data, restored, gains), scores

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.inner.receive(*self._derotated(received, gains)[:2], noise)

    def decided_values(self, received: Tiles, gains: Tiles, noise: float) -> Tiles:
        """It keeps the received rotation, as one wrong bit may make `transmit` pick another."""
        values, on_data, scores = self._derotated(received, gains)
        plain = self._unrotated(self.inner.receive(values, on_data, noise))
        return self._rotated(plain, scores.argmax(axis=1))

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        return self.inner.points(*self._derotated(received, gains)[:2], noise)

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        """Log-likelihood ratios that allow for a wrongly received index.

        As a heuristic, each bit's tanh(LLR/2) is scaled by the expected agreement between its
        tone's true and chosen rotations.
        """
        values, on_data, scores = self._derotated(received, gains)
        relative = (scores - scores.max(axis=1, keepdims=True)).astype(float)
        posteriors = np.exp(relative * (2 / noise))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        mean = sum(
            posteriors[:, chunk] @ self.patterns(chunk)[:, self.data] for chunk in self._chunks()
        )
        likeliest = self.patterns(scores.argmax(axis=1))[:, self.data]
        agreement = (mean * likeliest.conj()).real.clip(0, 1)
        reliability = agreement.reshape(len(values), LANES, -1).swapaxes(1, 2)
        reliability = reliability.repeat(self.bits // len(self.data), axis=1)
        soft = self.inner.soft_bits(values, on_data, noise)
        capped = 2 * np.arctanh(reliability * np.tanh(soft / 2.0) * (1 - 1e-12))
        return np.where(reliability > 1 - 1e-6, soft, capped).astype(np.float32)

    def facts(self) -> dict[str, Any]:
        return {"side_information_tones": len(self.side)}


class SelectionSettings(McsSettings, ModulatedSettings):
    side_tones_per_bit: Annotated[Whole, Field(ge=1)] = 2
    """The number of tones that carry each bit of the chosen candidate's index."""
    oversampling: Oversampling = 4
    """The oversampling at which the transmitter compares the peaks."""


class SlmSettings(SelectionSettings):
    """Selected mapping: each candidate rotates every tone by a fixed random multiple of 90°."""

    type: Literal["slm"] = "slm"
    candidates: Annotated[Whole, Field(ge=2, le=_MAX_CANDIDATES)] = 4
    """The number of candidates. The first one leaves the data unchanged."""

    def build(self, grid: Grid) -> Scheme:
        phase_indices = partial(_slm_phase_indices, self.candidates, len(grid.tones))
        return Selection(self, grid, self.candidates, 4, phase_indices)


class PtsSettings(SelectionSettings):
    """Partial transmit sequences: every choice of one phase for each band of tones is tried."""

    type: Literal["pts"] = "pts"
    subblocks: Annotated[Whole, Field(ge=2, le=11)] = 4
    """The number of bands of adjacent tones. The first band is never rotated."""
    phases: Annotated[Whole, Field(ge=2, le=64)] = 2
    """The number of evenly spaced phases that each band may take."""

    def build(self, grid: Grid) -> Scheme:
        count = self.phases ** (self.subblocks - 1)
        if count > _MAX_CANDIDATES:
            raise InputError(
                f"phases = {self.phases} and subblocks = {self.subblocks} give over "
                f"{_MAX_CANDIDATES} candidates: lower one of them"
            )
        phase_indices = partial(_pts_phase_indices, self.phases, self.subblocks, len(grid.tones))
        return Selection(self, grid, count, self.phases, phase_indices)


@lru_cache(maxsize=8)
def _slm_phase_indices(candidates: int, tones: int) -> NDArray[np.uint8]:
    """Random multiples of 90°: the top two bits of each of `fixed_uniform`'s numbers."""
    highest = fixed_words("slm", candidates * tones).view(np.uint8)[3::4].reshape(-1, tones)
    phase_indices = highest >> np.uint8(6)
    phase_indices[0] = 0
    return phase_indices


@lru_cache(maxsize=8)
def _pts_phase_indices(phases: int, subblocks: int, tones: int) -> NDArray[np.uint8]:
    choices = np.array(list(product([0], *[range(phases)] * (subblocks - 1))), np.uint8)
    return choices.take(np.arange(tones) * subblocks // tones, axis=1)
