import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import sim
from sim.cli.main import main
from sim.codes.masks import Mask
from sim.codes.presets import PRESETS
from sim.codes.tones import format_tones
from sim.core.settings import validate
from sim.link.ofdm.grid_settings import GridSettings
from tests.inputs import text_file, warning

WIFI = "-26..-1, 1..26"
CENTRED = np.array([0] * 6 + [1] * 26 + [0] + [1] * 26 + [0] * 5)
FFT = np.roll(CENTRED, 32)


def tones(**keys):
    return format_tones(validate(Mask, keys).allowed())


def test_presets_have_their_standards_data_tones():
    data = {
        "802.11a": 48,
        "802.11n-20": 52,
        "802.11n-40": 108,
        "802.11ac-80": 234,
        "802.11ax-20-242": 234,
    }
    for name, count in data.items():
        assert len(Mask(preset=name, exclude_pilots=True).allowed()) == count
    lte = [len(Mask(preset=name).allowed()) for name in PRESETS if name.startswith("LTE")]
    assert lte == [12 * blocks for blocks in (6, 15, 25, 50, 75, 100)]


def test_notches_in_tones_and_in_hertz():
    assert tones(preset="802.11A", notches="−3 .. 5; 26") == "-26..-4, 6..25"
    # Tone 4 spans 3.5 to 4.5 kHz, so the notch overlaps it; tone 8 only touches its edge.
    assert tones(tones="0..10", spacing_hz=1000, notches_hz=[[4400, 7500]]) == "0..3, 8..10"


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("0,1,1,0,1,0\n", "centred"),
        ("mask\n0\n1\n1\n0\n1\n0\n", "centred"),
        ("011010", "centred"),
        ("0 1 0 0 1 1", "FFT"),
        ("Tone;Allowed\n1;1\n-1;1\n0;0\n-2;1\n", "centred"),
    ],
)
def test_mask_files(tmp_path, text, order):
    (tmp_path / "m.csv").write_text(text)
    with warning("has 6 entries" * ("Tone" not in text)):
        assert tones(mask_file=str(tmp_path / "m.csv"), mask_order=order) == "-2..-1, 1"


def test_a_mask_file_with_other_values_names_the_line(tmp_path):
    (tmp_path / "m.csv").write_text("1\n0\n2\n")
    with pytest.raises(sim.InputError, match="line 3: found 2"):
        tones(mask_file=str(tmp_path / "m.csv"))


def indexed(flags, heading="index,mask¶", start=0):
    return heading + "¶".join(f"{index},{flag}" for index, flag in enumerate(flags, start))


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (indexed(FFT), {"mask_order": "fft"}, ""),
        (indexed(FFT), {}, "the index is read as FFT bins"),
        (indexed(FFT, "bin,used¶", 1), {"mask_order": "fft"}, ""),
        (indexed(CENTRED), {"mask_order": "centred"}, ""),
        (indexed(CENTRED), {}, "the index is read as positions"),
        (indexed(CENTRED, "", -32), {}, ""),
        (indexed(CENTRED, "# subcarrier allowed¶", -32), {}, ""),
        (pd.Series(CENTRED).to_csv(), {}, ""),
        (pd.Series(CENTRED == 1, name="mask").to_csv(), {}, ""),
        (pd.DataFrame([CENTRED]).to_csv(), {}, ""),
        (pd.DataFrame([CENTRED]).to_csv(index=False), {}, ""),
        (repr(CENTRED), {}, ""),
        (str(CENTRED), {}, ""),
        (f"mask = {(CENTRED == 1).tolist()}", {}, ""),
        ("mask," + ",".join(map(str, CENTRED)), {}, ""),
        ("¶¶".join(map(str, CENTRED)), {}, ""),
        (str(CENTRED.reshape(8, 8)), {}, "the 8 rows are read one after another"),
        ("nulls¶" + "¶".join(map(str, CENTRED)), {}, "1 is read as an allowed tone"),
    ],
)
def test_masks_from_other_tools(tmp_path, text, keys, said):
    with warning(said):
        assert tones(mask_file=str(text_file(tmp_path, text)), **keys) == WIFI


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0¶1¶1¶¶1¶1¶1¶0", "line 4: an empty row would move every tone"),
        ('0¶1¶1¶""¶1¶1¶1¶0', "line 4: an empty row would move every tone"),
        ("NaN¶1¶1¶0", "line 1: column 1 holds 'NaN'; write 0 for a null"),
        ("0,1,,1", "line 1: column 3 is empty"),
        ("tone,allowed¶1,1¶2,¶3,1", "line 3: column 2 is empty"),
        ("tone,allowed¶1,1¶1,0", "line 3: tone 1 is both allowed and forbidden"),
        ("1,0¶0,0¶1,0¶1,0", "two columns need the headings"),
    ],
)
def test_a_mask_never_moves_in_silence(tmp_path, text, message):
    with pytest.raises(sim.InputError, match=message):
        tones(mask_file=str(text_file(tmp_path, text)))


