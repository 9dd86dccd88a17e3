"""Links whose features once gave a wrong number together, each with the right one."""

import numpy as np
import pytest

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows
from tests import configs
from tests.configs import QPSK, config
from tests.user_parts import Hiss, stage
from tests.user_schemes import Qpsk, own

pytestmark = pytest.mark.filterwarnings("ignore::sim.SimWarning")

WIFI = {"preset": "802.11a"}
FADING = {"type": "multipath", "powers_db": [0, -3, -6]}
LONG = {"type": "multipath", "powers_db": [0] * 12}
CODED = QPSK | {"modulation": "16qam", "fec": {"type": "ldpc"}}


def rows(scheme, esn0_db, symbols, **sections):
    ber = {"esn0_db": esn0_db, "max_symbols": symbols, "min_block_errors": 10**9}
    return configs.run(scheme, **{"grid": WIFI, "ber": ber} | sections).ber


def assert_no_more(found, other):
    found, other = found["block_errors"], other["block_errors"]
    assert found <= other + 3 * (found + other) ** 0.5


@pytest.mark.parametrize(
    "sections",
    [
        {"channel": {"frequency_offset_tones": 0.05}, "receiver": {"estimator": "lmmse"}},
        {"channel": {"frequency_offset_tones": 0.05}, "frame": {"symbols": 2, "preamble": True}},
        {
            "channel": {
                "type": "tdl",
                "profile": "TDL-E",
                "delay_spread_ns": 10,
                "doppler_hz": 9e3,
            },
            "receiver": {"antennas": 2},
        },
    ],
    ids=["training", "preamble", "doppler"],
)
def test_no_block_is_lost_beside_a_known_interferer_however_low_the_noise(sections):
    beside = {"grid": WIFI | {"notches": "5..12"}, "interferer": {"tones": "6..11"}}
    found = rows(CODED, [40, 60, 100], 256, **beside, **sections)
    assert [row["block_errors"] for row in found] == [0, 0, 0]


@pytest.mark.parametrize("antennas", [1, 2])
def test_lmmse_beside_a_known_interferer_has_the_error_of_the_matrix_formula(antennas):
    interferer = {"type": "tone", "tones": "6..11", "offset_tones": 0, "power_db": 10}
    receiver = {"estimator": "lmmse", "antennas": antennas}
    link, noise = (
        configs.link(grid=WIFI, channel=FADING, interferer=interferer, receiver=receiver),
        0.1,
    )
    truth = configs.link(grid=WIFI, channel=FADING, receiver={"antennas": antennas})
    data, tones = link.transmitter.draw(Stream(0), 250), link.scheme.tones
    estimated, true = (
        to_rows(configs.tracked(each, data, Stream(1), noise).gains) for each in (link, truth)
    )
    powers = 10 ** (np.array([0, -3, -6]) / 10)
    paths = np.exp(-2j * np.pi * np.outer(tones, range(3)) / 64) * (powers / powers.sum()) ** 0.5

    def error(noises):
        left = np.linalg.inv(np.eye(3) + paths.conj().T / noises @ paths)
        return np.trace(paths @ left @ paths.conj().T).real / len(tones)

    jammed = noise + antennas * np.isin(tones, np.r_[6:12]) * 10 * 52 / 6
    expected = (error(jammed) + (antennas - 1) * error(np.full(52, noise))) / antennas
    assert np.mean(np.abs(estimated - true) ** 2) == pytest.approx(expected, rel=0.06)


def test_an_interferer_on_the_grid_leaks_once_a_carrier_offset_moves_it():
    sections = {
        "grid": WIFI,
        "interferer": {"type": "tone", "tones": "9", "offset_tones": 0, "power_db": 20},
        "channel": {"frequency_offset_tones": 0.1},
    }
    seen, total = (
        sim.trace(config(**sections), symbols=800),
        configs.link(**sections).disturbance(0),
    )
    errors = np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2, axis=0)
    np.testing.assert_allclose(total.interference + total.leakage, errors, rtol=0.25)


@pytest.mark.parametrize(
    "sections",
    [
        {"channel": LONG | {"frequency_offset_tones": 0.08}},
        {"channel": LONG | {"doppler_hz": 3e3}, "receiver": {"estimator": "lmmse"}},
    ],
    ids=["leakage", "age"],
)
def test_an_mmse_equaliser_does_no_worse_without_noise_than_with_a_little(sections):
    some, none = rows({"type": "dft_spread"}, [26, 100], 12_000, **sections)
    assert_no_more(none, some)


