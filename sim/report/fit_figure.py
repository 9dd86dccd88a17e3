"""The figure of an amplifier that `fit` modelled."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sim.link.amplifiers.fitting.captures import density
from sim.link.amplifiers.fitting.fit import Fit
from sim.measure.density import decibels
from sim.report.style import COLOURS, plain

_POINTS = 2500
_LEAST_INPUT = 0.08  # under it, memory and noise scatter the phase over the whole circle
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2, "rasterized": True}


def fit_figure(fit: Fit, title: str) -> Figure:
    """All on the samples that the fit did not see."""
    figure = Figure(figsize=(7, 6.8))
    panels = figure.subplot_mosaic([["am", "pm"], ["spectrum", "spectrum"]])
    figure.suptitle(plain(title))
    x, measured, modelled = fit.held_out.reshape(3, -1)
    rotation = np.exp(-1j * np.angle(np.vdot(x, measured)))
    order = np.argsort(np.abs(x))  # strong samples are rare, so take them by level and not by time
    picks = np.searchsorted(np.abs(x[order]), np.linspace(0, np.abs(x).max(), _POINTS))
    shown = order[np.unique(picks.clip(max=len(x) - 1))]
    strong = shown[np.abs(x[shown]) > _LEAST_INPUT]
    for y, colour, label in ((measured, COLOURS[0], "measured"), (modelled, COLOURS[1], "model")):
        panels["am"].plot(np.abs(x[shown]), np.abs(y[shown]), color=colour, label=label, **_DOTS)
        shift = np.degrees(np.angle(y[strong] / x[strong] * rotation))
        panels["pm"].plot(np.abs(x[strong]), shift, color=colour, **_DOTS)
    levels = np.linspace(0.01, 1, 100)
    steady = fit.model.steady_response(levels) * rotation
    panels["am"].plot(
        levels, np.abs(steady), color="black", linewidth=1, label="model, steady input"
    )
    panels["pm"].plot(levels, np.degrees(np.angle(steady)), color="black", linewidth=1)
    panels["am"].set(title="AM/AM", ylabel="Output amplitude over its highest", ylim=(0, 1.03))
    panels["pm"].set(title="AM/PM", ylabel="Phase shift from its mean (degrees)")
    for name in ("am", "pm"):
        panels[name].set(xlabel="Input amplitude over its highest", xlim=(0, 1))
    panels["am"].legend(loc="lower right", markerscale=4, handlelength=1.2)
    _draw_spectra(panels["spectrum"], fit)
    return figure


def _draw_spectra(axes: Any, fit: Fit) -> None:
    x, measured, modelled = fit.held_out
    rate = fit.model.sample_rate_hz
    curves = {
        "input": (x * np.linalg.norm(measured) / np.linalg.norm(x), "0.55", "-"),
        "measured": (measured, COLOURS[0], "-"),
        "model": (modelled, COLOURS[1], "--"),
        f"error ({fit.model.nmse_db:.1f} dB)": (modelled - measured, COLOURS[2], "-"),
    }
    densities = [np.mean([density(row) for row in rows], axis=0) for rows, _, _ in curves.values()]
    levels, span = decibels(densities / densities[1].max()), rate / 1e6 if rate else 1
    frequencies = (np.arange(levels.shape[1]) / levels.shape[1] - 0.5) * span
    for level, (label, (_, colour, dashes)) in zip(levels, curves.items(), strict=True):
        axes.plot(frequencies, level, dashes, color=colour, linewidth=0.9, label=label)
    axes.set(xlim=(-span / 2, span / 2), ylim=(max(levels[1:].min(), -110) - 10, 5))
    axes.set(
        xlabel=f"Frequency ({'MHz' if rate else 'sample rates'})", ylabel="Power density (dBr)"
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, borderaxespad=0)
