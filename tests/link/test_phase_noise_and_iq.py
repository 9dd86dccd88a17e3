import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

import sim
from sim.core.random import Stream
from sim.link.transmitter.phase_noise import PhaseNoiseSettings
from sim.link.transmitter.sample_stream import random_waveform
from tests import configs
from tests.configs import QPSK

GRID = {"fft_size": 64, "cyclic_prefix": 16, "tones": "-26..-1, 1..26", "spacing_hz": 312.5e3}
EPA = {"type": "tdl", "profile": "EPA"}
POINTS = [[1e3, -70], [1e5, -90], [1e7, -150]]  # 1/f, then 1/f³
VARIANCE = 2 * (1e-7 * 1e3 * np.log(100) + 1e-9 * 1e5 / 2)


def assert_spectrum(phases, rate, offsets, levels):
    places, density = welch(phases, rate, "blackmanharris", 2**13, detrend=False)
    for offset, level in zip(offsets, levels, strict=True):
        near = np.abs(np.log(places[1:] / offset)) < 0.15
        assert 10 * np.log10(density[1:][near].mean() / 2) == pytest.approx(level, abs=0.8)


@pytest.mark.parametrize(
    ("carrier", "levels"),
    [
        (29.55e9, [-96.9, -99.4, -109.0]),
        (45e9, [-93.2, -93.8, -103.6]),
        (70e9, [-89.3, -88.6, -98.1]),
        (2.955e9, [-116.9, -119.4, -129.0]),
    ],
)
def test_the_3gpp_model_has_its_tabulated_levels(carrier, levels):
    settings = PhaseNoiseSettings(model="tr38.803", carrier_hz=carrier)
    assert 10 * np.log10(settings.density(np.array([1e5, 1e6, 1e7]))) == pytest.approx(
        levels, abs=0.06
    )


def test_the_component_has_the_datasheets_spectrum_across_its_calls():
    oscillator = sim.phase_noise(80e6, points=POINTS[::-1])
    phases = np.angle(np.concatenate([oscillator(np.ones(5000)) for _ in range(200)]))
    assert_spectrum(phases, 80e6, [2e5, 1e6, 5e6, 3e7], [-99, -120, -141, -150])


def test_an_export_has_one_unbroken_phase():
    """A jump where two lanes or two chunks meet would lift the far spectrum."""
    frame = {"grid": GRID | {"window": 16, "tones": "1"}, "frame": {"symbols": 3}}
    idle = {"points": [[1e3, -250]]}
    noisy, clean = (
        np.concatenate([x for _, x in random_waveform(sender, 1500, 4, Stream(1))])
        for sender in (
            configs.link({"type": "uncoded"}, phase_noise=each, **frame).transmitter
            for each in ({"points": POINTS}, idle)
        )
    )
    assert_spectrum(np.angle(noisy / clean), 80e6, [1e6, 5e6, 3e7], [-120, -141, -150])


def test_the_evm_is_the_integral_of_the_spectrum():
    found = configs.run(grid=GRID, phase_noise={"points": POINTS}, spectrum={"symbols": 12_000})
    assert found.schemes[0]["evm_db"] == pytest.approx(10 * np.log10(VARIANCE), abs=0.4)


@pytest.mark.parametrize(
    "sections",
    [
        {"receiver": {"antennas": 2}},
        {"receiver": {"estimator": "lmmse"}, "frame": {"symbols": 12}},
        {"frame": {"symbols": 12, "preamble": True}},
    ],
)
def test_every_receiver_follows_a_phase_that_wanders_far(sections):
    """Its steps are 0.07 radians a symbol, so it leaves 16-QAM's decisions within a frame."""
    wandering = {"points": [[10, -15], [1e6, -115]]}
    sections = sections | {"grid": GRID, "phase_noise": wandering, "ber": configs.points(25, 960)}
    (row,) = configs.run(QPSK | {"modulation": "16qam"}, **sections).ber
    assert row["ber"] < 2e-4


@pytest.mark.parametrize("doppler_hz", [0, 30])
@pytest.mark.parametrize("channel", [{"type": "multipath", "powers_db": [0, -3]}, EPA])
def test_faint_phase_noise_leaves_fading_its_closed_form(channel, doppler_hz):
    """Such a transmitter gives samples, where the channel's quick form would take tones."""
    sections = {"channel": channel | {"doppler_hz": doppler_hz}, "ber": configs.points(5, 4000)}
    (row,) = configs.run(grid=GRID, phase_noise={"points": [[1e3, -200]]}, **sections).ber
    configs.assert_ber(row, (1 - (1 + 10**-0.5) ** -0.5) / 2)


@given(st.floats(-3, 3), st.floats(0.1, 20))
def test_the_image_has_its_closed_form(gain_db, phase_deg):
    g, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    tone = np.exp(2j * np.pi * np.arange(16) / 16)
    lines = np.abs(np.fft.fft(sim.iq_imbalance(gain_db=gain_db, phase_deg=phase_deg)(tone))) ** 2
    image = (1 - 2 * g * cosine + g**2) / (1 + 2 * g * cosine + g**2)
    assert lines[-1] / lines[1] == pytest.approx(image, rel=2e-3)
    assert lines.sum() == pytest.approx(256, rel=1e-5)


def test_a_links_image_is_its_evm_or_lands_in_its_gap():
    sections = {"iq_imbalance": {"gain_db": 0.5, "phase_deg": 3}, "spectrum": {"symbols": 500}}
    (mirrored,) = configs.run(grid=GRID, **sections).schemes
    assert mirrored["evm_db"] == pytest.approx(-28.2, abs=0.1)
    seen = sim.trace(configs.config(grid=GRID | {"tones": "3..20"}, **sections), symbols=8)
    images = seen.grid.demodulate(seen.samples, -seen.tones)
    assert 20 * np.log10(np.abs(images)) == pytest.approx(-28.2, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of points and model"),
        ({"model": "TR 38.803"}, "go together"),
        ({"points": [[0, -80]]}, "offset over 0"),
        ({"points": [[1e3, 80], [1e4, 95]]}, "in dBc/Hz"),
        ({"points": POINTS}, "needs the tone spacing"),
    ],
)
def test_bad_phase_noise_is_refused(keys, message):
    with pytest.raises(sim.InputError, match=message):
        configs.link(phase_noise=keys)
