"""Schemes `clipped` and `tone_reservation`, which both lower the PAPR by clipping and filtering."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sim.core.errors import InputError
from sim.core.jit import kernel
from sim.core.random import fixed_uniform
from sim.core.settings import Whole
from sim.core.simd import LANES, load, minimum, store, where
from sim.core.tiles import Tiles, energy
from sim.link.amplifiers.envelope_maps import EnvelopeMap
from sim.link.modulation.equaliser import equalise
from sim.link.modulation.llr import Soft, whitened
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.grid_settings import Oversampling
from sim.link.schemes.base import Scheme
from sim.link.schemes.mcs import McsSettings
from sim.link.schemes.uncoded import ModulatedSettings, Uncoded, select_tones

Iterations = Annotated[Whole, Field(ge=1, le=100)]
ClipRatio = Annotated[float, Field(ge=-10, le=20)]

_TONES_PER_RESERVED = 12  # by default
# The reserved tones hold only their share of a pulse, so the step is scaled by the inverse of that
# share, and by this factor. Much over 1.5, it overshoots.
_STEP_FACTOR = 1.25
_RARE_CLIPPING_DB = 9  # above it, the distortion may be as small as rounding


class ClippingScheme(Scheme):
    """What both schemes share: a clipping level, and a measured mean energy."""

    inner: Uncoded
    unit_power, per_tone = False, True

    def __init__(self, settings: "ClippedSettings | ReservationSettings", grid: Grid) -> None:
        self.tones, self.payload = grid.tones, self.inner.payload
        self.point_bits = self.inner.point_bits
        self.size, self.iterations = grid.samples(settings.oversampling), settings.iterations
        self.level = (
            10 ** (settings.clip_ratio_db / 20) * (len(self.inner.tones) / len(self.tones)) ** 0.5
        )
        self.transmit_seconds = 4e-9 * self.size * self.iterations

    @cached_property
    def energy(self) -> float:
        sent = plain = 0.0
        for data in self.typical_batches(self.size):
            sent += energy(self.transmit(data)).sum(dtype=float)
            plain += energy(self.inner.transmit(data)).sum(dtype=float)
        return float(len(self.inner.tones) * sent / plain)


class Clipped(ClippingScheme):
    """Repeated clipping and frequency-domain filtering (Armstrong, 2002).

    The output is divided by its Bussgang gain, so the uncoded scheme's receiver serves unchanged.
    """

    def __init__(self, settings: "ClippedSettings", grid: Grid) -> None:
        self.inner = Uncoded(settings.modulation, grid.tones)
        self.nr_waveform = self.inner.nr_waveform
        super().__init__(settings, grid)
        self.revision = int(settings.clip_ratio_db > _RARE_CLIPPING_DB)  # soft bits without noise

    @cached_property
    def _map(self) -> EnvelopeMap:
        return EnvelopeMap(self.tones, self.size, self.tones)

    def _clip_and_filter(self, x: Tiles) -> Tiles:
        for _ in range(self.iterations):
            x = x - self._map.excess(x, self.level)[0]
        return x

    @cached_property
    def _bussgang_gain(self) -> np.float32:
        batches = [self.ideal(data) for data in self.typical_batches(self.size)]
        correlation = sum((self._clip_and_filter(x) * x).sum(dtype=float) for x in batches)
        return np.float32(correlation / sum(energy(x).sum(dtype=float) for x in batches))

    def ideal(self, data: Words) -> Tiles:
        return self.inner.transmit(data)

    def transmit(self, data: Words) -> Tiles:
        return self._clip_and_filter(self.ideal(data)) / self._bussgang_gain

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.inner.receive(received, gains, noise)

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        distortion = max(self.tone_power - 1, 0)  # rounding can leave it under 0
        return self.inner.soft_bits(*whitened(received, gains, noise, noise, distortion), noise)


class Reservation(ClippingScheme):
    """Tone reservation (Tellado, 2000), by gradient descent on the energy over the clipping level.

    The iterate with the lowest peak is sent.
    """

    def __init__(self, settings: "ReservationSettings", grid: Grid) -> None:
        count = len(grid.tones)
        reserved = settings.reserved or max(round(count / _TONES_PER_RESERVED), 1)
        if reserved >= count:
            raise InputError(f"reserved = {reserved}: leave some of the {count} tones for data")
        # Evenly spaced tones would repeat each cancelling pulse within the symbol.
        order = np.argsort(fixed_uniform("reservation", count))
        self.reserved, self.data = np.sort(order[:reserved]), np.sort(order[reserved:])
        self.inner = Uncoded(settings.modulation, grid.tones[self.data])
        super().__init__(settings, grid)
        self.step = np.float32(_STEP_FACTOR * count / reserved)

    @cached_property
    def _map(self) -> EnvelopeMap:
        return EnvelopeMap(self.tones, self.size, self.tones[self.reserved])

    def transmit(self, data: Words) -> Tiles:
        points = self.inner.transmit(data)
        x = np.zeros((len(data), len(self.tones), *points.shape[2:]), np.float32)
        x[:, self.data] = points
        best, lowest = x[:, self.reserved].copy(), np.full((len(x), LANES), np.inf, np.float32)
        for _ in range(self.iterations + 1):
            excess, peaks = self._map.excess(x, self.level)
            _gradient_step(x, self.reserved, excess, peaks, self.step, best, lowest)
        x[:, self.reserved] = best
        return x

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.inner.receive(*select_tones(self.data, received, gains), noise)

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> Soft:
        return self.inner.soft_bits(*select_tones(self.data, received, gains), noise)

    def decided_values(self, received: Tiles, gains: Tiles, noise: float) -> Tiles:
        """One wrong bit would change every reserved tone, so those are taken as they come."""
        values = equalise(received, gains)
        values[:, self.data] = self.inner.transmit(self.receive(received, gains, noise))
        return values

    def facts(self) -> dict[str, Any]:
        return {"reserved_tones": len(self.reserved)}


@kernel
def _gradient_step(
    x: Tiles, reserved: Any, excess: Tiles, peaks: Any, step: float, best: Tiles, lowest: Any
) -> None:
    """Keep the reserved tones' values where their peak is the lowest yet, then take a step."""
    for t in range(len(x)):
        better = load(peaks, t) < load(lowest, t)
        store(lowest, t, minimum(load(peaks, t), load(lowest, t)))
        for j, k in enumerate(reserved):
            store(best, t, j, where(better, load(x, t, k), load(best, t, j)))
            store(x, t, k, load(x, t, k) - load(excess, t, j) * step)


class ClippedSettings(McsSettings, ModulatedSettings):
    """Clipping and filtering. The filter empties every tone outside the mask."""

    type: Literal["clipped"] = "clipped"
    clip_ratio_db: ClipRatio = 4.0
    """The clipping level over the mean power of the data."""
    iterations: Iterations = 2
    """How often to clip and filter. Filtering regrows the peaks, so more passes lower them."""
    oversampling: Oversampling = 4
    """The oversampling at which the signal is clipped."""

    def build(self, grid: Grid) -> Scheme:
        return Clipped(self, grid)


class ReservationSettings(McsSettings, ModulatedSettings):
    """Tone reservation. The reserved tones carry no data, and their energy counts in Eb."""

    type: Literal["tone_reservation"] = "tone_reservation"
    reserved: Annotated[Whole, Field(ge=1)] | None = None
    """The number of reserved tones. They lie at fixed random places. Default: one in twelve."""
    clip_ratio_db: ClipRatio = 6.0
    """The target level of the peaks, over the mean power of the data."""
    iterations: Iterations = 8
    """The number of gradient steps for each symbol."""
    oversampling: Oversampling = 4
    """The oversampling at which the peaks are found."""

    def build(self, grid: Grid) -> Scheme:
        return Reservation(self, grid)
