"""Users' amplifiers and channels, and what every kind of user's class has in common."""

import json
import os
import sys
import textwrap
import types
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import interp1d

import sim
from sim.experiment.config import load_experiment
from sim.experiment.process_pool import process_pool
from sim.link.amplifiers import AMPLIFIERS
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.channels import CHANNELS
from sim.link.channels.base import Channel, ChannelSettings
from sim.link.plugins.fingerprint import digest
from tests import configs
from tests.configs import GRID, QPSK, assert_ber, config, points
from tests.two_workers import on_two_workers
from tests.user_parts import Gain, Limiter, stage
from tests.user_schemes import QPSK_AT_4_DB, SOURCE, Qpsk, own

QAM = QPSK | {"modulation": "16qam"}
WINDOWED = GRID | {"window": 4}


class Tube:
    def __init__(self, twist=0.0):
        self.twist = twist

    def response(self, amplitude):
        return (
            2
            * amplitude
            / (1 + amplitude**2)
            * np.exp(1j * self.twist * amplitude**2 / (1 + amplitude**2))
        )


class Hammerstein:
    """A limiter, then an echo one sample of the FFT later."""

    def amplify(self, samples):
        limited = samples / np.maximum(np.abs(samples), 1)
        return 0.8 * limited + 0.2j * np.roll(limited, 4, axis=1)


def python(source, **keys):
    return {"type": "python", "source": source} | keys


def test_a_python_amplifier_equals_the_built_in_one_of_the_same_curve():
    saleh = {"type": "saleh", "amplitude_beta": 1, "phase_alpha": 0.7, "phase_beta": 1}
    sweep = {"key": "amplifier.output_backoff_db", "values": [3, 5]}
    tables = config(QAM, grid=WINDOWED, sweep=sweep, ber=points(12, 20_000), spectrum={})
    ours = sim.run(tables | {"amplifier": saleh}, workers=1)
    theirs = on_two_workers(tables | {"amplifier": python(Tube, options={"twist": 0.7})})
    for a, b in zip(ours.ber, theirs.ber, strict=True):
        assert_ber(b, a["ber"])
    for a, b in zip(ours.schemes[:2], theirs.schemes[:2], strict=True):
        for key, tolerance in {"input_backoff_db": 1e-3, "aclr_db": 0.15, "evm_db": 0.15}.items():
            assert b[key] == pytest.approx(a[key], abs=tolerance)


def test_a_frontier_takes_a_python_amplifier_and_a_stage():
    """The stage's gain comes before the amplifier, so the power that is needed stays the same."""
    tables = config(grid=WINDOWED, frontier={"min_aclr_db": 22, "block_errors": 400})
    ours = sim.run(tables | {"amplifier": {"type": "soft_limiter"}}, workers=1)
    theirs = sim.run(
        tables | {"amplifier": python(Limiter), "stage": [stage(Gain, gain=5)]}, workers=1
    )
    (a,), (b,) = ours.tables["frontier"], theirs.tables["frontier"]
    allowed = 0.1 + a["uncertainty_db"] + b["uncertainty_db"]  # back-offs come in steps of 0.1 dB
    assert b["saturated_snr_db"] == pytest.approx(a["saturated_snr_db"], abs=allowed)


def test_an_amplifier_with_memory_works_on_the_continuous_stream(call):
    keys = python(Hammerstein, input_backoff_db=3)
    tables = config(QAM, grid=WINDOWED, amplifier=keys, frame={"symbols": 400})
    seen = sim.trace(tables, symbols=400)
    x = seen.grid.modulate(seen.sent, oversampling=4).reshape(1, -1)
    y = Hammerstein().amplify(x / (20 / 32) ** 0.5 / 10**0.15)[0]
    found, kept = seen.samples.ravel(), np.s_[160:]  # the first symbol follows another frame
    scale = np.vdot(y[kept], found[kept]) / np.vdot(y[kept], y[kept])
    assert np.abs(found - scale * y)[kept].max() < 0.02 * abs(scale)
    response = (0.8 + 0.2j * np.exp(-2j * np.pi * seen.tones / 32)) * scale
    ratios = seen.gains[0] / response
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.02)

    reported = configs.run(QAM, amplifier=keys, spectrum={"symbols": 8}, grid=WINDOWED).schemes[0]
    assert reported["output_backoff_db"] == pytest.approx(
        -10 * np.log10(np.mean(abs(y) ** 2)), abs=0.15
    )
    out = sim.amplifier(**keys)(x.reshape(400, -1)).ravel()
    assert abs(np.vdot(y, out)) / np.linalg.norm(y) / np.linalg.norm(out) > 0.9999


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lambda self, a: a[1:], r"^\[amplifier\]: Bad.response .* returned shape"),
        (lambda self, a: 1 / 0, r"^\[amplifier\]: Bad.response \(.*\) raised ZeroDivisionError"),
        (None, r"exactly one of the methods response\(amplitude\)"),
    ],
)
def test_a_fault_names_the_amplifier(response, message):
    bad = type("Bad", (), {"response": response} if response else {})
    with pytest.raises(sim.InputError, match=message):
        configs.link(amplifier=python(bad, input_backoff_db=3))


