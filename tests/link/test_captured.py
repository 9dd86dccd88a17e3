import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sim
from sim.link.amplifiers.fitting.least_squares import ALL_TERMS
from sim.link.amplifiers.memory_polynomial import MemoryPolynomial, margins, term_values
from tests import configs
from tests.amplifiers import RATE, late, nmse_db, noise, rapp, with_memory

GRID = {"fft_size": 64, "cyclic_prefix": 16, "window": 8, "tones": "-24..24"}


def captured(x, delay=37.3):
    """In other units, late, and with noise 55 dB down."""
    y = late(with_memory(x), delay)
    return 40j * (y + noise(len(y), 9, 1, 10 ** (-55 / 20) * y.std()))


@pytest.fixture(scope="module")
def model():
    x = noise(12_000)
    return sim.fit_amplifier(x, captured(x)[:11_000], sample_rate_hz=RATE)


def test_the_kernel_sums_the_terms_that_the_fit_solves_for():
    x, weights = noise(9001, rms=0.5), noise(len(ALL_TERMS), share=1, rms=0.1)
    wanted = weights @ term_values(ALL_TERMS, np.pad(x, margins(ALL_TERMS), "wrap"), 0.3)
    assert nmse_db(MemoryPolynomial(ALL_TERMS, weights, 0.3)(x[None])[0], wanted) < -70


def test_it_predicts_new_samples_in_the_captures_units_and_timing(model):
    x = noise(6000, seed=2, rms=0.3)
    assert nmse_db(model.predict(x)[100:-100], captured(x)[100:-100]) < -45
    assert -55.5 < model.nmse_db < -45  # it cannot foresee the noise
    assert model.memoryless_nmse_db > -35
    assert model.delay_samples == pytest.approx(37.3, abs=0.45)  # its filters add a little
    assert model.gain_db == pytest.approx(20 * np.log10(captured(x).std() / x.std()), abs=0.3)


@pytest.mark.parametrize("delay", [-700.25, 3000.4])
def test_a_memoryless_amplifier_gets_its_exact_delay_and_a_small_model(delay):
    x = noise(8000)
    y = late(rapp(x, 1.5), delay) + noise(8000, 9, 1, 3e-3)
    found = sim.fit_amplifier(np.c_[x.real, x.imag][:6000], y)
    assert found.delay_samples == pytest.approx(delay, abs=0.02)
    assert found.terms < 100


def test_a_burst_in_long_silence_is_fitted():
    x = np.r_[np.zeros(90_000), noise(6000), np.zeros(200_000)]
    found = sim.fit_amplifier(x, np.roll(rapp(x, 1.5), 11))
    assert (found.delay_samples, found.nmse_db < -45) == (11, True)


def test_past_its_data_it_holds_and_says_by_how_much(model):
    x = noise(12_000)
    with pytest.warns(
        sim.SimWarning, match="stronger .* 20.0 dB at its peak.* 20.0 dB in its mean"
    ):
        assert np.abs(model.predict(10 * x)).max() <= np.abs(captured(x)).max() * 1.001
    with pytest.warns(sim.SimWarning, match=r"wider .* (2\.9|3\.0)\d times"):
        wide = model.predict(noise(8000, share=0.6, rms=0.25))
    assert 0.5 < wide.std() / (40 * 0.25) < 1.5


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (lambda x: (captured(x), x), "look swapped"),
        (lambda x: (x, captured(noise(len(x), seed=5))), "unrelated"),
        (lambda x: (x, captured(x).conj()), "exchange I and Q"),
        (lambda x: (x, 0 * x), "unrelated"),
        (lambda x: (x[:500], x), "only 500 samples"),
        (lambda x: (x, np.r_[x, np.nan]), "NaN"),
        (lambda x: (x.reshape(4, -1), x), "one vector"),
    ],
)
def test_captures_that_are_no_input_and_output_are_refused(pair, message):
    with pytest.raises(sim.InputError, match=message):
        sim.fit_amplifier(*pair(noise(6000)))