def test_a_trace_of_interference_does_not_blind_a_distorted_code_to_its_tones():
    interferer = {"type": "tone", "tones": "-16..12", "offset_tones": 0, "power_db": -50}
    sections = {"interferer": interferer, "stage": [stage(Hiss, power=3)]}
    assert rows(configs.SNC | {"m": 5}, 100, 500, **sections)[0]["block_errors"] == 0


def test_knowing_a_white_interferer_tells_a_distorted_code_nothing():
    """Its tones must keep equal weights, however unevenly the distortion falls on them."""
    white = {"type": "noise", "tones": "-16..15", "power_db": 10}
    scheme, amplifier = configs.SNC | {"q": 2}, {"type": "soft_limiter", "input_backoff_db": -3}
    told, not_told = (
        rows(scheme, 100, 2000, amplifier=amplifier, interferer=white | {"known": known})[0]
        for known in (True, False)
    )
    assert told["block_errors"] == pytest.approx(not_told["block_errors"], abs=2)
    assert told["block_errors"] > 100


@pytest.mark.parametrize("more", [{}, {"crest_reduction": {"clip_ratio_db": 2}}])
def test_a_jammed_code_does_no_worse_without_noise_than_with_a_little(more):
    """A clock offset disturbs the inner tones least, but the interferer does not spare them."""
    sections = {"channel": FADING | {"clock_offset_ppm": 20}, "frame": {"symbols": 4}} | more
    grid = {"fft_size": 32, "cyclic_prefix": 8, "tones": "-10..-1, 1..10"}
    interferer = {"type": "ofdm", "power_db": 10, "tones": "3"}
    scheme = {"type": "snc", "q": 4, "m": 4, "codebook": "C2"}
    some, none = rows(scheme, [26, 100], 16_000, grid=grid, interferer=interferer, **sections)
    assert_no_more(none, some)


@pytest.mark.parametrize("estimator", ["known", "lmmse"])
@pytest.mark.parametrize(
    "offset",
    [{"frequency_offset_tones": 0.2}, {"timing_offset_samples": -3}, {"timing_offset_samples": 19}],
)
def test_without_noise_a_flat_fade_costs_nothing_as_the_leakage_fades_too(offset, estimator):
    channel, receiver = {"type": "multipath", "powers_db": [0]} | offset, {"estimator": estimator}
    scheme = CODED | {"modulation": "qpsk"}
    assert rows(scheme, 100, 1000, channel=channel, receiver=receiver)[0]["block_errors"] == 0


@pytest.mark.parametrize(
    "channel",
    [{"timing_offset_samples": x} for x in (0.5, 15.5, -0.4)]
    + [FADING | {"timing_offset_samples": 0.5}],
)
def test_a_fraction_of_a_sample_only_turns_the_tones(channel):
    tables = config(grid=WIFI | {"preset": None, "tones": "-32..31", "cyclic_prefix": 16})
    seen = sim.trace(tables | {"channel": channel}, symbols=64)
    np.testing.assert_allclose(seen.received, seen.gains * seen.sent, atol=1e-4)
    (row,) = rows(QPSK | {"modulation": "256qam"}, 100, 500, channel=channel)
    assert row["bit_errors"] == 0


def test_a_clock_offset_samples_each_symbols_own_tones():
    """The reference sums the tones at each instant of the receiver's clock."""
    channel, frame = {"clock_offset_ppm": 200, "timing_offset_samples": 2.3}, {"symbols": 40}
    seen = sim.trace(config(grid=WIFI, channel=channel, frame=frame), symbols=40)
    starts = 80 * np.arange(40)[:, None] + 16
    times = (starts + np.arange(64) - 2.3) / (1 + 200e-6) - starts
    waves = np.exp(2j * np.pi * times[..., None] * seen.tones / 64)
    expected = np.fft.fft((waves * seen.sent[:, None]).mean(axis=2) * 52 / 64)[:, seen.tones]
    np.testing.assert_allclose(seen.received, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("window", "channel"),
    [
        (0, {"type": "multipath", "powers_db": [0] * 12, "timing_offset_samples": 12}),
        (8, {"timing_offset_samples": 16}),
    ],
    ids=["paths", "window"],
)
def test_a_delay_declares_what_it_leaks_with_the_paths_or_the_window(window, channel):
    """A window's dip also lowers the power that leaks, so there the figure is only a bound."""
    grid = {"tones": "-32..31", "cyclic_prefix": 16, "window": window}
    seen = sim.trace(config(grid=grid, channel=channel), symbols=4000)
    error = np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2)
    total = configs.link(grid=grid, channel=channel).disturbance(0)
    declared = np.mean(total.leakage + total.distortion * np.abs(seen.gains) ** 2)
    assert 0.93 * error < declared < (1.4 if window else 1.07) * error


