"""A scheme's spectrum, with its masks."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sim.codes.tones import parse_tones, tone_ranges
from sim.measure.density import emission_limit
from sim.measure.handset.rules import emission_mask
from sim.report.series import Series
from sim.report.style import Keys


def draw_spectrum(axes: Axes, series: Series, close: bool = False) -> Keys:
    """`close` shows only the allowed band and its notches."""
    tones, level = series.columns("spectrum", "tone", "psd_dbr")
    grid, mask = series.config["grid"], series.config["spectrum"].get("emission_points")
    scale = grid.get("spacing_hz", 1e6) / 1e6
    first, allowed = not axes.lines, parse_tones(grid["tones"])
    half_width = max(1.7 * (allowed[-1] - allowed[0]), np.abs(allowed).max() * 1.2) * scale
    if mask:  # its last level holds beyond its last point, and may be nearest there
        limit = emission_limit(mask, tones * scale)
        nearest = tones[np.where(limit < 0, limit - level, np.inf).argmin()]
        half_width = max(half_width, mask[-1][0], abs(nearest) * scale)
    peak = series.scheme["peak_dbm_per_mhz"] if series.in_dbm else 0
    if series.in_dbm:
        handset_mask = _handset_mask(series.config["limits"]["channel_mhz"])
        half_width = max(half_width, handset_mask[0][-1])
    shown = np.abs(tones * scale) <= half_width
    if close:
        margin = 0.08 * np.ptp(allowed) + 2
        shown = (allowed[0] - margin <= tones) & (tones <= allowed[-1] + margin)
    tones, level, step = tones[shown], level[shown], max(int(shown.sum()) // 7, 1)
    axes.plot(
        tones * scale,
        level + peak,
        **series.line(
            markevery=(step * series.number // 9 % step, step),
            linewidth=mpl.rcParams["lines.linewidth"] / 1.5,
        ),
    )
    bottom = max(10 * np.floor(level.min() / 10), -90)
    low, high = (peak - 10, peak) if first else axes.get_ylim()
    axes.set_ylim(min(peak + bottom, low), max(peak + 5, high))
    axes.set(
        xlabel="Frequency (MHz)" if "spacing_hz" in grid else "Tone",
        ylabel=f"Power density ({'dBm/MHz' if series.in_dbm else 'dBr'})",
    )
    axes.margins(x=0)
    if first:
        for low, high in tone_ranges(allowed):
            axes.axvspan((low - 0.5) * scale, (high + 0.5) * scale, color="0.94", zorder=0)
    keys: Keys = {}
    if mask:
        style: dict[str, Any] = {"color": "black", "linewidth": 0.8}
        keys["emission mask"] = style
        axes.plot(tones * scale, peak + emission_limit(mask, tones * scale), **style)
    if series.in_dbm and not close:
        style = {"color": "black", "linewidth": 1.4}
        keys["the standard's mask, on the mean in each measuring band"] = style
        axes.plot(*handset_mask, **style)
    return keys


def _handset_mask(channel_mhz: float) -> tuple[NDArray, NDArray]:
    """Its corners in MHz and in dBm/MHz, with a break over the channel."""
    rows = emission_mask(channel_mhz)
    offsets = np.ravel([(row.from_mhz, row.to_mhz) for row in rows]) + channel_mhz / 2
    levels = np.repeat([row.limit_dbm - 10 * np.log10(row.measured_mhz) for row in rows], 2)
    return np.r_[-offsets[::-1], 0, offsets], np.r_[levels[::-1], np.nan, levels]
