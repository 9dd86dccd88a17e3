"""The drawings that are not curves over a measurement: sweeps, envelopes and constellations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sim.codes.tones import parse_tones
from sim.experiment.result_tables import margin_db
from sim.report.key_names import key_label
from sim.report.series import Series
from sim.report.style import Keys, plain
from sim.report.summary import heading
from sim.report.summary_rows import SNR_NAMES, spare_depths
from sim.report.tone_map import draw_tone_map

_DEGRADATIONS = "total_degradation_db", "backoff_plus_ebn0_db"
_SWEPT = (
    *_DEGRADATIONS,
    "net_gain_db",
    "mpr_db",
    "output_backoff_db",
    "ebn0_db_at_target",
    "esn0_db_at_target",
    "papr_db_at_1e-3",
    "cubic_metric_db",
    "bits",
    "notch_depth_db",
    "worst_notch_depth_db",
    "aclr_db",
    "evm_db",
    "mask_margin_db",
)
_RING = {"marker": "o", "markersize": 11, "fillstyle": "none", "linestyle": ""}
_MARKS: Keys = {
    "best": _RING,
    "best within the emission mask": _RING,
    "best within the limits": _RING,
    "best, but breaks the emission mask": _RING | {"marker": "x"},
    "best, but breaks the limits": _RING | {"marker": "x"},
}


def sweep_lines(series: Sequence[Series]) -> list[list[Series]]:
    """Each scheme at all of its sweep values."""
    lines: dict[Any, list[Series]] = {}
    for each in series:
        if each.sweeps and each.main[1] is not None:
            lines.setdefault((each.number, each.facet), []).append(each)
    return list(lines.values())


def plotted_quantities(lines: list[list[Series]], only_varying: bool = True) -> list[str]:
    """The headline figures that a sweep has, or those of them that are worth a panel."""
    schemes = [each.scheme for line in lines for each in line]
    present = [key for key in _SWEPT if any(scheme.get(key) is not None for scheme in schemes)]
    if "output_backoff_db" in present and not any("limited_by" in each for each in schemes):
        present.remove("output_backoff_db")  # it is a result only where a search found it
    repeats = {
        "output_backoff_db": "mpr_db" in present,
        "ebn0_db_at_target": "backoff_plus_ebn0_db" in present or lines[0][0].axis != "ebn0",
        "esn0_db_at_target": "backoff_plus_ebn0_db" in present or lines[0][0].axis != "esn0",
        **spare_depths(lines[0][0].results.summary),
    }
    keys = [key for key in present if not repeats.get(key)]
    varying = [
        k for k in keys if any(len({s.scheme.get(k) for s in line} - {None}) > 1 for line in lines)
    ]
    return (varying or keys) if only_varying else present


def draw_sweep(axes: Axes, lines: list[list[Series]], key: str) -> Keys:
    """One headline figure against the swept value, with the best back-off marked."""
    keys = Keys()
    summary = lines[0][0].results.summary
    degradation = "backoff_plus_ebn0_db" in plotted_quantities(lines, only_varying=False)
    for line in lines:
        x = [s.scheme["output_backoff_db"] if degradation else s.main[1] for s in line]
        y = np.array([s.scheme.get(key) for s in line], float)
        named = any(isinstance(value, str | bool) for value in x)
        order = np.arange(len(x)) if named else np.argsort(x)
        places = np.take([plain(str(v)) for v in x] if named else x, order)
        axes.plot(places, y[order], **line[0].line())
        if key in _DEGRADATIONS:
            for i, each in enumerate(line):
                if mark := _best_mark(each.scheme):
                    keys[mark] = _MARKS[mark]
                    axes.plot(x[i], y[i], color=each.style["color"], **keys[mark])
    if key == "mask_margin_db":
        axes.axhline(0, color="black", linewidth=1)
    if not named and all(isinstance(value, int) for value in x):
        axes.locator_params("x", integer=True)
    swept = plain(key_label(lines[0][0].main[0]))
    axes.set(xlabel="Output back-off (dB)" if degradation else swept, ylabel=heading(key, summary))
    return keys


def _best_mark(row: dict[str, Any]) -> str | None:
    margin, what = margin_db(row), "the limits" if "limit_margin_db" in row else "the emission mask"
    if row.get("best_within_mask") or (row.get("best") and margin is not None and margin >= 0):
        return f"best within {what}"
    if row.get("best"):
        return "best" if margin is None else f"best, but breaks {what}"
    return None


def draw_envelope(axes: Axes, series: Series) -> None:
    style = series.line(marker="", linestyle="-", linewidth=0.7)
    axes.plot(*series.columns("envelope", "time_symbols", "power"), **style)
    if series.theory and "papr_bound" in series.scheme:
        axes.axhline(
            series.scheme["papr_bound"], color=style["color"], linestyle="--", linewidth=0.8
        )
    axes.set_xlim(0, 1)


def draw_constellation(axes: Axes, series: Series) -> None:
    """A few points from deep fades may fall outside, so that they do not shrink the rest."""
    i, q = series.columns("constellation", "in_phase", "quadrature")
    axes.plot(i, q, **series.line(linestyle="", marker=".", markersize=2.5))
    limit = 1.25 * np.quantile(np.fmax(abs(i), abs(q)), 0.98) or 1
    limit = max(limit, axes.get_xlim()[1]) if len(axes.lines) > 1 else limit
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")


def constellation_snr(series: Series) -> str:
    """On the axis of the error rates. Earlier versions stored only the Eb/N0."""
    row = series.results.rows("constellation", series.scheme)[0]
    axis = series.axis if f"{series.axis}_db" in row else "ebn0"
    return f"{SNR_NAMES[axis]} = {round(float(row[f'{axis}_db']), 2):zg} dB"


def mask_rows(shown: Sequence[Series]) -> tuple[np.ndarray, list[tuple[str, np.ndarray, int]]]:
    """The allowed tones, and each scheme's row for a tone map."""
    allowed = np.unique(np.concatenate([parse_tones(s.config["grid"]["tones"]) for s in shown]))
    return allowed, [(s.label, parse_tones(s.scheme["tones"]), s.number) for s in shown]


def draw_mask(axes: Axes, shown: Sequence[Series]) -> None:
    draw_tone_map(axes, *mask_rows(shown))
