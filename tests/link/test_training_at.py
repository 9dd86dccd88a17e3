"""Training symbols anywhere in a frame, and the interpolation between them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows
from sim.link.modulation.packed_bits import bit_errors
from tests import configs, reference

GRID = {"fft_size": 32, "cyclic_prefix": 8, "tones": "-10..-1, 1..10", "spacing_hz": 15e3}
POWERS = np.array([4, 2, 1]) / 7
QAM = {"type": "ofdm", "modulation": "16qam"}


def link(training_at, estimator="lmmse", scheme=QAM, preamble=False, antennas=1, **channel):
    return configs.link(
        scheme,
        grid=GRID,
        frame={"symbols": 12, "training_at": training_at, "preamble": preamble},
        receiver={"estimator": estimator, "antennas": antennas},
        channel=channel,
    )


def fading(doppler_hz):
    powers_db = (10 * np.log10(POWERS)).tolist()
    return {"type": "multipath", "powers_db": powers_db, "doppler_hz": doppler_hz}


def symbol_errors(link, noise, tiles=32):
    data = link.transmitter.draw(Stream(0), tiles)
    wrong = bit_errors(data, link.receiver(link.received(data, Stream(1), noise)))
    return np.count_nonzero(wrong)


def wiener_errors(places, doppler_hz, noise, lmmse=True):
    """Each data symbol's mean square error, from the whole covariance over time and tones."""
    tones, data = np.r_[-10:0, 1:11], np.setdiff1d(np.arange(12 + len(places)), places)
    over_tones = (
        np.exp(-2j * np.pi * (tones[:, None] - tones)[..., None] * np.arange(3) / 32) @ POWERS
    )
    over_tones = over_tones if lmmse else np.eye(20)

    def covariance(a, b):
        return np.kron(
            j0(2 * np.pi * doppler_hz / 15e3 * 1.25 * np.subtract.outer(a, b)), over_tones
        )

    cross, own = covariance(data, places), covariance(places, places)
    explained = cross @ np.linalg.solve(own + noise * np.eye(len(own)), cross.conj().T)
    return 1 - explained.diagonal().real.reshape(12, 20).mean(axis=1)


@pytest.mark.parametrize("estimator", ["lmmse", "ls"])
@pytest.mark.parametrize(
    ("places", "doppler_hz"), [([2, 11], 150), ([0, 7, 14], 300), ([5, 6], 60), ([2, 11], 0)]
)
def test_the_estimate_is_the_wiener_filter_over_time_and_tones(places, doppler_hz, estimator):
    noise, tiles = 0.05, 128
    estimating, knowing = (
        link(places, each, **fading(doppler_hz)) for each in (estimator, "known")
    )
    data = estimating.transmitter.draw(Stream(0), tiles)
    batch, truth = (configs.tracked(each, data, Stream(1), noise) for each in (estimating, knowing))
    floor, scale = estimating.receiver.noise_model(batch)
    errors = np.abs(to_rows(batch.gains) * np.mean(scale) - to_rows(truth.gains)) ** 2
    found = errors.reshape(tiles, 12, -1).mean(axis=(0, 2))
    noise = float(np.mean(batch.disturbance.floor(noise)))  # with what Doppler leaks
    expected = wiener_errors(np.array(places), doppler_hz, noise, estimator == "lmmse")
    # A frame has about three independent errors, or more.
    np.testing.assert_allclose(found, expected, rtol=4.5 / (3 * 8 * tiles) ** 0.5)
    declared = np.broadcast_to(floor, (12, 20)).mean(axis=1) - noise
    np.testing.assert_allclose(declared, expected, rtol=0.02)


def test_the_training_is_sent_where_it_is_asked_for():
    for preamble in (False, True):
        sender = link([11, 2], preamble=preamble).transmitter
        symbols = to_rows(sender.frames(sender.draw(Stream(0), 1))).reshape(-1, 8, 20)
        known = [place for place, lanes in enumerate(symbols) if (lanes == lanes[0]).all()]
        assert known == ([0, 1, 2, 3, 6, 15] if preamble else [2, 11])


