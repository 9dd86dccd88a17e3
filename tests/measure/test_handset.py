"""`standard = "NR-UE"`, against the standard's figures and a chain in plain NumPy."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.codes.presets import PRESETS
from sim.experiment.config import load_experiment
from sim.link.schemes.base import NrWaveform
from sim.measure.handset.rules import Allocation, emission_mask, evm_limit_db
from tests import configs, handset, user_parts, user_schemes
from tests.generated.links import CAPTURED

SPREAD, OFDM = {"type": "dft_spread"}, {"type": "ofdm"}
HALF_PI = SPREAD | {"modulation": "pi/2-bpsk", "shaping_taps": [-0.28, 1, -0.28]}
BACKOFF = {"output_backoff_db": 3}
FIXED = handset.AMPLIFIER | BACKOFF
CALIBRATION = {
    "grid": {"preset": "NR-20-15", "resource_blocks": "0..99", "window": 72},
    "spectrum": {"symbols": 128},
}


def row(*schemes, **keys):
    return sim.run(handset.config(*schemes, **keys), workers=1).schemes[0]


def test_the_calibration_signal_reaches_26_dbm_at_an_mpr_of_1_db():
    results = sim.run(handset.config(SPREAD, **CALIBRATION), workers=1)
    (found,) = results.schemes
    assert found["calibration_dbm"] == pytest.approx(26.0, abs=0.1)
    assert found["output_dbm"] == pytest.approx(26.0, abs=0.1)
    assert found["mpr_db"] == pytest.approx(1, abs=0.1)
    assert (found["limited_by"], found["allowed_mpr_db"]) == ("aclr_db", 1)
    assert "26.0" in " ".join(repr(results).split()).partition("Calibration:")[2]


@pytest.mark.parametrize(
    ("scheme", "blocks", "limit", "figure"),
    [
        (SPREAD, [0, 1], "emission_mask", "emission_mask_margin_db"),
        (SPREAD, [4, 5, 6], "in_band_emission", "in_band_margin_db"),
        (SPREAD, [2, 6], "in_band_emission", "in_band_margin_db"),
        (OFDM, list(range(10)), "aclr_db", "aclr_db"),
        (OFDM | {"modulation": "256qam"}, list(range(1, 10)), "evm_db", "evm_db"),
        (HALF_PI, [2, 7], "emission_mask", "emission_mask_margin_db"),
    ],
)
def test_every_figure_is_what_a_plain_test_receiver_measures(scheme, blocks, limit, figure):
    found = row(scheme, blocks=blocks)
    expected = handset.measured(scheme, blocks, found["input_backoff_db"])
    # The chains have different data. 500 symbols of 24 tones give each figure to about 0.1 dB.
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=0.4)
    assert found["limited_by"] == limit
    bound = {"aclr_db": 30, "evm_db": 20 * np.log10(0.035)}.get(figure, 0)
    assert expected[figure] == pytest.approx(bound, abs=0.6)  # so no more power would do
    assert found["mpr_db"] == pytest.approx(expected["mpr_db"], abs=0.1)


def test_an_amplifier_is_not_driven_past_its_highest_output():
    """This one's output falls by 1.5 dB past saturation, and no limit stops so flat a signal."""
    results = sim.run(handset.config(HALF_PI, blocks="4..5", mpr_map={"step": 11}), workers=1)
    (found,), cell = results.schemes, results.tables["mpr_map"][0]
    most = min(handset.measured(HALF_PI, [4, 5], db, 100)["mpr_db"] for db in (-6, -1, 0, 1))
    assert (found["limited_by"], found["mpr_db"]) == (None, pytest.approx(most, abs=0.1))
    assert (cell["limited_by"], cell["mpr_db"]) == (None, pytest.approx(most, abs=0.1))