def test_a_response_on_another_scale_gets_a_warning():
    volts = type("Volts", (), {"response": lambda self, a: 12 * np.tanh(a)})
    with pytest.warns(sim.SimWarning, match="reaches an output of 12 .* take 1 for saturation"):
        configs.link(amplifier=python(volts, input_backoff_db=3))


def test_an_output_backoff_that_no_input_gives_gets_a_warning():
    """A hard limiter's output is saturated for any input."""
    hard = python(type("Hard", (), {"response": lambda self, a: np.ones_like(a)}))
    with pytest.warns(sim.SimWarning, match=r"output_backoff_db = 5\b.* 0\.00 dB"):
        configs.run(amplifier=hard | {"output_backoff_db": 5}, ber=points(9, 8))


def test_a_registered_amplifier_travels_and_its_edits_are_seen(tmp_path, monkeypatch, no_figures):
    for smoothness, simulated in ((1, 40_000), (9, 40_000), (1, 0)):
        source = f"""
        class Mine(AmplifierSettings):
            type: Literal["mine"] = "mine"

            def response(self, a):
                return a / (1 + np.minimum(a, 1e3) ** {2 * smoothness}) ** {0.5 / smoothness}
        """
        names = {"__name__": "__main__", "np": np, "Literal": Literal}
        exec(textwrap.dedent(source), names := names | {"AmplifierSettings": AmplifierSettings})
        monkeypatch.setitem(AMPLIFIERS, "mine", names["Mine"])
        tables, backoff = config(QAM, ber=points(12, 40_000)), {"input_backoff_db": 2}
        found = on_two_workers(tables | {"amplifier": {"type": "mine"} | backoff}, tmp_path)
        rapp = {"type": "rapp", "smoothness": smoothness} | backoff
        assert found.simulated == simulated
        assert_ber(found.ber[0], sim.run(tables | {"amplifier": rapp}, workers=1).ber[0]["ber"])


def registered(monkeypatch, kind):
    class Settings(ChannelSettings):
        type: Literal["mine"] = "mine"

        def build(self, grid, tones, times):
            return kind(tones)

    monkeypatch.setitem(CHANNELS, "mine", Settings)
    return {"type": "mine"}


def test_a_channel_with_only_propagate_is_applied(monkeypatch):
    class Lossy(Channel):
        def propagate(self, state, waveform):
            return waveform(0.0) * np.float32(0.1)

    channel = registered(monkeypatch, Lossy)
    with pytest.warns(sim.SimWarning, match="a propagate but no gains"):
        found = on_two_workers(config(channel=channel, ber=points(24, 40_000)))
    assert_ber(found.ber[0], QPSK_AT_4_DB)
    assert (found.schemes[0]["domain"], "theory" in found.tables) == ("time", False)
    with pytest.raises(sim.InputError, match="not be exact with type = 'mine'"):
        configs.link(channel=channel | {"domain": "frequency"})


def test_a_channel_with_only_gains_is_never_skipped(monkeypatch):
    class Flat(Channel):
        def draw(self, stream, tiles):
            return stream.gaussian(tiles, 1)

        def gains(self, state, middles=(0,)):
            return state.repeat(len(self.tones), axis=1)

    channel = registered(monkeypatch, Flat)
    found = configs.run(channel=channel, ber=points(10, 40_000))
    assert_ber(found.ber[0], 0.5 * (1 - (10 / 11) ** 0.5))
    assert "theory" not in found.tables
    with pytest.raises(sim.InputError, match="Flat has gains but no propagate"):
        configs.link(channel=channel | {"domain": "time"})


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


HOLDERS = {
    "DataFrame": lambda x: pd.DataFrame({"args": ["a", "b"], "func": [1.0, x]}),
    "Series": lambda x: pd.Series([1.0, x], index=["a", "b"]),
    "interp1d": lambda x: interp1d([0, 1], [1.0, x]),
    "SimpleNamespace": lambda x: types.SimpleNamespace(inner=types.SimpleNamespace(value=x)),
    "Polynomial": lambda x: np.polynomial.Polynomial([1, x]),
    "deque": lambda x: __import__("collections").deque([1, x]),
    "Fraction": lambda x: __import__("fractions").Fraction(x),
    "bytearray": lambda x: bytearray([int(x)]),
    "masked array": lambda x: np.ma.masked_equal([2.0, 3.0], x),
    "bound method": lambda x: np.polynomial.Polynomial([1, x]).__call__,
    "bound built-in": lambda x: {"a": x}.get,
    "slots": Slotted,
    "component": lambda x: sim.amplifier(type="rapp", smoothness=x, input_backoff_db=3),
}


