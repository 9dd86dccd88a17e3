import numpy as np
import pytest
from click.testing import CliRunner

import sim
from sim.cli.main import main
from sim.exchange.references import references_for
from sim.report.figures import figures
from sim.report.folder import Folder
from sim.report.style import house_style
from sim.report.table_files import to_csv
from tests import configs
from tests.inputs import text_file, warning

A, B = ([0, 2], [0.1, 0.01]), ([0, 2], [0.2, 0.02])
TWO = {"t A": A, "t B": B}
AFF3CT = """[metadata]
title=Polar (8,4)
[trace]
# ----------|----------||----------|----------|----------||----------
#  Signal Noise Ratio  || Bit Error Rate (BER) and Frame Error Rate (FER) || Global throughput
#     Es/N0 |    Eb/N0 ||      FRA |      BER |      FER ||    ET/RT
#      (dB) |     (dB) ||          |          |          || (hhmmss)
# ----------|----------||----------|----------|----------||----------
      -3.01 |     0.00 ||      500 | 1.00e-01 | 2.00e-01 || 00h00'00
      -1.01 |     2.00 ||     5000 | 1.00e-02 | 2.00e-02 || 00h00'01  x
# End of the simulation."""
SIONNA = """\
EbNo [dB] |        BER |       BLER |  bit errors |  num blocks | runtime [s] |    status
-----------------------------------------------------------------------------------------
      0.0 | 3.0000e-01 | 5.0000e-01 |          30 |          10 |         0.1 |iter: 0/10\r\
      0.0 | 1.0000e-01 | 2.0000e-01 |         100 |         100 |       0.3 |reached max iter
      2.0 | 1.0000e-02 | 2.0000e-02 |          10 |         100 |       0.3 |reached max iter

Simulation stopped as no error occurred @ EbNo = 4.0 dB.
"""


