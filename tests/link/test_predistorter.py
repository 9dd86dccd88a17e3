import numpy as np
import pytest

import sim
from tests import configs
from tests.amplifiers import band_powers, nmse_db, noise, rapp, with_memory

GRID = {"fft_size": 32, "cyclic_prefix": 8, "window": 8, "tones": "-10..-1, 1..10"}
INVERSE = {"type": "inverse"}


class Delaying:
    """It has no curve to ask for: only its output shows what it does."""

    def amplify(self, samples):
        return np.roll(with_memory(samples), 3, axis=1)


class OwnRapp:
    def response(self, amplitude):
        return rapp(amplitude, 3)


@pytest.mark.parametrize(
    ("smoothness", "keys", "ceiling"),
    [(3, {}, 0.98), (3, {"ceiling": 0.8}, 0.8), (1, {}, 2 / 5**0.5), (3, {"max_input": 1}, 0.891)],
)
def test_the_inverse_makes_a_limiter_at_its_ceiling_from_a_bounded_input(smoothness, keys, ceiling):
    x = noise(4000, rms=1)
    amplifier = sim.amplifier(type="rapp", smoothness=smoothness, output_backoff_db=4)
    predistorter = sim.predistorter(amplifier, x, **INVERSE | keys)
    output = rapp(fed := predistorter(x), smoothness)
    drive = np.abs(output / x).max()
    assert predistorter.ceiling == pytest.approx(ceiling, abs=1e-3)
    assert output == pytest.approx(x * np.minimum(drive, ceiling / np.abs(x)), abs=2e-3)
    assert np.abs(fed).max() <= keys.get("max_input", 2) * (1 + 1e-6)
    assert -10 * np.log10(np.mean(np.abs(output) ** 2)) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("kind", ["inverse", "polynomial"])
@pytest.mark.parametrize("key", ["input_backoff_db", "output_backoff_db"])
def test_a_link_keeps_its_backoff_and_loses_a_tubes_distortion(kind, key):
    sections = {"grid": GRID, "amplifier": {"type": "saleh", key: 15}, "spectrum": {"symbols": 200}}
    keys = {"type": kind} | ({"memory_samples": 0} if kind == "polynomial" else {})
    (plain,), (found,) = (
        configs.run(**sections, **k).schemes for k in ({}, {"predistorter": keys})
    )
    assert found[key] == pytest.approx(15, abs=0.03)
    assert found["evm_db"] < min(plain["evm_db"] - 15, -40)


@pytest.mark.parametrize("kind", ["inverse", "polynomial"])
def test_a_users_curve_is_predistorted_like_the_formula_that_it_follows(kind):
    sections = {"grid": GRID, "predistorter": {"type": kind}, "spectrum": {"symbols": 200}}
    own, formula = (
        configs.run(amplifier=keys | {"output_backoff_db": 7}, **sections).schemes[0]
        for keys in ({"type": "python", "source": OwnRapp}, {"type": "rapp", "smoothness": 3})
    )
    assert own["evm_db"] == pytest.approx(formula["evm_db"], abs=0.2)


def test_the_amplifier_also_meets_what_lies_between_the_predistorters_samples():
    """On their shared samples alone, the two would be a soft limiter."""

    def evm(amplifier, **more):
        amplifier = amplifier | {"output_backoff_db": 9, "oversampling": 2}
        wide = {"fft_size": 32, "tones": "-15..15", "window": 4}
        sections = {"grid": wide, "spectrum": {"symbols": 400, "channel_width_tones": 9}}
        return configs.run(amplifier=amplifier, **sections, **more).schemes[0]["evm_db"]

    real = evm({"type": "saleh", "phase_alpha": 40}, predistorter=INVERSE | {"oversampling": 2})
    assert real > evm({"type": "soft_limiter"}) + 6


def test_the_polynomial_learns_an_amplifier_with_memory_and_delay_from_its_output():
    amplifier = sim.amplifier(type="python", source=Delaying, output_backoff_db=14)
    predistorter = sim.predistorter(amplifier, noise(8192), type="polynomial", memory_samples=4)
    x = noise(8192, seed=2)
    plain, linear = with_memory(x * 0.2 / 0.35), with_memory(predistorter(x))

    def leakage_db(y):
        own, adjacent = band_powers(y[50:], 100, (-9, 9), (12, 30))
        return 10 * np.log10(adjacent / own)

    assert leakage_db(linear) < min(leakage_db(plain) - 15, -50)
    assert nmse_db(linear[50:], x[50:] * 10 ** (-14 / 20) / 0.35) < -35


def test_an_input_backoff_that_the_bounded_input_cannot_reach_is_said():
    amplifier = {"type": "soft_limiter", "input_backoff_db": -3}
    with pytest.warns(sim.SimWarning, match="cannot reach input_backoff_db = -3"):
        found = configs.run(amplifier=amplifier, predistorter=INVERSE, ber=configs.points(9, 8))
    assert 0.17 < found.schemes[0]["input_backoff_db"] < 0.3  # 0.98 of saturation throughout


@pytest.mark.parametrize(
    ("amplifier", "keys", "message"),
    [
        (None, INVERSE, r"needs an \[amplifier\]"),
        ({"type": "python", "source": Delaying}, INVERSE, "use type = 'polynomial'"),
        ({"type": "rapp"}, INVERSE | {"degree": 3}, "only for type = 'polynomial'"),
        ({"type": "rapp"}, INVERSE | {"ceiling": 0.5}, "more power than this amplifier gives"),
        ({"type": "rapp"}, {}, "type is missing"),
    ],
)
def test_a_predistorter_that_cannot_work_is_refused(amplifier, keys, message):
    amplifier = amplifier and amplifier | {"output_backoff_db": 5}
    with pytest.raises(sim.InputError, match=message):
        configs.run(amplifier=amplifier, predistorter=keys, ber=configs.points(9, 8))


@pytest.mark.parametrize(
    ("model", "saturating", "saturated", "at_half"),
    [  # from the polynomials of TR 38.803, summed by hand at 0.5 and near their peaks
        ("GaAs-2GHz", 1.0, 0.801, 0.478),
        ("gan_2ghz", 0.95, 0.733, 0.461),
        ("CMOS 28GHz", 0.96, 0.588, 0.470),
        ("GaN-28GHz", 1.0, 0.718, 0.483),
    ],
)
def test_a_published_polynomial_holds_past_its_data(model, saturating, saturated, at_half):
    curve = sim.amplifier(type="published", model=model, input_backoff_db=0).settings.response
    assert abs(curve(np.array([0.5 / saturating]))[0]) == pytest.approx(
        at_half / saturated, abs=0.01
    )
    assert np.abs(curve(np.geomspace(1, 100, 50))).min() > 0.96
    assert np.abs(curve(np.linspace(0, 100, 10**4))).max() <= 1 + 1e-9


def test_the_handset_amplifier_gives_its_output_in_dbm():
    amplifier = {"type": "published", "model": "R4-163314", "input_backoff_db": 28.5}
    (found,) = configs.run(amplifier=amplifier, ber=configs.points(9, 8)).schemes
    assert found["output_dbm"] == pytest.approx(1.633, abs=0.05)  # its table's row for -25 dBm