@settings(max_examples=25)
@given(
    places=st.sets(st.integers(0, 12), min_size=1, max_size=4),
    estimator=st.sampled_from(["known", "ls", "lmmse"]),
    preamble=st.booleans(),
    antennas=st.sampled_from([1, 2]),
    offset=st.sampled_from([0, 0.01, -0.2]),
    clock=st.sampled_from([0, 150]),
)
def test_any_places_decode_without_noise(places, estimator, preamble, antennas, offset, clock):
    if estimator == "known" and not preamble:  # it leaves the leakage of an offset
        offset /= 20
    offsets = {"frequency_offset_tones": offset, "clock_offset_ppm": clock}
    found = link(sorted(places), estimator, QAM, preamble, antennas, **offsets)
    assert symbol_errors(found, 1e-5, tiles=1) == 0


@pytest.mark.parametrize("places", [[2, 11], [6], [12]])
def test_phase_noise_is_tracked_both_ways_from_the_training(places):
    """Its steps are small, but add up to more than 64-QAM can bear."""
    tables = {
        "grid": GRID,
        "frame": {"symbols": 12, "training_at": places},
        "receiver": {"estimator": "ls"},
        "phase_noise": {"points": [[10, -18], [100, -38], [1e3, -74], [1e4, -110], [1e5, -140]]},
    }
    tracking, fixed = (configs.link(QAM | {"modulation": "64qam"}, **tables) for _ in range(2))
    fixed.receiver.tracking.clear()
    assert symbol_errors(tracking, 1e-5) < symbol_errors(fixed, 1e-5) / 10


@pytest.mark.parametrize("preamble", [False, True])
def test_interpolation_follows_a_channel_that_one_estimate_loses(preamble):
    coded = QAM | {"fec": {"type": "ldpc", "rate": 0.5}}
    channel = fading(250) | {"frequency_offset_tones": 0.02}
    once, often, known = (
        symbol_errors(link(places, estimator, coded, with_preamble, **channel), 0.01, 16)
        for places, estimator, with_preamble in [
            (None, "lmmse", preamble),
            ([3, 8, 14], "lmmse", preamble),
            ([3, 8, 14], "known", False),
        ]
    )
    assert once > 50
    assert often <= known + 8


def test_a_known_channel_ignores_the_training_but_for_its_time():
    tables = {"grid": GRID, "channel": fading(0), "ber": configs.points(10, 48_000)}
    with pytest.warns(sim.SimWarning, match="training_at only take time"):
        (row,) = configs.run(frame={"symbols": 12, "training_at": [0, 13]}, **tables).ber
    configs.assert_ber(row, (1 - (10 / 11) ** 0.5) / 2)
    assert row["throughput"] == pytest.approx((1 - row["bler"]) * 2 * 12 / 14 / 1.25)


@pytest.mark.parametrize("preamble", [False, True])
def test_a_recording_is_interpolated_without_being_told_the_doppler(call, tmp_path, preamble):
    frame = {"symbols": 12, "training_at": [0, 7, 14], "preamble": preamble}
    tables = configs.config(QAM, grid=GRID, frame=frame, receiver={"estimator": "lmmse"})
    configs.write_config(tmp_path / "link.toml", tables)
    call("export", "link.toml", "--format", "cf32", "--symbols", "240", "--out", "tx")
    sent = np.fromfile(tmp_path / "tx/ofdm.cf32", np.complex64)
    times = np.arange(len(sent)) / 40  # in symbols
    echo = 0.5 * np.exp(2j * np.pi * 0.012 * times) * np.roll(sent, 2)
    noise = 0.01 * reference.gaussian(np.random.default_rng(0), len(sent))
    (sent + echo + noise).astype(np.complex64).tofile(tmp_path / "rx.cf32")
    arguments = "decode", "rx.cf32", "--config", "link.toml", "--bits", "tx/ofdm.bits.txt"
    assert "Hz of Doppler" in (said := call(*arguments).stdout)
    assert ": 0\n" in said
    assert ": 0\n" not in call(*arguments, "--set", "receiver.assumed_doppler_hz=0").stdout


@pytest.mark.parametrize(
    ("places", "fix"),
    [
        ([2, 14], "places are 0 to 13"),
        ([-1], "0 to 12"),
        ([3, 3], "each place once"),
        ([], "at least"),
    ],
)
def test_places_outside_the_frame_are_refused(places, fix):
    with pytest.raises(sim.InputError, match=f"training_at.*{fix}"):
        link(places)
