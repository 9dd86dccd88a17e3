import pytest
from matplotlib.figure import Figure

import sim
from sim.report.figures import figures
from sim.report.style import house_style
from tests import handset

SPREAD = {"type": "dft_spread"}


def mapped(*schemes, step=None, out=None, **sections):
    tables = handset.config(*schemes or [SPREAD], mpr_map={"step": step}, **sections)
    return sim.run(tables, out, workers=1)


def cells(results):
    return {(row["start"], row["length"]): row for row in results.tables["mpr_map"]}


@pytest.fixture(scope="module")
def whole():
    return mapped()


def test_the_map_has_every_allocation_and_agrees_with_a_search_at_each(whole):
    assert cells(whole).keys() == {(s, n) for n in range(1, 12) for s in range(12 - n)}
    for start, length in [(2, 1), (4, 3), (0, 5), (0, 11)]:
        tables = handset.config(SPREAD, blocks=f"{start}..{start + length - 1}")
        (alone,), cell = sim.run(tables, workers=1).schemes, cells(whole)[start, length]
        assert cell["mpr_db"] == pytest.approx(alone["mpr_db"], abs=0.2)
        assert all(
            cell[key] == alone[key] for key in ("limited_by", "allocation", "allowed_mpr_db")
        )


def test_with_an_image_each_allocation_is_simulated_in_its_own_place(whole):
    """The image of an edge allocation mixes with it, and that falls under the emission mask."""
    with_image = cells(mapped(step=9, iq_imbalance={"phase_deg": 4.4}))
    assert {length for _, length in with_image} == {1, 2, 9, 11}
    assert with_image[0, 11]["mpr_db"] == pytest.approx(cells(whole)[0, 11]["mpr_db"], abs=0.15)
    tables = handset.config(SPREAD, blocks="0", iq_imbalance={"phase_deg": 4.4})
    (alone,) = sim.run(tables, workers=1).schemes
    assert with_image[0, 1]["mpr_db"] == pytest.approx(alone["mpr_db"], abs=0.3)


def test_a_limit_that_no_backoff_meets_leaves_no_mpr(tmp_path, no_figures):
    results = mapped(SPREAD | {"shaping_taps": [-0.28, 1, -0.28]}, step=11, out=tmp_path)
    found = {(row["mpr_db"], row["limited_by"]) for row in sim.load(tmp_path).tables["mpr_map"]}
    assert found == {(None, "equaliser_ripple")}
    assert sim.load(tmp_path).tables["mpr_map"] == results.tables["mpr_map"]
    labels = results.plot("mpr_map", Figure().subplots()).get_legend_handles_labels()[1]
    assert "misses a limit at any back-off" in labels


def test_the_figure_shows_each_cell_and_the_spectrum_its_power(whole):
    with house_style():
        drawn = dict(figures({"": whole}, names=["mpr_map", "spectrum"]))
    shown = drawn["mpr_map"].axes[0].collections[0].get_array().reshape(11, 11)
    assert shown.count() == 66
    assert all(shown[n - 1, s] == row["mpr_db"] for (s, n), row in cells(whole).items())
    level = drawn["spectrum"].axes[1].lines[0].get_ydata()
    milliwatts = sum(10 ** (level / 10)) * 0.03
    assert milliwatts == pytest.approx(10 ** (whole.schemes[0]["antenna_dbm"] / 10), rel=0.01)


def test_what_is_set_up_for_one_allocation_is_left_out():
    code = {"type": "golay", "q": 4, "m": 4}
    with pytest.warns(
        sim.SimWarning, match=r"leaves out scheme 'golay'.*sweep grid.resource_blocks"
    ):
        results = mapped(code, SPREAD, step=11)
    assert {row["scheme"] for row in results.tables["mpr_map"]} == {"dft_spread"}
    with pytest.warns(sim.SimWarning, match="leaves out min_notch_depth_db"):
        assert cells(mapped(blocks="0, 9", step=11, limits={"min_notch_depth_db": 10}))
    with pytest.raises(sim.InputError, match=r"needs an \[amplifier\], and standard"):
        mapped(limits={"standard": None, "min_aclr_db": 30})
