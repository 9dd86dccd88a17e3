import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import sim
from sim.report.run_data import FIGURES
from sim.report.style import plain_log_axis
from tests import configs
from tests.configs import QPSK, SNC


@pytest.fixture(scope="module")
def results():
    return configs.run(
        SNC,
        {"name": "Spread", "type": "dft_spread"},
        amplifier={"type": "rapp"},
        sweep={"key": "amplifier.input_backoff_db", "values": [30, 1]},
        papr={"symbols": 200},
        spectrum={"symbols": 16},
        ber=configs.points([0, 20], 200),
    )


def labelled(axes):
    return {line.get_label(): line for line in axes.lines if line.get_gid()}


@pytest.mark.parametrize("name", [name for name in FIGURES if name not in ("frontier", "mpr_map")])
def test_each_figure_draws_on_the_callers_axes_with_their_style(results, name):
    style = {"axes.prop_cycle": mpl.cycler(color=["red", "navy"]), "axes.labelsize": 17}
    with mpl.rc_context(style):
        before, (axes, other) = dict(mpl.rcParams), Figure().subplots(2)
        assert results.plot(name, ax=axes) is axes
        assert dict(mpl.rcParams) == before
    assert axes.has_data()
    assert not other.has_data()
    assert (axes.xaxis.label.get_size(), bool(axes.get_xlabel())) == (17, True)
    assert name == "mask" or {line.get_color() for line in labelled(axes).values()} == {
        "red",
        "navy",
    }


@pytest.mark.parametrize(("bottom", "top"), [(0.74, 1.2), (0.55, 0.9), (105, 190), (16, 630)])
def test_a_frontiers_axis_has_several_ticks_on_any_range(bottom, top):
    plain_log_axis(axes := Figure().subplots(), bottom, top)
    assert sum(bottom <= tick <= top for tick in axes.get_yticks()) >= 3


def test_the_lines_hold_the_tables_values(results):
    axes = results.plot("ber", Figure().subplots(), scheme="Spread", sweep_value=1)
    row = next(r for r in results.ber if (r["scheme"], r["sweep_value"]) == ("Spread", 1))
    assert tuple(labelled(axes)["Spread"].get_xydata()[0]) == (0, row["ber"])
    results.plot("ber", axes, scheme="Spread", sweep_value=30)
    assert len({line.get_color() for line in axes.lines if line.get_gid()}) == 2

    assert len(labelled(results.plot("ber", Figure().subplots()))) == 6  # with the linear link
    assert len(labelled(results.plot("papr", Figure().subplots()))) == 2  # the same at each value
    swept = labelled(results.plot("sweep", Figure().subplots(), quantity="aclr_db"))
    expected = [row["aclr_db"] for row in results.tables["sweep"] if row["scheme"] == "SNC"]
    assert sorted(swept["SNC"].get_ydata()) == sorted(expected)


def test_the_constellation_is_despread_with_the_noise_of_its_point(results):
    axes = results.plot("constellation", Figure().subplots(), scheme="Spread")
    errors = np.abs(axes.lines[0].get_xydata()) - 0.5**0.5
    assert np.mean(errors**2) == pytest.approx(0.25 / 100, rel=4 * (2 / errors.size) ** 0.5)


