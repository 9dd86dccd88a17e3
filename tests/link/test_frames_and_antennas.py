import numpy as np
import pytest
from scipy.special import erfc, j0

import sim
from sim.measure.theory import uncoded_ber
from tests import configs, reference
from tests.configs import GRID, QPSK, SNC, assert_ber, config, points

FADING = {"type": "multipath", "powers_db": [0, -3, -6]}
SPACED = GRID | {"spacing_hz": 1e3}


def two_branch_ber(ebn0_db):
    mu = (1 + 10 ** (-ebn0_db / 10)) ** -0.5
    return (1 - mu) ** 2 * (2 + mu) / 4


@pytest.mark.parametrize("domain", ["time", "frequency"])
@pytest.mark.parametrize("symbols", [1, 3])
def test_two_antennas_meet_the_closed_form(domain, symbols):
    sections = {"receiver": {"antennas": 2}, "frame": {"symbols": symbols}}
    faded = configs.run(channel=FADING | {"domain": domain}, ber=points(4, 60_000), **sections)
    assert_ber(faded.ber[0], two_branch_ber(4))
    assert faded.tables["theory"][0]["y"] == pytest.approx(two_branch_ber(4))
    plain = configs.run(channel={"domain": domain}, ber=points(1, 9000), **sections)
    assert_ber(plain.ber[0], 0.5 * erfc((2 * 10**0.1) ** 0.5))


@pytest.mark.parametrize("modulation", ["8psk", "16qam"])
def test_the_closed_form_holds_for_three_antennas(modulation):
    scheme = QPSK | {"modulation": modulation}
    (row,) = configs.run(scheme, channel=FADING, receiver={"antennas": 3}, ber=points(3, 4e4)).ber
    assert_ber(row, uncoded_ber(modulation, row["esn0_db"], True, 3))


def test_a_codes_decoding_over_two_antennas_is_exact_ml():
    tables = config(SNC, channel=FADING, receiver={"antennas": 2})
    seen, words = (
        sim.trace(tables, ebn0_db=-2, symbols=200),
        sim.SncCode(4, 4, 1).encode(reference.bit_rows(9)),
    )
    distances = np.abs(seen.received[:, None] - seen.gains[:, None] * words[:, None]) ** 2
    np.testing.assert_array_equal(
        seen.decided, reference.bit_rows(9)[distances.sum((2, 3)).argmin(1)]
    )
    assert (seen.decided != seen.bits).any(axis=1).sum() > 10


def test_a_frames_symbols_share_one_moving_channel():
    tables = config(grid=SPACED, channel=FADING | {"doppler_hz": 40}, frame={"symbols": 6})
    seen = sim.trace(tables, symbols=6 * 4000)
    gains = seen.gains.reshape(4000, 6, -1)
    correlation = np.mean(gains * gains[:, :1].conj(), axis=(0, 2)).real
    np.testing.assert_allclose(
        correlation, j0(2 * np.pi * 0.04 * 40 / 32 * np.arange(6)), atol=0.05
    )
    leak = (np.pi * 0.04) ** 2 / 6
    assert np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2) < 1.1 * leak


def test_a_known_receiver_follows_a_carrier_offset_through_a_frame():
    seen = sim.trace(config(channel={"frequency_offset_tones": 0.05}, frame={"symbols": 9}))
    assert np.mean(np.abs(seen.received - seen.sent) ** 2) < (np.pi * 0.05) ** 2 / 3


def test_the_default_frame_is_the_link_without_one(tmp_path, no_figures):
    tables = config(receiver={"estimator": "ls"}, ber=points(3, 500))
    sim.run(tables, tmp_path, workers=1)
    assert sim.run(tables | {"frame": {"symbols": 1}}, tmp_path, workers=1).simulated == 0


def test_frames_are_the_unit_of_the_intervals():
    """In flat fading a frame's symbols fail together, so they tell little more than one does."""
    exact, hits = 0.5 * (1 - (1 + 10**-1.0) ** -0.5), []
    fades = -np.log((np.arange(10_000) + 0.5) / 10_000)
    exact_bler = np.mean(1 - (1 - 0.5 * erfc((10 * fades) ** 0.5)) ** 40)
    for seed in range(100):
        channel, frame = FADING | {"powers_db": [0]}, {"symbols": 20}
        (row,) = configs.run(seed=seed, channel=channel, frame=frame, ber=points(10, 4010)).ber
        hits.append(
            [
                row["ber_low"] < exact < row["ber_high"],
                row["bler_low"] < exact_bler < row["bler_high"],
            ]
        )
    assert (row["symbols"], row["bits"]) == (4000, 160_000)
    assert (np.sum(hits, axis=0) >= 88).all()  # 95 are expected, ± 2.2
    assert row["bler_high"] - row["bler_low"] < 0.2