def test_fft_order_without_its_key_is_named(tmp_path):
    with warning("it looks like FFT order"):
        tones(mask_file=str(text_file(tmp_path, str(FFT))))


def test_a_length_that_is_not_the_ffts_warns(tmp_path):
    path = str(text_file(tmp_path, pd.Series(CENTRED).to_csv(index=False)))
    for keys in ({}, {"fft_size": 64}):
        with warning("has 65 entries, but fft_size is 64"):
            GridSettings(mask_file=path, **keys).resolved(None)
    with warning():
        GridSettings(mask_file=path, fft_size=65).resolved(None)
    done = CliRunner().invoke(main, ["design", "--mask-file", path, "--max-papr", "2"])
    assert done.exit_code == 0 and "has 65 entries" in done.stderr


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"notches_hz": [[2.412e9, 2.413e9]]}, "subtract the carrier frequency"),
        ({"notches_hz": [[0.3, 0.45]]}, "removes no tone: it lies within half a tone of DC"),
        ({"notches": "200..210"}, "200..210 removes no tone: the mask spans -90..90"),
        ({"notches": "0"}, "those tones are empty already"),
    ],
)
def test_a_notch_that_removes_no_tone_says_why(keys, said):
    with warning(said):
        assert tones(preset="LTE-DL-3", **keys) == "-90..-1, 1..90"


def test_only_the_idle_notch_warns():
    with warning():
        tones(preset="LTE-DL-3", notches="20..25, 88..95", notches_hz=[[300e3, 310e3]])
    with warning("removes only DC"):
        assert tones(tones="-2..2", spacing_hz=15e3, notches_hz=[[0.3, 0.45]]) == "-2..-1, 1..2"


def test_nr_presets_fill_their_channels_as_the_standard_has_it():
    known = {"NR-20-30": (51, 1024, 72), "NR-100-30": (273, 4096, 288), "NR-5-15": (25, 512, 36)}
    for name, (blocks, size, prefix) in known.items():
        grid = sim.Grid(preset=name)
        assert format_tones(grid.tones) == f"{-6 * blocks}..{6 * blocks - 1}"
        assert (grid.fft_size, grid.cyclic_prefix) == (size, prefix)
    nr = [name for name in PRESETS if name.startswith("NR")]
    assert len(nr) == 41
    for name in nr:
        grid, mhz, khz = sim.Grid(preset=name), *map(int, name.split("-")[1:])
        assert grid.spacing_hz == khz * 1e3
        assert 0.79 < len(grid.tones) * khz / 1e3 / mhz < 0.985


def test_blanked_resource_blocks():
    assert tones(preset="NR-20-30", blank_resource_blocks="20..24") == "-306..-67, -6..305"
    assert tones(preset="LTE-DL-1.4", blank_resource_blocks=[0, 3]) == "-24..-1, 13..36"
    for preset, message in (
        ("NR-5-30", "has the resource blocks 0..10"),
        ("802.11a", "needs an NR or LTE"),
    ):
        with pytest.raises(sim.InputError, match=message):
            tones(preset=preset, blank_resource_blocks="11")


def test_an_allocation_of_resource_blocks():
    assert tones(preset="NR-20-30", resource_blocks="0..3") == "-306..-259"
    assert tones(preset="NR-7-15", resource_blocks=[0, 34]) == "-210..-199, 198..209"
    both = {"resource_blocks": "0..2", "blank_resource_blocks": "1"}
    assert tones(preset="LTE-DL-1.4", **both) == "-36..-25, -12..-1"
    for keys, fix in [
        ({"preset": "NR-20-30", "resource_blocks": "50..51"}, "has the resource blocks 0..50"),
        ({"preset": "NR-20-30", "resource_blocks": ""}, "has the resource blocks 0..50"),
        ({"tones": "1..24", "resource_blocks": "0"}, "needs an NR or LTE preset"),
    ]:
        with pytest.raises(sim.InputError, match=fix):
            tones(**keys)
