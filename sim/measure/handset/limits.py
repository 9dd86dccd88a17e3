"""The standard's limits on one transmitter, and its margins to them."""

from functools import cached_property
from math import inf, log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.codes.presets import BLOCK_TONES, Preset
from sim.codes.tones import tone_ranges
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.density import Edges, Region
from sim.measure.handset import calibration, rules
from sim.measure.handset.probe import HandsetCounts
from sim.measure.handset.reading import Reading

MASK, IN_BAND, RIPPLE = "emission_mask", "in_band_emission", "equaliser_ripple"
_USUAL_POINT_BITS = 2


class HandsetLimits:
    """All but the ACLR and the EVM, which are like those that a config may give itself.

    `saturated_dbm` and `max_evm_db` are what the config gives, if anything.
    """

    def __init__(
        self,
        plan: Preset,
        transmitter: Transmitter,
        saturated_dbm: float | None,
        max_evm_db: float | None,
    ) -> None:
        self.plan, self.transmitter, self.scheme = plan, transmitter, transmitter.scheme
        self.given_dbm, self.mask = saturated_dbm, rules.emission_mask(plan.channel_mhz)
        self.allocation = rules.Allocation.of(plan, transmitter.grid.tones)
        if (bits := self.scheme.point_bits) is None and max_evm_db is not None:
            self.evm_limit_db = max_evm_db
        else:
            self.evm_limit_db = rules.evm_limit_db(bits or _USUAL_POINT_BITS)
        """The standard's own, on which the in-band emission depends too."""
        self.max_evm_db = min(self.evm_limit_db, inf if max_evm_db is None else max_evm_db)

    @cached_property
    def _zones(self) -> list[NDArray]:
        """The resource blocks next to the allocation, those within its length, and the rest.

        The limit falls with the distance, so crest reduction needs a weight for each.
        """
        distances, length = self.allocation.distances, len(self.allocation.blocks)
        ends = (1, 1), (2, length), (length + 1, inf)
        zones = (np.flatnonzero((low <= distances) & (distances <= high)) for low, high in ends)
        return [zone for zone in zones if len(zone)]

    @cached_property
    def regions(self) -> list[Region]:
        """The region of each value that `emission_margins` returns."""
        per_mhz, edge, found = 1e6 / self.plan.spacing_hz, self.plan.channel_mhz / 2, []
        for row in self.mask:
            low, high = (edge + row.from_mhz) * per_mhz, (edge + row.to_mhz) * per_mhz
            found.append(Region(MASK, [(-high, -low), (low, high)]))
        return found + [Region(IN_BAND, self._edges(zone)) for zone in self._zones]

    def _edges(self, blocks: NDArray) -> list[Edges]:
        lowest = -self.plan.last
        return [
            (lowest + first * BLOCK_TONES, lowest + (last + 1) * BLOCK_TONES - 1)
            for first, last in tone_ranges(blocks)
        ]

    @property
    def power_scale(self) -> calibration.PowerScale | None:
        """None without an amplifier, or if the config gives its power."""
        amplifier = self.transmitter.config.amplifier
        if amplifier is None or self.given_dbm is not None:
            return None
        return calibration.power_scale(amplifier, self.transmitter.grid.sample_rate_hz(1) or 0)

    @property
    def saturated_dbm(self) -> float | None:
        return scale.saturated_dbm if (scale := self.power_scale) else self.given_dbm

    def reading(self, counts: HandsetCounts) -> Reading:
        """Without an amplifier, the transmitter sends at the class's full power."""
        power_dbm = rules.POWER_DBM
        if counts.max_output_share is not None:
            power_dbm = (self.saturated_dbm or 0) + 10 * log10(counts.max_output_share)
        return Reading(counts, self.scheme, self.allocation, power_dbm)

    def emission_margins(self, reading: Reading) -> list[float]:
        in_band = reading.in_band_margins_db(self.evm_limit_db)
        mask = [reading.mask_margin_db(row) for row in self.mask]
        return mask + [float(in_band[zone].min()) for zone in self._zones]

    def tightest_bands(self, reading: Reading) -> list[Edges]:
        """The measuring band in which each of `emission_margins` was found."""
        per_mhz, found = 1e6 / self.plan.spacing_hz, []
        for row in self.mask:
            centre, half = reading.strongest_band(row)[0], row.measured_mhz / 2
            found.append(((centre - half) * per_mhz, (centre + half) * per_mhz))
        in_band = reading.in_band_margins_db(self.evm_limit_db)
        return found + [self._edges(zone[[in_band[zone].argmin()]])[0] for zone in self._zones]

    def figures(self, counts: HandsetCounts, within_limits: bool) -> dict[str, Any]:
        """For the summary. There is no MPR at a power that breaks a limit."""
        reading, amplifier = self.reading(counts), self.transmitter.config.amplifier
        margins, spacing_mhz = self.emission_margins(reading), self.plan.spacing_hz / 1e6
        found = {
            "allocation": self.allocation.position,
            "antenna_dbm": reading.power_dbm,
            "peak_dbm_per_mhz": reading.peak_tone_dbm - 10 * log10(spacing_mhz),
            "evm_db": reading.evm_db,
            "max_evm_db": self.max_evm_db,
            "equaliser_ripple_db": reading.ripple_db,
            "emission_mask_margin_db": min(margins[: len(self.mask)]),
            "in_band_margin_db": min(margins[len(self.mask) :], default=None),
        }
        if amplifier:
            found["mpr_db"] = rules.POWER_DBM - reading.power_dbm if within_limits else None
            found["allowed_mpr_db"] = self.allocation.allowed_mpr_db(self.scheme.nr_waveform)
            found["saturated_dbm"] = self.saturated_dbm
        if amplifier and (scale := self.power_scale):
            found["calibration_backoff_db"] = scale.output_backoff_db
            if amplifier.saturated_dbm is not None:
                found["calibration_dbm"] = amplifier.saturated_dbm - scale.output_backoff_db
        return found