def test_without_axes_it_makes_a_pyplot_figure():
    from matplotlib import pyplot

    axes = configs.run(QPSK, papr={"symbols": 64}).plot("papr")
    assert axes.figure is pyplot.gcf()
    pyplot.close(axes.figure)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"figure": "paper"}, "did you mean papr"),
        ({"figure": "ber", "scheme": "snc"}, "did you mean SNC"),
        ({"figure": "ber", "sweep_value": 2}, "use one of 30, 1"),
        ({"figure": "ber", "quantity": "bits"}, "only for the figure 'sweep'"),
        ({"figure": "ber", "ax": [1, 2]}, "one Matplotlib axes"),
        ({"figure": "ber", "scheme": ["SNC", "Sprad"]}, "'Sprad': did you mean Spread"),
        ({"figure": "ber", "scheme": []}, "scheme is empty"),
        ({"figure": "ber", "scheme": ["SNC", "SNC"]}, "twice"),
        ({"figure": "ber", "style": [{}]}, "1 entries for 2 schemes"),
        ({"figure": "ber", "style": "r--"}, "a dict of line properties for each scheme"),
        ({"figure": "ber", "style": {"color": "red"}}, "a dict of line properties for each"),
        ({"figure": "ber", "style": {"snc": {}}}, "not drawn: did you mean SNC"),
        ({"figure": "ber", "style": {"SNC": {"colour": "red"}}}, "style of 'SNC'.*colour"),
        ({"figure": "ber", "style": {"SNC": {"color": "redd"}}}, "style of 'SNC'.*redd"),
        ({"figure": "ber", "theory": "no"}, "use True or False"),
        ({"figure": "spectrum", "intervals": False}, "only for the figures 'ber', 'bler'"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_what_can(results, arguments, message):
    with pytest.raises(sim.InputError, match=message):
        results.plot(**arguments)


def test_a_list_of_schemes_is_drawn_in_its_order_with_a_style_for_each(results):
    styles = [{"c": "red", "lw": 3, "label": "$C_3$"}, {"ls": ":", "markevery": 7, "marker": "*"}]
    for figure in ("papr", "power", "spectrum", "envelope", "constellation", "ber", "sweep"):
        at = {} if figure == "sweep" else {"sweep_value": 30}
        axes = results.plot(
            figure, Figure().subplots(), scheme=["Spread", "SNC"], style=styles, **at
        )
        first, second = labelled(axes).values()
        assert (first.get_label(), first.get_color(), first.get_linewidth()) == ("$C_3$", "red", 3)
        assert (second.get_label(), second.get_linestyle(), second.get_marker()) == (
            "SNC",
            ":",
            "*",
        )


def test_a_styles_label_keeps_the_swept_value(results):
    axes = results.plot(
        "ber", Figure().subplots(), style={"SNC": {"label": "Ours", "marker": None}}
    )
    assert {"Ours, input back-off = 1 dB", "Spread, no amplifier"} < labelled(axes).keys()


@pytest.mark.parametrize("figure", ["ber", "papr"])
def test_intervals_and_theory_can_each_be_left_out(figure):
    found = configs.run(SNC, QPSK, papr={"symbols": 200}, ber=configs.points([0, 2], 200))
    for intervals, theory in (True, True), (True, False), (False, True):
        axes = found.plot(figure, Figure().subplots(), intervals=intervals, theory=theory)
        assert bool(axes.collections) == intervals
        assert (len(axes.lines) > 2) == theory
        assert (len(axes.get_legend().texts) > 2) == theory


def test_the_legend_keeps_off_a_lone_marker_and_its_interval():
    found = configs.run(QPSK, ber=configs.points([0, 4, 8], 8))
    lows = [0.08, 1e-5, 0.08]
    for row, errors, low in zip(found.ber, [8, 1, 8], lows, strict=True):
        row.update(block_errors=errors, ber=1.01 * low, ber_low=low, ber_high=0.1)
    axes = found.plot("ber", Figure((3.5, 3), layout="constrained").subplots(), theory=False)
    axes.figure.draw_without_rendering()
    bar = axes.transData.transform(np.c_[np.full(50, 4), np.geomspace(1e-5, 0.1)])
    assert not axes.get_legend().get_window_extent().count_contains(bar)


@pytest.mark.parametrize("layout", [None, "constrained", "tight, once"])
@pytest.mark.parametrize("size", [(3.5, 3.5), (6.4, 4.8)])
@pytest.mark.parametrize("name", ["ber", "papr", "spectrum", "envelope", "sweep"])
def test_the_legend_hides_no_curve_and_stays_on_the_page(results, name, size, layout):
    figure = Figure(size, layout=None if layout == "tight, once" else layout)
    with mpl.rc_context({"font.size": 7}):
        axes = figure.subplots()
        if layout == "tight, once":
            figure.tight_layout(pad=4)
        results.plot(name, axes)
        figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert figure.bbox.contains(*box.min)
    assert figure.bbox.contains(*box.max)
    for line in labelled(axes).values():
        points = line.get_transform().transform(line.get_xydata())
        along = np.linspace(points[:-1], points[1:], 50).reshape(-1, 2)
        assert not box.count_contains([p for p in along if axes.bbox.contains(*p)])


def test_a_second_call_takes_new_colours_and_the_papr_axis_stays_near_the_data():
    schemes = [QPSK | {"name": name} for name in "ABC"]
    found = configs.run(*schemes, grid={"tones": "1..256"}, papr={"symbols": 500})
    axes = found.plot("papr", Figure().subplots(), scheme="C")
    found.plot("papr", axes, scheme=["A", "B"])
    axes.figure.draw_without_rendering()
    assert len({line.get_color() for line in labelled(axes).values()}) == 3
    assert axes.get_xlim()[0] > 6
