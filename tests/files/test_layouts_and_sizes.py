"""Tables that lie the other way, samples given as a curve, and small files that unpack large."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import sim
from sim.exchange.references import references_for
from sim.files.array_files import load_arrays
from sim.link.amplifiers.table_file import read_amplifier_table
from sim.link.schemes.codebook import CodebookSettings
from tests.inputs import repeated_peak_megabytes, text_file, warning, workbook

WORDS = 1 - 2 * (np.random.default_rng(2).permutation(256)[:32, None] >> np.arange(8) & 1)
LEVELS, QPSK, QAM = [0, 2, 4, 6], [0.08, 0.04, 0.01, 0.002], [0.14, 0.1, 0.06, 0.03]


@pytest.mark.parametrize("index", [True, False])
def test_a_codebook_from_pandas_has_a_word_in_each_row(tmp_path, index):
    pd.DataFrame(WORDS).to_csv(path := tmp_path / "b.csv", index=index)
    with warning():
        assert np.array_equal(CodebookSettings(file=str(path))._words(), WORDS)
        assert np.array_equal(CodebookSettings(file=str(path), columns=True)._words(), WORDS.T)


def test_under_named_headings_a_key_settles_a_codebooks_layout(tmp_path):
    pd.DataFrame(WORDS, columns=list("abcdefgh")).to_csv(path := tmp_path / "b.csv", index=False)
    with warning("rows = true"):
        assert np.array_equal(CodebookSettings(file=str(path))._words(), WORDS.T)
    with warning():
        assert np.array_equal(CodebookSettings(file=str(path), rows=True)._words(), WORDS)


@pytest.mark.parametrize("scatter_db", [0.01, 0.3])
def test_raw_samples_of_an_amplifier_are_no_curve(tmp_path, scatter_db):
    rng = np.random.default_rng(3)
    level = np.linspace(-30, 0, 301) if scatter_db < 0.1 else rng.uniform(-30, 0, 5000)
    output = (
        level + 20 - 5 * np.log10(1 + 10 ** (level / 5)) + rng.normal(0, scatter_db, level.size)
    )
    np.savetxt(path := tmp_path / "a.csv", np.c_[level, output], header="input_dbm output_dbm")
    if scatter_db < 0.1:
        assert len(read_amplifier_table(path)) == 301
    else:
        with pytest.raises(sim.InputError, match=r"5000 rows scatter.*sncsim fit"):
            read_amplifier_table(path)


def curves(path, *axes):
    return [(curve.x, curve.y) for curve in references_for(["ber"], [path], list(axes))]


def test_curves_in_rows_are_read_by_rows(tmp_path):
    savemat(tmp_path / "r.mat", {"result": np.array([LEVELS, QPSK])})
    np.savetxt(tmp_path / "r.txt", [LEVELS, QPSK])
    for name in ("r.mat", "r.txt"):
        assert curves(tmp_path / name, "ebn0_db,ber") == [(LEVELS, QPSK)]
    rows = [["Bench"], ["Eb/N0 (dB)", *LEVELS], ["QPSK", *QPSK], ["16-QAM", *QAM]]
    book = workbook(tmp_path / "r.xlsx", s=rows)
    with warning("is read as ebn0_db"):
        assert sorted(curves(book, "ebn0_db,ber")) == [(LEVELS, QPSK), (LEVELS, QAM)]


def test_a_missing_level_leaves_curves_in_their_rows(tmp_path):
    path = text_file(tmp_path, "Eb/N0,NaN,2,4,6¶QPSK,0.08,0.04,0.01,0.002")
    with warning("column 2: a point with an empty or NaN cell is skipped"):
        assert curves(path, "ebn0_db,ber") == [(LEVELS[1:], QPSK[1:])]


def test_rates_may_come_before_their_levels(tmp_path):
    """MATLAB saves its variables in the order of their names."""
    savemat(tmp_path / "r.mat", {"BER": QPSK, "EbN0": LEVELS})
    assert curves(tmp_path / "r.mat") == [(LEVELS, QPSK)]
    rows = [["Run", 7, 8, 9, 10], ["QPSK", *QPSK], ["Eb/N0", *LEVELS], ["16-QAM", *QAM]]
    with warning("is read as ebn0_db"):
        found = curves(workbook(tmp_path / "r.xlsx", s=rows), "ebn0_db,ber")
    assert sorted(found) == [(LEVELS, QPSK), (LEVELS, QAM)]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (curves, "Bench¶Eb/N0,0,2,4¶BER,0.1,0.01,x", "line 3: column 4 holds 'x'"),
        (read_amplifier_table, "Pin_dBm,0,1,2¶Pout_dBm,5,6,NaN", "line 2: column 4 holds 'NaN'"),
        (read_amplifier_table, "Pin_mW,1,2,-3¶Pout_mW,5,6,7", "column 4: 'Pin_mW' cannot be -3"),
    ],
)
def test_a_bad_cell_of_a_table_in_rows_is_named_by_its_place(tmp_path, read, text, message):
    with pytest.raises(sim.InputError, match=message):
        read(text_file(tmp_path, text))


def test_numbers_that_are_curves_both_ways_are_refused(tmp_path):
    with pytest.raises(sim.InputError, match="rows or its columns: add headings"):
        curves(text_file(tmp_path, "0,0.5,1¶0.2,0.1,0.01"), "ebn0_db,ber")


def test_a_workbooks_formats_far_from_its_table_cost_nothing(tmp_path):
    formats = {f"XFD{row}": "0.00" for row in range(1, 400)}
    book = workbook(
        tmp_path / "t.xlsx", formats, s=[["ebn0_db", "ber"], *zip(LEVELS, QPSK, strict=True)]
    )
    assert curves(book) == [(LEVELS, QPSK)]
    assert repeated_peak_megabytes(curves, book) < 10  # a pointer for each place would be 52 MB


@pytest.mark.parametrize("name", ["text.npz", "struct.mat"])
def test_limits_count_bytes_before_they_are_unpacked(tmp_path, name):
    np.savez_compressed(tmp_path / "text.npz", a=np.array(["x" * 2_000_000]))
    savemat(tmp_path / "struct.mat", {"s": {"a": np.zeros(1_000_000)}}, do_compression=True)

    def refused():
        with pytest.raises(sim.InputError, match="unpacks to over the limit"):
            load_arrays(tmp_path / name, limit=1000)

    assert repeated_peak_megabytes(refused) < 4  # half of what either holds
