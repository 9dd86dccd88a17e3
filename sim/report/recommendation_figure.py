"""The frontier that `recommend` found."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sim.advice.answers import Answer, Choice
from sim.report.style import line_style, plain, plain_log_axis


def _points(choices: Sequence[Choice]) -> np.ndarray:
    return np.reshape([(each["saturated_snr_db"], each["bits"]) for each in choices], (-1, 2)).T


def recommendation_figure(answers: Sequence[Answer], limit: Sequence[Sequence[float]]) -> Figure:
    """`limit` is that of any code of this length, as rows of the SNR and the bits."""
    figure = Figure()
    axes = figure.subplots()
    winners = [each["winner"] for each in answers if each["winner"]]
    seconds = [each["runner_up"] for each in answers if each["runner_up"]]
    ofdm = [each["plain_ofdm"] for each in answers if each["plain_ofdm"]]
    axes.plot(*_points(winners), color="0.8", linewidth=4)
    for number, name in enumerate(dict.fromkeys(each["scheme"] for each in winners)):
        style: dict[str, Any] = line_style(number) | {"linestyle": "", "markersize": 7}
        won = [each for each in winners if each["scheme"] == name]
        axes.plot(*_points(won), **style, label=plain(name), zorder=3)
    if seconds:
        axes.plot(*_points(seconds), "o", color="0.3", fillstyle="none", label="the runner-up")
    if ofdm:
        axes.plot(*_points(ofdm), "--", color="0.3", linewidth=1.2, label="the best plain OFDM")
    x, y = _points([*winners, *seconds, *ofdm])
    if len(limit):
        axes.plot(*np.transpose(limit), ":", color="black", label="limit of any code this short")
    axes.set_xlim(x.min() - 3, x.max() + 1)
    plain_log_axis(axes, y.min() / 1.25, y.max() * 1.2)
    axes.set(xlabel="Saturated amplifier power over noise (dB)", ylabel="Bits per symbol")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
