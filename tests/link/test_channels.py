import numpy as np
import pytest
from scipy.special import j0

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows, to_tiles
from sim.link.channels.profiles import PROFILES
from tests import configs, reference
from tests.user_parts import Idle, stage

GRID = {"fft_size": 256, "cyclic_prefix": 64, "tones": "-60..60", "spacing_hz": 30_000}
# RMS delay spreads in ns: TDL profiles scale to the one asked for, and LTE's are published.
SPREADS = {f"TDL-{letter}": 300 for letter in "ABCDE"} | {"EPA": 43, "EVA": 357, "ETU": 991}
SPREADS |= {"TDLA30": 30, "TDLB100": 100, "TDLC300": 300}


def tdl(profile, **keys):
    spread = {"delay_spread_ns": 300} if profile.startswith("TDL-") else {}
    return {"type": "tdl", "profile": profile} | spread | keys


def gains(profile, tiles=4000):
    channel = configs.link(grid=GRID, channel=tdl(profile)).channel
    return to_rows(channel.gains(channel.draw(Stream(profile), tiles))).astype(complex)


@pytest.mark.parametrize("profile", SPREADS)
def test_delay_spread_and_frequency_correlation(profile):
    h = gains(profile)
    correlation = np.array(
        [np.mean(h[:, lag:] * h[:, : 121 - lag].conj()) for lag in (0, 1, 10, 60)]
    )
    low, high = h[:, :-1].ravel(), h[:, 1:].ravel()
    coherence = abs(np.vdot(low, high)) ** 2 / (np.vdot(low, low) * np.vdot(high, high)).real
    spread = np.sqrt(1 - coherence) / (2 * np.pi * 30_000)
    assert spread * 1e9 == pytest.approx(SPREADS[profile], rel=0.04)
    delays = np.array(PROFILES[profile].delays) * (300e-9 if profile.startswith("TDL-") else 1e-9)
    powers = 10 ** (np.array(PROFILES[profile].powers_db) / 10)
    expected = (
        np.exp(-2j * np.pi * 30_000 * np.outer([0, 1, 10, 60], delays)) @ powers / powers.sum()
    )
    np.testing.assert_allclose(correlation, expected, atol=4.5 / len(h) ** 0.5)


@pytest.mark.parametrize(("profile", "k_db"), [("TDL-D", 13.3), ("TDL-E", 22.0)])
def test_the_first_tap_has_its_rician_k(profile, k_db):
    channel = configs.link(grid=GRID, channel=tdl(profile)).channel
    power = np.abs(to_rows(channel.draw(Stream(0), 10_000))[:, :2].sum(axis=1).astype(complex)) ** 2
    steady = np.sqrt(power.mean() ** 2 - power.var())
    assert 10 * np.log10(steady / (power.mean() - steady)) == pytest.approx(k_db, abs=0.1)


@pytest.mark.parametrize("doppler_hz", [3000, 30_000])
def test_gains_have_the_bessel_time_correlation(doppler_hz):
    link = configs.link(
        grid=GRID, channel=tdl("EVA", doppler_hz=doppler_hz), receiver={"estimator": "ls"}
    )
    carrier = to_tiles(np.ones((8000, link.timing.frame_samples)))
    h = to_rows(link.channel.propagate(link.channel.draw(Stream(0), 1000), lambda lead: carrier))
    expected = j0(2 * np.pi * doppler_hz / (256 * 30_000) * np.arange(link.timing.frame_samples))
    np.testing.assert_allclose((h * h[:, :1].conj()).mean(axis=0), expected, atol=4.5 / 8000**0.5)


@pytest.mark.parametrize("profile", ["TDL-C", "TDL-E", "ETU"])
def test_fractional_delays_in_time_equal_the_frequency_shortcut(profile):
    seen = []
    for domain in ("time", "frequency"):
        link = configs.link(grid=GRID | {"window": 8}, channel=tdl(profile, domain=domain))
        seen.append(
            configs.observed(link, link.scheme.payload.draw(Stream(0), 3), Stream(1), 0.0)[0]
        )
    np.testing.assert_allclose(*seen, atol=1e-5)


def test_multipath_is_a_convolution_that_reaches_into_the_previous_symbol():
    channel = configs.link(channel={"type": "multipath", "powers_db": [0] * 11}).channel
    state, x = channel.draw(Stream(0), 3), reference.gaussian(np.random.default_rng(0), 24, 41)
    found = to_rows(channel.propagate(state, lambda lead: to_tiles(x)))
    for row, taps in enumerate(to_rows(state)):
        expected = np.convolve(np.r_[x[row - 8], x[row]], taps)[41:82]
        np.testing.assert_allclose(found[row], expected, atol=1e-5)


@pytest.mark.parametrize("doppler_hz", [0, 100, 1500, 15_000])
@pytest.mark.parametrize("profile", ["TDL-C", "TDL-D"])
def test_the_few_shapes_of_a_slow_fade_meet_the_full_sum(doppler_hz, profile):
    grid = {"preset": "NR-5-30", "window": 4}
    channel = {"type": "tdl", "profile": profile, "delay_spread_ns": 100, "doppler_hz": doppler_hz}
    sections = {"grid": grid, "channel": channel | {"domain": "time"}, "frame": {"symbols": 3}}
    quick, full = (configs.link(receiver={"antennas": 2}, **sections) for _ in range(2))
    assert quick.channel.acts_on_tones
    full.channel.acts_on_tones = False
    data = quick.scheme.payload.draw(Stream(0), 6)
    found, exact = (configs.tracked(link, data, Stream(1), 0.0).signal for link in (quick, full))
    assert np.sqrt(np.mean((found - exact) ** 2) / np.mean(exact**2)) < 2e-5


def test_a_late_frame_in_a_slow_fade_has_its_prefix():
    fade = {"type": "tdl", "profile": "TDL-C", "delay_spread_ns": 100, "doppler_hz": 10}
    link = configs.link(grid={"preset": "NR-5-30"}, channel=fade | {"timing_offset_samples": 4})
    data = link.scheme.payload.draw(Stream(0), 6)
    heard = configs.tracked(link, data, Stream(1), 0.0)
    expected = to_rows(heard.gains) * to_rows(link.scheme.transmit(data))
    assert np.mean(abs(to_rows(heard.signal) - expected) ** 2) < 1e-5


@pytest.mark.parametrize(
    ("profile", "fix"), [("TDL-A", "lower delay_spread_ns"), ("ETU", "choose a shorter profile")]
)
def test_a_profile_longer_than_a_symbol_is_refused_with_a_fix_that_it_allows(profile, fix):
    with pytest.raises(sim.InputError, match=fix):
        configs.link(grid=GRID | {"spacing_hz": 1e6}, channel=tdl(profile))


def test_too_many_paths_are_refused_with_the_fft_size_of_the_config():
    """The stage makes the channel work at four times that size."""
    channel = {"type": "multipath", "powers_db": [0] * 300, "doppler_hz": 3000}
    sections = {"frame": {"symbols": 20}, "stage": [stage(Idle, "receiver", 4)]}
    with pytest.raises(sim.InputError, match=r"300 paths .* fft_size = 256:"):
        configs.link(grid=GRID, channel=channel, **sections)
