"""The spectrum's figure marks where each limit binds or is broken."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests import configs

GRID = {"tones": "-20..-6, 6..20", "fft_size": 64, "cyclic_prefix": 16, "window": 16}
OFDM, RAPP = {"type": "ofdm"}, {"type": "rapp", "output_backoff_db": 4}


def marks(found):
    axes = found.plot("spectrum", Figure().subplots())
    points = [tuple(line.get_xydata()[0]) for line in axes.lines if line.get_gid() == "limit"]
    bars = [line.get_xydata() for line in axes.lines if line.get_marker() == "|"]
    texts = {text.get_text() for text in axes.get_legend().texts}
    return points, [bar for bar in bars if len(bar)], {text for text in texts if ": " in text}


def density(found):
    return np.array([[row["tone"], row["psd_dbr"]] for row in found.tables["spectrum"]]).T


def test_a_broken_band_is_marked_at_its_worst_edge_over_the_level_that_it_allows():
    bands = [{"tones": "-1..4", "min_depth_db": 30}, {"tones": "60..70", "min_depth_db": 30}]
    found = configs.run(OFDM, grid=GRID, amplifier=RAPP, limits={"bands": bands})
    ((tone, level),), (bar,), texts = marks(found)
    assert (tone, texts) == (pytest.approx(4, abs=0.25), {"broken: protected band"})
    assert level == pytest.approx(np.interp(tone, *density(found)), abs=1.5)
    assert bar[:, 0].tolist() == [-1.25, 4.25]
    assert bar[:, 1] == pytest.approx(-30, abs=0.6)  # the allowed tones lie near 0 dBr


def test_the_limit_that_decides_the_back_off_binds():
    limits = {"min_aclr_db": 30, "min_notch_depth_db": 5}
    found = configs.run(OFDM, grid=GRID, amplifier={"type": "rapp"}, limits=limits)
    ((tone, level),), (bar,), texts = marks(found)
    assert (abs(tone), texts) == (pytest.approx(1.1 * 41, abs=0.1), {"binds: ACLR"})
    tones, levels = density(found)
    adjacent = np.mean(10 ** (levels[np.abs(tones - tone) <= 20.5] / 10))
    assert level == pytest.approx(10 * np.log10(adjacent), abs=0.5)
    assert 0 <= bar[0, 1] - level < 0.5


def test_an_emission_mask_is_marked_where_it_is_broken_though_it_is_no_limit():
    points = [[0, 0], [39, 0], [40, -80], [41, -80], [42, -1], [100, -1]]
    grid, spectrum = GRID | {"spacing_hz": 1e6}, {"emission_points": points}
    found = configs.run(OFDM, grid=grid, amplifier=RAPP, spectrum=spectrum)
    ((mhz, level),), bars, texts = marks(found)
    assert (40 <= abs(mhz) <= 41, bars, texts) == (True, [], {"broken: emission mask"})
    assert level + found.schemes[0]["mask_margin_db"] == pytest.approx(-80, abs=1)


def test_a_handsets_limits_are_marked_on_the_side_of_its_allocation():
    found = configs.run(
        OFDM,
        grid={"preset": "NR-5-30", "resource_blocks": "0", "window": 4},
        amplifier={"type": "rapp", "output_backoff_db": 0.5},
        limits={"standard": "NR-UE", "saturated_dbm": 30},
        spectrum={"symbols": 200},
    )
    places = {p["limit"]: p for p in reversed(found.schemes[0]["spectrum_limits"])}
    assert places["in_band_emission"]["band"] == [-54, -43]  # the second resource block
    assert -2.53e6 < 30e3 * places["emission_mask"]["tone"] < -2.5e6  # the channel's edge
    assert {"broken: emission mask", "broken: in-band emission"} <= marks(found)[2]
