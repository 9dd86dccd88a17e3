"""Inside the stated limits, work and memory grow no faster than the job."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.core.random import Stream, fixed_uniform
from sim.core.tiles import to_rows, to_tiles
from sim.experiment.config import load_experiment
from sim.experiment.tally import Tally
from sim.link.amplifiers.operating_point import DrivenAmplifier
from sim.link.receiver.long_estimator import LongEstimator
from sim.sequences.envelope import both_paprs, envelope_power
from tests import configs
from tests.configs import QPSK, config, points
from tests.experiment import simulated
from tests.inputs import peak_megabytes
from tests.user_schemes import Qpsk, own

SLM = {"type": "slm", "candidates": 1024}
WIDE = {"fft_size": 4096, "tones": "-1650..-1, 1..1650"}


def count_calls(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or real(*arguments))
    return calls


def swept(key, values, *schemes, **sections):
    return config(*schemes, ber=points(4, 8), sweep={"key": key, "values": values}, **sections)


@pytest.mark.parametrize(
    ("key", "values", "carriers", "schemes"),
    [
        ("seed", [1, 2, 3], 2, 2),
        ("scheme.fec.rate", [0.5, 0.6, 0.7], 2, 4),
        ("scheme.QPSK.modulation", ["qpsk", "16qam"], 3, 3),
        ("scheme.options.Gain", [1, 2], 3, 3),
        ("grid.tones", ["-10..-1, 1..10", "-10..10"], 4, 4),
    ],
)
def test_a_sweep_builds_a_scheme_again_only_if_it_changes(key, values, carriers, schemes):
    tables = swept(key, values, QPSK | {"fec": {"type": "polar"}}, own(Qpsk, Gain=1))
    built = [
        link.scheme for _, case in load_experiment(tables).cases for link in case.links.values()
    ]
    assert (len({each.inner_scheme for each in built}), len(set(built))) == (carriers, schemes)


def test_a_sweep_over_large_slm_schemes_makes_none_of_their_tables():
    tables = swept("scheme.candidates", list(range(995, 1025)), SLM, grid=WIDE)
    assert peak_megabytes(load_experiment, tables) < 27  # the complex table of just one


def test_a_sweep_over_doppler_makes_none_of_the_channels_tables():
    channel = {"type": "tdl", "profile": "TDL-A", "delay_spread_ns": 100}
    tables = swept("channel.doppler_hz", list(range(1, 21)), grid={"preset": "LTE-DL-20"})
    assert peak_megabytes(load_experiment, tables | {"channel": channel}) < 10


def test_a_rerun_calibrates_an_amplifier_once_for_a_sweep_that_leaves_it(
    tmp_path, monkeypatch, no_figures
):
    tables = swept("seed", [1, 2, 3], amplifier={"type": "rapp", "output_backoff_db": 3})
    sim.run(tables, tmp_path, workers=1)
    calls = count_calls(monkeypatch, DrivenAmplifier, "__init__")
    assert (sim.run(tables, tmp_path, workers=1).simulated, len(calls)) == (0, 1)


def test_the_limit_on_tasks_holds_without_a_sweep():
    schemes = [QPSK | {"name": str(number)} for number in range(21)]
    with pytest.raises(sim.InputError, match="21000 schemes × points, over the limit of 20000"):
        load_experiment(config(*schemes, ber=points("0:0.01:9.99", 8)))


def test_a_finished_piece_touches_only_its_own_task(monkeypatch):
    calls = [count_calls(monkeypatch, Tally, name) for name in ("advance", "next_piece")]
    simulated.run(None, *(simulated.task(25, min_block_errors=n + 9) for n in range(300)))
    assert sum(map(len, calls)) <= 4 * 300


def test_slm_with_a_large_table_sends_the_best_candidate_without_holding_it():
    scheme = configs.link(SLM | {"candidates": 96}, grid=WIDE).scheme
    data = scheme.payload.draw(Stream(0), 1)
    sent = to_rows(scheme.transmit(data))
    turns = (4 * fixed_uniform("slm", 96 * 3300)).astype(int).reshape(96, -1)
    turns[0] = 0
    patterns = scheme.patterns(slice(None))
    assert np.allclose(patterns[:, scheme.data], 1j ** turns[:, scheme.data])
    for word in sent[:3]:
        index = (word[scheme.side].real @ scheme.signs.T).argmax()
        spectra = np.zeros((96, 16_384), complex)
        spectra[:, scheme.tones] = word / patterns[index] * patterns
        assert np.abs(np.fft.ifft(spectra)).max(axis=1).argmin() == index
    assert peak_megabytes(configs.link(SLM, grid=WIDE).scheme.transmit, data) < 27


@given(st.integers(1, 70), st.integers(2, 64), st.sampled_from([3, 0.01, 1e-5]), st.integers(0, 99))
def test_the_long_estimator_is_the_lmmse_formula(taps, count, noise, seed):
    rng = np.random.default_rng(seed)
    tones, powers_db = np.sort(rng.choice(64, count, False)) - 32, rng.uniform(-30, 0, taps)
    powers, training = 10 ** (powers_db / 10), 2 * np.exp(1j * rng.uniform(0, 7, count))
    paths = np.exp(-2j * np.pi * np.outer(tones, range(taps)) / 64) * (powers / powers.sum()) ** 0.5
    covariance = paths @ paths.conj().T
    smoother = covariance @ np.linalg.inv(covariance + noise / 4 * np.eye(count))
    received = (rng.standard_normal((8, count, 2)) @ [1, 1j]).astype(np.complex64)
    estimator = LongEstimator(training, tones, powers_db, 64)
    found = to_rows(estimator(to_tiles(received), noise))
    assert np.abs(found - received / training @ smoother.T).max() < 0.01 * noise**0.5
    expected = noise / 4 * smoother.diagonal().real
    assert estimator.errors(noise)[1] == pytest.approx(expected, rel=1e-4)


def test_a_long_channel_is_estimated_without_a_decomposition(monkeypatch):
    calls = count_calls(monkeypatch, np.linalg, "svd")
    link = configs.link(
        grid={"fft_size": 4096, "cyclic_prefix": 1400, "tones": "-1200..1199"},
        channel={"type": "multipath", "powers_db": np.linspace(0, -100, 1400).tolist()},
        receiver={"estimator": "lmmse"},
    )
    stream = Stream(0)
    gains = link.channel.gains(link.channel.draw(stream, 1))
    estimate = link.receiver.estimation[0]
    heard = stream.add_noise(to_tiles(to_rows(gains) * estimate.training), 0.1)
    error = np.mean(
        np.abs(to_rows(estimate.estimator(link.disturbance(0.1))(heard, 0.1)) - to_rows(gains)) ** 2
    )
    # For many tones, each delay's share of the power is an eigenvalue, in a share of the band.
    powers = 10 ** (np.linspace(0, -10, 1400))
    strengths = 4096 * powers / powers.sum()
    assert error == pytest.approx(np.sum(strengths * 0.1 / (strengths + 0.1)) / 4096, rel=0.1)
    assert not calls


def test_a_long_sequences_papr_needs_little_more_than_its_samples():
    rng, length = np.random.default_rng(0), 2**18
    row = np.exp(2j * np.pi * rng.random((1, length)))
    power = np.abs(np.fft.ifft(row[0], 8 * length, norm="forward")) ** 2 / length
    assert np.allclose(envelope_power(row[0]), power)
    times = (power.argmax() + np.linspace(-0.5, 0.5, 41)) / (8 * length)
    direct = max(abs(row[0] @ np.exp(2j * np.pi * t * np.arange(length))) ** 2 for t in times)
    assert np.ravel(both_paprs(row, 8)) == pytest.approx([power.max(), direct / length], rel=3e-5)
    assert peak_megabytes(both_paprs, row, 8) < 2.5 * power.nbytes / 1e6


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.toml", "seed = " + "[" * 5000 + "]" * 5000, "nested over 32 deep"),
        ("c.toml", "a." * 5000 + "a = 1", "nested over 32 deep"),
        ("c.json", '{"seed": ' + "[" * 5000 + "]" * 5000 + "}", "nested over 32 deep"),
        ("c.toml", "seed = " + "7" * 5000, "over 300 digits"),
        ("c.toml", "seed = 0x" + "7" * 5000, "over 300 digits"),
        ("c.json", '{"seed": ' + "7" * 5000 + "}", "over 300 digits"),
    ],
    ids=range(6),
)
def test_a_config_of_absurd_depth_or_digits_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(sim.InputError, match=f"{name}: .*{message}"):
        load_experiment(tmp_path / name)


def test_a_shaped_waveform_refuses_a_wide_span_at_once():
    grid = {"fft_size": 65536, "tones": "-20000..-19970, 19970..20000"}
    with pytest.raises(sim.InputError, match=r"spans 40001 tones.*8192"):
        sim.run({"grid": grid, "scheme": [{"type": "shaped", "max_papr": 3}], "papr": {}})