def test_a_late_signal_loses_no_more_blocks_than_its_interference_explains():
    (row,) = rows(CODED, 30, 2000, channel={"timing_offset_samples": 19})
    assert row["bler_low"] < 0.044


def test_the_convolutional_scheme_does_as_well_as_its_code_through_fec():
    sections = {"channel": FADING, "amplifier": {"type": "rapp", "output_backoff_db": 1.5}}
    scheme = {"type": "convolutional", "modulation": "16qam", "bits": 104}
    through_fec = CODED | {"fec": {"type": "convolutional", "bits": 104}}
    (found,), (other,) = (rows(each, 20, 4000, **sections) for each in (scheme, through_fec))
    assert other["block_errors"] > 30
    assert_no_more(found, other)


def test_ldpc_decodes_a_users_hard_decisions_at_a_high_rate():
    class Hard(Qpsk):
        def soft_bits(self, values, gains, noise):
            return 1.0 - 2 * self.receive(values, gains, noise)

    scheme = own(Hard) | {"fec": {"type": "ldpc", "rate": 0.8}}
    assert rows(scheme, 30, 400, frame={"symbols": 8})[0]["block_errors"] == 0


@pytest.mark.parametrize(
    "sections",
    [
        {"channel": {"timing_offset_samples": 19}},
        {"channel": {"clock_offset_ppm": -200, "timing_offset_samples": -2}},
        {"frame": {"symbols": 2, "preamble": True}, "channel": {"frequency_offset_tones": 1.2}},
        {"grid": WIFI | {"window": 8}, "channel": {"type": "multipath", "powers_db": [0] * 14}},
        {"stage": [stage(Hiss, power=0.1)], "receiver": {"antennas": 2}, "channel": FADING},
    ],
    ids=["timing", "clock", "preamble", "window", "stage"],
)
@pytest.mark.parametrize("symbols", [6, 1100])
def test_a_trace_has_the_errors_of_the_runs_first_symbols(sections, symbols):
    """1,100 symbols take more than one batch."""
    scheme = QPSK | {"modulation": "64qam"}
    (row,) = rows(scheme, 12, symbols, **sections)
    seen = sim.trace(config(scheme, **{"grid": WIFI} | sections), esn0_db=12, symbols=symbols)
    assert np.sum(seen.decided != seen.bits) == row["bit_errors"] > 0


def test_a_trace_counts_symbols_and_not_codewords():
    seen = sim.trace(config(CODED, grid=WIFI, frame={"symbols": 5}), symbols=100)
    assert repr(seen).startswith("<trace of 100 symbols: 10400 bits")


def test_clipping_that_never_acts_leaves_the_soft_bits_whole():
    scheme = CODED | {"type": "clipped", "modulation": "64qam", "clip_ratio_db": 20}
    assert rows(scheme, 100, 64)[0]["block_errors"] == 0


def test_the_preambles_window_leaves_no_weak_echo_outside_the_prefix():
    channel = {"type": "multipath", "powers_db": [0, -4] + [-15] * 13}
    tables = config(grid=WIFI, channel=channel, frame={"symbols": 2, "preamble": True})
    seen = sim.trace(tables, symbols=400, esn0_db=60)
    errors = np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2, axis=1)
    assert np.quantile(errors, 0.98) < 1e-4


@pytest.mark.parametrize("offset", [{"timing_offset_samples": 20}, {"frequency_offset_tones": 0.2}])
def test_more_antennas_do_not_average_out_leakage_that_they_share(offset):
    grid = {"tones": "-32..31", "cyclic_prefix": 16}
    link = configs.link(CODED, grid=grid, channel=offset, receiver={"antennas": 3})
    data = link.transmitter.draw(Stream(0), 100)
    values, gains = map(to_rows, configs.observed(link, data, Stream(1), 1e-4))
    errors = np.abs(values - gains * to_rows(link.scheme.transmit(data))) ** 2
    assert errors.mean() == pytest.approx(1e-4, rel=0.05)