def curves(tmp_path, text, axes=None, figure="ber"):
    found = references_for(["ber", "papr"], [text_file(tmp_path, text)], [axes] if axes else [])
    return {curve.label: (curve.x, curve.y) for curve in found if curve.figure == figure}


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("Eb/N0 (dB),BER (%)¶6,0.239", {"t": ([6], [2.39e-3])}, ""),
        ("ebn0_db,ber¶0,10%¶2,1 %", {"t": A}, ""),
        ("# Eb/N0 (dB) log10(BER)¶0 -1¶2 -2", {"t": A}, ""),
        ("Eb/N0 (linear),BER¶1,0.1¶100,0.01", {"t": ([0, 20], A[1])}, ""),
        ("modulation,ebn0_db,ber¶A,0,0.1¶B,0,0.2¶A,2,0.01¶B,2,0.02", TWO, ""),
        ("ebn0_db,ber,Receiver¶0,0.1,A¶2,0.01,A¶0,0.2,B¶2,0.02,B", TWO, ""),
        ("M,ebn0_db,ber¶4,0,0.1¶4,2,0.01¶8,0,0.2¶8,2,0.02", {"t M = 4": A, "t M = 8": B}, ""),
        (
            "sweep_value,ebn0_db,ber¶1,0,0.1¶1,2,0.01¶3,0,0.2¶3,2,0.02",
            {"t, sweep value 1": A, "t, sweep value 3": B},
            "",
        ),
        ("scheme,ebn0_db,ber¶#1,0,0.1¶#1,2,0.01", {"t #1": A}, ""),
        ("scheme,ebn0_db,ber¶A,0,0.1¶#A,1,0.5¶A,2,0.01¶# B,1,0.5", {"t A": A}, ""),
        (
            "scheme,ebn0_db,ber¶A,0,0.1¶A,2,0.01¶#B,1,0.5¶#B,2,0.4",
            {"t A": A},
            "#B starts a comment",
        ),
        ("ebn0_db,ber¶0,0.1¶#1,0.5¶2,0.01", {"t": A}, ""),
        ("scheme,ebn0_db,ber¶A,0,0.1¶,2,0.01¶B,0,0.2¶,2,0.02", TWO, ""),
        ("scheme,ebn0_db,ber¶A¶,0,0.1¶,2,0.01¶B¶,0,0.2¶,2,0.02", TWO, ""),
        ("scheme,ebn0_db,ber¶16 QAM,0,0.1¶16\u00a0qam,2,0.01", {"t 16 QAM": A}, ""),
        ("scheme,ebn0_db,ber¶A,0,0.1¶A,2,0.01¶Total,2,0.11", {"t A": A}, "line 4: the row 'Total'"),
        ("ebn0_db,ber¶0,0.1¶2,0.01¶Total,0.11", {"t": A}, "line 4: the row 'Total'"),
        ("scheme,ebn0_db,ber¶Mean,0,0.1¶Mean,2,0.01", {"t Mean": A}, ""),
        ("ebn0_db,ber¶0,0.1¶1,¶2,0.01¶3,NaN¶4,#N/A", {"t": A}, "line 3: a point with an empty or"),
        ("ebn0_db,BER A,BER (B),ber_high¶0,0.1,0.2,1¶2,0.01,0.02,1", TWO, ""),
        ("A,,B¶ebn0,ber,ebn0,ber¶0,0.1,0,0.2¶2,0.01,2,0.02", TWO, ""),
        ("ebn0_db,ber¶A¶0,0.1¶2,0.01¶B¶0,0.2¶2,0.02", TWO, ""),
        ("ebn0_db,ber¶0,0.1¶2,0.01¶0,0.2¶2,0.02", {"t curve 1": A, "t curve 2": B}, "line 4"),
        ("ebn0_db,ber,note¶2,0.01,a¶0,0.1,b", {"t": A}, ""),
        ("EbN0 = [0 2];¶BER = [0.1 0.01];", {"t": A}, ""),
        ("ebn0_db,ber,BER gain (dB)¶0,0.1,0.5¶2,0.01,1", {"t": A}, "is not drawn"),
        (AFF3CT, {"t": A}, ""),
        (SIONNA, {"t": A}, ""),
        (SIONNA * 2, {"t curve 1": A, "t curve 2": A}, "starts again"),
    ],
)
def test_the_curves_that_a_person_sees(tmp_path, text, expected, said):
    with warning(said):
        assert curves(tmp_path, text) == expected


@pytest.mark.parametrize("text", [AFF3CT, SIONNA])
def test_other_simulators_block_error_rates(tmp_path, text):
    assert curves(tmp_path, text, figure="bler") == {"t": B}


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("2, 0.01¶0, 0.1", {"t": A}, ""),
        ("0; 0,1¶2; 0,01", {"t": A}, ""),
        ("A,,B,¶X,Y,X,Y¶0,0.1,0,0.2¶2,0.01,,", {"t A": A, "t B": ([0], [0.2])}, ""),
        ("Default Dataset,¶X,Y¶0,0.1¶2,0.01", {"t": A}, ""),
        ("SNR,frames,BER (%)¶0,9,10¶2,99,1", {"t": A}, ""),
        ("SNR,mine¶NaN,0.3¶0,0.1¶2,0.01", {"t": A}, "line 2: a point with an empty or NaN"),
        ("NaN,NaN¶NaN,0.3¶0,0.1¶2,0.01", {"t": A}, "line 1: a point with an empty or NaN"),
        ("SNR,errors (%)¶NaN,30¶0,10¶2,1", {"t": A}, "line 2: a point with an empty or NaN"),
        ("SNR,A,B¶0,0.1,0.2¶2,0.01,0.02", TWO, "each other column as ber"),
    ],
)
def test_files_that_do_not_name_their_axes(tmp_path, text, expected, said):
    with pytest.raises(sim.InputError, match="--reference-axes"):
        curves(tmp_path, text)
    with warning(said):
        assert curves(tmp_path, text, "ebn0_db,ber") == expected


