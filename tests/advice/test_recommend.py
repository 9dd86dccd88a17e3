import json
import tomllib
from itertools import product
from pathlib import Path

import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import sim
from tests import configs
from tests.user_schemes import SOURCE, Qpsk, own

GRID = {"fft_size": 32, "cyclic_prefix": 8, "tones": "-14..-3, 3..14", "spacing_hz": 1e5}
STUDY = {
    "grid": GRID,
    "amplifier": {"type": "rapp", "smoothness": 3},
    "limits": {"bands": [{"tones": "-2..2", "min_depth_db": 20}], "min_aclr_db": 28},
    "frontier": {"target_bler": 0.2, "block_errors": 400},
    "spectrum": {"symbols": 1000},
}
STUDY_EXAMPLE = Path(__file__).parents[2] / "configs/study.toml"
PLAIN = {"families": ["ofdm", "dft_spread"], "crest_reduction": False, "workers": 1}
PLAIN_WORDS = "--family", "ofdm", "--family", "dft_spread", "--no-crest-reduction", "--workers", 1


def said(found):
    return " ".join(str(found).split())


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    return folder, sim.recommend(STUDY, 20, folder, workers=1)


def test_the_winners_config_runs_exports_and_decodes_as_it_is(stored, call, tmp_path):
    folder, found = stored
    assert tomllib.loads((folder / "best.toml").read_text("utf-8")) == json.loads(
        json.dumps(found.config)
    )
    (row,) = sim.run(folder / "best.toml", workers=1, settings={"seed": 5}).schemes
    assert -0.3 < row["limit_margin_db"] < 0.6  # other symbols, of which there are only 1,000
    spread = found.summary["uncertainty_db"] + row["uncertainty_db"]
    assert row["saturated_snr_db"] == pytest.approx(found.saturated_snr_db, abs=1.5 * spread)
    call("export", folder / "best.toml", "--symbols", 64, "--out", "x")
    (meta,) = tmp_path.glob("x/*.sigmf-meta")
    decoded = json.loads(call("decode", meta, "--json").stdout)
    assert (decoded["bits"], decoded["bit_errors"]) == (64 * 20, 0)


def test_it_is_as_good_as_a_search_by_hand(stored):
    lists = ("uncoded", "dft_spread"), (None, "-3, 3", "-4..-3, 3..4"), ("polar", "convolutional")
    schemes = [
        {"name": str(n), "type": kind, "guard_tones": guards, "fec": {"type": code, "bits": 20}}
        for n, (kind, guards, code) in enumerate(product(*lists))
    ]
    by_hand = STUDY | {"grid": GRID | {"window": 8}, "scheme": schemes}
    rows = sim.run(by_hand, workers=1).tables["frontier"]
    best = min(rows, key=lambda row: row["saturated_snr_db"])
    plain = sim.recommend(STUDY, 20, **PLAIN).summary
    spread = plain["uncertainty_db"] + best["uncertainty_db"]
    assert plain["saturated_snr_db"] == pytest.approx(best["saturated_snr_db"], abs=spread)
    assert stored[1].saturated_snr_db < best["saturated_snr_db"] - 0.3
    ofdm = min(row["saturated_snr_db"] for row in rows if int(row["scheme"]) < 6)
    assert stored[1].summary["plain_ofdm"]["saturated_snr_db"] == pytest.approx(ofdm, abs=spread)


def test_the_answer_names_what_to_build_and_its_rivals(stored):
    folder, found = stored
    top = json.loads((folder / "recommendation.json").read_text("utf-8"))
    assert top == found.summary
    assert f"build {top['scheme']}" in said(found)
    assert f"{top['saturated_snr_db']:.2f} ± {top['uncertainty_db']:.2f} dB" in said(found)
    assert "The limit that binds is" in said(found)
    assert f"The runner-up is {top['runner_up']['scheme']}" in said(found)
    assert "predistorter" not in found.config
    assert top["with_predistorter"]["saturated_snr_db"] < top["saturated_snr_db"] - 0.2
    assert "A predistorter would gain 0." in said(found)
    roles = [row["role"] for row in configs.read_csv(folder / "recommendation.csv")]
    assert (roles[0], *roles[-2:]) == ("winner", "plain OFDM", "predistorted")


