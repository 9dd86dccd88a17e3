"""The sums of a recording's frames, in memory that does not grow with their number."""

from typing import NotRequired, TypedDict

import numpy as np

from sim.exchange.alignment import Alignment
from sim.link.receiver.evm import BAD
from sim.link.receiver.readers import Decoded, Reader

_STEP_DB = 1e-3  # of the histogram that gives the median PAPR
_MAX_PAPR_DB = 70
_MAX_CLOCK_OFFSET = 200e-6


class FrameFigures(TypedDict):
    """The last three need the sent bits."""

    papr_median_db: float
    papr_max_db: float
    frames: int
    missed_frames: int
    bad_frames: int
    frequency_offset_tones: float | None
    clock_offset_ppm: float | None
    evm_db: float
    expected_ber: float
    bit_errors: NotRequired[int]
    bits_compared: NotRequired[int]
    ber: NotRequired[float]


class FrameStatistics:
    def __init__(self, reader: Reader, alignment: Alignment | None) -> None:
        self.reader, self.alignment = reader, alignment
        self.frames = self.gaps = self.bad = 0
        self.first = self.last = self.peak = self.offset = self.clock = 0.0
        self.levels = np.zeros(round(_MAX_PAPR_DB / _STEP_DB), np.int64)

    def add(self, batch: Decoded) -> None:
        grid, span = self.reader.grid, self.reader.frame_samples
        if not self.frames:
            self.first, self.last = float(batch.starts[0]), batch.starts[0] - span
        waits = np.diff(np.r_[self.last, batch.starts])
        steps = np.rint(waits / span).astype(np.int64)
        slack = grid.cyclic_prefix / 2 + 2 * grid.oversampling + _MAX_CLOCK_OFFSET * waits
        steps *= np.abs(waits - steps * span) < slack
        self.bad += int(np.sum(batch.decided.verdicts == BAD))
        self.gaps += int(np.maximum(steps - 1, 0).sum())
        self.frames, self.last = self.frames + len(steps), float(batch.starts[-1])
        if self.alignment:
            self.alignment.add(batch.decided.bits, batch.starts / span, steps)
        levels = 10 * np.log10(batch.paprs.astype(float))
        np.add.at(self.levels, np.rint(levels.clip(0) / _STEP_DB).astype(int), 1)
        self.peak = float(levels.max(initial=self.peak))
        if batch.offsets is not None and batch.clock_ppm is not None:
            self.offset += float(batch.offsets.sum())
            self.clock += float(batch.clock_ppm.sum())

    def figures(self, samples: int) -> FrameFigures:
        """The figures of a recording that is `samples` long."""
        counts, evm = np.cumsum(self.levels), self.reader.evm
        middle = np.searchsorted(counts, [(counts[-1] + 1) // 2, counts[-1] // 2 + 1])
        found: FrameFigures = {
            "papr_median_db": min(float(middle.mean() * _STEP_DB), self.peak),
            "papr_max_db": self.peak,
            "frames": self.frames,
            "missed_frames": self.gaps,
            "bad_frames": self.bad,
            "frequency_offset_tones": self.offset / self.frames,
            "clock_offset_ppm": self.clock / self.frames if self.reader.frame.preamble else None,
            "evm_db": evm.evm_db,
            "expected_ber": evm.expected_ber,
        }
        if (aligned := self.alignment) and aligned.compared:
            aligned.finish(samples / self.reader.frame_samples)
            bits = aligned.compared * aligned.bits
            found["bit_errors"], found["bits_compared"] = aligned.errors, bits
            found["ber"], found["missed_frames"] = aligned.errors / bits, aligned.missed
        return found
