import numpy as np
import pytest
from scipy.special import erfc

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows
from sim.link.schemes import SCHEMES
from tests import configs, reference
from tests.configs import assert_ber, points

TONES_64 = {"fft_size": 64, "tones": "-32..31"}
NEEDS = {
    "snc": {"q": 4, "m": 4},
    "golay": {"q": 4, "m": 3},
    "designed": {"max_papr": 4},
    "shaped": {"max_papr": 2},
    "iterated": {"block_length": 8, "nulls": [1]},
}


@pytest.mark.parametrize("kind", sorted(SCHEMES.keys() - {"python", "codebook", "code"}))
def test_every_scheme_keeps_the_contract(kind):
    link = configs.link(
        {"type": kind} | NEEDS.get(kind, {}),
        channel={"type": "multipath", "powers_db": [0, -30], "domain": "time"},
    )
    scheme, data = link.scheme, link.scheme.payload.draw(Stream(0), 500)
    assert np.isin(scheme.tones, link.grid.tones).all()
    energies = (np.abs(to_rows(scheme.transmit(data))) ** 2).sum(axis=1)
    assert energies.mean() == pytest.approx(scheme.energy, rel=0.01)
    np.testing.assert_array_equal(link.receiver(link.received(data, Stream(1), 1e-12)), data)


def test_papr_at_one_in_a_thousand_has_the_published_values():
    schemes = [{"type": kind} for kind in ("uncoded", "slm", "dft_spread")]
    found = configs.run(*schemes, grid=TONES_64, papr={"symbols": 300_000, "oversampling": 4})
    assert [s["papr_db_at_1e-3"] for s in found.schemes] == pytest.approx(
        [10.6, 8.2, 7.5], abs=0.15
    )


def test_pts_sends_the_best_of_its_phase_choices():
    scheme = configs.link({"type": "pts", "phases": 4, "subblocks": 3}, grid=TONES_64).scheme
    sent = to_rows(scheme.transmit(scheme.payload.draw(Stream(0), 4)))
    own = reference.papr(sent, scheme.tones, 256)
    patterns = scheme.patterns(slice(None))
    assert len({tuple(pattern) for pattern in patterns}) == 16
    for word, peak in zip(sent, own, strict=True):
        index = (word[scheme.side] @ patterns[:, scheme.side].T).real.argmax()
        others = reference.papr(word / patterns[index] * patterns, scheme.tones, 256)
        assert peak <= others.min() * (1 + 1e-5)


@pytest.mark.parametrize(
    ("kind", "bits"), [("slm", 120), ("pts", 116), ("tone_reservation", 118), ("dft_spread", 128)]
)
def test_side_information_costs_rate_and_energy(kind, bits):
    scheme = configs.link({"type": kind}, grid=TONES_64).scheme
    energy = (
        np.mean(np.abs(to_rows(scheme.transmit(scheme.payload.draw(Stream(5), 500)))) ** 2) * 64
    )
    row = configs.run({"type": kind}, grid=TONES_64, ber=points(6, 20_000)).ber[0]
    assert scheme.bits == bits
    assert_ber(row, 0.5 * erfc((10**0.6 * bits / (2 * energy)) ** 0.5))


def test_clipping_and_filtering_is_the_textbook_loop():
    scheme = configs.link({"type": "clipped", "clip_ratio_db": 3, "iterations": 2}).scheme
    data = scheme.payload.draw(Stream(0), 500)
    plain = values = to_rows(scheme.ideal(data))
    for _ in range(2):
        spectrum = np.zeros((len(values), 128), complex)
        spectrum[:, scheme.tones] = values
        x = np.fft.ifft(spectrum)
        level = 10 ** (3 / 20) * 20**0.5 / 128
        values = np.fft.fft(x * level / np.maximum(np.abs(x), level))[:, scheme.tones]
    gain = np.mean(values * plain.conj()).real
    np.testing.assert_allclose(to_rows(scheme.transmit(data)), values / gain, rtol=2e-3, atol=1e-5)


def test_tone_reservation_never_raises_a_peak_nor_touches_the_data():
    scheme = configs.link({"type": "tone_reservation"}, grid=TONES_64).scheme
    data = scheme.payload.draw(Stream(0), 500)
    sent, plain = to_rows(scheme.transmit(data)), to_rows(scheme.inner.transmit(data))
    np.testing.assert_array_equal(sent[:, scheme.data], plain)
    before = reference.papr(plain, scheme.inner.tones, 256) * 59
    after = reference.papr(sent, scheme.tones, 256) * (np.abs(sent) ** 2).sum(axis=1)
    assert (after <= before * (1 + 1e-5)).all()
    assert np.quantile(after, 0.99) < np.quantile(before, 0.99) / 1.5


