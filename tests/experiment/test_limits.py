import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import sim
from sim.experiment.case import parse_case
from sim.measure.crest_tuning import TuningProbe, TuningRequest
from sim.measure.spectrum import EMISSION_MASKS
from sim.report.findings import findings
from tests import configs
from tests.amplifiers import band_powers, finer, rapp
from tests.configs import QPSK

GRID = {"fft_size": 32, "cyclic_prefix": 8, "window": 8, "tones": "-12..-5, 5..12"}
GRID |= {"spacing_hz": 1e5}
RAPP = {"type": "rapp", "smoothness": 3}
USUAL = {"grid": GRID, "amplifier": RAPP, "spectrum": {"symbols": 1000}}
CODED = {"name": "Coded", "type": "dft_spread", "fec": {"type": "polar", "bits": 20}}
CODED["modulation"] = "16qam"


def run(*schemes, **sections):
    return configs.run(*schemes, **USUAL | sections)


def text(results):
    return " ".join(repr(results).split())


@pytest.mark.parametrize(
    ("limits", "name", "figure"),
    [
        ({"min_aclr_db": 32, "max_evm_db": -10}, "aclr_db", lambda row: row["aclr_db"] - 32),
        ({"min_aclr_db": 20, "max_evm_db": "5%"}, "evm_db", lambda row: -26.0206 - row["evm_db"]),
        (
            {"bands": [{"tones": "-2..2", "min_depth_db": 22}]},
            "band -2..2",
            lambda row: row["bands"][0]["depth_db"] - 22,
        ),
    ],
)
def test_a_run_finds_the_least_backoff_that_a_plain_sweep_finds(limits, name, figure):
    (found,) = run(limits=limits).schemes
    backoffs = [round(found["input_backoff_db"] - 0.1, 1), found["input_backoff_db"]]
    swept = run(limits=limits, sweep={"key": "amplifier.input_backoff_db", "values": backoffs})
    less, same = swept.schemes
    assert figure(less) < 0 <= figure(same) == figure(found)
    assert (found["limited_by"], found["limit_margin_db"]) == (name, pytest.approx(figure(found)))
    assert f"input back-off = {backoffs[0]} dB misses" in text(swept)


def test_a_band_counts_at_its_highest_density_unless_its_mean_is_asked_for():
    bands = [{"hz": ["-400 kHz", 1e5], "min_depth_db": 1}]
    bands += [{"hz": [-4e5, 1.001e5], "min_depth_db": 1, "over": "mean"}]
    sections = {"amplifier": None, "limits": {"bands": bands}, "spectrum": {"symbols": 8000}}
    worst, mean = run(**sections).schemes[0]["bands"]
    samples = sim.trace(configs.config(grid=GRID), symbols=8000, oversampling=4).samples.ravel()
    own, edge, whole = band_powers(samples, 128, (4.6, 12.4), (-4.01, -3.99), (-4, 1))
    assert worst["depth_db"] == pytest.approx(10 * np.log10(own / edge), abs=0.5)
    assert mean["depth_db"] > 10 * np.log10(own / whole) > worst["depth_db"] + 5


def test_the_wifi_masks_are_the_standards():
    for name, offsets in {
        "802.11ac-40": [19, 21, 40, 60],
        "802.11ac-80": [39, 41, 80, 120],
    }.items():
        assert EMISSION_MASKS[name][1:] == np.c_[offsets, [0, -20, -28, -40]].tolist()


@pytest.fixture(scope="module")
def tuned():
    return USUAL | {
        "scheme": [CODED],
        "crest_reduction": {},
        "predistorter": {"type": "inverse"},
        "limits": {"min_notch_depth_db": 24, "min_aclr_db": 31},
        "spectrum": {"symbols": 4000},
    }