@given(st.sets(st.integers(0, 23), min_size=1), st.sampled_from([11, 24]), st.floats(-20, 26))
def test_the_in_band_limits_follow_the_formula(blocks, total, power_dbm):
    blocks = sorted({block % total for block in blocks})
    allocation = Allocation(PRESETS["NR-5-30" if total == 11 else "NR-10-30"], np.array(blocks))
    expected = [
        np.inf
        if blocks[0] <= block <= blocks[-1]
        else handset.in_band_limit(block, blocks, "16qam", power_dbm, total)
        for block in range(total)
    ]
    assert allocation.in_band_limits_db(evm_limit_db(4), power_dbm) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("start", "length", "position", "allowed"),
    [
        (0, 2, "edge", 3),
        (105, 1, "edge", 3),
        (0, 3, "outer", 3),
        (1, 3, "inner", 1.5),
        (1, 4, "outer", 3),
        (26, 53, "inner", 1.5),
        (27, 53, "inner", 1.5),
        (28, 53, "outer", 3),
        (26, 54, "outer", 3),
    ],
)
def test_inner_outer_and_edge_allocations(start, length, position, allowed):
    allocation = Allocation(PRESETS["NR-20-15"], start + np.arange(length))
    assert allocation.position == position
    assert allocation.allowed_mpr_db(NrWaveform(False, "qpsk")) == allowed


def test_the_mask_of_each_kind_of_channel():
    assert emission_mask(5) == handset.MASK
    assert emission_mask(3) == [(0, 1, -13, 0.03), (1, 5, -10, 1), (5, 6, -25, 1)]
    assert emission_mask(45) == [
        (0, 1, -13, 0.45),
        (1, 5, -10, 1),
        (5, 45, -13, 1),
        (45, 50, -25, 1),
    ]
    assert emission_mask(50)[0] == (0, 1, -24, 0.03)


def test_each_scheme_has_the_evm_limit_of_its_constellation():
    schemes = [
        HALF_PI,
        {"name": "8", "type": "slm", "modulation": "8psk"},
        {"name": "256", "type": "clipped", "modulation": "256qam"},
        {"type": "designed", "max_papr": 2},
    ]
    tables = handset.config(*schemes, blocks="4..5", amplifier=FIXED, spectrum={"symbols": 64})
    rows = sim.run(tables, workers=1).schemes
    assert [10 ** (r["max_evm_db"] / 20) for r in rows] == pytest.approx([0.3, 0.125, 0.035, 0.175])
    assert [r["allowed_mpr_db"] for r in rows] == [0, None, 6.5, None]
    assert (rows[2]["tightest_limit"], rows[2]["mpr_db"]) == ("evm_db", None)


def test_only_shaped_half_pi_bpsk_may_have_the_larger_ripple():
    """The taps give 20·log10(1.56 / 0.44) = 11 dB, and steeper ones 19 dB."""
    schemes = [
        HALF_PI,
        HALF_PI | {"name": "QPSK", "modulation": "qpsk"},
        HALF_PI | {"name": "steep", "shaping_taps": [-0.4, 1, -0.4]},
    ]
    tables = handset.config(*schemes, blocks="4..7")
    del tables["amplifier"]
    rows = sim.run(tables, workers=1).schemes
    assert [r["equaliser_ripple_db"] for r in rows] == pytest.approx(
        [10.99, 10.99, 19.08], abs=0.02
    )
    assert [r["limit_margin_db"] for r in rows[1:]] == pytest.approx([-6.99, -5.08], abs=0.02)
    assert rows[0]["limit_margin_db"] > 0
    assert rows[0]["antenna_dbm"] == 23


def test_a_given_saturated_power_and_a_loss_at_the_antenna_move_the_power():
    loss = user_parts.stage(user_parts.Gain, "antenna", 4, gain=0.5)
    found = row(SPREAD, amplifier=FIXED, limits={"saturated_dbm": 27}, stage=[loss])
    assert found["antenna_dbm"] == pytest.approx(27 - 3 - 6.02, abs=0.02)
    assert "calibration_dbm" not in found


def test_an_image_counts_as_in_band_emission():
    """An image of -20 dB meets a limit of -28 dB, plus -25 dB - 10·log10(11)."""
    imbalance = {"phase_deg": float(2 * np.degrees(np.arctan(0.1)))}
    quiet = {"type": "soft_limiter", "output_backoff_db": 12}
    found = row(OFDM, blocks="0", amplifier=quiet, iq_imbalance=imbalance)
    limit = 10 * np.log10(10**-2.8 + 10**-2.5 / 11)
    # The mirror of the lowest tone lies just outside the channel's resource blocks.
    assert found["in_band_margin_db"] == pytest.approx(
        limit + 20 + 10 * np.log10(12 / 11), abs=0.01
    )


