"""One look for every figure: colour-blind-safe, legible in grey, users' text kept as text."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import log10
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import AutoLocator, LogLocator, NullLocator

from sim.core.errors import choice
from sim.files.output import prepare_outputs, write_file
from sim.report.fonts import font_settings

# Okabe and Ito's palette, without the yellow that vanishes on white, then three of Paul Tol's.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#882255",
    "#332288",
    "#999933",
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1.2)))
Keys = dict[str, dict[str, Any]]
"""Further legend entries that a drawing needs: their text, and their line's style."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def line_style(index: int) -> dict[str, Any]:
    """Colour, marker and dashes all change from curve to curve, so grey print tells them apart."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return {
        "color": colours[index % len(colours)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def plain(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = text.replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def decades(axes: Axes) -> None:
    """A log y axis with plain-text labels and no minor ticks, which draws several times faster."""
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda y, _: "10" + f"{round(log10(y))}".translate(_RAISED))


def plain_log_axis(axes: Axes, bottom: float, top: float) -> None:
    """A logarithmic y axis with plain numbers. Under a factor of 5, they are evenly spaced."""
    axes.set(yscale="log", ylim=(bottom, top))
    wide = top > 5 * bottom
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)) if wide else AutoLocator())
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


@contextmanager
def house_style(column: bool = False) -> Iterator[None]:
    """Draw and save inside this. `column` gives the 3.5 inch width of an IEEE column."""
    settings: dict[Any, Any] = {
        "figure.figsize": (3.5, 3.1) if column else (7.0, 5.0),
        "figure.constrained_layout.use": True,
        "font.size": 8 if column else 10,
        "legend.fontsize": 6.5 if column else 9,
        "legend.frameon": False,
        "legend.handlelength": 3,
        "lines.linewidth": 1.0 if column else 1.5,
        "lines.markersize": 3.2 if column else 5,
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "0.88",
        "grid.linewidth": 0.6,
        "savefig.dpi": 220 if column else 130,
        "pdf.fonttype": 42,  # IEEE rejects Type 3 fonts
    }
    with mpl.rc_context(settings | font_settings()), warnings.catch_warnings():
        # A letter that no installed font has is drawn as a box, which needs no warning on top.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def rendered(figure: Figure, kind: str) -> bytes:
    """A figure's file, with no date in it, so that reruns match."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # the layout is half the cost, and holds for other formats
    return buffer.getvalue()


def check_figure_path(path: Path) -> str:
    """The format of a figure that may be written there."""
    kind = choice(f"the suffix of {path}", path.suffix.lstrip("."), ["png", "pdf", "svg"])
    prepare_outputs([path])
    return kind


def save_figure(draw: Callable[[], Figure], path: Path) -> None:
    """Draw a figure and write it in the format of the path's suffix."""
    kind = check_figure_path(path)
    with house_style():
        write_file(path, rendered(draw(), kind))
