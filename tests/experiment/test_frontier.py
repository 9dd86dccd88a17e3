import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import erfc

import sim
from sim.experiment.case import parse_case
from sim.experiment.power_search import frontier_row
from sim.experiment.runner import Runner
from sim.experiment.workers import LocalWorkers
from sim.measure.frontier import FrontierSettings, best_ranges, normal_approximation
from sim.report.findings import findings
from tests import configs
from tests.configs import QPSK

GRID = {"fft_size": 64, "cyclic_prefix": 16, "window": 16, "tones": "-26..-7, 7..26"}
RAPP = {"type": "rapp"}
SEARCH = {"min_notch_depth_db": 30, "target_bler": 0.1, "block_errors": 400}


def study(*schemes, **sections):
    usual = {"grid": GRID, "amplifier": RAPP, "frontier": SEARCH, "spectrum": {"symbols": 1000}}
    return configs.config(*schemes, **usual | sections)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    schemes = QPSK | {"fec": {"type": "polar"}}, {"name": "Golay", "type": "golay", "q": 4, "m": 4}
    tables = study(*schemes, frontier=SEARCH | {"rates": [0.1, 0.5, 1]})
    folder = tmp_path_factory.mktemp("frontier")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim.report.folder.Folder.write_figures", lambda *_, **__: None)
        return folder, sim.run(tables, folder, workers=1)


def test_the_backoff_is_the_least_that_a_plain_sweep_finds(stored):
    found = stored[1].schemes[0]
    sweep = {
        "key": "amplifier.input_backoff_db",
        "values": found["input_backoff_db"] - np.r_[0.1, 0],
    }
    less, same = configs.run(
        grid=GRID, amplifier=RAPP, spectrum={"symbols": 1000}, sweep=sweep
    ).schemes
    assert less["notch_depth_db"] < 30 <= same["notch_depth_db"] == found["notch_depth_db"]
    assert stored[1].schemes[1]["output_backoff_db"] < found["output_backoff_db"] - 2


def test_the_snr_is_the_closed_forms_plus_the_backoff(stored):
    row = next(
        r for r in stored[1].tables["frontier"] if (r["scheme"], r["fec_rate"]) == ("QPSK", 1)
    )
    distortion = 10 ** (stored[1].schemes[0]["evm_db"] / 10)

    def bler(esn0_db):
        sinr = 1 / (distortion + (1 + distortion) / 10 ** (esn0_db / 10))
        return 1 - (1 - 0.5 * erfc((sinr / 2) ** 0.5)) ** 80

    assert row["esn0_db"] == pytest.approx(brentq(lambda x: bler(x) - 0.1, 0, 20), abs=0.12)
    assert row["saturated_snr_db"] == pytest.approx(
        row["esn0_db"] + row["output_backoff_db"], abs=0.02
    )
    assert row["bits_per_tone"] == pytest.approx(0.9 * 2)
    assert 0.01 < row["uncertainty_db"] < 0.2


def test_the_interval_holds_the_closed_form_where_the_error_rate_falls_slowly():
    """BPSK on one fading tone. Of 60 searches, a 95% interval misses 9 once in 350 trials."""
    settings = FrontierSettings(target_bler=0.05, block_errors=40)
    sections = {"grid": {"tones": "3"}, "amplifier": RAPP | {"input_backoff_db": 20}}
    sections["channel"] = {"type": "multipath", "powers_db": [0]}
    case = parse_case(configs.config(QPSK | {"modulation": "bpsk"}, **sections))
    runner, rows = Runner([], None), []

    def search(seed):
        rows.append((yield from frontier_row(replace(case, seed=seed), settings, runner)))

    for seed in range(60):
        runner.follow(search(seed))
    runner.run(partial(LocalWorkers, 1), lambda status: None)
    true = 10 * np.log10(0.9**2 / (1 - 0.9**2))
    errors, widths = np.transpose([(row["esn0_db"] - true, row["uncertainty_db"]) for row in rows])
    assert np.sum(np.abs(errors) > widths) < 9
    assert np.median(widths) < 2 * 1.96 * errors.std()


def test_a_scheme_on_part_of_the_mask_is_charged_the_noise_of_all_of_it(stored):
    row = stored[1].tables["frontier"][-1]
    expected = row["esn0_db"] + row["output_backoff_db"] + 10 * np.log10(16 / 40)
    assert (row["scheme"], row["saturated_snr_db"]) == ("Golay", pytest.approx(expected, abs=0.05))


def test_it_resumes_loads_names_the_best_and_stays_under_the_limit(stored, no_figures):
    folder, found = stored
    again = sim.run(folder / "summary.json", folder, workers=1)
    assert [row["block_bits"] for row in found.tables["frontier"]] == [20, 40, 80, 13]
    assert (again.simulated, again.tables) == (0, found.tables)
    assert sim.load(folder).tables["frontier"] == found.tables["frontier"]
    assert [each["scheme"] for each in found.summary["frontier"]["best"]] == ["Golay", "QPSK"]
    assert re.search(r"\nGolay +-?\d\.\d +\d\.\d +0\.29\n", repr(found))
    axes = found.plot("frontier", Figure().subplots())
    limit = np.transpose(found.summary["frontier"]["limit"])
    for line in axes.lines[:2]:
        assert (line.get_ydata() < np.interp(line.get_xdata(), *limit)).all()


def test_the_normal_approximation_is_that_of_twice_as_many_real_uses():
    assert normal_approximation(0, 10**12, 1e-3) == pytest.approx(1, abs=1e-4)
    assert normal_approximation(0, 500, 0.5) == pytest.approx(1 + np.log2(1000) / 1000)
    dispersion = 3 / 8 * np.log2(np.e) ** 2  # of one real use at 0 dB
    per_real_use = 0.5 - (dispersion / 1000) ** 0.5 * 3.0902 + np.log2(1000) / 2000
    assert normal_approximation(0, 500, 1e-3) == pytest.approx(2 * per_real_use, rel=1e-5)


