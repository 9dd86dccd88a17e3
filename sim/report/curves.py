"""The curves of one scheme on one pair of axes: error rates, throughput and the two CCDFs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from numpy.typing import NDArray

from sim.report.series import Series
from sim.report.spectrum_figure import draw_spectrum
from sim.report.style import Keys, decades

FEW_EVENTS = 5
"""A rate from fewer errors or symbols than this may be wrong by a factor of three."""
AXES = {"ebn0": "$E_b/N_0$ (dB)", "esn0": "$E_s/N_0$ (dB)"}
_THIN: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1, "marker": ""}
_BOUND: dict[str, Any] = {"linestyle": (0, (8, 3)), "linewidth": 0.9, "marker": ""}
_TIGHT: dict[str, Any] = {"linestyle": "-", "linewidth": 0.6, "marker": ""}
_FEW: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "white"}
_NO_ERRORS: dict[str, Any] = {"linestyle": "", "marker": r"$\downarrow$", "markersize": 7}
_PAPR_BOUNDS = (
    ("papr_bound_db", "proven bound", _BOUND),
    ("tight_papr_bound_db", "tighter proven bound", _TIGHT),
)


def _theory(axes: Axes, series: Series, measure: str, shift: float = 0) -> Keys:
    keys: Keys = {}
    for curve in ("closed form", "union bound", "Gaussian approximation"):
        x, y = series.columns("theory", "x_db", "y", curve=curve, measure=measure)
        if len(x) and series.theory:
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


def _draw_band(axes: Axes, series: Series, x: NDArray, low: NDArray, high: NDArray) -> None:
    if series.intervals:
        axes.fill_between(x, low, high, color=series.style["color"], alpha=0.2, linewidth=0)


def draw_errors(axes: Axes, series: Series, rate: str) -> Keys:
    """The line joins only points with enough errors, as the others would look like a floor."""
    x, ebn0_db, errors = series.columns("ber", f"{series.axis}_db", "ebn0_db", "block_errors")
    y, low, high = series.columns("ber", rate, f"{rate}_low", f"{rate}_high")
    sure, none, style = errors >= FEW_EVENTS, y == 0, series.style
    few = ~sure & ~none
    bounded = none & ~np.r_[False, none[:-1]]  # the next ones would repeat its bound
    lowest = np.r_[y[~none], high[bounded]].min()
    _log_floor(axes, lowest, 10 ** np.ceil(np.log10(high.max())))
    keys = _theory(axes, series, rate, x[0] - ebn0_db[0])
    axes.plot(x[sure], y[sure], **series.line())
    _draw_band(axes, series, x[sure], low[sure], high[sure])
    if few.any():
        marker = style["marker"] if MarkerStyle(style["marker"] or "").is_filled() else "o"
        hollow: dict[str, Any] = _FEW | {"marker": marker, "color": style["color"]}
        axes.plot(x[few], y[few], **hollow)
        if series.intervals:
            axes.vlines(x[few], low[few], high[few], style["color"], alpha=0.4, linewidth=0.8)
        keys[f"under {FEW_EVENTS} block errors"] = _FEW
    if bounded.any():
        axes.plot(x[bounded], high[bounded], color=style["color"], **_NO_ERRORS)
        keys["no errors: upper bound"] = _NO_ERRORS
    axes.set(xlabel=AXES[series.axis], ylabel={"ber": "Bit", "bler": "Block"}[rate] + " error rate")
    return keys


def draw_throughput(axes: Axes, series: Series) -> Keys:
    in_hertz = "spacing_hz" in series.config["grid"]
    key, unit = ("throughput_mbps", "Mbit/s") if in_hertz else ("throughput", "bit/s/Hz")
    axes.plot(*series.columns("ber", f"{series.axis}_db", key), **series.line())
    axes.set(xlabel=AXES[series.axis], ylabel=f"Throughput ({unit})")
    return {}


def draw_papr(axes: Axes, series: Series) -> Keys:
    """A sampled curve ends at its last few symbols, whose steps would look like a floor."""
    x, *shares = series.columns("papr", "papr_db", "ccdf", "ccdf_low", "ccdf_high")
    fewest = 1 if series.scheme.get("papr_exact") else FEW_EVENTS
    least = min(fewest / series.scheme["papr_symbols"], 0.5)
    end = np.count_nonzero(shares[0] >= least) + 1
    x, (y, low, high) = x[:end], np.maximum(shares, least)[:, :end]
    _log_floor(axes, least, 1.3)
    keys = _theory(axes, series, "ccdf")
    axes.plot(x, y, **series.line(markevery=(0.02 * series.number, 0.12)))
    _draw_band(axes, series, x, low, high)
    for key, label, style in _PAPR_BOUNDS:
        if series.theory and key in series.scheme:
            axes.axvline(series.scheme[key], color=series.style["color"], **style)
            keys[label] = style
    axes.set(xlabel="PAPR threshold (dB)", ylabel="P(PAPR > threshold)")
    return keys


def start_near_the_data(axes: Axes) -> None:
    """Begin a PAPR axis just before the first curve leaves 1."""
    curves = (np.asarray(line.get_xydata()) for line in axes.lines if line.get_gid())
    if falls := [x[y < 0.9].min() for x, y in map(np.transpose, curves) if (y < 0.9).any()]:
        axes.set_xlim(left=np.floor(2 * min(falls) - 0.5) / 2, auto=None)


def draw_power(axes: Axes, series: Series) -> Keys:
    x, y = series.columns("power", "power_db", "ccdf")
    _log_floor(axes, max(y[y > 0].min(initial=1), 1e-6), 1)
    axes.plot(x, np.maximum(y, 1e-12), **series.line(markevery=(0.02 * series.number, 0.12)))
    axes.set(xlabel="Power over the mean (dB)", ylabel="Share of samples above")
    return {}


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
