"""Every format of recording, links without a preamble, files of bits, and `analyse`."""

import json
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile
from scipy.special import erfc

from tests.captures import FRAME, GRID, RATE, TAPS, as_int16, decoded, exported, noisy, resampled
from tests.configs import QPSK, SNC
from tests.inputs import repeated_peak_megabytes

QAM = QPSK | {"modulation": "16qam"}


def pairs(x):
    return np.c_[x.real, x.imag]


def text(path, x, line, head="", encoding="utf-8"):
    Path(path).write_text(
        head + "".join(line(n, v.real, v.imag) + "\n" for n, v in enumerate(x)), encoding
    )


WRITERS = {
    "a.ci16": lambda p, x: as_int16(x).tofile(p),
    "a.sc16": lambda p, x: as_int16(x).tofile(p),
    "a.ci8": lambda p, x: as_int16(x, 30).astype("i1").tofile(p),
    "a.cu8": lambda p, x: np.rint(pairs(x) * 30 + 127.5).astype("u1").tofile(p),
    "a.cf64": lambda p, x: x.astype(complex).tofile(p),
    "raw.txt": lambda p, x: x.tofile(p),
    "complex.npy": lambda p, x: np.save(p, x.astype(">c16")[None]),
    "int.npy": lambda p, x: np.save(p, as_int16(x)),
    "rows.npy": lambda p, x: np.save(p, pairs(x).T.copy()),
    "a.npz": lambda p, x: np.savez(p, q=x.imag, i=x.real),
    "a.mat": lambda p, x: savemat(p, {"t": np.arange(len(x)), "rx": x}),
    "iq.mat": lambda p, x: savemat(p, {"I": x.real, "Q": x.imag}),
    "a.wav": lambda p, x: wavfile.write(p, int(RATE), as_int16(x)),
    "float.wav": lambda p, x: wavfile.write(p, int(RATE * 1.5), pairs(resampled(x, 1.5))),
    "a.csv": lambda p, x: text(p, x, lambda n, i, q: f"{i:+.4f},{q:+.4f}", "I,Q    \n"),
    "rate.csv": lambda p, x: text(p, x, lambda n, i, q: f"{i},{q}", "XDelta,1.04e-6\nY\n"),
    "a.dat": lambda p, x: np.savetxt(p, pairs(x)),
    "complex.txt": lambda p, x: np.savetxt(p, x),
    "matlab.txt": lambda p, x: text(p, x, lambda n, i, q: f"{i:.4f}{q:+.4f}i"),
    "named.csv": lambda p, x: text(p, x, lambda n, i, q: f"{n / 7},{q},{i}", "time,Q (V),I (V)\n"),
    "index.csv": lambda p, x: text(p, x, lambda n, i, q: f"{n},{i},{q}", ",0,1\n"),
    "excel.txt": lambda p, x: text(
        p, x, lambda n, i, q: f"{i};{q}".replace(".", ","), "", "utf-16"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_bits(call, name):
    WRITERS[name](name, exported(call, QAM, 60, grid=GRID | {"window": 8}))
    found = decoded(call, name)
    assert (found["symbols"], found["bit_errors"], found["trusted"]) == (60, 0, True)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.wav", lambda p: wavfile.write(p, 8000, np.ones(999, "i2")), "1 channel"),
        ("a.wav", lambda p: Path(p).write_bytes(b"RIFF"), "as WAV"),
        ("a.wav", lambda p: wavfile.write(p, 8000, np.ones((999, 2), "i2")), "--sample-rate"),
        ("a.npy", lambda p: np.save(p, np.ones(999)), "one complex vector"),
        ("a.npy", lambda p: Path(p).write_bytes(b""), "cannot read"),
        ("a.mat", lambda p: savemat(p, {"a": [1j, 2], "b": [1j, 3]}), "a (1, 2), b (1, 2)"),
        ("a.txt", lambda p: Path(p).write_text("1,2\n" * 30_000 + "1,x\n"), "line 30001"),
        ("a.txt", lambda p: Path(p).write_text("1,2\n" * 30_000 + "1,2,3\n"), "line 30001"),
        ("a.txt", lambda p: Path(p).write_text("1.5\n" * 99), "only real"),
        ("a.csv", lambda p: Path(p).write_text("I\n" + "1.5\n" * 99), "only real"),
        ("a.csv", lambda p: Path(p).write_text("I,Q\nNaN,0.5\n" + "1,2\n" * 99), "line 2"),
        ("a.csv", lambda p: Path(p).write_text("Magnitude,Phase\n" + "1,2\n" * 99), "as I and Q"),
        ("a.bin", lambda p: np.full(9999, -1, "i4").tofile(p), "--format"),
        ("a.bin", lambda p: np.full(9998, -1, "i4").tofile(p), "--format"),
        ("a.cf32.gz", lambda p: Path(p).write_bytes(bytes(8000)), "unpack"),
        ("a.sigmf.gz", lambda p: Path(p).write_bytes(b"\x1f\x8b" * 4000), "archive"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(call, name, write, message):
    exported(call, symbols=1)
    write(name)
    assert message in call("decode", name, "--config", "c.toml", status=2).stderr


def test_format_overrides_the_suffix_and_an_int16_export_does_not_clip(call):
    sent = exported(call, QAM, 900)
    call("export", "c.toml", "--format", "ci16", "--symbols", 900, "--out", "y")
    whole = np.fromfile(Path("y/s.ci16").rename("a.cf32"), "<i2").reshape(-1, 2) @ [1, 1j]
    np.testing.assert_allclose(whole, sent * 0.9 * 2**15 / np.abs(sent).max(), atol=0.72)
    assert decoded(call, "a.cf32", "--format", "ci16")["bit_errors"] == 0


def sigmf(call, change=None, captures=None, **fields):
    """An export of 16-QAM as y/s.sigmf-meta, with its samples and its metadata changed."""
    sent = exported(call, QAM, 60)
    call("export", "c.toml", "--symbols", 60, "--out", "y")
    meta = json.loads(Path("y/s.sigmf-meta").read_text())
    if change:
        Path("y/s.sigmf-data").write_bytes(change(sent))
        del meta["global"]["core:sha512"]
    meta["global"] |= {key.replace("_", ":", 1): value for key, value in fields.items()}
    Path("y/s.sigmf-meta").write_text(
        json.dumps(meta | ({"captures": captures} if captures else {}))
    )
    return "y/s.sigmf-meta"


def capture(start, header=0):
    return {"core:sample_start": start, "core:header_bytes": header}


@pytest.mark.parametrize(
    ("change", "keys", "symbols", "compared"),
    [
        (
            lambda x: b"head" + x[:1001].tobytes() + b"second" + x[1001:].tobytes() + b"end",
            {"captures": [capture(0, 4), capture(1001, 6)], "core_trailing_bytes": 3},
            60,
            60,
        ),
        (lambda x: x[-37:].tobytes() + x.tobytes(), {"captures": [capture(37)]}, 60, 60),
        (None, {"captures": [capture(500)], "core_offset": 500}, 60, 60),
        (None, {"core_sample_rate": "960000"}, 60, 60),
        (None, {"core_sample_rate": "0.96 MHz"}, 60, 60),
        (lambda x: as_int16(x, 8192).tobytes(), {"core_datatype": "ci16_le"}, 60, 60),
        (lambda x: as_int16(x).byteswap().tobytes(), {"core_datatype": "ci16_be"}, 60, 60),
        (lambda x: x[:-80].tobytes(), {}, 59, 59),
        (lambda x: x[80:].tobytes(), {}, 59, 59),
        (lambda x: np.r_[x, x[-80:]].tobytes(), {}, 61, 61),
        (lambda x: np.r_[x, 0 * x[:80]].tobytes(), {}, 61, 60),
        (lambda x: np.r_[0 * x[:80], x].tobytes(), {}, 61, 60),
        (lambda x: np.r_[x, x].tobytes(), {}, 120, 120),
    ],
)
def test_sigmf_as_other_tools_write_it(call, change, keys, symbols, compared):
    found = json.loads(call("decode", sigmf(call, change, **keys), "--json").stdout)
    assert (found["symbols"], found["bits_compared"]) == (symbols, compared * 144)
    assert (found["bit_errors"], found["missed_frames"]) == (0, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"core_sample_rate": "fast"},
        {"core_sample_rate": [1]},
        {"sncsim_bits": "xyz0"},
        {"sncsim_bits": "abc"},
        {"sncsim_bits": 12},
        {"sncsim_config": "c.toml"},
        {"sncsim_oversampling": "four"},
        {"core_datatype": "rf32_le"},
        {"core_num_channels": 2},
        {"core_sha512": "00"},
    ],
)
def test_bad_sigmf_names_its_key(call, keys):
    done = call("decode", sigmf(call, **keys), status=2)
    assert next(iter(keys)).replace("_", ":", 1) in done.stderr


@pytest.mark.parametrize("kind", ["gz", "xz", "zip"])
def test_packed_sigmf_gives_its_bits(call, kind):
    sigmf(call)
    path = f"a.sigmf.{kind}"
    with zipfile.ZipFile(path, "w") if kind == "zip" else tarfile.open(path, f"w:{kind}") as file:
        for name in ("y/s.sigmf-data", "y/s.sigmf-meta"):
            (file.write if kind == "zip" else file.add)(name)
    found = json.loads(call("decode", path, "--json").stdout)
    assert (found["symbols"], found["bit_errors"]) == (60, 0)


@pytest.mark.parametrize(("options", "factor"), [((), 4), (("--oversampling", 1), 1)])
@pytest.mark.parametrize("symbols", [1, 50])
def test_a_raw_export_behind_an_amplifier_needs_no_options(call, options, factor, symbols):
    sent = exported(call, QPSK, symbols, options, amplifier={"type": "rapp", "input_backoff_db": 6})
    found = decoded(call, sent)
    assert (found["symbols"], found["bit_errors"], found["oversampling"]) == (symbols, 0, factor)


@pytest.mark.parametrize("level", [1, 1e-3, 0.9])
@pytest.mark.parametrize("symbols", [1, 40])
def test_the_level_is_found_even_from_one_symbol(call, level, symbols):
    sent = exported(call, QPSK | {"modulation": "256qam"}, symbols)
    assert decoded(call, sent * level)["bit_errors"] == 0


@pytest.mark.parametrize("scheme", [QPSK, QAM, SNC, QPSK | {"fec": {"type": "polar"}}])
@pytest.mark.parametrize("estimator", ["known", "ls"])
@pytest.mark.parametrize("length", [800, 80_000])
def test_noise_is_no_signal(call, scheme, estimator, length):
    exported(call, scheme, 1, receiver={"estimator": estimator})
    noisy(np.zeros(length), 10).astype(np.complex64).tofile("a.cf32")
    assert "no signal" in call("decode", "a.cf32", "--config", "c.toml", status=1).stderr


def test_a_weak_signal_decodes_at_the_closed_forms_error_rate(call):
    found = decoded(call, noisy(exported(call, symbols=2000), -3))
    expected = erfc((10**-0.3 * 64 / 36 / 2) ** 0.5) / 2
    assert found["ber"] == pytest.approx(expected, abs=4 * (expected / found["bits"]) ** 0.5)
    assert not found["trusted"]


def test_without_a_preamble_a_delay_or_an_offset_is_named(call):
    sent = noisy(exported(call, symbols=400), 25)
    good = decoded(call, sent)
    assert good["evm_db"] == pytest.approx(-25 - 10 * np.log10(64 / 36), abs=0.2)
    assert good["trusted"] and abs(good["frequency_offset_hz"]) < 20
    late = decoded(call, np.r_[np.zeros(37), sent])
    assert not late["trusted"] and "symbols seem to start at --skip 37" in late["doubts"]
    turning = decoded(call, sent * np.exp(2j * np.pi * 1e3 / RATE * np.arange(len(sent))))
    assert not turning["trusted"]
    assert turning["frequency_offset_hz"] == pytest.approx(1e3, abs=20)


def test_a_frame_after_a_training_symbol_is_tracked(call):
    sent = exported(call, QAM, 200, frame={"symbols": 20}, receiver={"estimator": "ls"})
    heard = noisy(sent * np.exp(2j * np.pi * 0.03 / 64 * np.arange(len(sent))), 30)
    assert decoded(call, heard * 0.01j)["bit_errors"] == 0


def test_silent_frames_are_not_blamed_on_the_evm(call):
    """Their estimated gain is 0, so they add nothing to the EVM, but half their bits are wrong."""
    sent = exported(call, symbols=120, frame={"symbols": 6}, receiver={"estimator": "ls"})
    sent[len(sent) // 2 :] = 0
    found = decoded(call, sent)
    assert found["evm_db"] < -100 and found["ber"] == pytest.approx(0.25, abs=0.02)
    doubts = "; ".join(found["doubts"])
    assert "too weak" in doubts and "too high" not in doubts


BIT_FILES = {
    "line.txt": lambda p, b: Path(p).write_text("".join(map(str, b.ravel()))),
    "column.txt": lambda p, b: np.savetxt(p, b.ravel(), "%d"),
    "floats.txt": lambda p, b: np.savetxt(p, b),
    "a.csv": lambda p, b: np.savetxt(p, b, "%d", ",", "\r\n", "sent bits", encoding="utf-16"),
    "a.npy": lambda p, b: np.save(p, b.astype(bool)),
    "a.mat": lambda p, b: savemat(p, {"bits": b.T}),
}


@pytest.mark.parametrize("name", BIT_FILES)
def test_bits_in_any_layout_give_the_count(call, name):
    exported(call, symbols=9)
    bits = np.array([list(map(int, line)) for line in Path("x/s.bits.txt").read_text().split()])
    bits[[0, 4, 8], [0, 5, -1]] ^= 1
    BIT_FILES[name](name, bits)
    found = decoded(call, "x/s.cf32", "--bits", name)
    assert (found["bit_errors"], found["bits_compared"]) == (3, 9 * 72)


def test_wrong_bits_are_refused_or_doubted_and_never_overwritten(call):
    exported(call, symbols=300)
    lines = Path("x/s.bits.txt").read_text().split()
    decode = "decode", "x/s.cf32", "--config", "c.toml", "--bits", "b.txt"
    Path("b.txt").write_text("\n".join([*lines[:4], lines[4][1:], *lines[5:]]))
    assert "line 5" in call(*decode, status=2).stderr
    Path("b.txt").write_text("\n".join(line[::-1] for line in lines))
    assert "may belong to another recording" in call(*decode).stderr
    assert "is an input" in call(*decode, "--out", "b.txt", status=2).stderr


@pytest.mark.parametrize("frame", [{}, FRAME])
@pytest.mark.long
def test_memory_does_not_grow_with_the_recording(call, frame, monkeypatch):
    monkeypatch.setattr("sim.link.receiver.sync.scanning._PART", 2**17)
    for module in ("readers", "sync.scanning"):  # with threads, the peak varies by a part
        monkeypatch.setattr(f"sim.link.receiver.{module}.prefetched", iter)

    def decode():
        """Without --json, whose list of frames this process would have to hold."""
        options = "--config", "c.toml", "--bits", "x/s.bits.txt", "--out", "bits.txt"
        assert "x/s.bits.txt: 0\n" in call("decode", "x/s.cf32", *options).stdout

    peaks = []
    for symbols in (7200, 18_000):
        exported(call, QPSK | {"modulation": "256qam"}, symbols, frame=frame)
        decode()  # compiling the kernels is slow while memory is traced
        peaks.append(1e6 * repeated_peak_megabytes(decode))
    assert peaks[1] - peaks[0] < 10_800 * 288 / 2  # half a byte for each further bit


def test_analyse_meets_the_closed_forms_for_noise(call):
    samples = noisy(np.zeros(600_000), 20).astype(np.complex64)
    samples.tofile("a.cf32")
    found, power = json.loads(call("analyse", "a.cf32", "--json").stdout), np.abs(samples) ** 2
    assert found["papr_db"] == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=1e-4)
    assert found["mean_power_db"] == pytest.approx(-20, abs=0.03)
    assert found["cubic_metric_db"] == pytest.approx((10 * np.log10(6) - 1.52) / 1.56, abs=0.06)
    assert found["occupied_share"] == pytest.approx(0.99, abs=0.002)
    at_6_db = next(row["ccdf"] for row in found["power"] if row["power_db"] == 6)
    assert at_6_db == pytest.approx(np.exp(-(10**0.6)), rel=0.04)


def test_analyse_finds_a_tone_and_draws(call):
    as_int16(np.exp(-2j * np.pi * np.arange(9000) / 8), 16384).tofile("$a.ci16")
    options = "--sample-rate", "2 MHz", "--json", "--plot", "a.svg"
    found = json.loads(call("analyse", "$a.ci16", *options).stdout)
    assert max(found["spectrum"], key=lambda row: row["psd_db"])["frequency_hz"] == -250e3
    assert (found["papr_db"], found["mean_power_db"]) == pytest.approx((0, -6.02), abs=0.01)
    assert "MHz" in Path("a.svg").read_text("utf-8")


def test_analyse_speaks_of_silence(call):
    burst = exported(call)
    np.r_[burst, 0 * burst].tofile("half.cf32")
    (0 * burst).tofile("none.cf32")
    assert not call("analyse", "x/s.cf32").stderr
    assert "is quiet" in call("analyse", "half.cf32").stderr
    assert "no signal" in call("analyse", "none.cf32", status=1).stderr


@pytest.mark.parametrize("frame", [{"symbols": 6}, FRAME])
def test_decode_ignores_the_simulated_channel_and_says_what_it_assumed(call, frame):
    """The echoes are in the capture. The configs' channels know nothing of them."""
    scheme, receiver = QPSK | {"modulation": "16qam"}, {"estimator": "lmmse"}
    sent = exported(call, scheme, frame=frame, receiver=receiver)
    echoed = noisy(np.convolve(sent, TAPS)[: len(sent)], 35)
    found = decoded(call, echoed)
    assert found["bit_errors"] == 0
    assert found["assumptions"] == {"estimator": "lmmse", "max_delay_samples": 16, "doppler_hz": 0}
    for channel in (
        {"timing_offset_samples": 9},
        {"type": "multipath", "powers_db": [0, 0], "doppler_hz": 900},
    ):
        exported(call, scheme, frame=frame, receiver=receiver, channel=channel)
        assert decoded(call, echoed) == found
    known = "heard.cf32", "--config", "c.toml"
    assert "pass --set receiver.assumed_doppler_hz=900" in call("decode", *known).stderr
    done = call("decode", *known, "--set", "receiver.assumed_doppler_hz=90")
    assert "up to 90 Hz of Doppler, whose paths span up to 16 samples" in done.stdout
    if not frame.get("preamble"):
        flat = decoded(call, echoed, "--set", "receiver.assumed_delay_samples=0")
        assert flat["ber"] > 0.05