@pytest.mark.parametrize("factor", [4, 6, 16])
def test_a_link_runs_the_model_at_the_captures_rate(model, factor):
    """The same echo spans fewer of a narrower signal's samples, and so tilts its tones less."""
    grid = GRID | {"spacing_hz": RATE / 64 / factor}
    amplifier = {"type": "captured", "model": model, "input_backoff_db": 22}
    link = configs.link(grid=grid, amplifier=amplifier)
    gain = link.transmitter.calibration.disturbance.gain
    taps = np.convolve([1, 0.15j, -0.05], [1, -0.2 + 0.1j])
    wanted = np.abs(np.polyval(taps, np.exp(2j * np.pi * link.grid.tones / 64 / factor)))
    assert np.abs(gain) / np.abs(gain).mean() == pytest.approx(wanted / wanted.mean(), abs=0.004)


def test_a_saved_model_and_the_recordings_give_one_run_that_needs_neither(model, tmp_path):
    x = noise(12_000).astype(np.complex64)
    x.tofile(tmp_path / "in.cf32"), np.save(tmp_path / "out.npy", captured(x)[:11_000])
    model.save(tmp_path / "model.json")
    files = {"input_file": tmp_path / "in.cf32", "output_file": tmp_path / "out.npy"}
    sources = files | {"sample_rate_hz": "80 MHz"}, {"file": tmp_path / "model.json"}
    sections = {"grid": GRID | {"spacing_hz": 312.5e3}, "spectrum": {"symbols": 100}}
    first, second = (
        configs.run(amplifier={"type": "captured", "output_backoff_db": 12} | each, **sections)
        for each in sources
    )
    assert first.schemes[0]["aclr_db"] == pytest.approx(second.schemes[0]["aclr_db"], abs=0.05)
    assert first.schemes[0]["output_backoff_db"] == pytest.approx(12, abs=0.01)
    stored = json.dumps(first.summary["config"])
    assert str(tmp_path) not in stored
    assert sim.run(json.loads(stored), workers=1).schemes == first.schemes


@pytest.mark.parametrize(
    ("spacing", "keys", "message"),
    [
        (500e3, {}, r"wider .* 1\.5\d times"),
        (312.5e3, {"input_backoff_db": 3}, r"stronger than the capture by \d\.\d dB at its peak"),
        (312.5e3, {"input_backoff_db": 3, "memory": False}, "stronger than the capture"),
        (100, {}, "memory = false is used"),
    ],
)
def test_a_link_beyond_the_captures_gets_a_warning(model, spacing, keys, message):
    amplifier = {"type": "captured", "model": model, "input_backoff_db": 20} | keys
    with pytest.warns(sim.SimWarning, match=message):
        configs.run(
            grid=GRID | {"spacing_hz": spacing}, amplifier=amplifier, ber=configs.points(9, 8)
        )


@pytest.mark.parametrize(
    ("grid", "keys", "message"),
    [
        ({}, {}, "needs the tone spacing"),
        ({"spacing_hz": 2e6}, {}, "1.23 times what a sample rate"),
        ({"spacing_hz": 3e5}, {"sample_rate_hz": 1e6}, "was fitted at 8e.07"),
        ({"spacing_hz": 3e5}, {"model": None, "input_file": "a.csv"}, "has input_file: give"),
        ({"spacing_hz": 3e5}, {"model": None, "file": __file__}, "not valid JSON"),
    ],
)
def test_a_link_that_the_captures_cannot_serve_is_refused(model, grid, keys, message):
    amplifier = {"type": "captured", "model": model, "input_backoff_db": 20} | keys
    with pytest.raises(sim.InputError, match=message):
        configs.link(grid=GRID | grid, amplifier=amplifier)


def test_a_fitted_models_predistorter_also_straightens_the_real_amplifier():
    x = noise(12_000, rms=0.25)
    fitted = sim.fit_amplifier(x, lfilter([3], 1, with_memory(x)))
    wanted = noise(6000, seed=3, rms=0.2)
    fed = sim.predistorter(fitted, x, type="polynomial", ceiling=0.9, memory_samples=4)(wanted)

    def error_db(y):
        ideal, y = late(wanted, fitted.delay_samples)[50:-50], y[50:-50]
        return nmse_db(y / np.vdot(ideal, y) * np.vdot(ideal, ideal), ideal)

    assert error_db(with_memory(fed)) < min(error_db(with_memory(wanted)) - 15, -42)
