"""The time for crest reduction and for a fit, and how well the fit and the predistorter do."""

import json
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter, welch

import sim
from benchmarks.common import interleaved, measured_command, ratio, run_rate, table

GRID = {"fft_size": 256, "cyclic_prefix": 32, "window": 24, "tones": "-74..-9, 9..74"}
RAPP = {"type": "rapp", "smoothness": 3, "output_backoff_db": 1.8}
TUNED = {"clip_ratio_db": -2, "weights": [[-512, 16], [-8, 10], [75, 16]]}  # as in the example
LINKS = {
    "To the example's limits": {"crest_reduction": TUNED},
    "The same, with `inverse` and a Rapp amplifier": {
        "crest_reduction": TUNED,
        "predistorter": {"type": "inverse"},
        "amplifier": RAPP,
    },
    "With no limits, so 50 dB down, at a clip ratio of 3 dB": {
        "crest_reduction": {"clip_ratio_db": 3}
    },
    "The same at -2 dB": {"crest_reduction": {"clip_ratio_db": -2}},
}
OPENDPD = {"DPA_160MHz": 640e6, "DPA_200MHz": 800e6, "APA_200MHz": 983.04e6}
OPENDPD["APA_200MHz_b"] = 983.04e6


def _link(symbols: float, **sections: Any) -> dict[str, Any]:
    ber = {"ebn0_db": 6, "max_symbols": symbols, "min_block_errors": 1e15}
    plain = {"grid": GRID, "scheme": [{"type": "uncoded"}], "channel": {"domain": "time"}}
    return plain | {"ber": ber} | sections


def crest_reduction() -> None:
    links = {"unit": _link(4e5)} | {name: _link(2e4, **each) for name, each in LINKS.items()}
    found = interleaved({name: partial(run_rate, each) for name, each in links.items()}, 5)
    rows = ([name, ratio(found["unit"][:, 0] / found[name][:, 0])] for name in LINKS)
    unit = 1e6 / np.median(found["unit"][:, 0])
    table(
        f"A symbol with crest reduction; a plain one takes {unit:.2f} µs", ["Link", "Ratio"], rows
    )


def fit_cost() -> None:
    def row(count: int) -> list[Any]:
        white = np.random.default_rng(1).normal(size=(count, 2)) @ [1, 1j]
        x = lfilter(np.hanning(12) / 10, 1, white)
        y = lfilter([0, 0, 1, 0.1j], 1, x / (1 + 0.2 * np.abs(x) ** 2))
        with tempfile.TemporaryDirectory() as folder:
            for name, samples in (("in.cf32", x), ("out.cf32", y + 1e-3 * white[::-1])):
                samples.astype(np.complex64).tofile(Path(folder, name))
            output, seconds, peak = measured_command(folder, "fit", "in.cf32", "out.cf32", "--json")
        return [f"{count:,}", f"{seconds:.0f}", f"{peak:.0f}", json.loads(output)["nmse_db"]]

    headings = ["Samples", "Seconds", "Peak MB", "NMSE (dB)"]
    table("`sncsim fit`, on one core", headings, map(row, (300_000, 3_000_000)))


def _leakage_db(y: NDArray, rate: float) -> str:
    """As OpenDPD has it: the worse 40 MHz beside the band, over the strongest 40 MHz in it."""
    places, density = welch(y[300:-300], rate, "blackmanharris", 2048, return_onesided=False)
    edges = np.arange(-140e6, 141e6, 40e6)
    powers = np.histogram(places, edges, weights=density)[0]
    return f"{10 * np.log10(powers[[0, -1]].max() / powers[1:-1].max()):.1f}"


def opendpd() -> None:
    """OPENDPD_DATASETS names the folder `datasets` of the package opendpd."""
    if not (folder := os.environ.get("OPENDPD_DATASETS")):
        print("\nSet OPENDPD_DATASETS to fit OpenDPD's amplifiers.")
        return

    def row(name: str, rate: float) -> list[Any]:
        x, y, new_x, new_y = (
            np.loadtxt(Path(folder, name, f"{split}_{end}.csv"), delimiter=",", skiprows=1)
            @ [1, 1j]
            for split in ("train", "test")
            for end in ("input", "output")
        )
        model = sim.fit_amplifier(x, y, rate)
        plain = model.predict(new_x)
        nmse = 10 * np.log10(np.sum(np.abs(plain - new_y) ** 2) / np.sum(np.abs(new_y) ** 2))
        leakage = ["", ""]
        if name.startswith("APA"):  # the other sets' own inputs leak too much to show a gain
            linear = model.predict(sim.predistorter(model, x, type="polynomial")(new_x))
            leakage = [_leakage_db(each, rate) for each in (plain, linear)]
        return [name, model.terms, f"{nmse:.2f}", f"{model.memoryless_nmse_db:.1f}", *leakage]

    headings = ["Set", "Terms", "Test NMSE", "A table's", "Leakage", "With `polynomial`"]
    table("OpenDPD's amplifiers, in dB", headings, (row(*each) for each in OPENDPD.items()))
