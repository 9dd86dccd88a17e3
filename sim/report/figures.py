"""Every figure of one run, or of several runs overlaid."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim.exchange.references import Reference, for_panel
from sim.report.curves import CURVES, start_near_the_data, widen_hidden
from sim.report.frontier_figure import draw_frontier
from sim.report.key_names import capitalised
from sim.report.legends import figure_legend
from sim.report.mpr_figure import draw_binding_limit, draw_mpr, mpr_range
from sim.report.panels import (
    constellation_snr,
    draw_constellation,
    draw_envelope,
    draw_sweep,
    mask_rows,
    plotted_quantities,
    sweep_lines,
)
from sim.report.run_data import FIGURES, RunData, table_for
from sim.report.series import Series, all_series
from sim.report.style import DASHES, Keys, plain
from sim.report.tone_map import tone_map

_MAX_PANELS = 6


def figures(
    runs: Mapping[str, RunData],
    references: Sequence[Reference] = (),
    names: Sequence[str] = tuple(FIGURES),
    axis: str | None = None,
) -> Iterator[tuple[str, Figure]]:
    """Each of `names` that the runs have data for. Call it inside `house_style`."""
    # Error rates of other tools come against Eb/N0.
    series = all_series(
        runs, axis or ("ebn0" if any(r.figure != "papr" for r in references) else None)
    )
    others = {
        "sweep": _sweep,
        "mask": _mask,
        "envelope": _envelopes,
        "constellation": _constellations,
        "frontier": _frontier,
        "mpr_map": _mpr_maps,
    }
    for name in names:
        table = table_for(name)
        if not (shown := [each for each in series if each.results.rows(table, each.scheme)]):
            continue
        if name in CURVES:
            own = [curve for curve in references if curve.figure == name]
            yield name, _curves(shown, table, CURVES[name], own)
        else:
            yield name, others[name](shown)


def _panels(count: int, stacked: bool = False) -> tuple[Figure, list[Axes]]:
    width, height = mpl.rcParams["figure.figsize"]
    across = 2 if count > 1 and width > 4 and not stacked else 1
    down = -(-count // across)
    figure = Figure(
        figsize=(width, height if count == 1 else 2.4 * down / (1 if width > 4 else 1.3) + 0.6)
    )
    grid = list(figure.subplots(down, across, squeeze=False).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def _legend(figure: Figure, series: Sequence[Series], keys: Keys) -> None:
    grey = {label: {"color": "0.3"} | style for label, style in keys.items()}
    figure_legend(figure, {each.label: each.style for each in series} | grey)


def _title(axes: Axes, text: str, panels: int) -> None:
    size, width = mpl.rcParams["font.size"], mpl.rcParams["figure.figsize"][0]
    letters = width * 72 / size / 0.7 / (2 if panels > 1 and width > 4 else 1)
    axes.set_title(plain(fill(capitalised(text), int(letters))), fontsize="medium")


def _curves(series: list[Series], table: str, draw: Any, references: list[Reference]) -> Figure:
    """A panel for each sweep value, or for a few spread over the sweep; one if all are alike."""
    groups: dict[str, list[Series]] = {}
    for each in series:
        groups.setdefault(each.title, []).append(each)
    contents = [[each.contents(table) for each in group] for group in groups.values()]
    titles = list(groups)
    if len(titles) > 1 and all(content == contents[0] for content in contents):
        groups, titles = {"": groups[titles[0]]}, [""]
    views = [partial(draw, close=True), draw] if table == "spectrum" else [draw]
    titles, keys, styles = _evenly_chosen(titles, _MAX_PANELS // len(views)), Keys(), Keys()
    figure, panels = _panels(len(titles) * len(views), stacked=len(titles) == 1)
    for axes, (title, view) in zip(panels, product(titles, views), strict=True):
        _title(axes, title, len(titles))
        for each in groups[title]:
            keys |= view(axes, each)
        values = [each.scheme.get("sweep_value") for each in groups[title]] if title else []
        swept = [each.scheme.get("sweep_value") for each in series] if title else []
        for label, curve in for_panel(references, values, swept).items():
            keys[label] = styles.setdefault(label, _reference_style(len(styles)))
            _draw_reference(axes, curve, keys[label])
        if table == "papr":
            start_near_the_data(axes)
    for view in range(len(views)):
        own_band = view < len(views) - 1  # a sweep may move the band of a close-up
        _same_limits(panels[view :: len(views)], ("ylim",) if own_band else ("xlim", "ylim"))
    if table == "spectrum":  # spectra always coincide in band, so none is widened
        keys = dict(sorted(keys.items()))
    else:
        for axes in panels:
            widen_hidden(axes)
    _legend(figure, [each for group in groups.values() for each in group], keys)
    return figure


def _reference_style(number: int) -> dict[str, Any]:
    dashes = DASHES[number // 6 % len(DASHES)]
    return {"color": "0.25", "marker": "x+1234"[number % 6], "linewidth": 0.7, "linestyle": dashes}


def _draw_reference(axes: Axes, curve: Reference, style: dict[str, Any]) -> None:
    """Widen the axes to every point. A rate of 0 has no place on them."""
    y = np.where(np.greater(curve.y, 0), curve.y, np.nan)
    axes.plot(curve.x, y, markevery=max(len(y) // 20, 1), gid="reference", **style)
    bottom, top = axes.get_ylim()
    axes.set_ylim(np.nanmin([bottom, *y / 1.3]), np.nanmax([top, *y * 1.3]))


def _sweep(series: list[Series]) -> Figure:
    """A panel for each figure; with many lines, for each further swept value and one figure."""
    facets: dict[str, list[Series]] = {}
    for each in series:
        facets.setdefault(each.facet, []).append(each)
    keys = plotted_quantities(sweep_lines(series))
    drawn = [
        (facet, key)
        for facet in _evenly_chosen(list(facets))
        for key in keys[: None if len(facets) == 1 else 1]
    ]
    (figure, panels), marks = _panels(len(drawn)), Keys()
    for axes, (facet, key) in zip(panels, drawn, strict=True):
        marks |= draw_sweep(axes, sweep_lines(facets[facet]), key)
        _title(axes, facet, len(drawn))
        if facet and axes is not panels[0]:
            axes.sharey(panels[0])
    for axes in panels:
        widen_hidden(axes)
    _legend(figure, series, marks)
    return figure


def _evenly_chosen(titles: list[str], most: int = _MAX_PANELS) -> list[str]:
    """At most `most` titles, evenly spaced from the first to the last."""
    picks = np.unique(np.linspace(0, len(titles) - 1, most).round().astype(int))
    return [titles[pick] for pick in picks]


def _frontier(shown: list[Series]) -> Figure:
    """A panel for each sweep value, or for a few spread over the sweep."""
    titles = _evenly_chosen(list(dict.fromkeys(each.title for each in shown)))
    (figure, panels), keys = _panels(len(titles)), Keys()
    for axes, title in zip(panels, titles, strict=True):
        _title(axes, title, len(titles))
        keys |= draw_frontier(axes, [each for each in shown if each.title == title])
    _same_limits(panels)
    _legend(figure, shown, keys)
    return figure


def _mpr_maps(shown: list[Series]) -> Figure:
    """Each scheme's MPR beside its binding limit. A sweep of the allocation repeats one map."""
    maps = {(each.scheme["name"], each.number, each.contents("mpr_map")): each for each in shown}
    swept = len(maps) > len({each.number for each in shown})
    titled = {f"{s.label}, {s.title}" if swept else s.label: s for s in maps.values()}
    titles, keys = _evenly_chosen(list(titled)), Keys()
    figure, panels = _panels(2 * len(titles))
    for title, left, right in zip(titles, panels[::2], panels[1::2], strict=True):
        keys |= draw_mpr(left, titled[title], mpr_range(shown))
        draw_binding_limit(right, titled[title])
        _title(left, title, len(panels))
        _title(right, "the limit that binds", len(panels))
    _legend(figure, [], keys)
    return figure


