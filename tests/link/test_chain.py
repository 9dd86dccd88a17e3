import numpy as np
import pytest
from scipy.special import erfc

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows, to_tiles
from sim.link import link as link_module
from sim.link.modulation.constellations import BITS_PER_TONE, constellation
from sim.link.ofdm.modulator import Modulator
from sim.link.ofdm.training import training_symbol
from sim.link.stage import Stage
from sim.measure.theory import uncoded_ber
from tests import configs, reference
from tests.configs import QPSK, assert_ber, points

FADING = {"type": "multipath", "powers_db": [0, -1, -3, -6]}
GRIDS = [
    configs.GRID,
    {"fft_size": 63, "cyclic_prefix": 3, "tones": "-31..-20, 5..31"},
    {"fft_size": 1536, "cyclic_prefix": 108, "tones": "-400..-390, 700..720"},
]


def qpsk_ber(ebn0_db, fading=False):
    snr = 10 ** (ebn0_db / 10)
    return 0.5 * (1 - (snr / (1 + snr)) ** 0.5) if fading else 0.5 * erfc(snr**0.5)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("domain", ["time", "frequency"])
@pytest.mark.parametrize("channel", [{"type": "awgn"}, FADING])
def test_qpsk_meets_its_closed_form_on_any_grid(grid, domain, channel):
    found = configs.run(grid=grid, channel=channel | {"domain": domain}, ber=points(5, 20_000))
    assert found.schemes[0]["domain"] == domain
    assert_ber(found.ber[0], qpsk_ber(5, channel is FADING))


@pytest.mark.parametrize("modulation", BITS_PER_TONE)
@pytest.mark.parametrize("channel", [{"type": "awgn"}, FADING, FADING | {"domain": "time"}])
def test_every_modulation_meets_its_closed_form(modulation, channel):
    found = configs.run(
        QPSK | {"modulation": modulation}, channel=channel, ber=points([0, 7], 40_000)
    )
    for row in found.ber:
        assert_ber(row, uncoded_ber(modulation, row["esn0_db"], "powers_db" in channel))


@pytest.mark.parametrize("modulation", BITS_PER_TONE)
def test_constellations_are_commpys_with_unit_power(modulation):
    from commpy.modulation import PSKModem, QAMModem

    depth, scheme = (
        BITS_PER_TONE[modulation],
        configs.link(QPSK | {"modulation": modulation}).scheme,
    )
    modem = (PSKModem if depth % 2 else QAMModem)(2**depth)
    data = scheme.payload.draw(Stream(0), 1)
    expected = modem.modulate(scheme.payload.unpack(data).ravel().astype(int)) / modem.Es**0.5
    np.testing.assert_allclose(to_rows(scheme.transmit(data)).ravel(), expected, atol=1e-6)
    gaps = np.abs(constellation(modulation).points - constellation(modulation).points[:, None])
    assert scheme.facts()["min_distance"] == pytest.approx(gaps[gaps > 0].min())
    for a, b in np.argwhere((gaps > 0) & (gaps < gaps[gaps > 0].min() * 1.001)):
        assert int(a ^ b).bit_count() == 1


@pytest.mark.parametrize(
    ("q", "codebook", "published"),
    [
        (2, "C2", (0.176, 0.0688, 0.0192)),
        (2, "C3", (0.101, 0.0287, 0.0051)),
        (4, "C3", (0.105, 0.0163, 0.00089)),
    ],
)
def test_block_error_rates_are_those_of_brute_force_decoding(q, codebook, published):
    scheme = configs.SNC | {"q": q, "codebook": codebook}
    found = configs.run(scheme, channel={"domain": "time"}, ber=points([2, 4, 6], 200_000))
    for row, expected in zip(found.ber, published, strict=True):
        reference.assert_rate(row["block_errors"], row["symbols"], expected, 400_000)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("oversampling", [1, 4])
def test_symbols_have_a_cyclic_prefix_and_empty_nulls(grid, oversampling):
    grid = configs.link(grid=grid).grid
    values = reference.gaussian(np.random.default_rng(0), 8, len(grid.tones))
    samples = to_rows(Modulator(grid, grid.tones, oversampling)(to_tiles(values)))
    prefix = grid.cyclic_prefix * oversampling
    np.testing.assert_array_equal(samples[:, :prefix], samples[:, -prefix:])
    expected = np.zeros((8, grid.fft_size * oversampling), complex)
    expected[:, grid.tones] = values * oversampling * grid.fft_size**0.5
    np.testing.assert_allclose(np.fft.fft(samples[:, prefix:]), expected, atol=2e-4)


