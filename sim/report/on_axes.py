"""One of a run's figures on the caller's own axes, in the caller's own style."""

from typing import Any

from matplotlib.axes import Axes

from sim.core.errors import InputError, choice, suggest
from sim.report.curves import AXES, CURVES, Keys, widen_hidden
from sim.report.frontier_figure import draw_frontier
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
from sim.report.style import plain


def plot(
    results: RunData,
    name: str,
    axes: Axes | None,
    scheme: str | None,
    sweep_value: Any,
    quantity: str | None,
    axis: str | None,
) -> Axes:
    name = choice("figure", name, FIGURES)
    if quantity is not None and name != "sweep":
        raise InputError(f"quantity = {quantity!r} is only for the figure 'sweep': remove it")
    if not (axes is None or isinstance(axes, Axes)):
        raise InputError(f"ax = {axes!r}: pass one Matplotlib axes, or None for a new figure")
    if axis is not None and table_for(name) != "ber":
        raise InputError(f"axis = {axis!r} is only for error rates and throughput: remove it")
    axis = axis and choice("axis", str(axis).removesuffix("_db"), AXES)
    shown = _chosen(all_series({"": results}, axis), name, scheme, sweep_value)
    if name == "mpr_map" and len(shown) > 1:
        raise InputError("the figure 'mpr_map' shows one map: pass scheme, and any sweep_value")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots()[1]
    # After an earlier call on the same axes, go on to the next colours.
    drawn = len(axes.findobj(lambda artist: artist.get_gid() == "scheme"))
    shown = [each._replace(number=each.number + drawn) for each in shown]
    keys = Keys()
    if name == "mask":
        draw_mask(axes, shown)
        return axes
    if name == "frontier":
        keys = draw_frontier(axes, shown)
    if name == "mpr_map":
        keys = draw_mpr(axes, shown[0], mpr_range(shown))
    if name == "sweep":
        lines = sweep_lines(shown)
        known = plotted_quantities(lines, only_varying=False)
        quantity = choice("quantity", quantity or plotted_quantities(lines)[0], known)
        keys = draw_sweep(axes, lines, quantity)
    if name in CURVES:
        for each in shown:
            keys |= CURVES[name](axes, each)
    if name in _OTHERS:
        for each in shown:
            draw, xlabel, ylabel = _OTHERS[name]
            draw(axes, each)
            axes.set(xlabel=xlabel, ylabel=ylabel)
    widen_hidden(axes)
    for label in sorted(keys.keys() - set(axes.get_legend_handles_labels()[1])):
        style: dict[str, Any] = {"color": "0.3", "label": plain(label)}
        axes.plot([], [], **style | keys[label])
    axes.legend()
    return axes


_OTHERS = {
    "envelope": (draw_envelope, "Time (symbols)", "Power / mean"),
    "constellation": (draw_constellation, "In phase", "Quadrature"),
}


def _chosen(series: list[Series], name: str, scheme: str | None, sweep_value: Any) -> list[Series]:
    """Over a sweep, each value gets a curve of its own, unless they are all alike."""
    table, results = table_for(name), series[0].results
    found = [s for s in series if results.rows(table, s.scheme)]
    if not found or (name == "throughput" and name not in results.tables[table][0]):
        having = [figure for figure in FIGURES if table_for(figure) in results.tables]
        raise InputError(f"this run has no data for {name!r}: use one of {', '.join(having)}")
    for key, label, wanted in (
        ("name", "scheme", scheme),
        ("sweep_value", "sweep_value", sweep_value),
    ):
        known = [str(each.scheme[key]) for each in found if key in each.scheme]
        if wanted is not None and not (found := [s for s in found if s.scheme.get(key) == wanted]):
            fix = suggest(wanted, known) if known else "remove it, as the run has no sweep"
            raise InputError(f"{label} = {wanted!r}: {fix}")
    if name == "sweep":
        return found
    if len({(each.number, each.contents(table)) for each in found}) == len(
        {s.number for s in found}
    ):
        return list({each.number: each for each in found}.values())
    return [s._replace(label=f"{s.label}, {s.title}", number=i) for i, s in enumerate(found)]
