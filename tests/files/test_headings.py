"""Amplifier tables and emission masks, under the headings that people write."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import sim
from sim.cli.main import main
from sim.link.amplifiers.table_file import read_amplifier_table
from sim.measure.emission_file import read_emission_mask
from tests import configs
from tests.inputs import text_file, warning

ROWS = "¶-20,0,0¶-10,10,1¶0,18,4¶5,20,8"
CURVE = [[-20, 0, 0], [-10, 10, 1], [0, 18, 4], [5, 20, 8]]
FLAT = [[-10, 10, 0], [0, 20, 0]]
SPACED = ROWS.replace(",", " ")
FRAME = pd.DataFrame(CURVE, columns=["input_dbm", "output_dbm", "phase_deg"])
ONE_VOLT = 13.0103  # 20 mW in 50 ohms


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("Pin (dBm),Pout (dBm),Phase (°)" + ROWS, CURVE, ""),
        (
            "Pin (dBm),Pout (dBm),Phase" + ROWS,
            CURVE,
            "'Phase' has no unit, so it is read in degrees",
        ),
        ("Pin,Pout,Phase¶dBm,dBm,deg" + ROWS, CURVE, ""),
        ('"Pin¶[dBm]","Pout¶[dBm]",AM/PM in degrees' + ROWS, CURVE, ""),
        ("Input power (dBm) Output power (dBm) Phase shift (deg)" + SPACED, CURVE, ""),
        ("Pout vs Pin¶# Pin/dBm,Pout/dBm,Phase/°" + SPACED, CURVE, ""),
        ("% columns: pin_dbm pout_dbm phase_deg" + ROWS, CURVE, ""),
        (FRAME.to_csv(), CURVE, ""),
        (FRAME.to_string(), CURVE, ""),
        (FRAME.T.to_csv(header=False), CURVE, ""),
        (FRAME.to_csv(header=False), CURVE, "read as an index, input_dbm, output_dbm, phase_deg"),
        (str(np.array(CURVE)), CURVE, "no known headings"),
        ("0,10,0¶1,11,0¶2,11.5,1", [[0, 10, 0], [1, 11, 0], [2, 11.5, 1]], "no known headings"),
        ("pin_dbm,pout_dbm,phase_rad¶0,1,0.5", [[0, 1, 28.64789]], ""),
        (
            "# Vin,Vout,Phase_rad¶0,0,0¶0.1,1,0¶1,10,0.5",
            [[ONE_VOLT - 20, ONE_VOLT, 0], [ONE_VOLT, ONE_VOLT + 20, 28.64789]],
            "",
        ),
        ("PIN mW POUT W¶0.1 0.01¶1 0.1", FLAT, ""),
        ("Pin (µW);Pout (dBW)¶100;-20¶1000;-10", FLAT, ""),
        ("Pin,Pout¶-10 dBm,10 mW¶0 dBm,0.1 W", FLAT, ""),
        ("Gain (dB),Pin (dBm)¶20,-10¶20,0", FLAT, ""),
        ("Pin (mW),Pin (dBm),Pout (dBm)¶0.1,-10,10¶1,0,20", FLAT, "'Pin (mW)' is not used"),
        ("Pin (dBm) Pout (dBm) Gain (dB)¶-10 10 20¶0 20 20", FLAT, "'Gain (dB)' is not used"),
        ("pin_dbm,pout_dbm,Winkel¶-10,10,1¶0,20,4", FLAT, "the amplifier shifts no phase"),
        ("id,pin_dbm,pout_dbm¶a,-10,10¶b,0,20¶Average,-5,15", FLAT, "line 4: the row 'Average'"),
        ("pin_dbm pout_dbm note¶-10 10 cold¶0 20", FLAT, ""),
        ("| pin_dbm | pout_dbm |¶|---|---:|¶| -10 | 10 |¶| 0 | 20 |", FLAT, ""),
        ("Pin_dBm = [-10 0];¶Pout_W = [0.01 0.1];", FLAT, ""),
    ],
)
def test_amplifier_tables(tmp_path, text, expected, said):
    with warning(said):
        np.testing.assert_allclose(
            read_amplifier_table(text_file(tmp_path, text)), expected, atol=1e-4
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pin_dbm,pout_dbm¶-5,1¶0,2¶-5,3", "line 4: the input -5 is also on line 2"),
        ("I,Q¶0.02,-0.07", "line 1: expected the headings input_dbm, output_dbm"),
        ("I Q¶0.02 -0.07", "line 1: expected the headings"),
        ("# Ue,Ua¶1,2¶2,3", "line 1: expected the headings"),
        ("# all powers are in mW¶1,2¶2,3", "line 1: expected the headings"),
        ("pin_dbm,pout_dbm,Phase (grad)" + ROWS, "the unit of 'Phase .grad.' is unknown; use one"),
        ("Pin (mW),Pout (mW)" + "¶-20,1", "line 2: 'Pin .mW.' cannot be -20 mW"),
        ("pin_dbm,pout_dbm,phase_deg¶1,,3", "line 2: column 2 is empty"),
        ("pin_dbm pout_dbm temp¶-9 1 25¶0      25", "line 3: 2 cells under 3 headings"),
        ("pin_dbm,pout_dbm¶0,0,1¶1,1,5", "line 2: 3 cells under 2 headings"),
        ("0,-20,0¶1,-10,10¶2,0,18", "cannot tell an index from values"),
        ("Pin dBm Pout dBm PAE %¶0 -20 0 1¶1 -10 10 5", "line 2: 4 cells under 3 headings"),
        ("0,1¶-20,0¶-10,10", "cannot tell an index from values"),
        ("# pin_dbm,pout_dbm¶1,2¶# pout_dbm,pin_dbm¶4,3", "line 3: the headings change"),
        ("Pin_dBm = [1 2 3]¶Pout_dBm = [4 5]", "line 2: Pout_dBm has 2 values, but Pin_dBm has 3"),
    ],
)
def test_unclear_amplifier_tables(tmp_path, text, message):
    with pytest.raises(sim.InputError, match=message):
        read_amplifier_table(text_file(tmp_path, text))


def test_inline_points_with_one_input_are_both_named():
    points = [[0, 1, 0], [1, 2, 0], [1, 3, 0]]
    with pytest.raises(sim.InputError, match=r"\[1.0, 2.0, 0.0\] and \[1.0, 3.0, 0.0\]"):
        configs.link(amplifier={"type": "table", "points": points, "input_backoff_db": 3})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("offset_mhz,limit_dbr¶9,0¶11,-20", ""),
        ("Offset (kHz);Limit (dBc)¶9000;0¶11000;-20", ""),
        ("# level_db frequency_hz¶0 9e6¶-20 1.1e7", ""),
        ("Frequency offset [GHz],Attenuation [dB]¶0.009,0¶0.011,20", ""),
        ("f (MHz),PSD (dBr)¶-11,-20¶-9,0¶9,0¶11,-20", ""),
        ("offset,limit_dbr¶9,0¶11,-20", "'offset' has no unit, so it is read in MHz"),
        ("9 0¶11 -20", "read as offset_mhz, limit_dbr"),
    ],
)
def test_emission_masks(tmp_path, text, said):
    with warning(said):
        assert read_emission_mask(text_file(tmp_path, text)) == [[9, 0], [11, -20]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Offset (MHz),Limit (dBm/MHz)¶9,0", "use one of dBr, dB, dBc"),
        ("Offset (MHz),Limit (dBm)¶9,0", "use one of dBr, dB, dBc"),
        ("# in kHz¶9000,0¶11000,-20", "line 1: expected the headings offset_mhz"),
        ('offset_khz,limit_dbr¶"9,000",0', "line 2: 9,000 could be a decimal or thousands"),
        ("offset_khz;limit_dbr¶9.000;-0,5", "line 2: 9.000 could be a decimal or thousands"),
        ("offset_mhz,limit_dbr¶-11,-25¶11,-20", "line 2: this point has no mirror image"),
    ],
)
def test_unclear_emission_masks(tmp_path, text, message):
    with pytest.raises(sim.InputError, match=message):
        read_emission_mask(text_file(tmp_path, text))


def test_info_shows_what_it_read(tmp_path):
    text_file(tmp_path, "Pin (mW),Pout (dBm),note¶0.1,10,cold¶1,18,warm", "pa.csv")
    text_file(tmp_path, "0111111101111111", "mask.txt")
    text_file(tmp_path, "++¶+-¶¶-+¶--", "seed.txt")
    config = configs.config(
        {"type": "iterated", "seed_file": "seed.txt", "gaps": [1]},
        grid={"mask_file": "mask.txt"},
        amplifier={"type": "table", "file": "pa.csv", "input_backoff_db": 3},
    )
    arguments = ["info", str(configs.write_config(tmp_path / "c.toml", config))]
    files = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)["files"]
    found = {file["path"]: file["found"] for file in files}
    assert len(found) == 3
    assert found[str(tmp_path / "pa.csv")] == (
        "2 rows; input_dbm -10 to 0 from 'Pin (mW)' in mW; "
        "output_dbm 10 to 18 from 'Pout (dBm)' in dBm; not used: 'note'"
    )
    assert (
        found[str(tmp_path / "mask.txt")] == "16 entries in centred order; 14 allowed: -7..-1, 1..7"
    )
    assert "2 sets of 2 sequences of length 2" in found[str(tmp_path / "seed.txt")]
    assert "pa.csv:\n  2 rows\n  input_dbm -10 to 0" in CliRunner().invoke(main, arguments).stdout
