import numpy as np
import pytest
from scipy.special import erfc

import sim
from sim.core.tiles import to_rows, to_tiles
from sim.link.amplifiers import AMPLIFIERS
from sim.link.amplifiers.base import Nonlinearity
from sim.link.amplifiers.envelope_maps import EnvelopeMap
from sim.measure.theory import uncoded_ber
from tests import configs, reference
from tests.configs import QPSK, points

WIDE = {"fft_size": 512, "cyclic_prefix": 0, "tones": "-256..255"}


@pytest.mark.parametrize("backoff_db", [0, 3, 6])
def test_the_soft_limiter_has_bussgangs_gain_and_distortion(backoff_db):
    clip = 10 ** (backoff_db / 20)
    output = 1 - np.exp(-(clip**2))
    gain = output + np.pi**0.5 / 2 * clip * erfc(clip)
    # Without oversampling all of the distortion falls on the tones, so the EVM is all of it.
    amplifier = {"type": "soft_limiter", "input_backoff_db": backoff_db, "oversampling": 1}
    drive = configs.link(grid=WIDE, amplifier=amplifier).transmitter.calibration.shortcut
    assert drive.gain * clip == pytest.approx(gain, rel=1e-3)
    assert drive.output_backoff_db == pytest.approx(backoff_db - 10 * np.log10(output), abs=0.01)
    assert drive.energy / 512 - 1 == pytest.approx(output / gain**2 - 1, rel=0.04)


def test_the_kernel_follows_rapps_and_salehs_formulas():
    x = reference.gaussian(np.random.default_rng(0), 8, 500) * np.geomspace(1e-3, 30, 500)
    r = np.abs(x) / 1.1517**0.5
    saleh = 2.1587 * r / (1 + 1.1517 * r**2) * np.exp(4.0033j * r**2 / (1 + 9.104 * r**2))
    expected = {
        "rapp": x / (1 + np.abs(x) ** 4) ** 0.25,
        "saleh": saleh * x / np.abs(x) / (2.1587 / 2 / 1.1517**0.5),
    }
    for name, output in expected.items():
        distort = Nonlinearity(AMPLIFIERS[name](input_backoff_db=0).response)
        np.testing.assert_allclose(to_rows(distort(to_tiles(x))), output, rtol=1e-4)


def test_a_measured_table_acts_like_the_curve_it_samples(tmp_path):
    a = 10 ** (np.arange(-40, 20.1, 0.25) / 20)
    out = AMPLIFIERS["saleh"](input_backoff_db=0).response(a)
    columns = np.c_[20 * np.log10(a) - 12, 20 * np.log10(abs(out)) + 33, np.angle(out, deg=True)]
    np.savetxt(
        tmp_path / "pa.csv",
        columns,
        delimiter=",",
        header="Pin (dBm),Pout (dBm),Phase (deg)",
        comments="",
    )
    kinds = {"type": "table", "file": str(tmp_path / "pa.csv")}, {"type": "saleh"}
    table, formula = (
        configs.run(amplifier=k | {"output_backoff_db": 4}, spectrum={}).schemes[0] for k in kinds
    )
    assert table["output_backoff_db"] == pytest.approx(4, abs=1e-6)
    for key in ("input_backoff_db", "evm_db", "aclr_db"):
        assert table[key] == pytest.approx(formula[key], abs=0.02)


@pytest.mark.parametrize("oversampling", [1, 3, 8])
@pytest.mark.parametrize("domain", ["time", "frequency"])
@pytest.mark.parametrize("kind", ["soft_limiter", "rapp", "saleh"])
def test_thirty_decibels_of_backoff_change_no_curve(oversampling, domain, kind):
    schemes = QPSK | {"modulation": "16qam"}, configs.SNC
    sections = {"channel": {"domain": domain}, "ber": points(4, 6000)}
    amplifier = {"type": kind, "input_backoff_db": 30, "oversampling": oversampling}
    driven, linear = (
        configs.run(*schemes, amplifier=amplifier, **sections),
        configs.run(*schemes, **sections),
    )
    configs.assert_ber(driven.ber[0], uncoded_ber("16qam", driven.ber[0]["esn0_db"], False))
    for a, b in zip(driven.ber, linear.ber, strict=True):  # the same seed gives the same noise
        assert a["block_errors"] == pytest.approx(b["block_errors"], rel=0.005, abs=2)


def test_total_degradation_is_backoff_plus_the_loss_that_bussgang_predicts():
    amplifier = {"type": "soft_limiter", "oversampling": 1}
    sweep = {"key": "amplifier.input_backoff_db", "values": [0, 3, 20]}
    ber = points({"start": 3, "stop": 8, "step": 0.5}, 1500, target_ber=0.01)
    rows = configs.run(grid=WIDE, amplifier=amplifier, sweep=sweep, ber=ber).tables["sweep"]
    needed = 2.3263**2  # the SINR at which QPSK has a BER of 0.01
    for row in rows:
        clip = 10 ** (row["sweep_value"] / 20)
        output = 1 - np.exp(-(clip**2))
        useful = (output + np.pi**0.5 / 2 * clip * erfc(clip)) ** 2 / output
        total = row["sweep_value"] - 10 * np.log10(output * (useful - needed * (1 - useful)))
        assert row["total_degradation_db"] == pytest.approx(total, abs=0.08)
        assert row["backoff_plus_ebn0_db"] == pytest.approx(total + 4.323, abs=0.08)
    assert [row["best"] for row in rows] == [True, False, False]  # 4.2, 4.3 and 20 dB


def test_an_unreachable_output_backoff_is_refused():
    with pytest.raises(sim.InputError, match=r"output_backoff_db = 0.2 is more power.*use 1\."):
        configs.run(amplifier={"type": "saleh", "output_backoff_db": 0.2}, spectrum={})


@pytest.mark.parametrize("size", [45, 64, 96, 256, 384])
@pytest.mark.parametrize("wanted", [np.r_[-9, 4], np.r_[-20:20]])
def test_a_function_of_the_envelope_is_that_of_a_plain_transform(size, wanted):
    tones = np.r_[-14:-2, 3:15]
    values, spectrum = (
        reference.gaussian(np.random.default_rng(0), 16, 24),
        np.zeros((16, size), complex),
    )
    spectrum[:, tones] = values
    x = np.fft.ifft(spectrum) * size / 24**0.5
    mapped, saleh = EnvelopeMap(tones, size, wanted), AMPLIFIERS["saleh"](input_backoff_db=0)

    def on_tones(samples):
        return np.fft.fft(samples)[:, wanted] * 24**0.5 / size

    out = mapped.amplified(to_tiles(values), Nonlinearity(saleh.response).table)
    np.testing.assert_allclose(
        to_rows(out), on_tones(saleh.response(abs(x)) * x / abs(x)), atol=2e-5
    )
    excess, peaks = mapped.excess(to_tiles(values), 1.2)
    np.testing.assert_allclose(to_rows(excess), on_tones(x * (1 - 1.2 / abs(x)).clip(0)), atol=1e-5)
    np.testing.assert_allclose(peaks.ravel(), (abs(x) ** 2).max(axis=1), rtol=1e-5)