@pytest.mark.parametrize(
    ("termination", "repetition"), [("tail_biting", 1), ("zero_tail", 1), ("tail_biting", 3)]
)
def test_the_ber_is_just_under_the_union_bound(termination, repetition):
    weights = {
        10: 36,
        12: 211,
        14: 1404,
        16: 11633,
        18: 77433,
        20: 502690,
        22: 3322763,
    }  # published
    scheme = {"type": "convolutional", "termination": termination, "repetition": repetition}
    row = configs.run(scheme, grid={"tones": "-300..299"}, ber=points(3.5, 30_000)).ber[0]
    snr = 10 ** (row["esn0_db"] / 10) / 2 * repetition
    bound = sum(count * 0.5 * erfc((d * snr) ** 0.5) for d, count in weights.items())
    assert row["ber_low"] < bound < 1.6 * row["ber_high"]


def test_soft_bits_serve_qam_in_fading():
    scheme = {"type": "convolutional", "modulation": "16qam"}
    sections = {
        "grid": TONES_64,
        "channel": {"type": "multipath", "powers_db": [0] * 8},
        "ber": points(14, 5000),
    }
    coded, plain = configs.run(scheme, configs.QPSK, **sections).ber
    assert coded["bits"] == plain["bits"]
    assert coded["ber_high"] < plain["ber_low"] / 5


SHAPED_HALF_PI = {"type": "dft_spread", "modulation": "π/2-BPSK", "shaping_taps": [-0.28, 1, -0.28]}


@pytest.mark.parametrize(
    ("scheme", "papr_db", "cubic_metric_db"),
    [
        ({"type": "uncoded"}, 11.1, 3.98),
        ({"type": "dft_spread"}, 7.7, 1.22),
        ({"type": "dft_spread", "modulation": "pi/2-bpsk"}, 6.1, 0.25),
        (SHAPED_HALF_PI, 2.45, -0.79),
    ],
)
def test_papr_and_cubic_metric_are_those_of_a_separate_numpy_run(scheme, papr_db, cubic_metric_db):
    grid = {"tones": "-66..65", "fft_size": 256}
    (found,) = configs.run(scheme, grid=grid, papr={"symbols": 5e4}).schemes
    assert found["papr_db_at_1e-3"] == pytest.approx(papr_db, abs=0.15)
    assert found["cubic_metric_db"] == pytest.approx(cubic_metric_db, abs=0.03)


def test_the_power_ccdf_of_wide_ofdm_is_exponential():
    found = configs.run(grid={"tones": "-500..499"}, papr={})
    for row in found.tables["power"][:81:10]:
        expected = np.exp(-(10 ** (row["power_db"] / 10)))
        assert row["ccdf"] == pytest.approx(expected, rel=0.01 + 4 / (expected * 1e6) ** 0.5)


@pytest.mark.parametrize("count", [12, 13])
def test_shaped_half_pi_bpsk_is_the_standards_mapping_filtered_and_spread(count):
    scheme = sim.scheme(sim.Grid(f"1..{count}"), **SHAPED_HALF_PI)
    bits = np.random.default_rng(0).integers(2, size=(20, count))
    points = np.exp(0.5j * np.pi * (np.arange(count) % 2)) * (1 - 2 * bits) * (1 + 1j) / 2**0.5
    filtered = points - 0.28 * (np.roll(points, 1, axis=1) + np.roll(points, -1, axis=1))
    expected = np.fft.fft(filtered, norm="ortho") / (1 + 2 * 0.28**2) ** 0.5
    np.testing.assert_allclose(scheme.transmit(bits), expected, atol=1e-5)
    np.testing.assert_array_equal(scheme.receive(expected), bits)


def test_the_half_pi_receiver_is_the_real_valued_mmse_and_shaping_costs_it_little():
    rng, scheme = np.random.default_rng(0), sim.scheme(sim.Grid("1..12"), **SHAPED_HALF_PI)
    basis = (scheme.transmit(np.zeros(12)) - scheme.transmit(np.eye(12))) / 2
    gains, bits = reference.gaussian(rng, 12), rng.integers(2, size=(500, 12))
    heard = gains * scheme.transmit(bits) + 0.8 * reference.gaussian(rng, 500, 12)
    model = (gains * basis).view(float)
    estimate = np.linalg.solve(model @ model.T + 0.32 * np.eye(12), model @ heard.view(float).T).T
    assert np.sum((estimate < 0) != bits) > 50
    np.testing.assert_array_equal(scheme.receive(heard, gains, 0.64), estimate < 0)

    found = configs.run(SHAPED_HALF_PI, ber=configs.points(5, 40_000))
    configs.assert_ber(found.ber[0], 0.5 * erfc(10 ** ((5 - 0.03) / 20)))