def test_a_short_prefix_warns_and_leaves_the_predicted_interference():
    channel = {"type": "multipath", "powers_db": [0] * 16}
    grid = {"fft_size": 64, "cyclic_prefix": 4, "tones": "-32..31"}
    with pytest.warns(sim.SimWarning, match="15 samples exceeds the 4"):
        found = configs.run(grid=grid, channel=channel, ber=points(80, 2000))
    assert found.schemes[0]["domain"] == "time"
    assert found.ber[0]["ber"] > 0.01
    # A path late by e samples brings in e/N of the last symbol, and keeps 1 - e/N of its own
    # power, of which (1 - e/N)² stays on the right tone.
    late = np.maximum(np.arange(16) - 4, 0) / 64
    assert error_power(configs.link(grid=grid, channel=channel)) == pytest.approx(
        1 - np.mean((1 - late) ** 2), rel=0.02
    )
    with pytest.raises(sim.InputError, match="would not be exact with a channel longer"):
        configs.link(grid=grid, channel=channel | {"domain": "frequency"})


@pytest.mark.parametrize(
    ("prefix", "window", "more"),
    [(0, 0, {}), (8, 6, {}), (12, 0, {"doppler_hz": 200, "frequency_offset_tones": 0.3})],
)
def test_known_gains_are_the_mean_gains_that_the_symbols_meet(prefix, window, more):
    grid = {"fft_size": 32, "cyclic_prefix": prefix, "window": window, "spacing_hz": 1e3}
    channel = {"type": "multipath", "powers_db": [0] * 12} | more
    link = configs.link(grid=grid | {"tones": "-10..10"}, channel=channel)
    state, data = link.channel.draw(Stream(1), 1), link.scheme.payload.draw(Stream(0), 3000)
    link.channel.draw = lambda stream, tiles: state.repeat(tiles, axis=0)
    received, gains = map(to_rows, configs.observed(link, data, Stream(1), 0.0))
    seen = (received / to_rows(link.scheme.transmit(data))).reshape(3000, 8, -1)
    assert np.mean(np.abs(seen.mean(axis=0) - gains[:8]) ** 2) < 2 * seen.var(axis=0).mean() / 3000


def test_the_known_receiver_meets_a_plain_chain_with_24_taps_and_no_prefix():
    rng, count, delays = np.random.default_rng(0), 20_000, np.arange(24)
    sent = (rng.choice([-1, 1], (count, 64, 2)) @ [1, 1j]) / 2**0.5
    taps, samples = reference.gaussian(rng, count, 24) / 24**0.5, np.fft.ifft(sent, norm="ortho")
    heard = sum(taps[:, [d]] * np.roll(samples, d) for d in delays)  # rolls across symbols
    heard += reference.gaussian(rng, count, 64) * (0.5 / 10**2) ** 0.5
    matched = np.fft.fft(heard, norm="ortho") * np.fft.fft(taps * (1 - delays / 64), 64).conj()
    expected = np.mean(matched.view(float) * sent.view(float) < 0)
    grid = {"fft_size": 64, "cyclic_prefix": 0, "tones": "-32..31"}
    with pytest.warns(sim.SimWarning, match="exceeds"):
        found = configs.run(
            grid=grid, channel={"type": "multipath", "powers_db": [0] * 24}, ber=points(20, count)
        )
    configs.assert_ber(found.ber[0], expected)


def error_power(link, tiles=2000):
    data = link.scheme.payload.draw(Stream(0), tiles)
    received, gains = configs.observed(link, data, Stream(1), 0.0)
    expected = to_rows(link.scheme.transmit(data)) * (1 if gains is None else to_rows(gains))
    return np.mean(np.abs(to_rows(received) - expected) ** 2, dtype=float)


@pytest.mark.parametrize("offset", [0.05, -0.3])
def test_a_frequency_offset_gives_the_closed_form_interference(offset):
    link = configs.link(
        grid={"fft_size": 64, "tones": "-32..31"}, channel={"frequency_offset_tones": offset}
    )
    kept = (np.sin(np.pi * offset) / (64 * np.sin(np.pi * offset / 64))) ** 2
    assert error_power(link) == pytest.approx((1 - kept) / kept, rel=0.01)


def test_doppler_gives_the_closed_form_interference():
    from scipy.special import j0

    grid = {"fft_size": 64, "tones": "-32..31", "spacing_hz": 1000}
    link = configs.link(grid=grid, channel=FADING | {"doppler_hz": 150})
    kept = j0(2 * np.pi * 0.15 / 64 * (np.arange(64) - np.arange(64)[:, None])).mean()
    assert error_power(link) == pytest.approx(1 - kept, rel=0.03)


def test_a_dc_offset_lands_on_tone_zero_alone():
    channel = {"dc_offset_db": -10}
    assert error_power(configs.link(channel=channel), 2) < 1e-10
    assert error_power(configs.link(grid={"tones": "-9..9"}, channel=channel), 2) == pytest.approx(
        0.1, rel=1e-4
    )


