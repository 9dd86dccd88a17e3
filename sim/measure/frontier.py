"""The frontier: bits delivered against the amplifier's saturated power, within spectrum limits."""

from collections.abc import Sequence
from itertools import pairwise
from math import log10
from typing import TYPE_CHECKING, Annotated, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.core.settings import Fraction, SymbolCount, series
from sim.link.link import Link
from sim.measure.limits import SpectrumLimits

if TYPE_CHECKING:
    Rates = list[float]
else:
    Rates = series(Annotated[float, Field(gt=0, le=1), Fraction])

LEAST_BACKOFF_DB, MOST_BACKOFF_DB = -6.0, 24.0
"""The input back-offs between which a frontier searches."""

_EQUAL_BITS = 1e-9  # as a share, for rounding


class FrontierRow(TypedDict):
    """A line of frontier.csv. The SNRs are None where the target is never reached."""

    scheme: str
    fec_rate: float
    block_bits: int
    bits_per_tone: float
    output_backoff_db: float
    esn0_db: float | None
    saturated_snr_db: float | None
    uncertainty_db: float | None
    input_backoff_db: float
    clip_ratio_db: NotRequired[float]


class BestRange(TypedDict):
    """A range of the saturated power over noise, and the scheme that delivers the most in it."""

    scheme: str
    from_db: float
    to_db: float | None
    least_bits_per_tone: float
    most_bits_per_tone: float
    too_close: NotRequired[list[str]]


class _Point(NamedTuple):
    saturated_snr_db: float
    bits_per_tone: float
    uncertainty_db: float


class FrontierSettings(SpectrumLimits):
    """For each scheme, find the least back-off within the limits, then the SNR for a target."""

    target_bler: Annotated[float, Field(ge=1e-6, le=0.5)] = 1e-2
    """The block error rate at which bits count as delivered."""
    rates: Rates | None = None
    """The code rates to try on each scheme that has fec. A rate of 1 means no code. Default: each
    scheme's own rate."""
    block_errors: Annotated[SymbolCount, Field(ge=10)] = 100
    """The number of block errors to count at each SNR that is tried."""


def saturation_db(link: Link) -> float:
    """The saturated power over noise, less the Es/N0.

    Es is what arrives on the scheme's own tones; the noise counts over all that are allowed.
    """
    transmitter, amplifier = link.transmitter, link.transmitter.amplifier
    assert amplifier is not None
    peak = amplifier.saturated_power * link.grid.fft_size
    return 10 * log10(peak / transmitter.energy * len(link.scheme.tones) / len(link.grid.tones))


def normal_approximation(snr_db: ArrayLike, uses: int, bler: float) -> NDArray:
    """The most bits in each of `uses` complex uses of AWGN, after Polyanskiy, Poor and Verdú."""
    from scipy.special import ndtri

    snr = 10 ** (np.asarray(snr_db, float) / 10)
    spread = np.sqrt((1 - (1 + snr) ** -2) / uses) * np.log2(np.e)
    return np.log2(1 + snr) + spread * ndtri(bler) + np.log2(2 * uses) / (2 * uses)


def best_ranges(rows: Sequence[FrontierRow]) -> list[BestRange]:
    """Which scheme delivers the most bits as the saturated power rises. The last range is open.

    Between two measured code rates, the log of a scheme's bits is interpolated in dB. Otherwise the
    winner would change with the choice of rates. Among equal bits, the scheme wins that needs the
    least power for them. `too_close` names any that may be as good all through.
    """
    curves: dict[str, list[_Point]] = {}
    for row in sorted(rows, key=lambda row: row["scheme"]):
        if row["saturated_snr_db"] is not None:
            uncertainty = row.get("uncertainty_db") or 0.0
            point = _Point(row["saturated_snr_db"], row["bits_per_tone"], uncertainty)
            curves.setdefault(row["scheme"], []).append(point)
    if not curves:
        return []
    knots = [point.saturated_snr_db for points in curves.values() for point in points]
    levels = np.union1d(knots, np.arange(np.ceil(100 * min(knots)), 100 * max(knots)) / 100)
    bits = np.array([_delivered(points, levels) for points in curves.values()])
    most = bits.max(axis=0)
    # For each scheme, the first level at which it delivers the most bits of each level.
    needs = np.array([np.searchsorted(each, most * (1 - _EQUAL_BITS)) for each in bits])
    winners, names = needs.argmin(axis=0), list(curves)
    starts = np.flatnonzero(np.diff(winners, prepend=-1)).tolist()
    ranges = []
    for start, end in pairwise([*starts, len(levels)]):
        name, span = names[winners[start]], levels[start:end]
        found: BestRange = {
            "scheme": name,
            "from_db": float(span[0]),
            "to_db": float(levels[end]) if end < len(levels) else None,
            "least_bits_per_tone": float(most[start]),
            "most_bits_per_tone": float(most[end - 1]),
        }
        rivals = [
            other
            for other in names
            if other != name and _may_match(curves[other], curves[name], span)
        ]
        if rivals:
            found["too_close"] = rivals
        ranges.append(found)
    return ranges


def _delivered(points: list[_Point], levels: NDArray) -> NDArray:
    """One scheme's bits at each level: none below its first point, and no more past its last."""
    needed, bits, _ = np.transpose(sorted(points))
    return np.exp(np.interp(levels, needed, np.log(np.maximum.accumulate(bits)), left=-np.inf))


def _may_match(rival: list[_Point], winner: list[_Point], levels: NDArray) -> bool:
    """Whether the rival is as good at all `levels`, if both are off by their uncertainty."""
    spread = sum(
        np.interp(levels, *np.transpose(sorted(points))[::2]) for points in (rival, winner)
    )
    least = _delivered(winner, levels) * (1 - _EQUAL_BITS)
    return bool(np.all(_delivered(rival, levels + spread) >= least))
