"""Bit and block error rates."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import hypot, log, log10
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sim.core.random import Stream
from sim.core.settings import Label, Section, SymbolCount, one_of, series
from sim.core.simd import LANES
from sim.core.tiles import by_frame
from sim.link.link import Link
from sim.link.modulation.packed_bits import bit_errors
from sim.measure.counts import Probe, power_of_two, tiles_for
from sim.measure.error_counts import ErrorCounts, error_counts

ErrorRow = Mapping[str, Any]
"""A point's error rates and the ends of their intervals, by their names in `ber.csv`."""
Probability = Annotated[float, Field(gt=0, lt=1)]
if TYPE_CHECKING:
    Levels = list[float]
else:
    Levels = series(Annotated[float, Field(ge=-50, le=100)])


_LEVELS = ("ebn0_db", "esn0_db", "snr_db")
_NET_GAIN_BLER = 0.1  # as in 3GPP's studies
# A tracker takes a step of Python for each symbol, so its passes are longer, up to these limits.
_TRACKED_PASS_SAMPLES, _TRACKED_PASS_SECONDS, _TRACKED_PASS_TILES = 2**20, 0.2, 16


class BerSettings(Section):
    """Error rates against Eb/N0 or Es/N0. A point stops at whichever of its limits comes first."""

    ebn0_db: Levels | None = None
    """The Eb/N0 of each point: a list, { start = 0, stop = 10, step = 2 }, or "0:2:10"."""
    esn0_db: Levels | None = None
    """The Es/N0 of each point, in place of ebn0_db. Es is the mean energy of one active tone at
    one antenna."""
    snr_db: Levels | None = None
    """Another name for esn0_db."""
    min_block_errors: SymbolCount | None = None
    """Stop a point at this many block errors. Default: 200, unless relative_half_width is set."""
    max_symbols: SymbolCount = 1_000_000
    """Never simulate more symbols than this for a point."""
    relative_half_width: Probability | None = None
    """Stop a point once its BER interval is within this share of the estimate. 0.1 means ±10%."""
    max_seconds: Annotated[float, Field(gt=0)] | None = None
    """Stop a point after this many seconds of computing, summed over the workers."""
    skip_below_ber: Probability | None = None
    """Once a scheme's BER falls under this, skip its points at higher SNRs."""
    skip_below_bler: Probability | None = None
    """Once a scheme's block error rate falls under this, skip its points at higher SNRs."""
    target_ber: Probability = 1e-3
    """The summary gives the Eb/N0 and Es/N0 at which each scheme reaches this BER."""
    target_bler: Probability | None = None
    """A block error rate to use as the target, in place of target_ber."""
    baseline: Label | None = None
    """A scheme's name. The summary gives each scheme's net gain over it, by default at BLER 0.1."""
    method: Annotated[str, one_of(["monte_carlo", "importance"])] = "monte_carlo"
    """How errors are counted. "importance" uses importance sampling, which reaches very low error
    rates for uncoded, SNC and Golay schemes in plain AWGN."""
    union_bound: bool = False
    """Also draw the union bound of each SNC and Golay code."""
    include_prefix_energy: bool = False
    """Count the cyclic prefix in Eb."""
    include_training_energy: bool = False
    """Count the training symbol or the preamble in Eb."""

    @field_validator(*_LEVELS)
    @classmethod
    def _ascending(cls, levels: list[float] | None) -> list[float] | None:
        return levels and sorted({level + 0.0 for level in levels})

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if len(given := [key for key in _LEVELS if getattr(self, key)]) != 1:
            problem = (
                f"{' and '.join(given)} both give the points" if given else "ebn0_db is missing"
            )
            raise ValueError(f"{problem}: give either ebn0_db or esn0_db")
        if self.target_bler and self.model_dump(exclude_defaults=True, include={"target_ber"}):
            raise ValueError("target_ber and target_bler both give the target: keep one")
        if self.baseline and not (self.target_bler or "target_ber" in self.model_fields_set):
            object.__setattr__(self, "target_bler", _NET_GAIN_BLER)
        object.__setattr__(self, "esn0_db", self.esn0_db or self.snr_db)
        object.__setattr__(self, "snr_db", None)
        if self.min_block_errors is None and self.relative_half_width is None:
            weighted = self.method == "importance"
            key, value = ("relative_half_width", 0.1) if weighted else ("min_block_errors", 200)
            object.__setattr__(self, key, value)
        return self

    @property
    def levels(self) -> list[float]:
        return self.ebn0_db or self.esn0_db or []

    @property
    def target(self) -> tuple[str, float]:
        return ("bler", self.target_bler) if self.target_bler else ("ber", self.target_ber)

    def point(self, link: Link, level: float) -> tuple[float, float]:
        """The Eb/N0 and Es/N0 of one of `levels`."""
        if self.ebn0_db:
            return level, self.esn0_at(link, level)
        return round(level - self.esn0_at(link, 0), 9), level

    def esn0_at(self, link: Link, ebn0_db: float) -> float:
        """The mean energy of one active tone over N0."""
        overhead = link.grid.length / link.grid.fft_size if self.include_prefix_energy else 1
        overhead *= (
            1 + link.frame.overhead / link.frame.symbols if self.include_training_energy else 1
        )
        bits = link.scheme.bits / link.scheme.symbols
        return ebn0_db + 10 * log10(bits / len(link.scheme.tones) / overhead)