def test_the_limits_are_just_met_when_plain_numpy_amplifies_the_export(tuned, call, tmp_path):
    configs.write_config(tmp_path / "c.toml", tuned)
    done = call("export", "c.toml", "--before-amplifier", "--symbols", 6000, "--out", ".")
    assert "distortion" not in done.stdout
    fed = np.fromfile(tmp_path / "Coded.sigmf-data", np.complex64)
    stored = json.loads((tmp_path / "Coded.sigmf-meta").read_text())["global"]["sncsim:config"]
    assert (len(fed), np.abs(fed).max()) == (6000 * 160, pytest.approx(1.407, abs=0.01))
    backoff = -10 * np.log10(np.mean(np.abs(fed.reshape(-1, 160)[:, 32:]) ** 2))
    assert backoff == pytest.approx(stored["amplifier"]["input_backoff_db"], abs=0.05)
    bands = (4.6, 12.4), (-2.25, 2.25), (-12.5, 12.5), (15.1, 40)
    own, notch, channel, adjacent = 10 * np.log10(band_powers(rapp(finer(fed)), 512, *bands))
    assert own - notch == pytest.approx(24.15, abs=0.35)
    assert channel - adjacent == pytest.approx(31.3, abs=0.4)
    done = call("decode", "Coded.sigmf-meta", "--json")
    assert json.loads(done.stdout)["bit_errors"] == 0
    assert "the recording is the amplifier's input" in done.stderr


def test_a_frontier_with_a_sweep_tunes_each_place_and_resumes(tuned, tmp_path, no_figures):
    plain = CODED | {"name": "Plain"}
    own = CODED | {key: tuned[key] for key in ("crest_reduction", "predistorter")}
    tables = USUAL | {"scheme": [plain, own], "limits": {"min_aclr_db": 0}}
    tables |= {"frontier": {"target_bler": 0.1, "min_notch_depth_db": 22}}
    tables |= {"sweep": {"key": "limits.min_aclr_db", "values": [28, 38]}}
    found = sim.run(tables, tmp_path, workers=1)
    needs = {
        (r["scheme"], r["sweep_value"]): r["saturated_snr_db"] for r in found.tables["frontier"]
    }
    assert needs["Coded", 28] < needs["Plain", 28] - 0.8
    assert needs["Coded", 28] < needs["Coded", 38] < needs["Plain", 38] - 2
    assert all(0 <= row["limit_margin_db"] < 0.4 for row in found.schemes)
    assert [each["best"][0]["scheme"] for each in found.summary["frontiers"]] == ["Coded"] * 2
    assert findings(found.summary)[0].startswith("With min aclr = 28 dB: Coded needs the least")
    again = sim.run(tmp_path / "summary.json", tmp_path, workers=1)
    assert (again.simulated, again.tables) == (0, found.tables)
    assert sim.load(tmp_path).tables["frontier"] == found.tables["frontier"]
    axes = found.plot("frontier", Figure().subplots(), sweep_value=38)
    assert axes.lines[0].get_xdata() == [needs["Plain", 38]]


def test_the_chosen_clip_ratio_is_as_good_as_any_that_is_given(tuned):
    def needed(**keys):
        tables = tuned | {"crest_reduction": keys, "spectrum": {"symbols": 1000}}
        frontier = {"target_bler": 0.1, "block_errors": 300}
        return sim.run(tables | {"frontier": frontier}, workers=1).tables["frontier"][0]

    chosen = needed()
    low, high = (needed(clip_ratio_db=chosen["clip_ratio_db"] + x) for x in (-6, 5))
    assert chosen["saturated_snr_db"] < min(low["saturated_snr_db"], high["saturated_snr_db"])


@pytest.mark.parametrize("amplifier", [RAPP, None])
def test_an_evm_limit_decides_the_clip_ratio(amplifier):
    limits = {"max_evm_db": -16, "min_aclr_db": 30}
    (found,) = run(amplifier=amplifier, limits=limits, crest_reduction={}).schemes
    assert (found["limited_by"], found["evm_db"]) == ("evm_db", pytest.approx(-16.15, abs=0.16))
    assert found["aclr_db"] == pytest.approx(30.15, abs=0.16)
    if amplifier:
        assert found["output_backoff_db"] < run(limits=limits).schemes[0]["output_backoff_db"] - 0.5


