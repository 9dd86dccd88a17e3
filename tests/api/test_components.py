import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.link.schemes import SCHEMES
from tests import configs, reference
from tests.configs import GRID, QPSK, SNC, assert_ber, points

BUILT_IN = {
    "snc": {"q": 4, "m": 4},
    "golay": {"q": 4, "m": 3},
    "iterated": {"block_length": 4, "nulls": [1]},
    "designed": {"max_papr": 4},
    "shaped": {"max_papr": 3},
    "clipped": {"clip_ratio_db": 6},
}
FADING = {"type": "multipath", "powers_db": [0, -3, -6]}


@pytest.mark.parametrize("kind", sorted(SCHEMES.keys() - {"python", "codebook", "code"}))
def test_every_scheme_round_trips_through_a_channel_with_any_leading_axes(kind):
    grid = sim.Grid(**GRID, window=2)
    scheme = sim.scheme(grid, type=kind, **BUILT_IN.get(kind, {}))
    bits = np.random.default_rng(0).integers(2, size=(3, 5, scheme.bits))
    samples = grid.modulate(scheme.transmit(bits), scheme.tones, oversampling=2)
    assert samples.shape == (3, 5, 80)
    arrived, gains = sim.channel(grid, **FADING)(samples, scheme.tones)
    values = grid.demodulate(arrived, scheme.tones)
    np.testing.assert_array_equal(scheme.receive(values, gains), bits)
    np.testing.assert_array_equal(scheme.receive(scheme.transmit(bits[1, 2])), bits[1, 2])
    assert scheme.receive(scheme.transmit(bits[:0])).shape == (0, 5, scheme.bits)


@given(st.lists(st.integers(-6, 5), min_size=1, unique=True), st.integers(1, 3), st.integers(1, 20))
def test_modulation_is_the_stated_sum_with_a_fade_from_the_symbol_before(tones, factor, count):
    grid = sim.Grid("-6..5", fft_size=12, cyclic_prefix=4, window=2)
    values = reference.gaussian(np.random.default_rng(0), count, len(tones))
    times = np.arange(-4 * factor, 12 * factor)
    expected = values @ np.exp(2j * np.pi * np.outer(tones, times) / (12 * factor)) / 12**0.5
    fade, ramp = 2 * factor, np.sin(np.pi * (np.arange(2 * factor) + 0.5) / (4 * factor)) ** 2
    carried_on = expected[:-1, 4 * factor :][:, :fade].copy()
    expected[:, :fade] *= ramp
    expected[1:, :fade] += carried_on * (1 - ramp)
    samples = grid.modulate(values, tones, factor)
    np.testing.assert_allclose(samples, expected, atol=1e-5)
    np.testing.assert_allclose(grid.demodulate(samples, tones), values, atol=1e-5)


def test_grid_papr_puts_the_nulls_in_place():
    grid = sim.Grid("-26..-1, 1..26", notches="-21, -7, 7, 21", fft_size=256)
    code = sim.design(grid.tones, max_papr=4)
    words = code.encode(np.random.default_rng(0).integers(2, size=(2, 50, code.bits)))
    found = grid.papr(words, code.tones, oversampling=8)
    expected = reference.papr(words.reshape(100, -1), code.tones, 2048)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-5)
    assert grid.papr(words[1, 7], code.tones) == found[1, 7]
    assert found.max() <= 4 < sim.papr(words).max()