def test_a_frames_training_counts_once_in_eb():
    sections = {"receiver": {"estimator": "ls"}, "frame": {"symbols": 4}}
    (row,) = configs.run(ber=points(6, 8, include_training_energy=True), **sections).ber
    assert row["esn0_db"] == pytest.approx(6 + 10 * np.log10(2 * 4 / 5))


def interferer_samples(kind, rng, count, tones):
    """One FFT window of 32 samples for each trial, at unit power."""
    n = np.arange(32)
    if kind == "tone":
        phases = np.exp(2j * np.pi * rng.random((count, len(tones))))
        return phases @ np.exp(2j * np.pi * np.outer(tones + 0.5, n) / 32) / len(tones) ** 0.5
    if kind == "noise":
        spectrum = np.fft.fft(reference.gaussian(rng, 32 * count))
        inside = np.isin(np.round(np.fft.fftfreq(32 * count) * 32), tones)
        return np.fft.ifft(spectrum * inside).reshape(count, 32) / inside.mean() ** 0.5
    waves = np.exp(2j * np.pi * np.outer(tones, np.arange(-8, 32)) / 32) / len(tones) ** 0.5
    two = (1j ** rng.integers(4, size=(count, 2, len(tones))) @ waves).reshape(count, 80)
    two *= np.exp(2j * np.pi * rng.random((count, 1)))
    return np.take_along_axis(two, rng.integers(40, size=(count, 1)) + n, axis=1)


@pytest.mark.parametrize("kind", ["ofdm", "noise", "tone"])
@pytest.mark.parametrize("first", [-1, 6])
def test_an_interferers_leakage_meets_a_plain_chain(kind, first):
    grid, tones = GRID | {"tones": "-12..-3, 3..12"}, np.r_[-12:-2, 3:13]
    other = {"type": kind, "tones": f"{first}..{first + 2}", "power_db": 10}
    samples = interferer_samples(kind, np.random.default_rng(0), 40_000, first + np.arange(3))
    leaks = np.fft.fft(samples * (10 * 20 / 32) ** 0.5, norm="ortho")[:, tones]
    expected = np.mean(np.abs(leaks) ** 2, axis=0)

    seen = sim.trace(config(grid=grid, interferer=other), symbols=20_000)
    found = np.mean(np.abs(seen.received - seen.sent) ** 2, axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.06)
    link = configs.link(grid=grid, interferer=other)
    np.testing.assert_allclose(link.disturbance(1).interference, expected, rtol=0.04)

    run = configs.run(grid=grid, interferer=other, ber=points(6, 10_000))
    margins = (0.5**0.5 + np.stack([leaks.real, leaks.imag])) * (2 * 10**0.6) ** 0.5
    assert_ber(run.ber[0], np.mean(0.5 * erfc(margins)))


def test_a_receiver_that_knows_the_interferer_weighs_tones_and_steers_a_null():
    def ber(scheme, known, antennas):
        other = {"type": "noise", "tones": "3..4", "power_db": 15, "known": known}
        sections = {"interferer": other, "receiver": {"antennas": antennas}}
        return configs.run(scheme, ber=points(6, 4000), **sections).ber[0]["ber"]

    assert ber(SNC, True, 1) < ber(SNC, False, 1) / 2
    assert ber(QPSK, True, 1) == ber(QPSK, False, 1)
    assert ber(QPSK, True, 4) < ber(QPSK, False, 4) / 4


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"interferer": {"tones": "10..16"}}, r"\[interferer\]: tones = .* -16..15"),
        ({"interferer": {"tones": "0"}, "channel": {"domain": "frequency"}}, "with an interferer"),
        ({"frame": {"symbols": 9}}, "under a frame: use 9"),
        ({"frame": {"symbols": 999}, "grid": {"preset": "LTE-DL-20"}}, "lower .frame. symbols"),
    ],
)
def test_a_link_that_cannot_be_built_says_why(sections, message):
    with pytest.raises(sim.InputError, match=message):
        configs.run(ber=points(3, 8), **sections)