def test_two_weights_that_pull_on_each_others_limit_both_settle():
    grid = {"fft_size": 256, "cyclic_prefix": 32, "window": 24, "tones": "-74..-9, 9..74"}
    tables = configs.config(grid=grid | {"spacing_hz": 78_125}, amplifier=RAPP)
    tables |= {"crest_reduction": {"clip_ratio_db": -10}, "predistorter": {"type": "inverse"}}
    tables |= {"limits": {"min_notch_depth_db": 25, "min_aclr_db": 30}}
    case = parse_case(tables | {"spectrum": {"emission_mask": "802.11a"}})
    request = TuningRequest(0.0, None, [8.0] * 3, [0.15] * 3)
    found = TuningProbe(case.link.transmitter, 4, case.all_limits, request).count(None, 0, 8)
    assert found.margins_db[1:] == pytest.approx([0.15, 0.15], abs=0.06)


def test_a_search_passes_over_clip_ratios_that_cannot_reach_the_given_backoff():
    amplifier = {"type": "saleh", "output_backoff_db": 1}
    (found,) = run(amplifier=amplifier, crest_reduction={}, limits={"min_aclr_db": 15}).schemes
    assert found["output_backoff_db"] == pytest.approx(1, abs=0.01)
    assert found["limit_margin_db"] >= 0


def test_a_frontiers_export_and_its_winner_are_the_transmitter_that_it_measured(
    tuned, call, tmp_path, no_figures
):
    tables = tuned | {"frontier": {"target_bler": 0.5}, "spectrum": {"symbols": 1000}}
    configs.write_config(tmp_path / "c.toml", tables)
    assert "winners has a config" in call("run", "c.toml", "--out", "r", "--workers", 1).stdout
    (row,) = sim.load(tmp_path / "r").tables["frontier"]
    (winner,) = (tmp_path / "r/winners").iterdir()
    for out, config in (("a", "c.toml"), ("b", winner)):
        call("export", config, "--symbols", 16, "--out", out)
    a, b = ((tmp_path / out / "Coded.sigmf-data").read_bytes() for out in "ab")
    assert a == b
    (again,) = sim.run(winner, workers=1).schemes
    assert again["input_backoff_db"] == pytest.approx(row["input_backoff_db"], abs=1e-3)
    assert again["saturated_snr_db"] == pytest.approx(row["saturated_snr_db"], abs=0.4)
    winner.write_text("# mine")
    (tmp_path / "r/store/outputs.json").unlink()
    assert "is in the way" in call("run", "c.toml", "--out", "r", "--workers", 1).stderr
    assert winner.read_text() == "# mine"


def test_a_limit_out_of_reach_is_said_with_its_likely_cause():
    found = run(
        grid=GRID | {"window": 0}, limits={"min_notch_depth_db": 40}, spectrum={"oversampling": 16}
    )
    short = 40 - found.schemes[0]["notch_depth_db"]
    assert f"QPSK misses min_notch_depth_db by {short:.1f} dB. No back-off" in text(found)
    assert "A window in [grid]" in text(found)
    assert "least back-off" not in text(found)


def test_a_backoff_sweep_degrades_from_a_link_without_crest_reduction():
    sweep = {"key": "amplifier.output_backoff_db", "values": [3]}
    ber = configs.points(8, 400)
    own = QPSK | {"predistorter": {"type": "inverse"}}
    found = run(own, crest_reduction={"clip_ratio_db": 0}, sweep=sweep, ber=ber)
    assert found.ber[1]["bit_errors"] == configs.run(grid=GRID, ber=ber).ber[0]["bit_errors"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"limits": {}}, r"\[limits\] has no limit"),
        ({"limits": {"max_evm_db": 17.5}}, 'a share, such as "17.5%"'),
        ({"limits": {"bands": [{"tones": "3..6", "min_depth_db": 9}]}}, "allowed tones 5..6"),
        ({"limits": {"bands": [{"hz": [2.4e9, 2.5e9], "min_depth_db": 9}]}}, "offsets from DC"),
        ({"limits": {"bands": [{"min_depth_db": 9}]}}, "one of tones and hz"),
        ({"limits": {"min_aclr_db": 9}, "frontier": {"min_aclr_db": 8}}, "keep one"),
        ({}, r"or neither with \[limits\]"),
    ],
)
def test_limits_that_make_no_sense_are_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        run(**sections)
