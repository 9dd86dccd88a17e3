import json

import numpy as np
import pytest

from tests import configs
from tests.amplifiers import late, noise, with_memory

AMPLIFIED = configs.config(
    grid=configs.GRID | {"spacing_hz": 15e3}, amplifier={"type": "rapp", "input_backoff_db": 6}
)


@pytest.fixture
def captures(tmp_path):
    """As OpenDPD's files are written."""
    x = noise(5000)
    for name, samples in (("in.csv", x), ("out.csv", 2 * late(with_memory(x), 12)[:4500])):
        pairs = np.c_[samples.real, samples.imag]
        np.savetxt(tmp_path / name, pairs, delimiter=",", header="I,Q", comments="")
    return "in.csv", "out.csv"


def test_fit_reports_draws_and_saves_a_model_that_a_config_takes(captures, call, tmp_path):
    outputs = "--save", "amp.json", "--plot", "fit.svg"
    shown = call("fit", *captures, "--sample-rate", "80 MHz", *outputs).stdout
    found = json.loads(call("fit", *captures, "--json").stdout)
    assert found["nmse_db"] < -45 < found["memoryless_nmse_db"]
    assert f"{found['nmse_db']:.1f} dB for the model" in shown
    assert f"{found['memoryless_nmse_db']:.1f} dB for a memoryless table" in shown
    assert "AM/PM" in (tmp_path / "fit.svg").read_text("utf-8")
    amplifier = {"type": "captured", "file": "amp.json", "input_backoff_db": 14}
    tables = configs.config(grid=configs.GRID | {"spacing_hz": 625e3}, amplifier=amplifier)
    configs.write_config(tmp_path / "c.toml", tables)
    assert "amplifier's distortion" in call("export", "c.toml", "--out", "x").stdout
    (tmp_path / "amp.json").unlink()
    assert json.loads(call("decode", "x/QPSK.sigmf-meta", "--json").stdout)["bit_errors"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["out.csv", "in.csv"], "look swapped"),
        (["in.csv", "none.csv"], "no recording at none.csv"),
        (["in.csv", "out.csv", "--save", "a.json"], "pass --sample-rate"),
        (["in.csv", "out.csv", "--sample-rate", 1e6, "--save", "in.csv", "--force"], "in.csv"),
        (["in.csv", "out.csv", "--plot", "a.bmp"], "png"),
        (["in.csv", "out.csv", "--force"], "does nothing"),
    ],
)
def test_fit_refuses_before_it_writes(captures, call, tmp_path, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in call("fit", *words, status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_export_before_a_plain_amplifier_is_the_clean_signal_at_its_backoff(call, tmp_path):
    configs.write_config(tmp_path / "c.toml", AMPLIFIED | {"iq_imbalance": {"gain_db": 2}})
    configs.write_config(tmp_path / "clean.toml", configs.config(grid=AMPLIFIED["grid"]))
    call("export", "c.toml", "--before-amplifier", "--format", "cf32", "--out", "a")
    call("export", "clean.toml", "--oversampling", 4, "--format", "cf32", "--out", "b")
    fed, clean = (np.fromfile(tmp_path / name / "QPSK.cf32", np.complex64) for name in "ab")
    assert fed == pytest.approx(clean * 10 ** (-6 / 20), abs=2e-3)
    said = call("export", "c.toml", "--before-amplifier", "--format", "ci16", "--out", "c").stdout
    whole = np.fromfile(tmp_path / "c/QPSK.ci16", "<i2").astype(np.float32).view(np.complex64)
    assert whole / float(said.split("magnitude of ")[1].split()[0]) == pytest.approx(fed, abs=1e-4)
    refused = call("export", "clean.toml", "--before-amplifier", status=2)
    assert "needs an [amplifier]" in refused.stderr