def test_it_resumes_and_only_the_finalists_see_the_configs_seed(stored):
    folder, found = stored
    again = sim.recommend(STUDY, 20, folder, workers=1)
    assert (again.simulated, again.summary) == (0, found.summary)
    heads = (log.read_text("utf-8").split("\n")[0][9:] for log in folder.glob("store/*.log"))
    tasks = [json.loads(head)["definition"]["config"] for head in heads]
    confirmed = {task["scheme"][0]["type"] for task in tasks if task["seed"] == 1}
    screened = {task["scheme"][0]["type"] for task in tasks if task["seed"] != 1}
    assert screened >= {"uncoded", "dft_spread", "clipped", "tone_reservation", "slm", "pts"}
    assert confirmed < screened
    assert len(confirmed) <= len(found.summary["finalists"]) + 1


def test_it_finds_the_single_carrier_that_needs_one_band_and_bears_the_most_drive():
    """On the tones and at the drive that suit QPSK, π/2-BPSK looks worse than it."""
    grid = GRID | {"fft_size": 64, "tones": "-26..-3, 3..26"}
    study = STUDY | {"grid": grid, "limits": {"min_aclr_db": 30}}
    half_pi = {"type": "dft_spread", "modulation": "pi/2-bpsk", "shaping_taps": [-0.28, 1, -0.28]}
    scheme = half_pi | {"fec": {"type": "convolutional", "bits": 14}, "guard_tones": "3..26"}
    by_hand = study | {"grid": grid | {"window": 8}, "scheme": [scheme]}
    (row,) = sim.run(by_hand, workers=1).tables["frontier"]
    offered = {"predistorter": {"type": "inverse", "ceiling": 0.94}}  # which would cost 0.5 dB
    found = sim.recommend(study | offered, 14, families=["dft_spread"], workers=1)
    assert (found.summary["scheme"], found.summary["predistorter"]) == ("DFT-spread π/2-BPSK", None)
    assert "A predistorter would gain nothing" in said(found)
    assert found.saturated_snr_db < row["saturated_snr_db"] + 0.2


def test_a_users_scheme_joins_the_field_and_needs_what_the_closed_form_says(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    short = {"name": "Short", "type": "golay", "q": 2, "m": 3}
    study = STUDY | {"scheme": [own(f"{tmp_path / 'mine.py'}:Qpsk"), short]}
    study |= {"amplifier": {"type": "soft_limiter"}, "limits": {"max_evm_db": -30}}
    found = sim.recommend(study, 48, tmp_path / "out", **PLAIN)
    mine = found.summary["own"]
    sinr = brentq(lambda x: (1 - erfc((x / 2) ** 0.5) / 2) ** 48 - 0.8, 1, 100)
    assert 10 ** (mine["esn0_db"] / 10) == pytest.approx(1 / (1 / sinr - 1e-3), rel=0.04)
    assert found.saturated_snr_db < mine["saturated_snr_db"]
    assert "Short is left out: it cannot carry 48 bits" in said(found)


def test_a_winner_that_no_file_can_hold_is_still_a_config_for_python(tmp_path):
    study = STUDY | {"scheme": [own(Qpsk)], "limits": {"min_aclr_db": 28}}
    with pytest.warns(sim.SimWarning, match="gets no config file"):
        found = sim.recommend(study, 48, tmp_path, **PLAIN | {"families": ["snc"]})
    assert not (tmp_path / "best.toml").exists()
    assert sim.run(found.config, workers=1).schemes[0]["limit_margin_db"] >= 0


def test_several_sizes_give_a_table_a_figure_and_a_config_each(call, tmp_path):
    assert "Next: sncsim recommend study.toml" in call("init", "study").stdout
    configs.write_config(
        tmp_path / "c.toml", STUDY | {"channel": {"type": "multipath", "powers_db": [0, -3]}}
    )
    shown = call("recommend", "c.toml", "--bits", 12, "--bits", 60, *PLAIN_WORDS).stdout
    out = tmp_path / "results/c"
    few, many = json.loads((out / "recommendation.json").read_text("utf-8"))["answers"]
    assert few["winner"]["saturated_snr_db"] + 5 < many["winner"]["saturated_snr_db"]
    assert f"{many['winner']['saturated_snr_db']:.2f} ±" in shown
    assert {path.name for path in (out / "best").iterdir()} == {"12_bits.toml", "60_bits.toml"}
    assert (out / "recommendation.png").read_bytes()[:4] == b"\x89PNG"
    one = json.loads(call("recommend", "c.toml", "--bits", 12, *PLAIN_WORDS, "--json").stdout)
    assert one["winner"] == few["winner"]
    assert not [*out.glob("best/*"), *out.glob("*.png")]  # they would belong to another question


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"grid": GRID | {"window": 0}, "limits": {"min_aclr_db": 70}},
            "Nothing meets min_aclr_db. OFDM's own sidelobes miss it by",
        ),
        (
            {"iq_imbalance": {"gain_db": 1.743}, "limits": {"max_evm_db": -26}},
            "which misses max_evm_db at any back-off, by 6.0 dB",  # its image is 20 dB down
        ),
    ],
)
def test_where_nothing_meets_the_limits_it_says_which_and_by_how_much(
    call, tmp_path, sections, message
):
    configs.write_config(tmp_path / "c.toml", STUDY | sections)
    assert message in said(call("recommend", "c.toml", "--bits", 20, *PLAIN_WORDS, status=1).stdout)
    assert not list(tmp_path.glob("results/c/*.toml"))


