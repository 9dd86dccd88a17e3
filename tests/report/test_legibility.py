"""What a reader sees: no hidden curve, no clipped legend, no split word, no unsaid catch."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.report.drawing import jobs_for
from sim.report.figures import figures
from sim.report.findings import findings
from sim.report.style import house_style
from sim.report.summary import summary_tables
from sim.report.text_tables import cells_text
from tests import configs
from tests.configs import QPSK, SNC

LONG = "A name of seventy-two characters, as long as anyone would reasonably put"


def drawn(results, name, column=False):
    with house_style(column):
        ((_, figure),) = figures({"": results}, names=[name])
        figure.draw_without_rendering()
    return figure


@pytest.fixture(scope="module")
def swept():
    return configs.run(
        {"name": LONG, "type": "golay", "q": 4, "m": 4},
        grid={"preset": "802.11a", "notches": "-6..6", "window": 8},
        amplifier={"type": "rapp"},
        sweep={"key": "amplifier.output_backoff_db", "values": [0.1, 3, 6]},
        spectrum={"emission_mask": "802.11a", "symbols": 500},
        ber=configs.points("0:2:6", 1000, target_ber=0.01),
    )


def test_of_two_curves_that_coincide_the_lower_is_wider():
    found = configs.run(
        SNC, SNC | {"name": "Twin"}, QPSK, papr={"method": "exact", "symbols": 2000}
    )
    under, over, apart = (
        x.get_linewidth() for x in drawn(found, "papr").axes[0].lines if x.get_gid()
    )
    assert under > 2 * over == 2 * apart


@pytest.mark.parametrize("column", [False, True])
def test_a_long_name_stays_inside_the_figure(swept, column):
    figure = drawn(swept, "ber", column)
    assert figure.bbox.containsx(figure.legends[0].get_window_extent().x0)
    assert figure.bbox.containsx(figure.legends[0].get_window_extent().x1)
    assert figure.axes[0].get_title() == "Output back-off = 0.1 dB"


def test_a_best_point_that_breaks_the_mask_is_said_to(swept):
    rows = swept.tables["sweep"]
    assert [(row["best"], row["best_within_mask"]) for row in rows[:2]] == [
        (True, False),
        (False, True),
    ]
    assert rows[0]["mask_margin_db"] < 0 < rows[1]["mask_margin_db"]
    assert re.search(r"break the emission mask.* at 3\.00 dB", " ".join(repr(swept).split()))
    assert (
        findings(swept.summary)[-1]
        == f"{LONG} keeps within the emission mask at output back-off = 3 and 6."
    )
    figure = drawn(swept, "sweep")
    marks = {text.get_text() for text in figure.legends[0].texts}
    assert {"best within the emission mask", "best, but breaks the emission mask"} < marks
    assert list(figure.axes[-1].lines[-1].get_ydata()) == [0, 0]


def test_the_band_and_its_notches_fill_most_of_a_panel(swept):
    low, high = drawn(swept, "spectrum").axes[0].get_xlim()
    assert 53 * 0.3125 / (high - low) > 0.8


def test_the_findings_give_the_best_and_the_worst_with_their_bits():
    found = configs.run(SNC, QPSK, papr={"symbols": 1e4}, ber=configs.points("0:2:8", 3000))
    low, high = (f"{row['papr_db_at_1e-3']:.1f} dB" for row in found.schemes)
    assert (
        f"from {low} for SNC (9 bits per symbol) to {high} for QPSK (40 bits"
        in findings(found.summary)[0]
    )
    assert findings(found.summary)[1].startswith("The Eb/N0 needed for BER 1e-3 ranges from")


WORDS = st.lists(st.text("abcXYZ-/", min_size=1, max_size=12), min_size=1, max_size=5).map(" ".join)


@given(st.lists(st.tuples(WORDS, WORDS, st.integers(0, 10**9)), min_size=2, max_size=12))
def test_a_table_fits_80_columns_with_every_word_whole(columns):
    cells = [[head for head, *_ in columns], [columns[0][1], *(str(n) for *_, n in columns[1:])]]
    text = cells_text(cells, width=80)
    assert max(map(len, text.splitlines())) <= 80
    assert set(text.split()) - {word for word in text.split() if "─" in word} == {
        word for row in cells for cell in row for word in cell.split()
    }


def with_errors(counts):
    """A run whose points at 0, 1, 2, ... dB have these numbers of wrong symbols in 1,000."""
    found = configs.run(QPSK, ber=configs.points(list(range(len(counts))), 8))
    for row, errors in zip(found.ber, counts, strict=True):
        rates = {"bler": errors / 1e3, "bler_low": errors / 4e3, "bler_high": (errors + 4) / 1e3}
        row.update(rates, block_errors=errors)
    return found


def test_points_with_under_five_errors_do_not_look_like_a_floor():
    figure = drawn(with_errors([90, 5, 4, 1, 1, 0, 0, 0]), "bler")
    curve, few, bounds = figure.axes[0].lines
    assert curve.get_xydata().tolist() == [[0, 0.09], [1, 0.005]]
    assert (list(few.get_xdata()), few.get_linestyle()) == ([2, 3, 4], "None")
    assert few.get_markerfacecolor() != curve.get_markerfacecolor()
    assert bounds.get_xydata().tolist() == [[5, 0.004]]
    assert "under 5 block errors" in {text.get_text() for text in figure.legends[0].texts}


def test_the_papr_figure_spans_the_data_and_ends_before_its_last_few_symbols():
    found = configs.run(QPSK, grid={"tones": "1..256"}, papr={"symbols": 2000})
    axes = drawn(found, "papr").axes[0]
    # 1 - (1 - exp(-z))^(2.8 × 256) falls to 0.9 at 7.6 dB.
    assert 6.5 <= axes.get_xlim()[0] <= 7.5
    (curve,) = (line for line in axes.lines if line.get_gid())
    counts = [row["ccdf"] * 2000 for row in found.papr if row["papr_db"] < curve.get_xdata()[-1]]
    assert round(min(counts)) >= 5
    assert curve.get_ydata()[-1] == 5 / 2000


def test_a_mask_figure_has_only_the_schemes_that_leave_tones_empty():
    def has_mask(results):
        return "mask" in {job.name for job in jobs_for({"": results})}

    spread, papr = {"type": "dft_spread"}, {"symbols": 8}
    assert not has_mask(configs.run(QPSK, spread, papr=papr))
    swept = {"key": "grid.tones", "values": ["1..4", "1..8"]}
    assert not has_mask(configs.run(QPSK, spread, papr=papr, sweep=swept))
    unlike = {
        tones: configs.run(QPSK, grid={"tones": tones}, papr=papr) for tones in swept["values"]
    }
    assert "mask" in {job.name for job in jobs_for(unlike)}
    found = configs.run(QPSK, spread | {"guard_tones": "1"}, papr=papr)
    assert has_mask(found)
    labels = drawn(found, "mask").axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["Allowed", "dft_spread"]


@pytest.mark.parametrize(
    ("tones", "limits", "said"),
    [
        ("-10..-1, 1..10", {}, set()),
        ("-10..-1, 1..10", {"limits": {"min_notch_depth_db": 1}}, {"Notch depth"}),
        ("-10..-1, 1..3, 8..10", {}, {"Notch depth"}),
        ("-10..-7, -3..-1, 1..3, 8..10", {}, {"Notch depth", "Notch 4..7"}),
        (
            "-10..-1, 1..3, 8..10",
            {"limits": {"min_worst_notch_depth_db": 1}},
            {"Notch depth", "Notch 4..7", "Notch 0", "Worst notch"},
        ),
    ],
)
def test_the_depth_of_a_dc_gap_is_shown_only_under_a_limit(tones, limits, said):
    found = configs.run(QPSK, grid={"tones": tones, "fft_size": 64}, spectrum={}, **limits)
    headings = {cell.removesuffix(" (dB)") for t in summary_tables(found.summary) for cell in t[0]}
    assert headings & {"Notch depth", "Notch 4..7", "Notch 0", "Worst notch"} == said
    assert any("notch" in sentence for sentence in findings(found.summary)) == bool(said)
    assert "notch_depth_db" in found.schemes[0]


def test_a_range_whose_ends_are_equal_is_one_figure():
    found = configs.run(SNC, SNC | {"name": "Twin"}, papr={"method": "exact"})
    assert re.fullmatch(r"The PAPR .* is \d\.\d dB in every case\.", findings(found.summary)[0])


@pytest.mark.parametrize(("key", "name"), [("ebn0_db", "Eb/N0"), ("esn0_db", "Es/N0")])
def test_constellations_are_at_one_snr_on_the_same_axes(key, name):
    ber = {key: [0, 6, 20], "max_symbols": 200, "skip_below_ber": 1e-2}
    found = configs.run(SNC, QPSK | {"modulation": "64qam"}, ber=ber)
    assert [bool(scheme["skipped_ebn0_db"]) for scheme in found.schemes] == [True, False]
    figure = drawn(found, "constellation")
    assert figure.get_suptitle() == f"{name} = 20 dB"
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes}) == 1
    points = figure.axes[0].lines[0].get_xydata() @ [1, 1j]
    n0 = 0.01 * (20 / 9 if key == "ebn0_db" else 1)  # 9 bits share 20 tones
    assert np.var(abs(points)) == pytest.approx(n0 / 2, rel=4 * (2 / len(points)) ** 0.5)
