"""Recordings laid out as recorders write them, each built here from its format's description."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

import sim
from sim.files.recordings.formats import open_recording
from tests.inputs import text_file, warning

PAIRS = np.random.default_rng(0).integers(-9000, 9000, (1500, 2)).astype("<i2")
SAMPLES = PAIRS @ [1, 1j] / 2**15
BYTES = PAIRS.tobytes()


def read(path, content=None, *said, kind=None):
    if content is not None:
        path.write_bytes(content)
    with warning(*said), open_recording(path, kind) as recording:
        return recording.read(0, recording.samples), recording.rate


def chunk(name, data, size=None):
    return name + struct.pack("<I", len(data) if size is None else size) + data


def wav(*chunks, width=2):
    form = struct.pack("<HHIIHH", 1, 2, 12_000, 24_000 * width, 2 * width, 8 * width)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", form) + b"".join(chunks))


@given(st.lists(st.integers(1, 1499), max_size=6, unique=True), st.integers(0, 1400))
def test_a_wav_in_many_chunks_is_read_whole(tmp_path_factory, cuts, start):
    path = tmp_path_factory.mktemp("wav") / "kiwi.wav"
    parts = np.split(PAIRS, sorted(cuts))
    content = wav(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", p.tobytes()) for p in parts))
    samples, rate = read(path, content)
    assert np.array_equal(samples, SAMPLES) and rate == 12_000
    with open_recording(path) as recording:
        assert np.array_equal(recording.read(start, 100), SAMPLES[start : start + 100])


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (chunk(b"data", BYTES, 0), ["states 0 bytes"]),
        (chunk(b"data", BYTES, 400), ["states 400 bytes"]),
        (chunk(b"data", BYTES, 0xFFFFFFFF), ["holds 6000"]),
        (chunk(b"data", BYTES + b"\1", 9000), ["holds 6001", "cut within a sample"]),
        (chunk(b"data", BYTES) + chunk(b"LIST", b"INFO"), []),
    ],
    ids=["none", "too few", "unknown", "cut", "right"],
)
def test_a_wav_is_read_whole_whatever_length_it_states(tmp_path, data, said):
    assert np.array_equal(read(tmp_path / "a.wav", wav(data), *said)[0], SAMPLES)


def test_24_bit_wav_is_what_scipy_reads(tmp_path):
    wide = (PAIRS.astype("<i4") * 251).view("u1").reshape(-1, 4)[:, :3]
    samples, _ = read(path := tmp_path / "a.wav", wav(chunk(b"data", wide.tobytes()), width=3))
    assert np.array_equal(samples, wavfile.read(path)[1] @ [1, 1j] / 2**31)


def test_unsigned_bytes_have_their_formats_zero(tmp_path):
    pairs = np.array([[128, 192], [64, 128]], "u1")
    wavfile.write(tmp_path / "a.wav", 8000, pairs)
    pairs.tofile(tmp_path / "a.sigmf-data")
    fields = {"core:datatype": "cu8", "core:version": "1.0.0"}
    meta = json.dumps({"global": fields, "captures": [], "annotations": []}).encode()
    assert read(tmp_path / "a.wav")[0].tolist() == [0.5j, -0.5]
    assert read(tmp_path / "a.sigmf-meta", meta)[0].tolist() == [0.5j, -0.5]
    assert read(tmp_path / "rtl.cu8", bytes([127, 128]))[0] == (-1 + 1j) / 256


def sdriq(bits, data):
    head = struct.pack("<IQQII", 2_000_000, 433_000_000, 1_700_000_000, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + data


HEADED = {
    "a.wv": b"{TYPE: SMU-WV,0}{CLOCK: 2e6}{SAMPLES: 1500}{WAVEFORM-6001:#" + BYTES + b"}",
    "a.sdriq": sdriq(16, BYTES),
    "renamed.bin": sdriq(24, (PAIRS.astype("<i4") << 8).tobytes()),
}


@pytest.mark.parametrize("name", HEADED)
def test_a_header_gives_the_rate_and_is_never_read_as_samples(tmp_path, name):
    samples, rate = read(tmp_path / name, HEADED[name])
    assert np.array_equal(samples, SAMPLES) and rate == 2e6
    with pytest.raises(sim.InputError, match=r"--format ci16: .* header"):
        read(tmp_path / name, kind="ci16")


@pytest.mark.parametrize("kind", [None, "cf32"])
def test_gnu_radios_file_meta_sink_is_refused_as_having_headers(kind):
    with pytest.raises(sim.InputError, match="File Meta Sink"):
        read(Path(__file__).with_name("file_meta_sink.dat"), kind=kind)


def test_xdelta_gives_the_rate(tmp_path):
    savemat(tmp_path / "a.mat", {"Y": SAMPLES[:, None], "XDelta": 2.5e-7, "XStart": 0.0})
    assert read(tmp_path / "a.mat")[1] == pytest.approx(4e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time (s),Amplitude (V)¶0,0.5¶1e-6,0.25", "line 1: 'Time .s.' is an axis"),
        ('I,Q¶"-3,568",-589¶12,40', "line 2: the comma in -3,568"),
        ("I,Q¶NaN,5¶1,2¶3,4", "line 2"),
        ("NaN,NaN¶1,2¶3,4", "line 1"),
    ],
)
def test_text_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(sim.InputError, match=message):
        read(text_file(tmp_path, text))


@pytest.mark.parametrize(("rms", "said"), [(93, "clipped: 17%"), (30, "")])
def test_clipping_is_named(tmp_path, rms, said):
    """A Gaussian passes 1.37 standard deviations 17% of the time."""
    values = np.random.default_rng(1).normal(0, rms, 200_000).round().clip(-128, 127)
    assert len(read(tmp_path / "a.ci8", values.astype("i1").tobytes(), said)[0]) == 100_000
