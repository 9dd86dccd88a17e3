"""A scheme's spectrum, with its masks and the places where a limit binds or is broken."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from numpy.typing import NDArray

from sim.codes.tones import parse_tones, tone_ranges
from sim.experiment.result_tables import Row
from sim.measure.density import emission_limit
from sim.measure.handset.rules import emission_mask
from sim.measure.limit_places import LimitPlace
from sim.report.key_names import limit_label
from sim.report.series import Series
from sim.report.style import Keys

_BINDS_DB = 0.5  # the searches leave a margin of up to about 0.3 dB
_SHAPES = {
    "ACLR": "o",
    "in-band emission": "^",
    "notch depth": "v",
    "emission mask": "D",
    "protected band": "s",
}
_BAR: dict[str, Any] = {"color": "black", "linewidth": 0.8, "marker": "|", "zorder": 4}


def draw_spectrum(axes: Axes, series: Series, close: bool = False) -> Keys:
    """`close` shows only the allowed band and its notches."""
    tones, level = series.columns("spectrum", "tone", "psd_dbr")
    grid, mask = series.config["grid"], series.config["spectrum"].get("emission_points")
    scale = grid.get("spacing_hz", 1e6) / 1e6
    first, allowed = not axes.lines, parse_tones(grid["tones"])
    half_width = max(1.7 * (allowed[-1] - allowed[0]), np.abs(allowed).max() * 1.2) * scale
    marked = (place["tone"] for each in series.results.schemes for place in _tight_places(each))
    half_width = max([half_width, *(1.05 * abs(tone) * scale for tone in marked)])
    if mask:
        half_width = max(half_width, mask[-1][0])
    peak = series.scheme["peak_dbm_per_mhz"] if series.in_dbm else 0
    if series.in_dbm:
        handset_mask = _handset_mask(series.config["limits"]["channel_mhz"])
        half_width = max(half_width, handset_mask[0][-1])
    shown = np.abs(tones * scale) <= half_width
    if close:
        margin = 0.08 * np.ptp(allowed) + 2
        shown = (allowed[0] - margin <= tones) & (tones <= allowed[-1] + margin)
    tones, level, step = tones[shown], level[shown], max(int(shown.sum()) // 7, 1)
    style = series.line(
        markevery=(step * series.number // 9 % step, step),
        linewidth=mpl.rcParams["lines.linewidth"] / 1.5,
    )
    axes.plot(tones * scale, level + peak, **style)
    tight = [p for p in _tight_places(series.scheme) if tones[0] - 1 <= p["tone"] <= tones[-1] + 1]
    lowest = min([level.min(), *(place["level_dbr"] + place["margin_db"] - 1 for place in tight)])
    low, high = (peak - 10, peak) if first else axes.get_ylim()
    axes.set_ylim(min(peak + max(10 * np.floor(lowest / 10), -90), low), max(peak + 5, high))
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
        keys["emission mask"] = style = {"color": "black", "linewidth": 0.8}
        axes.plot(tones * scale, peak + emission_limit(mask, tones * scale), **style)
    if series.in_dbm and not close:
        keys["the standard's emission mask"] = style = {"color": "black", "linewidth": 1.4}
        axes.plot(*handset_mask, **style)
    for place in tight:
        band = np.clip(place["band"], tones[0], tones[-1]) * scale
        keys |= _mark(axes, series, place, place["tone"] * scale, place["level_dbr"] + peak, band)
    return keys


def _tight_places(scheme: Row) -> list[LimitPlace]:
    return [place for place in scheme.get("spectrum_limits", ()) if place["margin_db"] < _BINDS_DB]


def _mark(axes: Axes, series: Series, place: LimitPlace, x: float, y: float, band: NDArray) -> Keys:
    """The limit's outline, crossed out if it is broken, and a bar at the level that it allows."""
    name = limit_label(place["limit"])
    shape = _SHAPES[name]
    broken, size = place["margin_db"] < 0, mpl.rcParams["lines.markersize"]
    style: dict[str, Any] = {
        "linestyle": "",
        "marker": _crossed(shape) if broken else shape,
        "markersize": (2.6 if broken else 2) * size,
        "markeredgewidth": size / 4,
        "markerfacecolor": "none",
    }
    axes.plot(x, y, color=series.style["color"], gid="limit", zorder=5, clip_on=False, **style)
    keys = {f"{'broken' if broken else 'binds'}: {name}": style}
    if name != "emission mask":  # that has a line of its own
        axes.plot(band, [y + place["margin_db"]] * 2, **_BAR)
        keys["the level that a limit allows"] = _BAR
    return keys


def _crossed(shape: str) -> Path:
    outline, cross = (
        m.get_path().transformed(m.get_transform()) for m in map(MarkerStyle, [shape, "x"])
    )
    return Path.make_compound_path(outline, Path(1.3 * np.asarray(cross.vertices), cross.codes))


def _handset_mask(channel_mhz: float) -> tuple[NDArray, NDArray]:
    """Its corners in MHz and in dBm/MHz, with a break over the channel."""
    rows = emission_mask(channel_mhz)
    offsets = np.ravel([(row.from_mhz, row.to_mhz) for row in rows]) + channel_mhz / 2
    levels = np.repeat([row.limit_dbm - 10 * np.log10(row.measured_mhz) for row in rows], 2)
    return np.r_[-offsets[::-1], 0, offsets], np.r_[levels[::-1], np.nan, levels]
