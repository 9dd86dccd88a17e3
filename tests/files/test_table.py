import pytest

import sim
from sim.files.names import file_stems
from sim.files.table import Table

CLEAN = "input_dbm,output_dbm\n-10.5,2\n0,11.25\n"
NAMES = {"input_dbm": [], "output_dbm": []}
FORMS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'input_dbm,output_dbm\n"-10,5",2\n0,"11,25"\n',
    "declared separator": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "title": ("Bench 3, run 2\n\n" + CLEAN).encode(),
    "empty rows and columns": b",,,\n,input_dbm,output_dbm,\n,,,\n,-10.5,2,\n\n,0,11.25,\n",
    "unicode minus": CLEAN.replace("-", "−").encode(),
    "other case and order": b"Output (dBm),INPUT dBm,note\n2,-10.5,cold\n11.25,0,warm",
    "commented header": b"# output_dbm input_dbm\n2 -10.5\n# warm\n11.25 0\n",
    "no header": b"-10.5,2\n0,1.125e1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_files_read_like_the_clean_one(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    found = Table(tmp_path / "t.csv").columns(NAMES, 2)
    assert found == {"input_dbm": [-10.5, 0], "output_dbm": [2, 11.25]}


def test_a_windows_code_page_is_read_and_named(tmp_path):
    (tmp_path / "t.csv").write_bytes(("Verstärker\n" + CLEAN.replace("-", "–")).encode("cp1252"))
    with pytest.warns(sim.SimWarning, match="line 1.*Windows-1252"):
        assert Table(tmp_path / "t.csv").columns(NAMES, 2)["input_dbm"] == [-10.5, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"input_dbm,output_dbm\n1,2\n3,oops\n", "line 3: column 2 holds 'oops'"),
        (b"input_dbm,output_dbm\n1,2\n3\n", "line 3: column 2 is empty"),
        (b"input_dbm,output_dbm\n1,5,2,5\n", "line 2: 4 cells under 2 headings"),
        (b"input_dbm,output_dbm\n1,nan\n", "line 2"),
        (b"volts_in,volts_out\n1,2\n", "expected the headings input_dbm, output_dbm"),
        (b"1,2x\n3,4\n", "line 1: column 2"),
        (b"(1),2\n3,4\n", r"line 1: column 1 holds '\(1\)'"),
        (b"input_dbm,output_dbm\n#DIV/0!,2\n3,4\n", "line 2: column 1 holds '#DIV/0!'"),
        (b"\n\n", "is empty"),
        (b"PK\x03\x04....", "save it as CSV"),
    ],
)
def test_unclear_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(sim.InputError, match=message):
        Table(tmp_path / "t.csv").columns(NAMES, 2)


def test_file_stems_are_safe_and_distinct():
    stems = file_stems(["../a", "A", "a_2", "信号", "CON", "$$"])
    assert list(stems.values()) == ["a", "A_2", "a_2_2", "信号", "CON_", "scheme"]