def _same_limits(panels: Sequence[Axes], shared: Sequence[str] = ("xlim", "ylim")) -> None:
    for limits in shared:
        ends = np.array([getattr(axes, f"get_{limits}")() for axes in panels])
        for axes in panels:
            axes.set(**{limits: (ends.min(), ends.max())})


def _mask(shown: list[Series]) -> Figure:
    allowed, rows = mask_rows(shown)
    narrower = [row for row in rows if len(row[1]) < len(allowed)]
    used = {(scheme["name"], scheme["tones"]) for scheme in shown[0].results.schemes}
    swept = len(used) > len({name for name, _ in used})  # whether a sweep moves any tones
    return tone_map(allowed, narrower, capitalised(shown[0].title) if swept else "")


def _envelopes(shown: list[Series]) -> Figure:
    figure = Figure(figsize=(mpl.rcParams["figure.figsize"][0], 0.7 + 1.05 * len(shown)))
    panels = figure.subplots(len(shown), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, each in zip(panels, shown, strict=True):
        draw_envelope(axes, each)
        bound = ", bound dashed" if "papr_bound" in each.scheme else ""
        axes.set_title(plain(fill(each.label + bound, 80)), loc="left", fontsize="small", pad=3)
    panels[-1].set(xlabel="Time (symbols)", ylim=(0, None))
    figure.supylabel("Power / mean", fontsize="medium")
    return figure


def _constellations(shown: list[Series]) -> Figure:
    """The SNR is in the title. Overlaid runs, and those of earlier versions, may have several."""
    across, width = 2 if len(shown) in (1, 2, 4) else 3, mpl.rcParams["figure.figsize"][0]
    down = -(-len(shown) // across)
    figure = Figure(figsize=(width, 0.6 + width / across * down))
    levels = [constellation_snr(each) for each in shown]
    common = len(set(levels)) == 1
    for place, (each, level) in enumerate(zip(shown, levels, strict=True), 1):
        axes = figure.add_subplot(down, min(across, len(shown)), place)
        draw_constellation(axes, each)
        name = plain(fill(each.label, 84 // across, max_lines=2, placeholder="…"))
        axes.set_title(name if common else f"{name}\n{level}", fontsize="small")
        axes.locator_params(nbins=4)
    _same_limits(figure.axes)
    figure.supxlabel("In phase", fontsize="medium")
    figure.supylabel("Quadrature", fontsize="medium")
    title = [levels[0] if common else "", plain(shown[0].title)]
    figure.suptitle(capitalised(", ".join(filter(None, title))), fontsize="medium")
    return figure
