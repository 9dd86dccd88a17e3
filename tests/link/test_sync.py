"""The preamble, timing offsets, and the synchroniser and tracker in a run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

import sim
from sim.link.ofdm.interpolation import interpolate
from sim.link.ofdm.preamble import preamble_symbols
from sim.link.receiver.sync.phase_model import PhaseModel
from tests import configs, reference
from tests.caches import clear_caches
from tests.captures import FRAME, GRID
from tests.configs import QPSK, SNC, assert_ber, config, points

QAM = QPSK | {"modulation": "16qam"}
OFFSETS = {"frequency_offset_tones": -3.7, "timing_offset_samples": 140.3, "clock_offset_ppm": 80}
FADING = {"type": "multipath", "powers_db": [0, -3, -6]}


def rate(scheme, level, symbols, **sections):
    return configs.run(scheme, **{"grid": GRID, "ber": points(level, symbols)} | sections).ber[0]


@pytest.mark.parametrize(
    ("tones", "bound"),
    [
        (np.r_[-66:0, 1:67], 2),
        (np.r_[-40:-14, 3:29], 2),
        (np.r_[-26:-21, -20:-7, -6:0, 1:7, 8:21, 22:27], 2),
        (np.r_[-50:-31, -9:45], 2),
    ],
)
def test_the_preamble_has_a_low_papr_on_any_mask(tones, bound):
    symbols = preamble_symbols(tones, 6)
    np.testing.assert_allclose(np.abs(symbols), 1)
    assert reference.papr(symbols, tones, 4096).max() <= bound + 1e-9


def test_the_preamble_never_changes():
    """Recordings made with one version must decode with the next."""
    paired, clipped = (preamble_symbols(t, 4) for t in (np.r_[-10:0, 1:11], np.r_[-9:0, 1:11]))
    np.testing.assert_allclose(np.angle(paired[:, 3]), [-2.76, -3.092, 2.124, -0.557], atol=1e-3)
    np.testing.assert_allclose(np.angle(clipped[:, 3]), [0.388, 0.665, 0.595, 1.392], atol=1e-3)


@given(st.floats(-0.4, 0.4), st.floats(100, 200), st.floats(0.3, 5))
def test_interpolation_gives_a_sinusoid_between_its_samples(frequency, first, step):
    cycles = frequency / max(step, 1)
    found = interpolate(
        np.exp(2j * np.pi * cycles * np.arange(900) + 1j)[None], first + 30, step, 99
    )
    expected = np.exp(2j * np.pi * cycles * (first + 30 + step * np.arange(99)) + 1j)
    np.testing.assert_allclose(found[0], expected, atol=1e-3)


def test_a_lower_rate_leaves_out_what_would_alias():
    assert np.abs(interpolate(np.exp(1.5j * np.arange(900))[None], 200, 3.3, 99)).max() < 1e-3


@pytest.mark.parametrize("offset", [5, 7.5])
def test_a_delay_within_the_prefix_only_turns_the_tones(offset):
    tables = config(grid=GRID | {"window": 4}, channel={"timing_offset_samples": offset})
    seen = sim.trace(tables, symbols=40)
    np.testing.assert_allclose(seen.gains[9], np.exp(-2j * np.pi * seen.tones * offset / 64), 1e-5)
    np.testing.assert_allclose(seen.received, seen.gains * seen.sent, atol=0.01)


@pytest.mark.parametrize("offset", [-8, 24])
def test_a_window_outside_the_prefix_takes_in_the_neighbour(offset):
    tables = config(grid=GRID | {"tones": "-32..31"}, channel={"timing_offset_samples": offset})
    seen = sim.trace(tables, symbols=2000)
    interference = np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2)
    assert interference == pytest.approx(1 - (56 / 64) ** 2, rel=0.03)


def test_a_fast_clock_makes_each_symbol_later_than_the_last():
    tables = config(
        grid=GRID | {"window": 8}, channel={"clock_offset_ppm": 200}, frame={"symbols": 50}
    )
    seen = sim.trace(tables, symbols=50)
    delays = 200e-6 * (80 * np.arange(50) + 48)[:, None]
    expected = seen.sent * np.exp(-2j * np.pi * seen.tones * delays / 64)
    np.testing.assert_allclose(seen.received, expected, atol=0.03)
    np.testing.assert_allclose(seen.received, seen.gains * seen.sent, atol=0.03)


@pytest.mark.parametrize("channel", [{"frequency_offset_tones": 0.04}, {"clock_offset_ppm": 200}])
def test_decisions_track_a_frame_without_a_preamble(channel):
    """Untracked, either offset would turn a tone by over half a radian."""
    sections = {"frame": {"symbols": 40}, "receiver": {"estimator": "ls"}, "channel": channel}
    assert rate(QAM, 25, 4000, **sections)["ber"] < 1e-4


def test_synchronised_qpsk_is_within_a_quarter_decibel_of_the_closed_form():
    row = rate(QPSK, 4, 12_000, frame=FRAME, channel=OFFSETS)
    ideal, worse = (erfc(10 ** (level / 20)) / 2 for level in (4, 3.75))
    assert ideal < row["ber_high"] and row["ber_low"] < worse
    assert row["missed_frames"] == 0
    assert row["throughput"] == pytest.approx((1 - row["bler"]) * 2 * 64 / 80 * 6 / 10)


@pytest.mark.parametrize(
    ("scheme", "channel", "level", "symbols"),
    [
        (SNC | {"m": 5}, {}, 3, 12_000),
        (SNC | {"m": 5}, FADING, 7, 12_000),
        (QPSK | {"fec": {"type": "polar", "bits": 60}}, {}, 2, 9000),
    ],
)
def test_synchronising_costs_under_a_decibel_at_low_snr(scheme, channel, level, symbols):
    sections = {"receiver": {"estimator": "lmmse"}, "frame": {"symbols": 6}, "channel": channel}
    ideal = rate(scheme, level, symbols, **sections)
    found = rate(scheme, level + 1, symbols, frame=FRAME, channel=channel | OFFSETS)
    assert found["bler_high"] < ideal["bler"] < 0.15


def test_a_codeword_guides_a_long_frame_of_weak_symbols():
    """From its symbols' decisions alone, many of these frames slip."""
    scheme, grid = QPSK | {"fec": {"type": "ldpc", "rate": 0.25}}, {"tones": "-66..-1, 1..66"}
    row = rate(scheme, 1, 40 * 32, grid=grid, frame=FRAME | {"symbols": 40}, channel=OFFSETS)
    assert row["block_errors"] <= 2