@pytest.mark.parametrize("kind", HOLDERS)
def test_data_in_any_object_is_part_of_a_fingerprint(kind):
    assert digest(HOLDERS[kind](2.0)) == digest(HOLDERS[kind](2.0)) != digest(HOLDERS[kind](3.0))


def test_an_edited_table_gives_new_counts_and_an_unchanged_one_resumes(tmp_path, sncsim):
    """The table matters only at a noise that the trial does not meet. Each run is a new process."""
    source = SOURCE.replace("< 0", "< (self.table.offset[0] if noise < 0.2 > 0.1 < noise else 0)")
    source += "import pandas, scipy.stats\nQpsk.table = pandas.read_csv('t.csv')\n"
    (tmp_path / "mine.py").write_text(source + "Qpsk.unused = scipy.stats.norm(0, 1)")
    configs.write_config(tmp_path / "c.toml", config(own("mine.py:Qpsk"), ber=points(8, 8)))
    found = []
    for offset in (0, 0, 1):
        (tmp_path / "t.csv").write_text(f"name,offset\nfirst,{offset}\n")
        found.append(
            json.loads(sncsim("info", "c.toml", "--json").stdout)["schemes"][0]["fingerprint"]
        )
    assert found[0] == found[1] != found[2]


def test_the_fingerprint_of_the_example_stays_as_released():
    """It seeds the example's random numbers, and names its stored counts."""
    case = load_experiment(Path(__file__).parents[2] / "configs/own_scheme.toml").cases[0][1]
    assert (
        next(s.plugin for s in case.schemes if s.plugin).fingerprint == "7ce4c22ffe93de163e40b2af"
    )


@pytest.mark.parametrize("package", [True, False])
@pytest.mark.parametrize("source", ["lab/scheme.py:Qpsk", "lab.scheme:Qpsk"])
def test_a_class_in_a_package_works_on_two_workers(tmp_path, source, package, no_figures):
    (lab := tmp_path / "ofdm-packages" / "lab").mkdir(parents=True)
    if package:
        (lab / "__init__.py").write_text("from lab.gain import GAIN as SAME")
    late = "from .sign import SIGN; open(PIDS, 'a').write(f'{os.getpid()} '); return SIGN * GAIN"
    head = f"import os\nfrom .gain import GAIN\nPIDS = {str(tmp_path / 'pids')!r}"
    (lab / "scheme.py").write_text(head + SOURCE.replace("return self.gain", late))
    (lab / "sign.py").write_text("SIGN = 1")
    path = configs.write_config(lab.parent / "c.toml", config(own(source), ber=points(4, 40_000)))
    for gain, simulated in ((2, 40_000), (2, 0), (3, 40_000)):
        (lab / "gain.py").write_text(f"GAIN = {gain}")
        found = on_two_workers(path, tmp_path / "out")
        assert found.simulated == simulated
        assert_ber(found.ber[0], QPSK_AT_4_DB)
    assert set((tmp_path / "pids").read_text().split()) > {str(os.getpid())}
    assert not [
        name for name in sys.modules if name.partition(".")[0] in ("lab", "sncsim_user_lab")
    ]


def test_an_importable_package_travels_too(tmp_path, monkeypatch):
    process_pool(1).submit(bool, 1).result()  # it starts without this path
    (lab := tmp_path / "ofdm-packages" / "lab2").mkdir(parents=True)
    (lab / "gain.py").write_text("GAIN = 2")
    source = SOURCE.replace("return self.gain", "return gain.GAIN")
    (lab / "scheme.py").write_text("from . import gain" + source)
    monkeypatch.syspath_prepend(lab.parent)
    found = on_two_workers(config(own("lab2.scheme:Qpsk"), ber=points(4, 40_000)))
    assert_ber(found.ber[0], QPSK_AT_4_DB)


def test_a_result_that_cannot_become_an_array_names_the_method():
    class Lazy:
        def __array__(self, *_, **__):
            raise RuntimeError("it needs a gradient:\ndetach it")

    lazy = type("Mine", (Qpsk,), {"transmit": lambda self, bits: Lazy()})
    message = r"^scheme 'Mine': Mine.transmit \(.*\) raised RuntimeError: .*gradient: detach it$"
    with pytest.raises(sim.InputError, match=message):
        configs.link(own(lazy))
