"""Tone plans of 802.11, the LTE downlink and 5G NR, as ns-3, srsRAN and others implement them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BLOCK_TONES = 12  # in a resource block of LTE or NR
_MAX_OCCUPANCY = 0.85  # the largest share of an NR preset's FFT that its tones may fill


class Preset(NamedTuple):
    """A standard's tone plan, with its usual cyclic prefix in samples.

    The tones are ±first..±last, and the pilots are at ± each of `pilots`. If `first` is 0, the
    tones are -last..last - 1, with DC included. Adjacent channels are `channel_mhz` apart. A
    standard that measures their power in another band than the tones' own has `measured_mhz`.
    """

    fft_size: int
    cyclic_prefix: int
    spacing_hz: float
    channel_mhz: float
    first: int
    last: int
    pilots: tuple[int, ...] = ()
    measured_mhz: float | None = None

    @property
    def tones(self) -> NDArray[np.int64]:
        side = np.arange(self.first, self.last + 1)
        return np.r_[-side[::-1], side] if self.first else np.arange(-self.last, self.last)


# Resource blocks by spacing in kHz and bandwidth in MHz: 3GPP TS 38.104, table 5.3.2-1.
# fmt: off
_NR_RESOURCE_BLOCKS = {
    15: {3: 15, 5: 25, 7: 35, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216,
         45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
         60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93,
         80: 107, 90: 121, 100: 135},
}
# fmt: on


def _nr(mhz: int, khz: int, resource_blocks: int) -> Preset:
    """Build an NR preset. Its FFT is the least power of two that the tones fill to at most 85%."""
    size = 1 << int(BLOCK_TONES * resource_blocks / _MAX_OCCUPANCY).bit_length()
    prefix = size * 144 // 2048  # the normal cyclic prefix: 3GPP TS 38.211, clause 5.3.1
    # The ACLR's band is the widest that any spacing fills in this channel, plus one of its tones:
    # 3GPP TS 38.101-1, table 6.5.2.4.1-1.
    least = min(spacing for spacing, row in _NR_RESOURCE_BLOCKS.items() if mhz in row)
    measured = (BLOCK_TONES * _NR_RESOURCE_BLOCKS[least][mhz] + 1) * least / 1e3
    return Preset(size, prefix, khz * 1e3, mhz, 0, BLOCK_TONES * resource_blocks // 2, (), measured)


_LEGACY_WIFI = Preset(64, 16, 312_500.0, 20, 1, 26, (7, 21))

PRESETS = {
    "802.11a": _LEGACY_WIFI,
    "802.11g": _LEGACY_WIFI,
    "802.11a/g": _LEGACY_WIFI,
    "802.11n-20": Preset(64, 16, 312_500.0, 20, 1, 28, (7, 21)),
    "802.11n-40": Preset(128, 32, 312_500.0, 40, 2, 58, (11, 25, 53)),
    "802.11ac-80": Preset(256, 64, 312_500.0, 80, 2, 122, (11, 39, 75, 103)),
    "802.11ax-20-242": Preset(256, 16, 78_125.0, 20, 2, 122, (22, 48, 90, 116)),
    "LTE-DL-1.4": Preset(128, 9, 15_000.0, 1.4, 1, 36),
    "LTE-DL-3": Preset(256, 18, 15_000.0, 3, 1, 90),
    "LTE-DL-5": Preset(512, 36, 15_000.0, 5, 1, 150),
    "LTE-DL-10": Preset(1024, 72, 15_000.0, 10, 1, 300),
    "LTE-DL-15": Preset(1536, 108, 15_000.0, 15, 1, 450),
    "LTE-DL-20": Preset(2048, 144, 15_000.0, 20, 1, 600),
} | {
    f"NR-{mhz}-{khz}": _nr(mhz, khz, resource_blocks)
    for khz, row in _NR_RESOURCE_BLOCKS.items()
    for mhz, resource_blocks in row.items()
}