def test_missed_frames_count_as_errors():
    row = rate(SNC, -25, 600, frame=FRAME)
    assert (row["missed_frames"], row["bler"], row["bit_errors"]) == (100, 1, 600 * 5)


def test_two_antennas_synchronise_together():
    sections = {"frame": FRAME, "channel": OFFSETS, "receiver": {"antennas": 2}}
    assert_ber(rate(QPSK, 1, 1200, **sections), erfc((2 * 10**0.085) ** 0.5) / 2)


@pytest.mark.parametrize("known", [True, False])
def test_frames_are_found_beside_a_strong_interferer(known):
    interferer = {"tones": "-2..2", "power_db": 10, "known": known}
    sections = {"grid": GRID | {"tones": "-26..-7, 7..26"}, "interferer": interferer}
    scheme = QPSK | {"fec": {"type": "polar", "rate": 0.3}}
    row = rate(scheme, 12, 1200, frame=FRAME, channel=OFFSETS | {"dc_offset_db": 0}, **sections)
    assert (row["missed_frames"], row["block_errors"]) == (0, 0)


def test_a_trace_shows_the_synchronised_tones():
    seen = sim.trace(config(QAM, grid=GRID, frame=FRAME, channel=FADING | OFFSETS), symbols=60)
    np.testing.assert_array_equal(seen.decided, seen.bits)
    assert np.mean(np.abs(seen.received - seen.gains * seen.sent) ** 2) < 1e-3


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"channel": {"frequency_offset_tones": 0.6}}, "preamble = true"),
        ({"channel": {"timing_offset_samples": -41}}, "preamble = true"),
        ({"channel": {"frequency_offset_tones": 4.1}, "frame": FRAME}, "frequency_offset_tones"),
        ({"channel": {"domain": "frequency"}, "frame": FRAME}, "a preamble"),
        ({"frame": {"preamble_symbols": 8}}, "needs preamble = true"),
        ({"frame": FRAME | {"preamble_symbols": 2}}, "use 4 or more"),
        ({"frame": FRAME, "grid": {"tones": "1..3"}}, "4 tones or more"),
    ],
)
def test_what_cannot_work_is_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        configs.link(**sections)


@pytest.mark.parametrize("key", OFFSETS)
def test_the_channel_component_refuses_what_needs_a_frame(key):
    with pytest.raises(sim.InputError, match=key):
        sim.channel(sim.Grid("1..8"), **{key: 2})


@pytest.mark.parametrize("kind", ["uncoded", "dft_spread"])
def test_tracking_does_no_harm_to_a_weak_coded_link_in_a_slow_fade(kind, monkeypatch):
    """The channel hardly moves, so a receiver that does not track is nearly the best."""
    tables = config(
        {"type": kind, "fec": {"type": "ldpc", "rate": 0.25}},
        grid={"preset": "NR-5-30", "blank_resource_blocks": "5"},
        frame={"symbols": 6},
        channel={"type": "tdl", "profile": "TDL-C", "delay_spread_ns": 100, "doppler_hz": 50},
        interferer={"tones": "-6..5", "power_db": 0},
        receiver={"estimator": "lmmse", "antennas": 2},
        ber=points([4], 6000),
    )
    tracked = sim.run(tables, workers=1).ber[0]["block_errors"]
    monkeypatch.setattr(PhaseModel, "needs_tracking", False)
    clear_caches()
    fixed = sim.run(tables, workers=1).ber[0]["block_errors"]
    assert 20 < fixed != tracked
    assert tracked < fixed + 3 * (2 * fixed) ** 0.5


@pytest.mark.parametrize("offset", [2470, 2480.5, 2560, 9000, -9000])
def test_a_frame_is_found_in_any_window_of_a_long_search(offset):
    frame, channel = {"symbols": 2, "preamble": True}, {"timing_offset_samples": offset}
    grid = {"fft_size": 64, "cyclic_prefix": 16, "tones": "-18..-1, 1..18"}
    found = rate(configs.QPSK, 20, 32, grid=grid, frame=frame, channel=channel)
    assert (found["missed_frames"], found["ber"]) == (0, 0)