def noise_power(link: Link, esn0_db: float) -> float:
    """N0, from the nominal mean energy and never from a batch's own."""
    return link.transmitter.energy / len(link.scheme.tones) / 10 ** (esn0_db / 10)


def throughput(link: Link, bler: float) -> dict[str, float]:
    """The bits of the blocks that arrive whole, over the time of prefixes and training too."""
    samples = link.frame.length * link.grid.length
    per_sample = (1 - bler) * link.scheme.bits * link.transmitter.blocks / samples
    per_hertz = per_sample * link.grid.fft_size / len(link.grid.tones)
    found = {"throughput": per_hertz}
    if spacing := link.grid.spacing_hz:
        found["throughput_mbps"] = per_sample * link.grid.fft_size * spacing / 1e6
    return found


class ErrorProbe(Probe[ErrorCounts]):
    def __init__(self, link: Link, esn0_db: float) -> None:
        self.link, self.esn0_db, self.seconds = link, esn0_db, link.seconds(esn0_db) + 1e-7
        self.symbols, timing = link.frame.symbols, link.timing
        points = timing.frame_samples if link.in_time else len(link.scheme.rx_tones) * self.symbols
        self.tiles = tiles_for(points * link.antennas, self.seconds * self.symbols)
        if link.receiver.tracks:
            by_memory = _TRACKED_PASS_SAMPLES / (timing.rx_samples * link.antennas)
            frames = min(by_memory, _TRACKED_PASS_SECONDS / (self.seconds * self.symbols))
            self.tiles = power_of_two(min(max(frames / LANES, 1), _TRACKED_PASS_TILES))

    def count(self, stream: Stream, start: int, symbols: int) -> ErrorCounts:
        link, noise, found, lost = self.link, noise_power(self.link, self.esn0_db), [], []
        for _ in self.passes(symbols):
            data = link.transmitter.draw(stream, self.tiles)
            batch = link.received(data, stream, noise)
            found.append(bit_errors(data, link.receiver(batch)))
            if batch.missed is not None:
                lost.append(batch.missed)
        by_block = by_frame(np.concatenate(found).ravel(), link.transmitter.blocks)
        wrong, bits = by_block[: symbols // self.symbols], link.scheme.bits
        if not lost:
            return error_counts(wrong, bits, self.symbols)
        missed = np.concatenate(lost)[: len(wrong)]
        wrong[missed] = (bits + 1) // 2  # every block, and what a guess would get wrong
        return error_counts(wrong, bits, self.symbols) + ErrorCounts(
            missed_frames=int(missed.sum())
        )


def crossing(
    levels_db: tuple[float, float], above: ErrorRow, below: ErrorRow, rate: str, target: float
) -> tuple[float, float]:
    """Where a rate falls through `target` between two points, and a 95% half-width on that.

    It is linear in dB and the rate's log. The two points' counts are independent, so their
    intervals add as squares. The error of the straight line is not counted.
    """
    drop, step = log(above[rate] / below[rate]), levels_db[1] - levels_db[0]
    share = log(above[rate] / target) / drop
    first, second = (
        max(log(row[f"{rate}_high"] / row[rate]), -log(_least_share(row, rate)))
        for row in (above, below)
    )
    spread = hypot((1 - share) * first, share * second)
    return float(levels_db[0] + share * step), spread * step / drop


def ebn0_at(
    rows: Sequence[ErrorRow], rate: str, target: float
) -> tuple[float, float] | tuple[None, None]:
    """The first `crossing` of a curve. It is never extrapolated."""
    for above, below in pairwise(rows):
        if above[rate] >= target > below[rate] > 0:
            return crossing((above["ebn0_db"], below["ebn0_db"]), above, below, rate, target)
    return None, None


def _least_share(row: ErrorRow, rate: str) -> float:
    """The interval's lower end over the estimate. A weighted rate's may be 0."""
    return max(row[f"{rate}_low"] / row[rate], 1e-3)
