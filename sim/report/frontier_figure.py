"""The frontier: the bits that each scheme delivers against the amplifier that it needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sim.report.series import Series
from sim.report.style import Keys, plain_log_axis
from sim.report.summary_rows import frontiers

_LIMIT: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.1, "marker": ""}
_BEST: dict[str, Any] = {"color": "0.85", "linewidth": 6, "marker": "", "linestyle": "-"}
_OPEN_END_DB = 100  # past the axis, which a sweep's other panels may widen


def draw_frontier(axes: Axes, shown: Sequence[Series]) -> Keys:
    """A marker for each code rate. A strip along the bottom has the colour of the best scheme."""
    keys, points = Keys(), []
    for each in shown:
        x, y = each.columns("frontier", "saturated_snr_db", "bits_per_tone")
        axes.plot(x, y, **each.line())
        points += [point for point in zip(x, y, strict=True) if np.isfinite(point[0])]
    axes.set_yscale("log")  # an empty panel of a sweep too
    axes.set(
        xlabel="Saturated amplifier power over noise (dB)", ylabel="Delivered bits per allowed tone"
    )
    if not points:
        return keys
    (left, bottom), (right, top) = np.min(points, axis=0), np.max(points, axis=0)
    values = {each.scheme.get("sweep_value") for each in shown}
    if len({id(each.results) for each in shown}) == len(values) == 1:
        (frontier,) = (
            each
            for each in frontiers(shown[0].results.summary)
            if each.get("sweep_value") in values
        )
        if shown[0].theory and (limit := frontier.get("limit")):
            axes.plot(*np.transpose(limit), **_LIMIT)
            keys["limit of any code this short"] = _LIMIT
        colours = {each.scheme["name"]: each.style["color"] for each in shown}
        for best in (best for best in frontier["best"] if best["scheme"] in colours):
            end = right + _OPEN_END_DB if best["to_db"] is None else best["to_db"]
            axes.axvspan(best["from_db"], end, 0, 0.03, color=colours[best["scheme"]], linewidth=0)
            keys["bottom strip: the best scheme"] = _BEST
    axes.set_xlim(left - 3, right + 1)
    plain_log_axis(axes, bottom / 1.35, top * 1.2)
    return keys
