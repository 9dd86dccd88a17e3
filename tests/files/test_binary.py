"""Workbooks and array files."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sim
from sim.codes.mask_file import read_mask
from sim.exchange.references import references_for
from sim.files.array_files import load_arrays
from sim.files.inputs import is_input, tracking_inputs
from sim.link.amplifiers.table_file import read_amplifier_table
from sim.sequences import read_sequences
from tests.inputs import save_v73, warning, workbook

BENCH = [["Bench"], [], [None, "Pin\n(dBm)", "Pout (W)"], [None, -10, 0.01], [None, 0, 0.1]]
CURVE = [[-10, 10, 0], [0, 20, 0]]


def test_a_workbook_works_wherever_a_table_does(tmp_path):
    path = tmp_path / "t.xlsx"
    with warning():
        assert read_amplifier_table(workbook(path, empty=[], bench=BENCH)) == CURVE
        pair = workbook(path, s=[["a", "b"], [1, 1], [1, -1], ["1j", "-1j"]])
        assert read_sequences(pair).sets.tolist() == [[[1, 1, 1j], [1, -1, -1j]]]
        mask = workbook(path, s=[[False], [True], [False], [True]])
        assert read_mask(mask, None).tones.tolist() == [-1, 1]
        assert read_sequences(workbook(path, s=[["1,1"], ["1,-1"]])).sets.shape == (1, 2, 2)
    with pytest.raises(sim.InputError, match="line 3: an empty row"):
        read_mask(workbook(path, s=[[0], [1], [None], [1]]), None)


@pytest.mark.parametrize(
    ("heading", "value", "form"),
    [("BER", 0.00239, "0.0%"), ("BER (%)", 0.00239, "0.0%"), ("BER (%)", 0.239, '0.0"%"')],
)
def test_a_percent_cell_means_what_it_shows(tmp_path, heading, value, form):
    path = workbook(tmp_path / "t.xlsx", {"B2": form}, s=[["ebn0_db", heading], [6, value]])
    assert references_for(["ber"], [path])[0].y == [0.00239]


def test_sheets_and_formulas_are_never_guessed(tmp_path):
    path = tmp_path / "t.xlsx"
    with pytest.raises(sim.InputError, match="sheets 'cold', 'warm': save the one"):
        read_amplifier_table(workbook(path, cold=BENCH, warm=BENCH))
    with warning("read the sheet 'bench', as there are no numbers on 'notes'"):
        assert read_amplifier_table(workbook(path, notes=[["By Ann"]], bench=BENCH)) == CURVE
    with pytest.raises(sim.InputError, match="cell C6: its formula has no result"):
        read_amplifier_table(workbook(path, bench=[*BENCH, [None, 1, "=C5*1.1"]]))


def cell_array(*members):
    cells = np.empty(len(members), object)
    for place, member in enumerate(members):
        cells[place] = member
    return cells


def test_both_mat_formats_give_the_same_arrays(tmp_path):
    cube, rows = np.arange(24.0).reshape(2, 3, 4) * (1 - 2j), np.arange(6.0).reshape(2, 3)
    plain = {"cube": cube, "s": {"rows": rows}, "title": "words", "q": 4.0}
    scipy.io.savemat(
        tmp_path / "old.mat", plain | {"c": cell_array(*rows), "odd": cell_array(rows, rows[0])}
    )
    save_v73(tmp_path / "new.mat", **plain, c=list(rows), odd=[rows, rows[0]])
    for name in ("old.mat", "new.mat"):
        found = load_arrays(tmp_path / name)
        np.testing.assert_equal(found.arrays, {"cube": cube, "s.rows": rows, "c": rows})
        assert found.cells == {"c"}
        assert found.skipped == {
            "title": "not numbers",
            "q": "one number",
            "odd": "cells of different sizes",
        }


def test_an_hdf5_file_that_matlab_itself_wrote():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    np.testing.assert_allclose(load_arrays(path).arrays["testdouble"], [np.arange(9) * np.pi / 4])


def test_cell_arrays_of_sequences_and_of_sets(tmp_path):
    family = sim.sequences.snc_mocs(4, 4, 1)
    for members, expected in ((family[0], family[:1]), (family, family)):
        scipy.io.savemat(tmp_path / "old.mat", {"c": cell_array(*members)})
        save_v73(tmp_path / "new.mat", c=list(members))
        for name in ("old.mat", "new.mat"):
            np.testing.assert_array_equal(read_sequences(tmp_path / name).sets, expected)


def test_tables_in_array_files(tmp_path):
    scipy.io.savemat(tmp_path / "pa.mat", {"Pout_W": [0.01, 0.1], "Pin_dBm": [-10, 0]})
    np.savez(tmp_path / "ber.npz", ebn0_db=[0, 2], ber=[0.1, 0.01])
    np.save(tmp_path / "mask.npy", [False, True, False, True])
    with warning():
        assert read_amplifier_table(tmp_path / "pa.mat") == CURVE
        curves = references_for(["ber"], [tmp_path / "ber.npz"])
        assert curves[0][:4] == ("ber", "ber", [0, 2], [0.1, 0.01])
        assert read_mask(tmp_path / "mask.npy", None).tones.tolist() == [-1, 1]


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "v73.mat", "a.xlsx"])
def test_binary_files_are_tracked_limited_and_may_be_damaged(tmp_path, name):
    pair, path = np.array([[1, 1], [1, -1]]), tmp_path / name
    np.save(tmp_path / "a.npy", pair)
    np.savez(tmp_path / "a.npz", pair)
    scipy.io.savemat(tmp_path / "a.mat", {"pair": pair})
    save_v73(tmp_path / "v73.mat", pair=pair)
    workbook(tmp_path / "a.xlsx", s=pair.tolist())
    with tracking_inputs() as inputs:
        read_sequences(path)
        assert is_input(path) and "1 set of 2 sequences of length 2" in inputs[path]
    if name != "a.xlsx":
        with pytest.raises(sim.InputError, match="limit of 3 values"):
            load_arrays(path, limit=3)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(sim.InputError, match="save it"):
        read_sequences(path)
