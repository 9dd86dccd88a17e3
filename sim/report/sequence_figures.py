"""Figures of sequences, without a link."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sim.report.style import decades, line_style
from sim.sequences import autocorrelation, cross_correlation, envelope_power

_MAX_SEQUENCES = 7


def set_figure(sets: NDArray) -> Figure:
    """The first set's correlations and envelopes, and its worst sum against the other sets."""
    figure = Figure(figsize=(7, 6))
    top, bottom = figure.subplots(2)
    shifts, own = np.arange(1 - sets.shape[-1], sets.shape[-1]), autocorrelation(sets[0])
    for index, sequence in enumerate(sets[0, :_MAX_SEQUENCES]):
        style = {"color": line_style(index)["color"], "linewidth": 0.8}
        top.plot(shifts, np.abs(own[index]), label=f"sequence {index + 1}", **style)
        if sequence.any():
            power = envelope_power(sequence, 16)
            bottom.plot(np.arange(len(power)) / len(power), power, **style)
    top.plot(shifts, np.abs(own.sum(axis=0)), "k.-", linewidth=1.2, label="sum over the set")
    if len(sets) > 1:
        crossed = np.abs(cross_correlation(sets[0], sets[1:]).sum(axis=1)).max(axis=0)
        top.plot(shifts, crossed, "x", color="0.4", label="worst sum with another set")
    top.set(xlabel="Shift", ylabel="|Correlation|", title="Set 1" if len(sets) > 1 else "")
    bottom.axhline(sets.shape[1], color="black", linestyle="--", linewidth=0.8, label="set size")
    bottom.set(xlabel="Time (symbols)", ylabel="Power / mean", xlim=(0, 1), ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def distribution_figure(paprs: Mapping[str, NDArray], bound: float, title: str) -> Figure:
    """The exact CCDF of each codebook's PAPR values."""
    figure = Figure(figsize=(7, 4.5))
    axes = figure.subplots()
    for index, (label, values) in enumerate(paprs.items()):
        style: dict[str, Any] = line_style(index) | {"marker": ""}
        axes.ecdf(values, complementary=True, label=label, **style)
    axes.axvline(bound, color="black", linewidth=0.8, label=f"claimed bound, {bound:g}")
    decades(axes)
    axes.set(xlabel="PAPR (ratio)", ylabel="Share of words above", title=title)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
