import numpy as np
import pytest
from scipy.io import savemat

import sim
from sim import sequences
from sim.sequences.verdict import verdict

BINARY = [[[1, 1, 0, -1], [1, -1, 0, 1]]]
COMPLEX = [[[1 + 1j, -1j], [0.5, -1 - 1j]]]


def read(tmp_path, text, **options):
    (tmp_path / "s.txt").write_text(text, "utf-8")
    return sequences.read_sequences(tmp_path / "s.txt", **options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,1,0,-1\n1,-1,0,1\n", {}, BINARY),
        ("My pair\nt0;t1;t2;t3\n1,0;1;0;−1\n+1;-1,0;0;1\n", {}, BINARY),
        ("+ + 0 -\n+ - 0 +\n", {}, BINARY),
        ("++0-\n\n+-0+\n", {}, BINARY),
        ("[1, 1, 0, -1;\n 1, -1, 0, 1]\n", {}, BINARY),
        ("1\t1\n1\t-1\n0\t0\n-1\t1\n", {"columns": True}, BINARY),
        ("0 0 x 1\n0 1 x 0\n", {"q": 2}, BINARY),
        ("0012\n0300\n", {"q": 4}, [[[1, 1, 1j, -1], [1, -1j, 1, 1]]]),
        ("1+1i,-i\n0.5,-1-1i\n", {}, COMPLEX),
        ("(1+1j) (-0-1j)\n(0.5+0j) (-1-1j)\n", {}, COMPLEX),
        ("1.0000 + 1.0000i   0.0000 - 1.0000i\n0.5000 + 0.0000i  -1.0000 - 1.0000i", {}, COMPLEX),
        ("1,0\n0,1\n", {"values": True}, [[[1, 0], [0, 1]]]),
        ("++\n+-\n\n-+\n--\n", {}, [[[1, 1], [1, -1]], [[-1, 1], [-1, -1]]]),
    ],
)
def test_text_as_people_write_it(tmp_path, text, options, expected):
    np.testing.assert_array_equal(read(tmp_path, text, **options).sets, expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,0,0,1\n0,0,1,0\n", {}, "phases or values: pass --q 2"),
        ("0001\n0010\n", {}, "phases or values"),
        ("0,4\n0,1\n", {"q": 4}, "holds 4, which is no phase in Z_4"),
        ("1,-1\n1,1,1\n", {}, "line 2: 3 entries, but line 1 has 2"),
        ("l,1,-1,1\n1,1,1,-1\n", {}, "line 1: column 1 holds 'l'"),
    ],
)
def test_unclear_text_is_never_guessed(tmp_path, text, options, message):
    with pytest.raises(sim.InputError, match=message):
        read(tmp_path, text, **options)


def test_a_stray_blank_line_is_named_and_splits_nothing(tmp_path):
    found = read(tmp_path, "++\n\n+-\n-+\n--\n")
    assert found.sets.shape == (1, 4, 2)
    assert "one set: the blank lines, as before line 3" in found.assumptions[0]


def test_array_files_follow_their_own_tools_axes(tmp_path):
    family = sequences.snc_mocs(4, 4, 1, linear=[1, 0, 3, 2])
    np.save(tmp_path / "s.npy", family)
    savemat(tmp_path / "s.mat", {"W": family.transpose(1, 2, 0), "q": 4})
    savemat(tmp_path / "pair.mat", {"Ga": [1, 1, 0, -1], "Gb": [1, -1, 0, 1]})
    for name, expected in (("s.npy", family), ("s.mat", family), ("pair.mat", BINARY)):
        np.testing.assert_array_equal(sequences.read_sequences(tmp_path / name).sets, expected)
    savemat(tmp_path / "other.mat", {"W": family})
    assert verdict(sequences.read_sequences(tmp_path / "other.mat"))["would_pass_with"] == [
        "--set-axis 0"
    ]


@pytest.mark.parametrize("decimals", [2, 4, 6])
def test_rounded_values_pass_and_a_wrong_one_still_fails(tmp_path, decimals):
    members = sequences.chen_set(8, 6, 2, linear=[1, 2, 3, 4, 5, 6])
    for turn, expected in ((1, True), (np.exp(0.25j * np.pi), False)):
        members[0, 7] *= turn
        text = "\n".join(",".join(f"{z:.{decimals}f}" for z in row) for row in members)
        assert verdict(read(tmp_path, text))["complementary"] is expected