def test_a_tie_goes_to_the_simpler_transmitter():
    """On one tone, spreading changes nothing."""
    study = STUDY | {"limits": {"max_evm_db": -30}, "grid": GRID | {"tones": "3"}}
    found = sim.recommend(study | {"frame": {"symbols": 16}}, 1, **PLAIN)
    assert found.summary["family"] == "ofdm"
    assert found.summary["runner_up"]["tie"]
    assert "which is a tie" in said(found)


@pytest.mark.long
def test_guard_tones_let_a_transmitter_without_crest_reduction_tie_and_win():
    """It is 0.4 dB behind on the tones that suit crest reduction."""
    found = sim.recommend(STUDY_EXAMPLE, 27, families=["dft_spread"], workers=1).summary
    assert found["clip_ratio_db"] is None
    assert any(each["tie"] and each["clip_ratio_db"] is not None for each in found["finalists"])


@pytest.mark.long
def test_a_shaped_waveform_is_never_searched_in_full_for_other_guard_tones(monkeypatch):
    monkeypatch.setattr(
        "sim.link.schemes.shaped.search._full_search", lambda *_: pytest.fail("a full search")
    )
    found = sim.recommend(STUDY_EXAMPLE, 132, families=["dft_spread", "shaped"], workers=1).summary
    assert found["runner_up"]["family"] == "shaped"


def test_a_tie_that_only_few_errors_allow_is_counted_further():
    """On 30 errors, OFDM ties with DFT-spread OFDM from 0.8 dB behind."""
    few = {"seed": 4, "frontier": {"target_bler": 0.2, "block_errors": 30}}
    fading = {"channel": {"type": "multipath", "powers_db": [0, -3]}}
    found = sim.recommend(STUDY | few | fading, 20, **PLAIN).summary
    assert (found["family"], found["plain_ofdm"]["tie"]) == ("dft_spread", False)
    assert [each["family"] for each in found["finalists"]] == ["ofdm"]


@pytest.mark.parametrize(
    ("sections", "arguments", "message"),
    [
        ({"amplifier": None}, {}, r"needs an \[amplifier\]"),
        ({"amplifier": {"type": "rapp", "output_backoff_db": 3}}, {}, "remove it, as recommend"),
        ({"limits": {}}, {}, "limit"),
        ({"sweep": {"key": "seed", "values": [1]}}, {}, r"takes no \[sweep\]"),
        ({"crest_reduction": {}}, {"crest_reduction": False}, "is ruled out"),
        ({}, {"bits": 0}, "bits = 0"),
        ({}, {"bits": 2.5}, "bits = 2.5"),
        ({}, {"bits": 179}, "use 178 or fewer"),
        ({}, {"families": ["qam"]}, "family = 'qam'.*dft_spread"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(sections, arguments, message):
    with pytest.raises(sim.InputError, match=message):
        sim.recommend(STUDY | sections, **arguments)
