import pytest

import sim
from sim.codes.masks import Mask
from sim.codes.presets import PRESETS
from sim.codes.tones import format_tones
from sim.core.settings import validate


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
    assert tones(mask_file=str(tmp_path / "m.csv"), mask_order=order) == "-2..-1, 1"


def test_a_mask_file_with_other_values_names_the_line(tmp_path):
    (tmp_path / "m.csv").write_text("1\n0\n2\n")
    with pytest.raises(sim.InputError, match="line 3: found 2"):
        tones(mask_file=str(tmp_path / "m.csv"))
