"""The least power reduction for one length of allocation, at each of its starts.

A memoryless amplifier treats a signal alike wherever in the channel it lies. So one simulated
spectrum is slid across the channel, and judged at every place.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.codes.presets import BLOCK_TONES
from sim.core.random import Stream
from sim.core.settings import Section, Whole
from sim.link.transmitter.calibration import calibrate_on_stream
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts, Probe
from sim.measure.frontier import MOST_BACKOFF_DB
from sim.measure.handset import rules
from sim.measure.handset.limits import IN_BAND, MASK, RIPPLE
from sim.measure.handset.probe import HandsetCounts, HandsetProbe
from sim.measure.handset.reading import Reading
from sim.measure.limits import EVM, Limits
from sim.measure.overdrive import fullest_drive_db
from sim.measure.trials import stages_at

LIMIT_NAMES = "aclr_db", MASK, IN_BAND, EVM, RIPPLE
_RUNG_DB = 1.5  # of the input back-off
_SYMBOLS, _USUAL_TRIALS = 256, 8


class MprMapSettings(Section):
    """Each scheme's maximum power reduction (MPR) for every allocation that has no gaps."""

    step: Annotated[Whole, Field(ge=1, le=273)] | None = None
    """The step, in resource blocks, between the lengths and starts that are tried. Default: 1 if
    the transmitter's only stage is an amplifier without memory. Otherwise the default step keeps
    the map to at most 150 allocations."""


@dataclass(frozen=True, kw_only=True)
class MprCounts(Counts):
    """For each shift. It is a task of one batch, so nothing here is ever added."""

    mpr_db: list[float | None] = field(default_factory=list)
    """None if a limit is missed at any back-off."""
    limited_by: list[str | None] = field(default_factory=list)


class MprProbe(Probe[MprCounts]):
    """It tries a ladder of back-offs, and interpolates each margin between two rungs."""

    tiles = 1

    def __init__(
        self, transmitter: Transmitter, oversampling: int, limits: Limits, shifts: list[int]
    ) -> None:
        assert limits.handset is not None
        self.transmitter, self.handset, self.shifts = transmitter, limits.handset, shifts
        self.min_aclr_db = limits.bounds["aclr_db"]
        reach = self.handset.plan.last + BLOCK_TONES * max(map(abs, shifts))
        self.spectrum = HandsetProbe(transmitter, oversampling, reach)
        self.seconds = self.spectrum.seconds * _SYMBOLS * _USUAL_TRIALS

    def count(self, stream: Stream, start: int, symbols: int) -> MprCounts:
        lowest, reading = fullest_drive_db(self.transmitter), cache(self._reading)
        ladder = np.arange(lowest, MOST_BACKOFF_DB + _RUNG_DB, _RUNG_DB).tolist()
        found = MprCounts(symbols=symbols)
        for shift in self.shifts:
            power_dbm, limit = self._most_power(ladder, reading, shift)
            mpr_db = None if power_dbm is None else round(rules.POWER_DBM - power_dbm, 2)
            found.mpr_db.append(mpr_db)
            found.limited_by.append(limit)
        return found

    def _most_power(
        self, ladder: list[float], reading: Callable[[float], Reading], shift: int
    ) -> tuple[float | None, str | None]:
        """The power in dBm, and the limit that binds."""
        margins = cache(lambda backoff: self._margins(reading(backoff), shift))
        rung = bisect_left(ladder, True, key=lambda backoff: bool(margins(backoff).min() >= 0))
        if rung == len(ladder):
            return None, LIMIT_NAMES[margins(ladder[-1]).argmin()]
        if rung == 0:
            return reading(ladder[0]).power_dbm, None
        ends = ladder[rung - 1 : rung + 1]
        missed, met = map(margins, ends)
        shares = np.divide(missed, missed - met, np.zeros(len(met)), where=missed < 0)
        power_dbm = np.interp(shares.max(), [0, 1], [reading(end).power_dbm for end in ends])
        return float(power_dbm), LIMIT_NAMES[shares.argmax()]

    def _reading(self, input_backoff_db: float) -> Reading:
        sender, stages = self.transmitter, stages_at(self.transmitter, input_backoff_db)
        rate, known = self.spectrum.oversampling, sender.known_symbols
        run = calibrate_on_stream(stages, sender.scheme, sender.rates, known, rate, _SYMBOLS)
        counts = self.spectrum.measure(run.data, run.samples, run.calibration)
        assert isinstance(counts, HandsetCounts)
        return self.handset.reading(counts)

    def _margins(self, reading: Reading, shift: int) -> NDArray:
        """For each of LIMIT_NAMES. A full allocation has no in-band limit, so that is capped."""
        handset = self.handset
        margins = [
            reading.aclr_db(shift) - self.min_aclr_db,
            min(reading.mask_margin_db(row, shift) for row in handset.mask),
            reading.in_band_margins_db(handset.evm_limit_db, shift).min(),
            handset.max_evm_db - reading.evm_db,
            reading.ripple_margin_db,
        ]
        return np.minimum(margins, 1e3)
