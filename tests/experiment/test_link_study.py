"""Es/N0, targets, throughput, and sweeps over several keys."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import erfc

import sim
from sim.report.figures import figures
from sim.report.style import house_style
from tests import configs
from tests.configs import GRID, QPSK, SNC, assert_ber, config, points


def at_esn0(levels, symbols, key="esn0_db", **more):
    return {key: levels, "max_symbols": symbols, "min_block_errors": 1e15} | more


@pytest.mark.parametrize("key", ["esn0_db", "snr_db"])
def test_es_n0_gives_every_scheme_the_same_noise(key):
    found = configs.run(QPSK, SNC, ber=at_esn0(6, 20_000, key))
    assert [row["esn0_db"] for row in found.ber] == [6, 6]
    assert [row["ebn0_db"] for row in found.ber] == pytest.approx(6 - 10 * np.log10([2, 9 / 20]))
    assert [row["noise_variance"] for row in found.ber] == pytest.approx([10**-0.6] * 2)
    assert_ber(found.ber[0], 0.5 * erfc((10**0.6 / 2) ** 0.5))
    assert sim.run(found.summary["config"], workers=1).ber == found.ber
    assert sim.trace(config(), esn0_db=6).noise == pytest.approx(10**-0.6)


@pytest.mark.parametrize(
    ("key", "axis"), [("ebn0_db", "Eb/N0"), ("esn0_db", "Es/N0"), ("snr_db", "Es/N0")]
)
def test_progress_names_a_point_as_the_config_does(key, axis):
    shown = []
    sim.run(config(ber=at_esn0(10.25, 8, key)), workers=1, progress=shown.append)
    assert {status.label for status in shown} == {f"QPSK, {axis} 10.25 dB"}


def test_figures_go_against_either_with_their_theory():
    found = configs.run(ber=at_esn0([3, 6], 2000))
    for axis, label, first in ((None, "E_s", 3), ("ebn0", "E_b", 3 - 10 * np.log10(2))):
        axes = found.plot("ber", Figure().subplots(), axis=axis)
        assert label in axes.get_xlabel()
        assert [line.get_xdata()[0] for line in axes.lines[:2]] == pytest.approx([first] * 2)


def test_a_target_block_error_rate_and_the_throughput_there():
    def bler(esn0_db):
        return 1 - (1 - 0.5 * erfc((10 ** (esn0_db / 10) / 2) ** 0.5)) ** 40

    ber = at_esn0("7:1:14", 20_000, target_bler=0.1, skip_below_bler=0.1)
    found = configs.run(grid=GRID | {"spacing_hz": 15e3}, ber=ber)
    needed = brentq(lambda x: bler(x) - 0.1, 0, 20)
    assert found.schemes[0]["esn0_db_at_target"] == pytest.approx(needed, abs=0.08)
    assert "BLER" in repr(found)
    assert [row["esn0_db"] for row in found.ber] == [7, 8, 9]
    expected = (1 - bler(8)) * 40 / (40 / 32 / 15e3)
    assert found.ber[1]["throughput_mbps"] == pytest.approx(expected / 1e6, rel=0.015)
    assert found.ber[1]["throughput"] == pytest.approx(expected / (20 * 15e3), rel=0.015)


def test_throughput_counts_the_training():
    found = configs.run(receiver={"estimator": "ls"}, frame={"symbols": 4}, ber=points(60, 64))
    assert found.ber[0]["throughput"] == pytest.approx(2 * 32 / 40 * 4 / 5)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"ber": {}}, "ebn0_db is missing"),
        ({"ber": {"ebn0_db": 1, "snr_db": 1}}, "ebn0_db and snr_db both"),
        ({"ber": {"ebn0_db": 1, "target_ber": 0.1, "target_bler": 0.1}}, "both give the target"),
        ({"sweep": [{"key": "seed", "values": [1]}] * 2}, "set one value twice"),
        ({"sweep": [{"key": k, "values": "1:1:999"} for k in "abc"]}, "997002999 combinations"),
    ],
)
def test_contradictions_are_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        configs.run(**sections)


def test_several_sweeps_give_every_combination(tmp_path, no_figures):
    sweeps = [
        {"key": "scheme.QPSK.modulation", "values": ["bpsk", "qpsk"]},
        {"key": "amplifier.input_backoff_db", "values": [0, 20]},
    ]
    ber = points("0:3:12", 1000, target_ber=0.01)
    tables = config(QPSK, SNC, amplifier={"type": "rapp"}, ber=ber, sweep=sweeps)
    found = sim.run(tables, tmp_path, workers=1)
    alone = configs.run(amplifier={"type": "rapp", "input_backoff_db": 0}, ber=ber)
    ours = [r for r in found.ber if (r["scheme"], r["sweep_value"]) == ("QPSK", "qpsk; 0")]
    assert [r["bit_errors"] for r in ours] == [r["bit_errors"] for r in alone.ber]
    rows = [r for r in found.tables["sweep"] if r["scheme"] == "QPSK"]
    assert [tuple(r[s["key"]] for s in sweeps) for r in rows] == [
        (m, b) for m in ("bpsk", "qpsk") for b in (0, 20)
    ]
    assert [r["best"] for r in rows] == [True, False] * 2
    assert [r["total_degradation_db"] for r in rows[1::2]] == pytest.approx([20, 20], abs=0.05)
    assert sim.load(tmp_path).ber == found.ber
    assert sim.run(tmp_path / "summary.json", tmp_path, workers=1).simulated == 0

    legend = found.plot("sweep", Figure().subplots()).get_legend_handles_labels()[1]
    assert sorted(legend) == [
        "QPSK, modulation = bpsk",
        "QPSK, modulation = qpsk",
        "SNC",  # that key leaves it alone
        "best",
    ]


def test_many_combinations_become_panels():
    sweeps = [{"key": "grid.tones", "values": ["1..4", "1..8"]}, {"key": "seed", "values": "1:1:8"}]
    found = configs.run(QPSK, {"type": "dft_spread"}, papr={"symbols": 200}, sweep=sweeps)
    with house_style():
        ((_, figure),) = figures({"": found}, names=["sweep"])
    assert [len(axes.lines) for axes in figure.axes] == [2] * 6
    assert (figure.axes[0].get_title(), figure.axes[-1].get_title()) == ("Seed = 1", "Seed = 8")
