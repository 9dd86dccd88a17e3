"""One of a run's figures on the caller's own axes, in the caller's own style."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from sim.core.errors import InputError, choice, suggest
from sim.report.curves import AXES, CURVES, start_near_the_data, widen_hidden
from sim.report.frontier_figure import draw_frontier
from sim.report.legends import axes_legend
from sim.report.mpr_figure import draw_mpr, mpr_range
from sim.report.panels import (
    draw_constellation,
    draw_envelope,
    draw_mask,
    draw_sweep,
    plotted_quantities,
    sweep_lines,
)
from sim.report.run_data import FIGURES, RunData, table_for
from sim.report.series import Series, all_series
from sim.report.style import COLOURS, Keys, line_style, plain

_FIGURES_WITH = {
    "quantity": ["sweep"],
    "axis": ["ber", "bler", "throughput"],
    "intervals": ["ber", "bler", "papr"],
    "theory": ["ber", "bler", "papr", "frontier", "envelope"],
    "style": [name for name in FIGURES if name not in ("mask", "mpr_map")],
}
_OTHERS = {
    "envelope": (draw_envelope, "Time (symbols)", "Power / mean"),
    "constellation": (draw_constellation, "In phase", "Quadrature"),
}
_STYLE_EXAMPLE = {"color": "black", "linestyle": "--"}


def plot(
    results: RunData,
    name: str,
    axes: Axes | None,
    *,
    scheme: str | Sequence[str] | None,
    sweep_value: Any,
    quantity: str | None,
    axis: str | None,
    style: Any,
    intervals: bool,
    theory: bool,
) -> Axes:
    name = choice("figure", name, FIGURES)
    given = {"quantity": quantity, "axis": axis, "style": style}
    for key, value in {"intervals": intervals, "theory": theory}.items():
        if value not in (True, False):
            raise InputError(f"{key} = {value!r}: use True or False")
        given[key] = None if value else False
    for key, value in given.items():
        if value is not None and name not in (having := _FIGURES_WITH[key]):
            figures = f"figure{'s' if len(having) > 1 else ''} {', '.join(map(repr, having))}"
            raise InputError(f"{key} = {value!r} is only for the {figures}: remove it")
    if not (axes is None or isinstance(axes, Axes)):
        raise InputError(f"ax = {axes!r}: pass one Matplotlib axes, or None for a new figure")
    axis = axis and choice("axis", str(axis).removesuffix("_db"), AXES)
    found = _chosen(all_series({"": results}, axis), name, scheme, sweep_value)
    styles = _styles(style, list(dict.fromkeys(each.scheme["name"] for each in found)))
    shown = [each._replace(own_style=styles.get(each.scheme["name"])) for each in found]
    shown = shown if name == "sweep" else _one_for_each_curve(shown, table_for(name))
    if name == "mpr_map" and len(shown) > 1:
        raise InputError("the figure 'mpr_map' shows one map: pass scheme, and any sweep_value")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots()[1]
    shift = _shift_to_new_colours(axes, shown)
    shown = [
        _relabelled(each)._replace(number=each.number + shift, intervals=intervals, theory=theory)
        for each in shown
    ]
    if name == "mask":
        draw_mask(axes, shown)
        return axes
    keys = _draw(axes, name, shown, quantity)
    if not styles and name != "spectrum":
        widen_hidden(axes)
    for label in sorted(keys.keys() - set(axes.get_legend_handles_labels()[1])):
        entry: dict[str, Any] = {"color": "0.3", "label": plain(label)}
        axes.plot([], [], **entry | keys[label])
    if name == "papr":
        start_near_the_data(axes)
    axes_legend(axes)
    return axes


def _shift_to_new_colours(axes: Axes, shown: list[Series]) -> int:
    """How far to move on in the styles, so that none of an earlier call on these axes returns."""
    earlier = [to_hex(line.get_color()) for line in axes.lines if line.get_gid() == "scheme"]
    for shift in range(len(COLOURS)):
        if not any(to_hex(line_style(s.number + shift)["color"]) in earlier for s in shown):
            return shift
    return len(earlier)


def _draw(axes: Axes, name: str, shown: list[Series], quantity: str | None) -> Keys:
    if name == "frontier":
        return draw_frontier(axes, shown)
    if name == "mpr_map":
        return draw_mpr(axes, shown[0], mpr_range(shown))
    if name == "sweep":
        lines = sweep_lines(shown)
        known = plotted_quantities(lines, only_varying=False)
        quantity = choice("quantity", quantity or plotted_quantities(lines)[0], known)
        return draw_sweep(axes, lines, quantity)
    keys = Keys()
    for each in shown:
        if name in CURVES:
            keys |= CURVES[name](axes, each)
        else:
            draw, xlabel, ylabel = _OTHERS[name]
            draw(axes, each)
            axes.set(xlabel=xlabel, ylabel=ylabel)
    return keys


def _chosen(series: list[Series], name: str, scheme: Any, sweep_value: Any) -> list[Series]:
    """In the order of `scheme`, if that is a list."""
    table, results = table_for(name), series[0].results
    found = [s for s in series if results.rows(table, s.scheme)]
    if not found or (name == "throughput" and name not in results.tables[table][0]):
        having = [figure for figure in FIGURES if table_for(figure) in results.tables]
        raise InputError(f"this run has no data for {name!r}: use one of {', '.join(having)}")
    if scheme is not None:
        names = [scheme] if isinstance(scheme, str) or not np.iterable(scheme) else list(scheme)
        if not names:
            raise InputError("scheme is empty: name a scheme, or leave it out to draw them all")
        picks = [_having(found, "name", "scheme", each) for each in names]
        if len(set(names)) < len(names):
            raise InputError(f"scheme = {scheme!r} names a scheme twice: keep one")
        found = [each for pick in picks for each in pick]
    if sweep_value is not None:
        found = _having(found, "sweep_value", "sweep_value", sweep_value)
    return found


def _having(series: list[Series], key: str, argument: str, wanted: Any) -> list[Series]:
    if found := [each for each in series if each.scheme.get(key) == wanted]:
        return found
    known = [str(each.scheme[key]) for each in series if key in each.scheme]
    fix = suggest(wanted, known) if known else "remove it, as the run has no sweep"
    raise InputError(f"{argument} = {wanted!r}: {fix}")


def _one_for_each_curve(found: list[Series], table: str) -> list[Series]:
    """Over a sweep, each value gets a curve of its own, unless they are all alike."""
    by_number = {each.number: each for each in found}
    if len({(each.number, each.contents(table)) for each in found}) == len(by_number):
        return list(by_number.values())
    return [s._replace(label=f"{s.label}, {s.title}", number=i) for i, s in enumerate(found)]


def _styles(style: Any, names: list[str]) -> dict[str, dict[str, Any]]:
    """The checked line properties, by the scheme's name."""
    if style is None:
        return {}
    if isinstance(style, Sequence) and not isinstance(style, str):
        if len(style) != len(names):
            raise InputError(
                f"style has {len(style)} entries for {len(names)} schemes: give one for each of "
                + ", ".join(names)
            )
        style = dict(zip(names, style, strict=True))
    if not (isinstance(style, Mapping) and all(isinstance(s, Mapping) for s in style.values())):
        raise InputError(
            f"style = {style!r}: give a dict of line properties for each scheme, "
            f"as in {{{names[0]!r}: {_STYLE_EXAMPLE}}}"
        )
    checked = {}
    for name, properties in style.items():
        if name not in names:
            raise InputError(f"style names {name!r}, which is not drawn: {suggest(name, names)}")
        try:
            checked[name] = normalize_kwargs(dict(properties), Line2D)
            Line2D([], [], **checked[name])
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"style of {name!r}: {error}. Give properties of a Matplotlib line, "
                f"such as {_STYLE_EXAMPLE}"
            ) from None
    return checked


def _relabelled(series: Series) -> Series:
    """A style's label replaces the scheme's name, and keeps any swept values after it."""
    if not (series.own_style and "label" in series.own_style):
        return series
    swept = plain(series.label.removeprefix(series.scheme["name"]))
    label = f"{series.own_style['label']}{swept}"
    return series._replace(own_style=series.own_style | {"label": label})
