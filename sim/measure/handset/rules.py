"""The figures of 3GPP TS 38.101-1 for power class 3, and the channel that they apply to."""

from dataclasses import dataclass
from math import ceil, log10
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sim.codes.presets import BLOCK_TONES, PRESETS, Preset
from sim.codes.tones import format_tones
from sim.core.errors import InputError
from sim.link.modulation.constellations import HALF_PI
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import NrWaveform

NAME = "NR-UE"
POWER_DBM, ACLR_DB = 23.0, 30.0
RESOLUTION_DB = 0.1
"""Of a searched power: the back-off's step, and the noise of a measured spectrum."""
RIPPLE_DB = 4.0
SHAPED_RIPPLE_DB = 6.0, 14.0
"""For shaped π/2-BPSK: over the middle half of the allocation, and over all of it."""
_IMAGE_DB = _CARRIER_DB = -28.0  # for a power over 10 dBm
_IN_BAND_FLOOR_DB = -30.0

# Table 6.4.2.1-1, by the most bits in a point.
_EVM = {1: 0.3, 2: 0.175, 4: 0.125, 6: 0.08, 8: 0.035}

# Table 6.2.2-1, for an edge, an outer and an inner allocation, by whether the waveform is spread.
# π/2-BPSK has the row for Release 15's pilots, without the power boost.
_ALLOWED_MPR_DB = {
    (True, HALF_PI): (0.5, 0.5, 0.0),
    (True, "qpsk"): (1.0, 1.0, 0.0),
    (True, "16qam"): (2.0, 2.0, 1.0),
    (True, "64qam"): (2.5, 2.5, 2.5),
    (True, "256qam"): (4.5, 4.5, 4.5),
    (False, "qpsk"): (3.0, 3.0, 1.5),
    (False, "16qam"): (3.0, 3.0, 2.0),
    (False, "64qam"): (3.5, 3.5, 3.5),
    (False, "256qam"): (6.5, 6.5, 6.5),
}
_HALF_PI_EDGE_IN_3_MHZ_DB = 1.0
_POSITIONS = "edge", "outer", "inner"


def evm_limit_db(point_bits: int) -> float:
    """A constellation that NR lacks gets the limit of the next larger one."""
    return 20 * log10(_EVM[min((bits for bits in _EVM if bits >= point_bits), default=max(_EVM))])


class MaskRow(NamedTuple):
    """Of the emission mask. The offsets are from the channel's edge."""

    from_mhz: float
    to_mhz: float
    limit_dbm: float
    measured_mhz: float
    """The band in which the power counts. It slides from one offset to the other."""


def emission_mask(channel_mhz: float) -> list[MaskRow]:
    """Table 6.5.2.2-1."""
    near = MaskRow(0, 1, -13, channel_mhz / 100) if channel_mhz < 50 else MaskRow(0, 1, -24, 0.03)
    far = {3: 5, 5: 6}.get(int(channel_mhz), channel_mhz)
    end = {3: 6, 5: 10}.get(int(channel_mhz), channel_mhz + 5)
    rows = near, MaskRow(1, 5, -10, 1), MaskRow(5, far, -13, 1), MaskRow(far, end, -25, 1)
    return [row for row in rows if row.from_mhz < row.to_mhz]


def channel_plan(channel_mhz: float, grid: Grid) -> Preset:
    """The NR channel of this width at the grid's spacing."""
    spacing = grid.spacing_for(f"standard = {NAME!r}")
    if (name := f"NR-{channel_mhz:g}-{spacing / 1e3:g}") not in PRESETS:
        raise InputError(
            f"channel_mhz = {channel_mhz:g} with spacing_hz = {spacing:g} is not an NR channel: "
            'take both from a preset in [grid], such as "NR-20-30"'
        )
    if len(outside := np.setdiff1d(grid.tones, PRESETS[name].tones)):
        raise InputError(
            f"the tones {format_tones(outside)} lie outside the resource blocks of {name}: "
            "remove them, or raise channel_mhz"
        )
    return PRESETS[name]


@dataclass(frozen=True)
class Allocation:
    """Some resource blocks of an NR channel, counted from 0 at the lowest."""

    plan: Preset
    blocks: NDArray[np.int64]

    @classmethod
    def of(cls, plan: Preset, tones: NDArray[np.int64]) -> Self:
        """Every resource block that has one of these tones."""
        return cls(plan, np.unique((tones + plan.last) // BLOCK_TONES))

    @property
    def channel_blocks(self) -> int:
        return 2 * self.plan.last // BLOCK_TONES

    @property
    def tones(self) -> NDArray[np.int64]:
        return self.plan.tones.reshape(-1, BLOCK_TONES)[self.blocks].ravel()

    @property
    def position(self) -> str:
        """Edge, outer or inner, by clause 6.2.2. Its table has no allocation with gaps."""
        total, start, length = self.channel_blocks, int(self.blocks[0]), len(self.blocks)
        if self.blocks[-1] - start >= length:
            return "clusters"
        if length <= 2 and start in (0, total - length):
            return "edge"
        least = max(1, length // 2)
        inner = least <= start <= total - least - length and length <= ceil(total / 2)
        return "inner" if inner else "outer"

    def allowed_mpr_db(self, waveform: NrWaveform | None) -> float | None:
        """The most that a handset may reduce its power, if the table has this case."""
        if waveform is None or (position := self.position) not in _POSITIONS:
            return None
        if (waveform.modulation, position, self.plan.channel_mhz) == (HALF_PI, "edge", 3):
            return _HALF_PI_EDGE_IN_3_MHZ_DB
        return _ALLOWED_MPR_DB[waveform.spread, waveform.modulation][_POSITIONS.index(position)]

    @property
    def distances(self) -> NDArray[np.int64]:
        """The distance of each resource block from the allocation. It is 0 in the gaps too."""
        every = np.arange(self.channel_blocks)
        return np.maximum(np.maximum(self.blocks[0] - every, every - self.blocks[-1]), 0)

    def in_band_limits_db(self, evm_limit_db: float, power_dbm: float) -> NDArray:
        """Each resource block's most power, over the mean allocated one's (table 6.4.2.3-1)."""
        total, length, distances = self.channel_blocks, len(self.blocks), self.distances
        block_dbm = power_dbm - 10 * log10(length)
        floor = max(
            -25 - 10 * log10(total / length),
            -57 + 10 * log10(self.plan.spacing_hz / 15e3) - block_dbm,
        )
        limits = 10 ** (np.maximum(evm_limit_db - 3 - 5 * (distances - 1) / length, floor) / 10)
        limits[total - 1 - self.blocks] += 10 ** (_IMAGE_DB / 10)
        limits[(total - 1) // 2 : total // 2 + 1] += 10 ** (_CARRIER_DB / 10) * length
        return np.where(distances > 0, np.maximum(10 * np.log10(limits), _IN_BAND_FLOOR_DB), np.inf)