def ranges_of(*points):
    keys = "scheme", "saturated_snr_db", "bits_per_tone"
    found = best_ranges([dict(zip(keys, point, strict=True)) for point in points])
    return [tuple(each.values()) for each in found]


def test_the_best_ranges_follow_the_lines_between_rates():
    # a doubles its bits every 4 dB from 1 at 0 dB, and b every 2 dB from 1 at 3 dB: they meet at 6.
    first, second = ranges_of(("a", 0, 1), ("a", 8, 4), ("b", 3, 1), ("b", 9, 8), ("c", None, 9))
    assert first == pytest.approx(("a", 0, 6, 1, 2**1.5), abs=0.011)
    assert second == pytest.approx(("b", 6, None, 2**1.5, 8), abs=0.011)


def test_a_point_under_another_schemes_line_is_not_best():
    assert ranges_of(("a", 0, 1), ("a", 4, 4), ("b", 3, 2)) == [pytest.approx(("a", 0, None, 1, 4))]
    assert ranges_of(("a", None, 1)) == []


@pytest.mark.parametrize("order", [1, -1])
def test_equal_bits_go_to_the_scheme_that_needs_less_power(order):
    points = [("a", 2, 1), ("a", 7.5, 2), ("b", 1, 1), ("b", 6.2, 2)][::order]
    assert ranges_of(*points) == [("b", 1, None, 1, 2)]
    assert ranges_of(*[("a", 1, 1), ("b", 1, 1)][::order]) == [("a", 1, None, 1, 1, ["b"])]


def test_a_rival_within_the_uncertainty_is_too_close_to_call():
    def rivals(gap):
        points = ("a", 0, 1), ("a", 4, 2), ("b", gap, 1), ("b", 4 + gap, 2)
        keys = "scheme", "saturated_snr_db", "bits_per_tone", "uncertainty_db"
        (best,) = best_ranges([dict(zip(keys, (*each, 0.1), strict=True)) for each in points])
        return best.get("too_close")

    assert (rivals(0.19), rivals(0.21)) == (["b"], None)


def test_the_order_of_the_schemes_changes_no_conclusion():
    schemes = [{"type": kind, "fec": {"type": "polar"}} for kind in ("uncoded", "dft_spread")]
    search = {"min_aclr_db": 30, "target_bler": 0.1}
    grid = {"preset": "802.11a", "window": 8}
    first, second = (
        sim.run(study(*order, grid=grid, frontier=search), workers=1)
        for order in (schemes, schemes[::-1])
    )
    assert [best["scheme"] for best in first.summary["frontier"]["best"]] == ["dft_spread"]
    assert first.summary["frontier"]["best"] == second.summary["frontier"]["best"]
    assert findings(first.summary) == findings(second.summary)


def swept_power(scheme, backoffs):
    """Back-off plus the Es/N0 for a BLER of 0.1, from a plain sweep."""
    ber = {"esn0_db": "14:1:30", "target_bler": 0.1, "min_block_errors": 400, "max_symbols": 8000}
    sweep = {"key": "amplifier.input_backoff_db", "values": backoffs}
    rows = configs.run(scheme, grid=GRID, amplifier=RAPP, ber=ber, sweep=sweep).schemes
    return [
        row["output_backoff_db"] + row["esn0_db_at_target"]
        for row in rows
        if row["sweep_value"] is not None and row["esn0_db_at_target"]
    ]


@pytest.mark.parametrize(
    ("depth", "note"),
    [(1, "No limit binds for QPSK"), (20, "QPSK needs less power with more back-off")],
)
def test_under_a_loose_limit_the_backoff_is_the_one_that_needs_the_least_power(depth, note):
    scheme = QPSK | {"modulation": "16qam"}
    found = sim.run(study(scheme, frontier=SEARCH | {"min_notch_depth_db": depth}), workers=1)
    (row,), text = found.tables["frontier"], " ".join(repr(found).split())
    least = min(swept_power(scheme, [3, 4, 5, 6, 7, 8]))
    assert row["saturated_snr_db"] == pytest.approx(least, abs=0.25)
    assert note in text
    assert ("least back-off within the limits" in text) == (depth == 20)
    shown = found.schemes[0]["input_backoff_db"]
    assert shown < row["input_backoff_db"] if depth == 20 else shown == row["input_backoff_db"]


def test_a_limit_or_a_target_out_of_reach_is_said():
    found = sim.run(study(frontier={"min_notch_depth_db": 90}), workers=1)
    assert "QPSK misses min_notch_depth_db at any back-off" in repr(found)
    loose = SEARCH | {"min_notch_depth_db": 1}
    leaking = {"frequency_offset_tones": 0.2}
    tables = study(QPSK | {"modulation": "256qam"}, frontier=loose, channel=leaking)
    found = sim.run(tables, workers=1)
    assert "never reaches the target" in repr(found)
    assert found.tables["frontier"][0]["saturated_snr_db"] is None


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"frontier": {}}, "has no limit"),
        ({"frontier": {"min_mask_margin_db": 1}}, "has no mask"),
        ({"grid": {"tones": "1..9"}}, "have no gap"),
        ({"amplifier": RAPP | {"output_backoff_db": 3}}, "remove it, as .frontier. finds it"),
        ({"amplifier": None}, "needs an .amplifier."),
        ({"sweep": {"key": "amplifier.input_backoff_db", "values": [1]}}, "finds it"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        sim.run(study(**sections))
