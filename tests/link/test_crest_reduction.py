import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows, to_tiles
from sim.link.transmitter.peak_limiter import PeakLimiter
from tests import configs, user_parts, user_schemes
from tests.configs import QPSK, SNC

GRID = {"fft_size": 32, "cyclic_prefix": 8, "window": 6, "tones": "-10..-1, 1..10"}
RAPP = {"type": "rapp", "smoothness": 3, "output_backoff_db": 3}


def values(count, tones, seed=1):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((count, tones)))


@pytest.mark.parametrize("size", [64, 60])
def test_it_reaches_the_optimum_that_projected_gradient_descent_finds(size):
    tones = np.fft.fftfreq(size, 1 / size)
    in_mask = (np.abs(tones) > 1) & (np.abs(tones) < 9)
    weights = np.where(in_mask, 1, np.where(np.abs(tones) < 2, 20.0, 6.0))
    wanted = values(8, size) * in_mask / in_mask.sum() ** 0.5
    best = start = np.fft.ifft(wanted, norm="forward")

    def errors(z):
        return np.fft.fft(z, norm="forward") - wanted

    for _ in range(2000):
        best = best - np.fft.ifft(weights * errors(best), norm="forward") / weights.max()
        best *= 0.8 / np.maximum(np.abs(best), 0.8)
    found = to_rows(PeakLimiter(weights, in_mask)(to_tiles(start), 0.8))
    assert np.abs(found).max() <= 0.8 * (1 + 1e-6)
    costs = [np.sum(weights * np.abs(errors(z)) ** 2) for z in (found, best)]
    assert costs[0] == pytest.approx(costs[1], rel=2e-3)


@settings(max_examples=8)
@given(st.floats(-10, 4), st.sampled_from([2, 3, 4]), st.integers(0, 8))
def test_no_sample_is_over_the_level_even_where_symbols_cross_fade(ratio_db, factor, window):
    grid = sim.Grid(**GRID | {"window": window})
    sent = grid.modulate(values(40, 20), oversampling=factor)
    reduced = sim.crest_reduction(grid, clip_ratio_db=ratio_db, weights=[[0, 5]])(sent)
    windows = np.s_[:, 8 * factor :]
    assert np.abs(reduced).max() <= np.abs(reduced[windows]).max() * (1 + 1e-5)
    assert np.mean(np.abs(reduced[windows]) ** 2) == pytest.approx(20 / 32, rel=1e-3)
    peaks = np.abs(reduced[windows]).max(axis=1)  # clipped symbols all end at one level
    assert np.median(peaks) == pytest.approx(peaks.max(), rel=1e-4)


@pytest.mark.parametrize(
    ("scheme", "ratio_db"),
    [(QPSK, 3), (QPSK, -4), (SNC, -9), ({"type": "python", "source": user_schemes.SoftQpsk}, 0)],
)
def test_without_limits_every_tone_outside_the_mask_is_50_db_down(scheme, ratio_db):
    tables = configs.config(scheme, grid=GRID, crest_reduction={"clip_ratio_db": ratio_db})
    seen = sim.trace(tables, symbols=600)
    powers = np.mean(np.abs(np.fft.fft(seen.samples[:, 32:])) ** 2, axis=0)
    depth = 10 * np.log10(powers[seen.tones].mean() / np.delete(powers, seen.tones).max())
    assert 50 <= depth < 55  # more would be paid for with distortion
    envelope = np.abs(seen.samples[:, 32:]) ** 2
    assert 10 * np.log10(envelope.max() / envelope.mean()) < max(ratio_db + 2.2, 4)