@pytest.mark.parametrize(
    ("keys", "sections"),
    [
        (SNC, {"channel": FADING}),
        ({"type": "dft_spread"}, {"channel": FADING | {"frequency_offset_tones": 0.15}}),
        (QPSK, {"channel": {"type": "tdl", "profile": "EVA", "doppler_hz": 2000}}),
        (QPSK, {"channel": {"type": "multipath", "powers_db": [0] * 20}}),
        (QPSK | {"modulation": "16qam"}, {"amplifier": {"type": "saleh", "output_backoff_db": 3}}),
    ],
)
@pytest.mark.filterwarnings("ignore:the channel's delay")
def test_a_chain_composed_by_hand_gives_a_runs_ber(keys, sections):
    plan = GRID | {"spacing_hz": 60e3}
    grid, count = sim.Grid(**plan), 20_000
    scheme = sim.scheme(grid, **keys)
    bits = np.random.default_rng(0).integers(2, size=(count, scheme.bits))
    samples = grid.modulate(scheme.transmit(bits), scheme.tones, oversampling=4)
    if "amplifier" in sections:
        samples = sim.amplifier(**sections["amplifier"])(samples)
    energy = np.mean(np.abs(grid.demodulate(samples, scheme.tones)) ** 2) * len(scheme.tones)
    noise = scheme.noise_at(8) * energy / scheme.energy
    channel = sim.channel(grid, **sections.get("channel", {}))
    samples, gains = channel(samples, scheme.tones, noise=noise)
    decided = scheme.receive(grid.demodulate(samples, scheme.tones), gains, noise)
    found = configs.run(keys, grid=plan, ber=points(8, count // 2), **sections)
    assert_ber(found.ber[0], np.mean(decided != bits))


def test_a_channels_draws_follow_its_seed():
    grid = sim.Grid(**GRID)
    samples, channel = grid.modulate(np.ones((4, 20))), sim.channel(grid, seed=5, **FADING)
    first, second = channel(samples)[1], channel(samples)[1]
    assert not np.allclose(first, second)
    np.testing.assert_array_equal(channel(samples, seed=5)[1], first)


def test_the_amplifier_is_rapps_formula_at_the_backoff_asked():
    x = 7 * reference.gaussian(np.random.default_rng(0), 3, 5000)
    amplifier = sim.amplifier(type="rapp", input_backoff_db=2)
    drive = x / np.sqrt(np.mean(np.abs(x) ** 2)) * 10**-0.1
    out = drive / (1 + np.abs(drive) ** 4) ** 0.25
    np.testing.assert_allclose(amplifier(x), out * np.vdot(x, x) / np.vdot(x, out), rtol=1e-3)
    assert amplifier.backoffs(x) == pytest.approx((2, -10 * np.log10(np.mean(abs(out) ** 2))), 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g, s: sim.Grid(fft_sze=8), "did you mean fft_size"),
        (lambda g, s: sim.scheme("1..4", type="uncoded"), "pass a sim.Grid"),
        (lambda g, s: sim.scheme(g, q=4), "type is missing"),
        (lambda g, s: s.transmit([0, 1]), "last axis must have length 40"),
        (lambda g, s: s.transmit([2] * 40), "other than 0 and 1"),
        (lambda g, s: s.receive(np.ones(20), np.ones(3)), "gains does not broadcast"),
        (lambda g, s: s.receive(np.full(20, np.nan)), "holds NaN"),
        (lambda g, s: s.receive(np.ones(20), noise=-1), "noise = -1"),
        (lambda g, s: g.demodulate(np.ones(41)), "40 samples with its prefix"),
        (lambda g, s: g.modulate([1], [20]), "use oversampling = 2"),
        (lambda g, s: g.modulate([1, 1], [2, 2]), "a tone twice"),
        (lambda g, s: g.papr(np.zeros(20)), "all zeros"),
        (lambda g, s: sim.amplifier(type="rapp", input_backoff_db=1)([0, 0]), "signal power"),
        (lambda g, s: sim.channel(g, type="tdl", profile="EPA"), "needs the tone spacing"),
    ],
)
def test_bad_arguments_name_the_fix(call, message):
    grid = sim.Grid(**GRID)
    with pytest.raises(sim.InputError, match=message):
        call(grid, sim.scheme(grid, type="uncoded"))


def test_a_trace_shows_the_symbols_that_a_run_counts():
    amplifier = {"type": "rapp", "input_backoff_db": 30}
    tables = configs.config(QPSK, SNC, channel=FADING, amplifier=amplifier, ber=points(6, 1000))
    seen, row = (
        sim.trace(tables, scheme="SNC", ebn0_db=6, symbols=1000),
        sim.run(tables, workers=1).ber[1],
    )
    assert np.sum(seen.decided != seen.bits) == row["bit_errors"] > 0
    np.testing.assert_allclose(seen.sent, sim.SncCode(4, 4, 1).encode(seen.bits), atol=1e-6)
    np.testing.assert_allclose(seen.grid.demodulate(seen.samples), seen.sent, atol=1e-3)
    assert seen.samples.shape == (1000, 4 * 40)
    assert seen.noise == pytest.approx(20 / 9 / 10**0.6, rel=1e-3)
    left = np.abs(seen.received - seen.gains * seen.sent) ** 2
    assert left.mean() == pytest.approx(seen.noise, rel=4 / left.size**0.5)
    with pytest.raises(sim.InputError, match="pass scheme, one of QPSK, SNC"):
        sim.trace(tables)


def test_a_code_object_runs_as_its_keys_would_and_its_summary_runs_again():
    sections = {"ber": points(3, 500)}
    found = configs.run(sim.SncCode(4, 4, 1), sim.design(GRID["tones"], 4), **sections)
    assert found.ber[0] | {"scheme": "SNC"} == configs.run(SNC, **sections).ber[0]
    assert sim.run(found.summary["config"], workers=1).ber == found.ber


def test_any_other_code_object_runs_on_its_own_tones():
    code = sim.GroupCode([sim.GolayCode(2, 0).shifted(tone) for tone in (-7, 3)])  # BPSK
    found = sim.run(configs.config({"name": "mine", "code": code}, ber=points(4, 1e5)), workers=2)
    assert (found.schemes[0]["name"], found.schemes[0]["tones"]) == ("mine", "-7, 3")
    assert_ber(found.ber[0], 0.012501)
    np.testing.assert_array_equal(sim.scheme(sim.Grid(**GRID), code).tones, [-7, 3])


def test_a_warning_points_at_the_users_own_line():
    ber = {"ebn0_db": 0, "max_symbols": 8, "skip_below_ber": 0.1}
    with pytest.warns(sim.SimWarning) as caught:
        sim.run({"grid": {"tones": "1..8"}, "scheme": [{"type": "ofdm"}], "ber": ber}, workers=1)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("shape", [(0,), (3, 0), (0, 4)])
def test_components_take_empty_arrays_or_say_why_not(shape):
    for component in sim.iq_imbalance(gain_db=1), sim.phase_noise(1e6, points=[[1e3, -90]]):
        assert component(np.zeros(shape)).shape == shape
    with pytest.raises(sim.InputError, match="empty"):
        sim.amplifier(type="rapp", input_backoff_db=3)(np.zeros(shape))


def test_a_code_is_not_placed_on_fractions_of_tones():
    with pytest.raises(sim.InputError, match="whole number"):
        sim.GolayCode(q=2, m=2).placed([0.5, 1.5, 2.5, 3.5])
