"""The figures that the standard limits, from one measurement of a transmitter."""

from functools import cached_property
from math import ceil, log10

import numpy as np
from numpy.typing import NDArray

from sim.codes.presets import BLOCK_TONES
from sim.link.modulation.constellations import HALF_PI
from sim.link.schemes.base import Scheme
from sim.measure.density import BINS_PER_TONE, by_tone, decibels
from sim.measure.handset import rules
from sim.measure.handset.probe import HandsetCounts
from sim.measure.handset.rules import Allocation, MaskRow

_STEPS_PER_BAND = 10  # by which a measuring band slides
_LEAST_SHARE = 1e-9  # of the mean power or gain; a tone under it carries nothing


class Reading:
    """Each figure is in dB. `shift` moves the same signal up by that many resource blocks."""

    def __init__(
        self, counts: HandsetCounts, scheme: Scheme, allocation: Allocation, power_dbm: float
    ) -> None:
        self.counts, self.scheme, self.allocation = counts, scheme, allocation
        self.power_dbm, self.plan = power_dbm, allocation.plan
        self._tone_powers = np.array(counts.tone_powers)

    @cached_property
    def _cumulative(self) -> tuple[NDArray, NDArray]:
        """The edges of the spectrum's bins in MHz, and the share of the power under each."""
        sums = np.cumsum([0.0, *self.counts.density])
        tones = (np.arange(len(sums)) - (len(sums) - 1) // 2 - 0.5) / BINS_PER_TONE
        return tones * self.plan.spacing_hz / 1e6, sums / sums[-1]

    def _shares(self, centres_mhz: NDArray, width_mhz: float, shift: int) -> NDArray:
        centres = centres_mhz - shift * BLOCK_TONES * self.plan.spacing_hz / 1e6
        low, high = (
            np.interp(centres + side * width_mhz / 2, *self._cumulative) for side in (-1, 1)
        )
        return high - low

    @property
    def peak_tone_dbm(self) -> float:
        """The most power in any tone's width."""
        density = np.array(self.counts.density)
        tones = by_tone(density) * BINS_PER_TONE
        return self.power_dbm + float(decibels(tones.max() / density.sum()))

    def aclr_db(self, shift: int = 0) -> float:
        centres = np.array([-1, 0, 1]) * self.plan.channel_mhz
        lower, own, upper = self._shares(centres, self.plan.measured_mhz or 0, shift)
        return float(decibels(own) - decibels(max(lower, upper)))

    def mask_margin_db(self, row: MaskRow, shift: int = 0) -> float:
        return row.limit_dbm - self.power_dbm - float(decibels(self.strongest_band(row, shift)[1]))

    def strongest_band(self, row: MaskRow, shift: int = 0) -> tuple[float, float]:
        """The centre in MHz of the row's strongest measuring band, and its share of the power."""
        width = row.measured_mhz
        steps = ceil(_STEPS_PER_BAND * ((row.to_mhz - row.from_mhz) / width - 1)) + 1
        offsets = np.linspace(row.from_mhz + width / 2, row.to_mhz - width / 2, steps)
        centres = np.outer([-1, 1], offsets + self.plan.channel_mhz / 2).ravel()
        shares = self._shares(centres, width, shift)
        return float(centres[shares.argmax()]), float(shares.max())

    def in_band_margins_db(self, evm_limit_db: float, shift: int = 0) -> NDArray:
        """The margin of each of the channel's resource blocks, or infinity if it has no limit."""
        allocation = Allocation(self.plan, self.allocation.blocks + shift)
        first = len(self._tone_powers) // 2 - self.plan.last - shift * BLOCK_TONES
        powers = (
            self._tone_powers[first:][: 2 * self.plan.last].reshape(-1, BLOCK_TONES).sum(axis=1)
        )
        levels = decibels(powers / powers[allocation.blocks].mean())
        return allocation.in_band_limits_db(evm_limit_db, self.power_dbm) - levels

    @cached_property
    def _equalised(self) -> tuple[NDArray, NDArray, NDArray]:
        """For each tone that carries anything: its power gain, and its error and signal after it.

        The gain is the least-squares fit to the data. It includes any shaping, of which a test
        receiver knows nothing.
        """
        counts, waveform = self.counts, self.scheme.nr_waveform
        ideal = np.array(counts.ideal_powers)
        explained = np.square([counts.products_real, counts.products_imag]).sum(axis=0)
        explained /= np.maximum(ideal, 1e-300)
        errors = self._tone_powers[self.scheme.tones + len(self._tone_powers) // 2] - explained
        if waveform and waveform.shaping is not None:
            ideal = np.full(len(ideal), ideal.mean())
            shaped = np.abs(waveform.shaping.astype(complex)) ** 2
            gains = shaped * explained / np.maximum(counts.ideal_powers, 1e-300)
        else:
            used = ideal > _LEAST_SHARE * ideal.mean()
            gains, errors, ideal = explained[used] / ideal[used], errors[used], ideal[used]
        gains = np.maximum(gains, _LEAST_SHARE * gains.mean())
        return gains, errors.clip(0) / gains, ideal

    @cached_property
    def evm_db(self) -> float:
        """After a zero-forcing equaliser. Despreading keeps both powers, so it changes nothing."""
        _, errors, signal = self._equalised
        return float(decibels(errors.sum() / signal.sum()))

    @cached_property
    def ripple_db(self) -> float:
        return _ripple_db(self._equalised[0])

    @cached_property
    def ripple_margin_db(self) -> float:
        waveform, gains = self.scheme.nr_waveform, self._equalised[0]
        if not (waveform and waveform.shaping is not None and waveform.modulation == HALF_PI):
            return rules.RIPPLE_DB - self.ripple_db
        middle, whole = rules.SHAPED_RIPPLE_DB
        quarter = len(gains) // 4
        return min(
            middle - _ripple_db(gains[quarter : len(gains) - quarter]), whole - self.ripple_db
        )


def _ripple_db(power_gains: NDArray) -> float:
    return 10 * log10(power_gains.max() / power_gains.min())