@pytest.mark.parametrize("frame", [{}, {"preamble": True}])
def test_known_symbols_keep_the_level_and_give_the_datas_gain(frame):
    link = configs.link(
        grid=GRID,
        crest_reduction={"clip_ratio_db": -2},
        frame=frame | {"symbols": 4},
        receiver={"estimator": "ls"},
    )
    sender, known = link.transmitter, link.frame.overhead
    sent = sender.frames(sender.draw(Stream(1), 20))
    samples = to_rows(sender.samples(sent, Stream(1), 4)).reshape(20, -1, 8, 160)
    assert np.abs(samples[:, :known]).max() <= np.abs(samples[:, known:]).max() * (1 + 1e-5)
    gains = link.grid.demodulate(samples) / to_rows(sent).reshape(20, -1, 8, 20)
    assert gains[:, :known].mean() == pytest.approx(gains[:, known:].mean(), rel=0.03)


def test_the_soft_bits_foresee_the_errors_that_the_distortion_makes():
    scheme = QPSK | {"modulation": "16qam", "fec": {"type": "polar"}}
    link = configs.link(scheme, grid=GRID, crest_reduction={"clip_ratio_db": 0})
    data = link.transmitter.draw(Stream(2), 200)
    soft = link.scheme.inner.soft_bits(*configs.observed(link, data, Stream(3), 1e-3), 1e-3)
    sent = link.scheme.inner.payload.unpack(link.scheme.channel_bits(data))
    wrong = np.sum((soft.swapaxes(1, 2).reshape(sent.shape) < 0) != sent)
    assert wrong > 2000
    assert np.sum(1 / (1 + np.exp(np.abs(soft).clip(max=50)))) == pytest.approx(wrong, rel=0.25)


def test_the_shortcut_on_tones_gives_what_the_stream_of_samples_gives():
    sections = {
        "grid": GRID,
        "crest_reduction": {"clip_ratio_db": 1},
        "predistorter": {"type": "inverse"},
        "iq_imbalance": {"gain_db": 1},
        "amplifier": RAPP,
        "receiver": {"estimator": "ls"},
    }
    idle = [user_parts.stage(user_parts.Gain, "antenna", 4, gain=1)]
    short, full = configs.link(**sections), configs.link(**sections, stage=idle)
    assert (short.in_time, full.in_time) == (False, True)
    data = short.transmitter.draw(Stream(1), 4)
    a, b = (configs.tracked(each, data, Stream(2), 1e-12) for each in (short, full))
    assert np.abs(a.signal - b.signal).max() < 0.02
    assert np.abs(a.gains - b.gains).max() < 0.02


def test_a_schemes_own_table_replaces_the_section_and_changes_no_other_scheme():
    own = QPSK | {"name": "Own", "crest_reduction": {"clip_ratio_db": 1}}
    measure = {"grid": GRID, "papr": {"symbols": 200}, "ber": configs.points(6, 200)}
    both = configs.run(QPSK, own, **measure)
    plain, section = (
        configs.run(**measure),
        configs.run(**measure, crest_reduction=own["crest_reduction"]),
    )
    assert [row["bit_errors"] for row in both.ber] == [
        r.ber[0]["bit_errors"] for r in (plain, section)
    ]
    assert both.schemes[1]["papr_max_db"] == section.schemes[0]["papr_max_db"] < 5
    assert "clip_ratio_db" not in both.schemes[0]
    assert sim.run(both.summary["config"], workers=1).ber == both.ber


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"crest_reduction": {"weights": [[0, 5]]}}, "weights hold for one clip_ratio_db"),
        (
            {"crest_reduction": {"clip_ratio_db": 0, "weights": [[3, 5], [1, 2]]}},
            "lowest tone first",
        ),
        ({"crest_reduction": {"clip_ratio_db": 0, "weights": [[0, 0]]}}, "weights has 0"),
        ({"crest_reduction": {"clip_ratio_db": 0, "oversampling": 1}}, "oversampling = 1"),
        ({"crest_reduction": {"clip_ratio_db": 0}, "papr": {"method": "exact"}}, "changes"),
    ],
)
def test_bad_keys_are_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        configs.run(SNC, **{"papr": {}} | sections)
