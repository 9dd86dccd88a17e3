"""The MPR over an allocation's start and length, and the limit that binds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import NDArray

from sim.experiment.result_tables import Row
from sim.measure.handset.mpr_map import LIMIT_NAMES
from sim.measure.handset.rules import RESOLUTION_DB
from sim.report.key_names import limit_label
from sim.report.series import Series
from sim.report.style import COLOURS, Keys

_LIMITS = {name: limit_label(name) if name else "no limit binds" for name in [*LIMIT_NAMES, None]}
_COLOURS = [*COLOURS[: len(LIMIT_NAMES)], "0.85"]
_LEAST_SPAN_DB = 1.0  # of the colours, so that noise does not look like a pattern
_INNER: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": "--"}
_OVER = {"color": "red", "marker": ".", "markersize": 2.5, "linestyle": ""}
_TRIED = {"color": "black", "marker": "+", "markersize": 3, "markeredgewidth": 0.5, "linestyle": ""}
_MISSED = {
    "color": "0.3",
    "marker": "x",
    "markersize": 2.5,
    "markeredgewidth": 0.5,
    "linestyle": "",
}


def _rows(series: Series) -> list[Row]:
    return series.results.rows("mpr_map", series.scheme)


def mpr_range(shown: Sequence[Series]) -> tuple[float, float]:
    """One colour scale for all of them."""
    found = [row["mpr_db"] for each in shown for row in _rows(each) if row["mpr_db"] is not None]
    low, high = min(found, default=0), max(found, default=0)
    spare = max(_LEAST_SPAN_DB - (high - low), 0) / 2
    return low - spare, high + spare


def _draw_cells(axes: Axes, series: Series, values: NDArray, **style: Any) -> QuadMesh:
    """An allocation that was not tried takes the value of the nearest that was."""
    from scipy.interpolate import NearestNDInterpolator

    starts, lengths = series.columns("mpr_map", "start", "length")
    total = int((starts + lengths).max())
    x, y = np.meshgrid(np.arange(total), np.arange(1, total + 1))
    cells = NearestNDInterpolator(np.c_[starts, lengths], values)(x, y)
    cells[(x + y > total) | (y < lengths.min())] = np.nan
    axes.set(xlabel="First resource block", ylabel="Resource blocks")
    axes.locator_params(integer=True, nbins=5)
    axes.grid(False)
    return axes.pcolormesh(x, y, cells, rasterized=True, **style)


def draw_mpr(axes: Axes, series: Series, limits: tuple[float, float]) -> Keys:
    starts, lengths, mpr, allowed = series.columns(
        "mpr_map", "start", "length", "mpr_db", "allowed_mpr_db"
    )
    mesh = _draw_cells(axes, series, mpr, cmap="YlGnBu", vmin=limits[0], vmax=limits[1])
    axes.figure.colorbar(mesh, ax=axes, label="MPR (dB)")
    total = (starts + lengths).max()
    keys: Keys = {"inner allocations": _INNER}
    corners = [[0.5, 0.5], [total / 4, total / 2], [total - 1.5, 0.5]]
    axes.plot(*np.transpose(corners), **_INNER)
    marks: dict[str, tuple[dict[str, Any], NDArray]] = {
        "tried": (_TRIED, np.full(len(mpr), len(mpr) < total * (total - 1) / 3)),
        "over the allowance": (_OVER, mpr > allowed + RESOLUTION_DB),
        "misses a limit at any back-off": (_MISSED, np.isnan(mpr)),
    }
    for label, (style, marked) in marks.items():
        if marked.any():
            axes.plot(starts[marked], lengths[marked], **style)
            keys[label] = style
    return keys


def draw_binding_limit(axes: Axes, series: Series) -> None:
    numbers = np.array([list(_LIMITS).index(row["limited_by"]) for row in _rows(series)])
    colours = ListedColormap(_COLOURS)
    _draw_cells(axes, series, numbers, cmap=colours, vmin=-0.5, vmax=len(_COLOURS) - 0.5)
    labels = list(_LIMITS.values())
    handles = [Patch(color=_COLOURS[n], label=labels[n]) for n in np.unique(numbers)]
    axes.legend(
        handles=handles, loc="upper right", fontsize="x-small", handlelength=1, borderpad=0.1
    )
