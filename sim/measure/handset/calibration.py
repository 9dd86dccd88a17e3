"""3GPP's way to give any amplifier a power in dBm.

Its studies scale the amplifier until one signal just meets the ACLR with 1 dB of power reduction:
DFT-spread QPSK on the lowest 100 resource blocks of a 20 MHz channel at 15 kHz.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sim.codes.presets import PRESETS
from sim.core.errors import InputError
from sim.core.random import Stream
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.config import LinkConfig
from sim.link.ofdm.grid import Grid
from sim.link.schemes.dft_spread import DftSpread
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.density import Density
from sim.measure.handset import rules
from sim.measure.spectrum import SpectrumProbe, SpectrumSettings

MPR_DB = 1.0
_PLAN, _RESOURCE_BLOCKS = PRESETS["NR-20-15"], 100
_SYMBOLS = 256
_BACKOFFS_DB, _TOLERANCE_DB = (24.0, 12.0, 8.0, 4.0, 0.0, -6.0, -20.0), 0.005  # at the input


class PowerScale(NamedTuple):
    saturated_dbm: float
    """At the antenna."""
    output_backoff_db: float
    """Of the calibration signal."""


_found: dict[tuple, PowerScale] = {}


def power_scale(amplifier: AmplifierSettings, sample_rate_hz: float) -> PowerScale:
    """The amplifier alone counts. One with memory meets the signal at this FFT's sample rate."""
    settings = amplifier.with_backoff(0.0)
    key = (
        settings.model_dump_json(),
        settings.plugin and settings.plugin.fingerprint,
        settings.has_memory and sample_rate_hz,
    )
    if key not in _found:
        backoff = round(_output_backoff_db(settings, sample_rate_hz), 2)
        _found[key] = PowerScale(round(rules.POWER_DBM - MPR_DB + backoff, 2), backoff)
    return _found[key]


def _output_backoff_db(amplifier: AmplifierSettings, sample_rate_hz: float) -> float:
    from scipy.optimize import brentq

    grid = Grid(
        rules.Allocation(_PLAN, np.arange(_RESOURCE_BLOCKS)).tones,
        fft_size=_PLAN.fft_size,
        cyclic_prefix=_PLAN.cyclic_prefix,
        window=_PLAN.cyclic_prefix // 2,  # so that OFDM's own sidelobes hardly count
        spacing_hz=sample_rate_hz / _PLAN.fft_size,
    )
    scheme = DftSpread("qpsk", grid.tones, None)
    channels = SpectrumSettings().in_channel_of(_PLAN, grid).bands(grid)

    @cache
    def measured(input_backoff_db: float) -> tuple[float, float]:
        """The margin to the ACLR, and the output back-off."""
        sender = Transmitter(
            grid, scheme, LinkConfig(amplifier=amplifier.with_backoff(input_backoff_db))
        )
        probe = SpectrumProbe(sender, max(4, sender.rates.highest_fixed))
        density = Density(probe.count(Stream("power scale"), 0, _SYMBOLS).density, grid)
        assert sender.amplifier is not None
        return density.aclr(channels) - rules.ACLR_DB, sender.amplifier.point.output_backoff_db

    failing = next((i for i, db in enumerate(_BACKOFFS_DB) if measured(db)[0] < 0), None)
    if not failing:
        raise InputError(
            f"the amplifier cannot be calibrated, as the calibration signal "
            f"{'meets' if failing is None else 'misses'} an ACLR of {rules.ACLR_DB:g} dB at any "
            "back-off: give its saturated power at the antenna, as saturated_dbm in [limits]"
        )
    ends = _BACKOFFS_DB[failing], _BACKOFFS_DB[failing - 1]
    return measured(brentq(lambda db: measured(db)[0], *ends, xtol=_TOLERANCE_DB))[1]
