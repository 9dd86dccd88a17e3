"""Legends that hide no curve."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy
from rich.cells import cell_len

from sim.report.style import plain

_BELOW = "legend below the axes"


def figure_legend(figure: Figure, entries: Mapping[str, dict[str, Any]]) -> None:
    """Put the legend under all the axes. The figure grows to make room."""
    size, (width, height) = mpl.rcParams["legend.fontsize"], figure.get_size_inches()
    room = width * 72 / size  # in letter heights
    labels = [fill(label, int((room - 5) / 0.62)) for label in entries]
    longest = max(cell_len(line) for label in labels for line in label.split("\n"))
    across = int(np.clip(room / (0.54 * longest + 5), 1, 3))
    down = -(-sum(label.count("\n") + 1 for label in labels) // across)
    figure.set_size_inches(width, height + (down - 2) * size * 1.5 / 72)
    handles = [Line2D([], [], **style) for style in entries.values()]
    figure.legend(
        handles, map(plain, labels), loc="outside lower center", ncols=across, columnspacing=1.2
    )


def axes_legend(axes: Axes) -> None:
    """Put the legend inside the axes if it fits between the curves, and else under them.

    A place that the caller's rcParams name is kept.
    """
    earlier = axes.get_legend()
    taken = earlier.get_window_extent().height if earlier and earlier.get_gid() == _BELOW else 0
    legend = axes.legend()
    if mpl.rcParams["legend.loc"] != "best":
        return
    figure: Any = axes.figure
    root = figure.figure  # the axes may be in a subfigure
    engine = root.get_layout_engine()
    if automatic := engine and not isinstance(engine, PlaceHolderLayoutEngine):
        legend.set_in_layout(False)
        engine.execute(root)  # it settles the size of the axes
    if not (taken or _covers_a_curve(axes, legend)):
        return
    frame, labels = axes.get_window_extent(), axes.xaxis.get_tightbbox()
    drop = (frame.y0 - labels.y0) / root.dpi if labels else 0
    under = offset_copy(axes.transAxes, root, y=-drop)
    across = max(int(frame.width / legend.get_window_extent().width), 1)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    legend = axes.legend(loc="upper center", borderaxespad=0, ncols=across, **place)
    legend.set_gid(_BELOW)
    if not automatic:  # nothing else will make room
        needed = legend.get_window_extent().height - taken
        left, bottom, width, height = axes.get_position().bounds
        lift = height * min(needed / frame.height, 0.5)
        axes.set_position((left, bottom + lift, width, height - lift))
        axes.set_in_layout(True)  # so that a later tight_layout still moves it


def _covers_a_curve(axes: Axes, legend: Legend) -> bool:
    box, frame = legend.get_window_extent(), axes.get_window_extent()
    if box.width > frame.width or box.height > frame.height:
        return True
    box = box.padded(mpl.rcParams["lines.markersize"] / 2 * legend.figure.dpi / 72)
    paths: list[tuple[Artist, Path, bool]] = [
        (line, line.get_path(), line.get_linestyle() != "None") for line in axes.lines
    ]
    intervals = (each for each in axes.collections if not isinstance(each, QuadMesh))
    paths += [(each, path, True) for each in intervals for path in each.get_paths()]
    for artist, path, joined in paths:
        drawn = artist.get_transform().transform_path(path)
        if box.count_contains(drawn.vertices):
            return True
        if joined and len(drawn) > 1 and drawn.intersects_bbox(box, filled=False):
            return True
    return False