@pytest.mark.parametrize("domain", ["time", "frequency"])
@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
def test_estimates_have_their_closed_form_error(domain, estimator):
    link = configs.link(channel=FADING | {"domain": domain}, receiver={"estimator": estimator})
    _, estimate = configs.observed(link, link.scheme.payload.draw(Stream(0), 2000), Stream(1), 0.2)
    truth = link.channel.gains(link.channel.draw(Stream(1), 2000))
    powers = 10 ** (np.array(FADING["powers_db"]) / 10)
    lags = link.grid.tones[:, None] - link.grid.tones
    strengths = np.linalg.eigvalsh(
        np.exp(-2j * np.pi * lags[..., None] * np.arange(4) / 32) @ powers / powers.sum()
    )
    expected = 0.2 if estimator == "ls" else np.mean(strengths * 0.2 / (strengths + 0.2))
    assert np.mean(np.abs(to_rows(estimate - truth)) ** 2) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("tones", [np.r_[-26:0, 1:27], np.r_[-100:-70, -54:0, 1:12, 21:61, 86:101]])
def test_the_training_symbol_has_a_low_papr(tones):
    values = training_symbol(tones)
    np.testing.assert_allclose(np.abs(values), 1)
    assert reference.papr(values[None], tones, 8192)[0] < 2.5


def test_prefix_and_training_energy_count_only_when_asked():
    ber = points(6, 30_000, include_prefix_energy=True)
    assert_ber(configs.run(ber=ber).ber[0], qpsk_ber(6 - 10 * np.log10(40 / 32)))
    trained = configs.run(
        receiver={"estimator": "ls"}, ber=points(6, 8, include_training_energy=True)
    )
    assert trained.ber[0]["esn0_db"] == pytest.approx(6)


def test_a_new_stage_that_states_nothing_gets_samples_and_is_measured(monkeypatch):
    class HalveAndHiss(Stage):
        def __call__(self, batch):
            batch.signal = batch.stream.child("hiss").add_noise(batch.signal / 2, 0.1)

    stages = link_module.impairment_stages
    monkeypatch.setattr(link_module, "impairment_stages", lambda *a: [HalveAndHiss(), *stages(*a)])
    link = configs.link()
    assert (link.in_time, link.statistics) == (True, None)
    total = link.disturbance(0.01)
    np.testing.assert_allclose(total.gain, 0.5, atol=0.02)
    np.testing.assert_allclose(total.floor(0.01), 0.11, rtol=0.05)
    assert_ber(configs.run(ber=points(100, 4000)).ber[0], qpsk_ber(10 * np.log10(0.25 / 0.2)))


def test_an_assumed_delay_gives_the_error_of_a_mismatched_lmmse_filter():
    receiver, noise = {"estimator": "lmmse", "assumed_delay_samples": 1}, 0.05
    link = configs.link(channel=FADING, receiver=receiver)
    _, estimate = configs.observed(
        link, link.scheme.payload.draw(Stream(0), 2000), Stream(1), noise
    )
    truth = link.channel.gains(link.channel.draw(Stream(1), 2000))
    ramps = np.exp(-2j * np.pi * np.outer(link.grid.tones, np.arange(4)) / 32)
    powers = 10 ** (np.array(FADING["powers_db"]) / 10)
    true, assumed = (ramps * p / np.sum(p) @ ramps.conj().T for p in (powers, [1, 1, 0, 0]))
    weights = assumed @ np.linalg.inv(assumed + noise * np.eye(20))
    missed = np.eye(20) - weights
    expected = np.trace(missed @ true @ missed.conj().T + noise * weights @ weights.conj().T).real
    assert np.mean(np.abs(to_rows(estimate - truth)) ** 2) == pytest.approx(expected / 20, rel=0.03)


def test_assuming_the_true_doppler_changes_nothing_and_assuming_none_stops_the_tracking():
    def link(**assumed):
        return configs.link(
            grid=configs.GRID | {"spacing_hz": 1e3},
            channel=FADING | {"doppler_hz": 20},
            frame={"symbols": 6},
            receiver={"estimator": "ls"} | assumed,
        ).receiver

    told, assuming = link().assumptions, link(assumed_doppler_hz=20).assumptions
    np.testing.assert_allclose(
        assuming.correlation(np.arange(7)), told.correlation(np.arange(7)), 1e-4
    )
    assert link().tracks and not link(assumed_doppler_hz=0).tracks


def test_demodulating_no_samples_is_refused():
    with pytest.raises(sim.InputError, match="last axis of length 0"):
        sim.Grid("1..4").demodulate([])


def test_two_equal_tones_have_a_papr_of_two_however_weak_they_are():
    assert sim.Grid("1..2").papr([1e-42, 1e-42]) == pytest.approx(2)