@pytest.mark.parametrize(
    "amplifier", [{"type": "rapp"}, {"type": "python", "source": user_parts.Limiter}]
)
def test_any_amplifier_is_calibrated_to_the_same_signal(amplifier):
    found = row(SPREAD, amplifier=amplifier, **CALIBRATION)
    assert (found["limited_by"], found["mpr_db"]) == ("aclr_db", pytest.approx(1, abs=0.1))


def test_an_amplifier_with_memory_is_calibrated_at_the_grids_sample_rate():
    model = CAPTURED | {"sample_rate_hz": 30.72e6, "band": [-0.45, 0.45]}
    with_memory, without = (
        row(SPREAD, amplifier={"type": "captured", "model": model, "memory": memory} | BACKOFF)
        for memory in (True, False)
    )
    # Its one weak, linear tap hardly changes what leaks.
    assert with_memory["saturated_dbm"] == pytest.approx(without["saturated_dbm"], abs=0.3)


def test_crest_reduction_spends_the_limits():
    tables = handset.config(OFDM | {"crest_reduction": {}}, blocks="0..3", spectrum={})
    plain, reduced = row(OFDM), sim.run(tables, workers=1).schemes[0]
    assert reduced["mpr_db"] < plain["mpr_db"] - 0.7
    margins = [reduced[key] for key in ("in_band_margin_db", "emission_mask_margin_db")]
    margins.append(reduced["max_evm_db"] - reduced["evm_db"])
    assert min(margins) >= 0
    assert max(margins) < 0.6


def test_a_stored_config_runs_again_without_its_preset(tmp_path, no_figures):
    first = sim.run(handset.config(SPREAD), tmp_path, workers=1)
    again = sim.run(first.summary["config"], tmp_path, workers=1)
    assert (again.simulated, again.schemes) == (0, first.schemes)


@pytest.mark.parametrize(
    ("change", "fix"),
    [
        ({"grid": {"preset": "LTE-DL-5"}}, "needs an NR channel"),
        ({"grid": configs.GRID}, "needs an NR channel"),
        ({"limits": {"channel_mhz": 10}}, "NR-5-30 is 5 MHz wide"),
        (
            {"grid": {"tones": "0..11", "spacing_hz": 1e3}, "limits": {"channel_mhz": 5}},
            "not an NR channel",
        ),
        (
            {"grid": {"tones": "0..70", "spacing_hz": 30e3}, "limits": {"channel_mhz": 5}},
            "66..70 lie",
        ),
        ({"spectrum": {"channel_width_tones": 100}}, "the standard sets channel_width_tones"),
        ({"spectrum": {"oversampling": 3}}, "emission mask: use 4 or more"),
        ({"limits": {"standard": None, "saturated_dbm": 26}}, "needs standard"),
        ({"limits": {"saturated_dbm": 26}, "amplifier": None}, r"needs an \[amplifier\]"),
        (
            {
                "amplifier": {
                    "type": "table",
                    "points": [
                        [-60, -60, 0],
                        [-40, -40, 170],
                        [-20, -20, 0],
                        [-10, -10, 170],
                        [0, 0, 0],
                    ],
                }
            },
            "saturated_dbm",
        ),
    ],
)
def test_what_the_standard_cannot_judge_is_refused(change, fix):
    with pytest.raises(sim.InputError, match=fix):
        row(SPREAD, **change)


@pytest.mark.parametrize(
    ("scheme", "change", "said"),
    [
        (SPREAD, {"grid": {"preset": "NR-5-30"}}, "set a window in [grid], such as 4"),
        (SPREAD, {"limits": {"min_aclr_db": 25}}, "min_aclr_db does nothing"),
        (SPREAD, {"limits": {"max_evm_db": "30%"}}, "max_evm_db does nothing"),
        ({"type": "python", "source": user_schemes.SoftQpsk}, {}, "EVM limit of QPSK"),
    ],
)
def test_warnings(scheme, change, said):
    with warnings.catch_warnings(record=True, action="always") as caught:
        load_experiment(handset.config(scheme, **change))
    assert [each for each in caught if said in str(each.message)]


def test_a_stricter_limit_of_the_config_holds_beside_the_standards():
    found = row(SPREAD, blocks="4..6", limits={"max_evm_db": -30})
    assert (found["limited_by"], found["evm_db"]) == ("evm_db", pytest.approx(-30.2, abs=0.25))