@pytest.mark.parametrize(
    ("text", "axes", "message"),
    [
        ("ebn0_db,ber¶0,12", None, "line 2: 'ber' is 12; give a rate"),
        ("ebn0_db,ber¶0,0.1x", None, "line 2: column 2 holds '0.1x'"),
        ("ebn0_db,BER (x1e-3)¶0,0.5", None, "the unit of .* is unknown"),
        ("ebn0_db ber bler¶0 0.1 0.2¶2     0.02", None, "line 3: 2 cells under 3 headings"),
        ("ebn0_db,ber¶0,NaN", None, "no row .* has a whole point"),
        ("0,0.1", "papr_db,ber", "use ebn0_db,ber or"),
        ("SNR,BER¶0,0.1", "papr_db,ccdf", "the headings contradict"),
    ],
)
def test_unclear_references(tmp_path, text, axes, message):
    with pytest.raises(sim.InputError, match=message):
        curves(tmp_path, text, axes)


def test_what_would_have_no_effect_is_named(tmp_path):
    path = text_file(tmp_path, "ebn0_db,ber,papr_db,ccdf¶0,0.1,3,0.5")
    with warning("a papr curve, which no run here measured", "--reference-axes does nothing"):
        references_for({"ber"}, [path], ["ebn0_db,ber"])
    with pytest.raises(sim.InputError, match="1 --reference-axes for 0 --reference"):
        references_for({"ber"}, [], ["ebn0_db,ber"])


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    config = configs.config(
        configs.QPSK | {"name": "#1"},
        amplifier={"type": "rapp", "input_backoff_db": 3},
        ber=configs.points([6, 7], 2000),
        papr={"symbols": 200},
        sweep={"key": "amplifier.input_backoff_db", "values": [3, 4.5]},
    )
    return sim.run(config, workers=1)


def drawn(results, references, name):
    with house_style():
        return dict(figures({"run": results}, references, [name]))[name]


def test_our_own_tables_land_on_their_own_panels(swept, tmp_path):
    with warning():
        ber = references_for(["ber"], [text_file(tmp_path, to_csv(swept.ber), "ber.csv")])
        papr = references_for(["papr"], [text_file(tmp_path, to_csv(swept.papr), "papr.csv")])
    figure = drawn(swept, ber, "ber")
    for axes, value in zip(figure.axes, (3, 4.5, None), strict=True):
        (line,) = (line for line in axes.lines if line.get_color() == "0.25")
        rows = [row for row in swept.ber if row["sweep_value"] == value]
        assert line.get_xydata().tolist() == [[row["ebn0_db"], row["ber"]] for row in rows]
    assert "ber #1" in {text.get_text() for text in figure.legends[0].texts}
    (axes,) = drawn(swept, papr, "papr").axes
    (line,) = (line for line in axes.lines if line.get_color() == "0.25")
    shares = [row["ccdf"] for row in swept.papr if row["sweep_value"] == 3]
    assert np.nan_to_num(line.get_ydata()).tolist() == shares


def test_points_beyond_the_runs_decades_are_visible(swept, tmp_path):
    references = references_for(["ber"], [text_file(tmp_path, "ebn0_db,ber¶-5,0.4¶15,1e-9")])
    for axes in drawn(swept, references, "ber").axes:
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        assert left < -5 and right > 15 and bottom < 1e-9 and top > 0.4


def test_plot_takes_the_axes_of_each_file(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(
        Folder, "write_figures", lambda _, runs, found=(), *__, **___: seen.extend(found)
    )
    sim.run(configs.config(ber=configs.points([0], 10)), out=tmp_path / "run", workers=1)
    arguments = ["plot", str(tmp_path / "run")]
    for rate in ("ber", "bler"):
        path = text_file(tmp_path, "0, 0.1", f"{rate}.txt")
        arguments += ["--reference", str(path), "--reference-axes", f"ebn0_db,{rate}"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert [(curve.label, curve.figure) for curve in seen] == [("ber", "ber"), ("bler", "bler")]
