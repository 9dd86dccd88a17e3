import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.advice.code_rates import energy_in_noise_db
from sim.advice.layouts import Layouts
from sim.advice.request import Request
from sim.advice.waveforms import codes_on, fec_choices, modulations
from sim.link.modulation.constellations import BITS_PER_TONE
from tests import configs
from tests.configs import QPSK

GRID = {"fft_size": 64, "cyclic_prefix": 16, "tones": "-26..-4, 4..26"}
LIMITS = {"bands": [{"tones": "-3..3", "min_depth_db": 25}], "min_aclr_db": 30}


def layouts(grid=GRID, **sections):
    study = {"grid": grid, "amplifier": {"type": "rapp"}, "limits": LIMITS} | sections
    request = Request.of(study, None, None, None, True)
    return Layouts(request.case, request.fixed_window)


@pytest.mark.parametrize("window", [6, 16])
def test_a_layouts_margin_is_the_one_that_a_linear_run_measures(window):
    rungs = layouts().rungs(window)
    assert len(rungs) > 1
    schemes = [
        QPSK | {"name": str(n), "guard_tones": r.layout.guard_text} for n, r in enumerate(rungs)
    ]
    sections = {
        "grid": GRID | {"window": window},
        "limits": LIMITS,
        "spectrum": {"symbols": 20_000},
    }
    for rung, row in zip(rungs, configs.run(*schemes, **sections).schemes, strict=True):
        # Each bin is the mean of some 10,000 periodograms, so it is good to 0.05 dB.
        assert row["limit_margin_db"] == pytest.approx(rung.margin_db, abs=0.2)
        assert row["tightest_limit"] == rung.limit


def test_the_first_window_leaves_the_channels_echoes_their_guard():
    channel = {"type": "multipath", "powers_db": [0, -2, -4, -6, -8, -10]}
    assert layouts(channel=channel).windows == [11, 13, 16]
    assert layouts().windows == [16]
    assert layouts(GRID | {"window": 3}, channel=channel).windows == [3]
    assert layouts(limits={"max_evm_db": -20}).windows == [0]


def test_guard_tones_act_as_a_smaller_mask_within_the_same_limits():
    sections = {"ber": configs.points(4, 400), "spectrum": {"symbols": 200}}
    guarded = configs.config(QPSK | {"guard_tones": "4..6, -26"}, grid=GRID, **sections)
    used = np.r_[-25:-3, 7:27]
    tones = np.fft.fft(sim.trace(guarded, symbols=8).samples.reshape(8, 80)[:, 16:])
    assert np.flatnonzero(np.abs(tones).max(axis=0) > 0.01).tolist() == sorted(used % 64)
    (row,) = sim.run(guarded, workers=1).ber
    assert row["bits"] == 400 * 2 * len(used)
    configs.assert_ber(row, 0.0125)


@pytest.mark.parametrize(
    ("guards", "message"),
    [("3..5", "has 3, which the mask does not allow"), (GRID["tones"], "every allowed tone")],
)
def test_guard_tones_must_be_some_of_the_allowed_ones(guards, message):
    with pytest.raises(sim.InputError, match=message):
        configs.link(QPSK | {"guard_tones": guards}, grid=GRID)


@given(st.integers(24, 3300), st.floats(0.05, 7.4), st.sampled_from([1, 4, 14]))
def test_any_number_of_bits_has_a_modulation_and_a_code_that_carries_it(tones, depth, symbols):
    bits = max(int(depth * tones), 1)
    coded = tones * BITS_PER_TONE[modulations(bits, tones)[-1]]
    choices = fec_choices(bits, coded, symbols)
    assert choices
    for fec in choices:
        assert symbols % fec.symbols == 0
        assert bits * fec.symbols <= fec.bits < coded * fec.symbols


def test_the_papers_code_is_in_the_field_on_its_own_mask():
    found = {code.construction: code.bits for code in codes_on((*range(-74, -8), *range(9, 75)))}
    assert [bits for name, bits in found.items() if "C3" in name and "m=7" in name] == [20]


def test_the_energy_for_a_bit_is_the_published_limit_of_binary_signalling():
    """The textbook Eb/N0 at which BPSK's capacity equals the code rate."""
    for rate, limit_db in {1 / 3: -0.50, 1 / 2: 0.19, 3 / 4: 1.63}.items():
        assert energy_in_noise_db("qpsk", "polar", 2 * rate) == pytest.approx(limit_db, abs=0.04)
    repeated, mother = (energy_in_noise_db("qpsk", "convolutional", x) for x in (0.5, 1))
    assert repeated == mother
