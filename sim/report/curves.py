"""The curves of one scheme on one pair of axes: error rates, the PAPR CCDF and the spectrum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sim.codes.tones import parse_tones, tone_ranges
from sim.measure.density import emission_limit
from sim.measure.handset.rules import emission_mask
from sim.report.series import Series
from sim.report.style import decades

Keys = dict[str, dict[str, Any]]
"""Further legend entries that a drawing needs: their text, and their line's style."""

AXES = {"ebn0": "$E_b/N_0$ (dB)", "esn0": "$E_s/N_0$ (dB)"}
_THIN: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1, "marker": ""}
_BOUND: dict[str, Any] = {"linestyle": (0, (8, 3)), "linewidth": 0.9, "marker": ""}
_TIGHT: dict[str, Any] = {"linestyle": "-", "linewidth": 0.6, "marker": ""}


def _theory(axes: Axes, series: Series, measure: str, shift: float = 0) -> Keys:
    keys: Keys = {}
    for curve in ("closed form", "union bound", "Gaussian approximation"):
        x, y = series.columns("theory", "x_db", "y", curve=curve, measure=measure)
        if len(x):
            style = _BOUND if curve == "union bound" else _THIN
            axes.plot(x + shift, y, color=series.style["color"], **style)
            keys[curve] = style
    return keys


def _log_floor(axes: Axes, lowest: float, top: float) -> None:
    """Show down to the lowest measured value of any series; theory may run on below."""
    floor = 10 ** np.floor(np.log10(lowest))
    before = axes.get_ylim() if axes.get_yscale() == "log" else (floor, top)
    decades(axes)
    axes.set_ylim(min(floor, before[0], top / 10), max(top, before[1]))


def draw_errors(axes: Axes, series: Series, rate: str) -> Keys:
    """A point without errors is drawn as an arrowhead at its upper bound."""
    x, ebn0_db = series.columns("ber", f"{series.axis}_db", "ebn0_db")
    y, low, high = series.columns("ber", rate, f"{rate}_low", f"{rate}_high")
    has_errors, colour = y > 0, series.style["color"]
    _log_floor(axes, np.where(has_errors, y, high).min(), 10 ** np.ceil(np.log10(high.max())))
    keys = _theory(axes, series, rate, x[0] - ebn0_db[0])
    axes.plot(x[has_errors], y[has_errors], **series.labelled)
    axes.fill_between(
        x[has_errors], low[has_errors], high[has_errors], color=colour, alpha=0.2, linewidth=0
    )
    if not has_errors.all():
        style: dict[str, Any] = {"linestyle": "", "marker": r"$\downarrow$", "markersize": 7}
        axes.plot(x[~has_errors], high[~has_errors], color=colour, **style)
        keys["no errors: upper bound"] = style
    axes.set(xlabel=AXES[series.axis], ylabel={"ber": "Bit", "bler": "Block"}[rate] + " error rate")
    return keys


def draw_throughput(axes: Axes, series: Series) -> Keys:
    in_hertz = "spacing_hz" in series.config["grid"]
    key, unit = ("throughput_mbps", "Mbit/s") if in_hertz else ("throughput", "bit/s/Hz")
    axes.plot(*series.columns("ber", f"{series.axis}_db", key), **series.labelled)
    axes.set(xlabel=AXES[series.axis], ylabel=f"Throughput ({unit})")
    return {}


def draw_papr(axes: Axes, series: Series) -> Keys:
    x, y, low, high = series.columns("papr", "papr_db", "ccdf", "ccdf_low", "ccdf_high")
    colour, least = series.style["color"], 1 / series.scheme["papr_symbols"]
    _log_floor(axes, least, 1.3)
    keys = _theory(axes, series, "ccdf")
    # The last level that no symbol exceeds ends the curve at the least share that could be seen.
    axes.plot(x, np.maximum(y, least), markevery=(0.02 * series.number, 0.12), **series.labelled)
    axes.fill_between(
        x, np.maximum(low, least), np.maximum(high, least), color=colour, alpha=0.2, linewidth=0
    )
    if "papr_bound_db" in series.scheme:
        axes.axvline(series.scheme["papr_bound_db"], color=colour, **_BOUND)
        keys["proven bound"] = _BOUND
    if "tight_papr_bound_db" in series.scheme:
        axes.axvline(series.scheme["tight_papr_bound_db"], color=colour, **_TIGHT)
        keys["tighter proven bound"] = _TIGHT
    axes.set(xlabel="PAPR threshold (dB)", ylabel="P(PAPR > threshold)")
    return keys


def draw_power(axes: Axes, series: Series) -> Keys:
    x, y = series.columns("power", "power_db", "ccdf")
    _log_floor(axes, max(y[y > 0].min(initial=1), 1e-6), 1)
    axes.plot(x, np.maximum(y, 1e-12), markevery=(0.02 * series.number, 0.12), **series.labelled)
    axes.set(xlabel="Power over the mean (dB)", ylabel="Share of samples above")
    return {}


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
        markevery=(step * series.number // 9 % step, step),
        linewidth=mpl.rcParams["lines.linewidth"] / 1.5,
        **series.labelled,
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


def widen_hidden(axes: Axes) -> None:
    """Where a scheme's curve lies under a later one, make it wider, so that both show."""
    lines = [
        line for line in axes.lines if line.get_gid() == "scheme" and line.get_linestyle() != "None"
    ]
    axes.get_xlim(), axes.get_ylim()  # these settle the limits
    to_axes = axes.transScale + axes.transLimits
    paths = [_resampled_path(to_axes.transform(line.get_xydata())) for line in lines[:12]]
    for i, (line, path) in enumerate(zip(lines, paths, strict=False)):
        gaps = (np.abs(path[::8, None] - other).min(axis=1) for other in paths[i + 1 :])
        if covers := min(sum(np.mean(gap < 0.008) > 0.8 for gap in gaps), 2):
            line.set_linewidth(mpl.rcParams["lines.linewidth"] * (1 + 1.3 * covers))
            line.set_markersize(mpl.rcParams["lines.markersize"] * (1 + 0.4 * covers))


def _resampled_path(points: NDArray) -> NDArray:
    """400 places along a line, as complex numbers. A line with no points is nowhere."""
    path = points[np.isfinite(points).all(axis=1)] @ [1, 1j]
    along = np.r_[0, np.cumsum(np.abs(np.diff(path)))]
    return (
        np.interp(np.linspace(0, along[-1], 400), along, path) if len(path) else np.full(1, np.nan)
    )


CURVES: dict[str, Callable[[Axes, Series], Keys]] = {
    "papr": draw_papr,
    "power": draw_power,
    "ber": partial(draw_errors, rate="ber"),
    "bler": partial(draw_errors, rate="bler"),
    "throughput": draw_throughput,
    "spectrum": draw_spectrum,
}
