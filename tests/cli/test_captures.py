"""Exports with a preamble come back from the air with no hints."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sim
from tests import configs
from tests.captures import (
    FRAME,
    GRID,
    RATE,
    SPAN,
    as_int16,
    decoded,
    exported,
    noisy,
    on_air,
    resampled,
)
from tests.configs import QPSK, SNC
from tests.inputs import HANG_SECONDS

SHAPED = {"type": "shaped", "max_papr": 2, "channel_bits": 36, "fec": {"type": "polar"}}
TRIO = pytest.mark.parametrize("scheme", [SNC | {"m": 5}, SHAPED, QPSK], ids=lambda s: s["type"])
QAM = QPSK | {"modulation": "16qam"}
COMPANDED = {
    "type": "python",
    "source": f"{Path(__file__).parents[2]}/configs/companded.py:Companded",
    "options": {"mu": 4},
}
GNU_RADIO = """
import numpy as np
from gnuradio import blocks, channels, gr
sent = np.r_[np.zeros(3217), np.fromfile("x/s.cf32", np.complex64), np.zeros(500)]
model = channels.channel_model(10 ** (-22 / 20), 1.37 / 64, 1 + 40e-6, [0.9, 0, 0.35j, -0.25], 1)
graph, sink = gr.top_block(), blocks.file_sink(gr.sizeof_short, "heard.ci16")
source = blocks.vector_source_c(sent.tolist())
graph.connect(source, model, blocks.complex_to_interleaved_short(False, 4000), sink)
graph.run()
sink.close()
"""


def outcome(found):
    return found["symbols"], found["bit_errors"], found["missed_frames"], found["trusted"]


@TRIO
def test_an_export_comes_back_through_a_numpy_channel(call, scheme):
    as_int16(on_air(exported(call, scheme, frame=FRAME))).tofile("heard.ci16")
    found = decoded(call, "heard.ci16", "--out", "bits.txt")
    assert outcome(found) == (120, 0, 0, True)
    assert Path("bits.txt").read_text() == Path("x/s.bits.txt").read_text()
    assert found["start_sample"] == 3217
    assert found["frequency_offset_hz"] == pytest.approx(1.37 * 15e3, abs=10)
    assert found["clock_offset_ppm"] == pytest.approx(40, abs=15)
    assert found["evm_db"] == pytest.approx(-22 - 10 * np.log10(64 / 36), abs=1)


@pytest.fixture(scope="module")
def system_python():
    python = Path("/usr/bin/python3")
    if (
        not python.exists()
        or subprocess.run([python, "-Ic", "import gnuradio.channels"]).returncode
    ):
        pytest.skip("GNU Radio is not installed for the system's Python")
    return python


@TRIO
def test_an_export_comes_back_through_gnu_radio(call, system_python, scheme, tmp_path):
    exported(call, scheme, frame=FRAME)
    command = [system_python, "-Ic", GNU_RADIO]
    subprocess.run(command, check=True, timeout=HANG_SECONDS, env={"HOME": tmp_path})
    found = decoded(call, "heard.ci16")
    assert outcome(found) == (120, 0, 0, True)
    assert found["start_sample"] == pytest.approx(3217, abs=5)  # its resampler has a delay
    assert found["frequency_offset_tones"] == pytest.approx(1.37, abs=0.005)
    assert abs(found["clock_offset_ppm"]) == pytest.approx(40, abs=15)


@pytest.mark.parametrize(
    ("scheme", "sections"),
    [
        (QAM, {"frame": {"preamble": True}}),
        (QAM, {"receiver": {"estimator": "ls", "antennas": 2}}),
        (QAM, {"receiver": {"estimator": "lmmse"}, "grid": GRID | {"window": 6}}),
        (QAM, {"amplifier": {"type": "rapp", "output_backoff_db": 7}}),
        (QAM, {"grid": GRID | {"tones": "-20..-9, -2..13, 17"}}),
        (QPSK | {"fec": {"type": "ldpc"}}, {"frame": FRAME | {"preamble_symbols": 2}}),
        ({"type": "dft_spread", "modulation": "pi/2-bpsk"}, {}),
        ({"type": "slm"}, {}),
        (COMPANDED, {}),
    ],
)
def test_other_links_come_back(call, scheme, sections):
    sent = exported(call, scheme, **{"frame": FRAME} | sections)
    factor = 4 if "amplifier" in sections or scheme is COMPANDED else 1
    found = decoded(call, on_air(sent, cycles=-3.9 / 64 / factor, snr_db=30))
    assert (*outcome(found), found["oversampling"]) == (120, 0, 0, True, factor)


@settings(
    max_examples=12,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(
    st.integers(0, 3000),
    st.floats(-4, 4),
    st.floats(-150, 150),
    st.integers(-8, 8),
    st.floats(0, 3),
)
def test_any_delay_offset_clock_level_and_dc_will_do(call, delay, tones, ppm, level, dc):
    sent = exported(call, QAM, 36, frame=FRAME)
    found = decoded(call, (on_air(sent, delay, tones / 64, ppm, snr_db=30) + dc * 1j) * 10.0**level)
    assert outcome(found) == (36, 0, 0, True)
    assert found["start_sample"] == pytest.approx(delay, abs=1)
    assert found["frequency_offset_tones"] == pytest.approx(tones, abs=0.002)


def test_an_export_itself_decodes_cleanly(call):
    found = decoded(call, exported(call, QPSK | {"modulation": "256qam"}, 3000, frame=FRAME))
    assert (*outcome(found), found["start_sample"]) == (3000, 0, 0, True, 0)
    assert found["evm_db"] < -55


def test_the_fft_window_follows_the_clock_through_a_long_frame(call):
    sent = exported(call, QAM, 1024, frame={"preamble": True, "symbols": 1024})
    found = decoded(call, on_air(sent, ppm=-190, snr_db=30))  # 16 samples: a whole prefix
    assert outcome(found) == (1024, 0, 0, True)
    assert found["clock_offset_ppm"] == pytest.approx(-190, abs=1)


def test_a_clock_offset_leaves_a_large_ffts_tones_apart(call):
    """Left alone, 150 ppm moves tone 300 by 0.045, and the EVM is -26 dB."""
    sent = exported(call, QAM, 12, frame=FRAME, grid={"preset": "LTE-DL-10"})
    found = decoded(call, on_air(sent, ppm=150, cycles=1e-3, snr_db=40))
    assert found["evm_db"] < -39 and found["clock_offset_ppm"] == pytest.approx(150, abs=1)


def test_an_echo_may_fill_the_prefix_and_be_the_stronger(call):
    taps = np.r_[0.4, np.zeros(14), 1j]
    found = decoded(call, on_air(exported(call, QAM, frame=FRAME), ppm=0, taps=taps, snr_db=40))
    assert outcome(found) == (120, 0, 0, True)
    assert found["evm_db"] < -38


@pytest.mark.parametrize("scheme", [QPSK, SNC], ids=["long", "short"])
@pytest.mark.parametrize(
    ("pieces", "frames", "missed"),
    [
        ([(2.1, 17.8)], 14, 0),
        ([(0, 5), 1234, (5, 20)], 20, 0),
        ([(0, 5), 2 * SPAN, (5, 20)], 20, 0),
        ([(0, 5), 2 * SPAN, (7, 20)], 18, 2),
        ([(0, 5), (8, 20)], 17, 3),
        ([(0, 5.7), (9.5, 20)], 15, 5),
        ([(0, 5.6), (6, 20)], 19, 1),
        ([(13.5, 20), (0, 20), (0, 20), (0, 3.5)], 49, 0),
        ([(0, 20), 777, (0, 20)], 40, 0),
    ],
)
def test_frames_are_matched_to_the_bits_that_they_carried(call, scheme, pieces, frames, missed):
    """A piece is a range of frames, or a silence in samples."""
    sent = exported(call, scheme, frame=FRAME)
    parts = [
        np.zeros(p) if isinstance(p, int) else sent[int(p[0] * SPAN) : int(p[1] * SPAN)]
        for p in pieces
    ]
    heard = on_air(np.concatenate(parts), delay=0)[:-280]
    found = decoded(call, heard)
    if pieces[0] == (0, 5.7):  # two parts of frames join to more than one, which is found and bad
        frames, missed = 16, 4
        assert 0 < found.pop("bit_errors") < found["bits"] / 16
    assert (found["frames"], found["missed_frames"], found.get("bit_errors", 0)) == (
        frames,
        missed,
        0,
    )
    assert found["bits_compared"] == found["bits"]


def test_errors_are_counted_exactly_across_the_parts_of_a_long_recording(call):
    sent = exported(call, QPSK, 6000, frame=FRAME)
    found = decoded(call, noisy(sent[3 * SPAN + 5 :], 3), "--out", "bits.txt")
    ours, theirs = (
        np.frombuffer(Path(p).read_bytes(), np.uint8) for p in ("bits.txt", "x/s.bits.txt")
    )
    assert found["frames"] in (996, 997)
    assert found["bit_errors"] == np.sum(ours != theirs[-len(ours) :]) > 1000
    assert not found["trusted"]


@pytest.mark.parametrize("ratio", [0.8, 1.0417, 2, 2.5, 11.3])
def test_any_sample_rate_will_do(call, ratio):
    sent = on_air(exported(call, QAM, frame=FRAME), snr_db=30)
    found = decoded(call, resampled(sent, ratio), "--sample-rate", RATE * ratio)
    assert outcome(found) == (120, 0, 0, True)
    assert found["start_sample"] == pytest.approx(3217 * ratio, abs=1 + ratio)
    assert found["frequency_offset_hz"] == pytest.approx(1.37 * 15e3, abs=10)


def test_a_strong_tone_in_the_band_costs_only_its_own_neighbours(call):
    heard = on_air(exported(call, QPSK | {"fec": {"type": "polar"}}, frame=FRAME))
    heard += 2 * np.exp(2j * np.pi * 9.8 / 64 * np.arange(len(heard)))
    assert outcome(decoded(call, heard))[:3] == (120, 0, 0)


@pytest.mark.parametrize("kind", ["noise", "data", "tone", "silence"])
def test_no_preamble_is_found_where_there_is_none(call, kind):
    data, sent = exported(call, SNC | {"m": 5}, 2000), exported(call, SNC | {"m": 5}, frame=FRAME)
    tone = noisy(np.exp(0.3j * np.arange(50_000)), 30)
    samples = {"noise": noisy(0 * data, 0), "data": data, "tone": tone, "silence": 0 * sent}
    samples[kind].astype(np.complex64).tofile("heard.cf32")
    done = call("decode", "heard.cf32", "--config", "c.toml", "--out", "bits.txt", status=1)
    assert "no signal found" in done.stderr
    assert not list(Path().glob("*bits.txt"))


def test_the_wrong_scheme_is_not_trusted(call):
    on_air(exported(call, QAM, frame=FRAME)).astype(np.complex64).tofile("heard.cf32")
    wrong = "--config", "c.toml", "--set", "scheme.s.modulation=8psk"
    assert "do not trust" in call("decode", "heard.cf32", *wrong).stderr
    assert not call("decode", "heard.cf32", "--config", "c.toml").stderr


@pytest.mark.parametrize("offset", [0, 0.02, -0.3])
def test_frames_with_a_training_symbol_decode_through_a_carrier_offset(call, tmp_path, offset):
    """At 22 dB, 8-PSK makes no error in a million bits. A spur and a DC offset ride along."""
    scheme, grid = {"name": "s", "type": "uncoded", "modulation": "8psk"}, {"preset": "802.11a"}
    tables = configs.config(scheme, grid=grid, frame={"symbols": 5}, receiver={"estimator": "ls"})
    path = configs.write_config(tmp_path / "c.toml", tables)
    call("export", path, "--symbols", 500, "--out", ".", "--oversampling", 1)
    sent, rng = np.fromfile("s.sigmf-data", np.complex64), np.random.default_rng(0)
    times, level = np.arange(len(sent)), np.mean(np.abs(sent) ** 2) ** 0.5
    noise = rng.normal(size=(len(sent), 2)) @ [1, 1j] * 10 ** (-22 / 20) / 2**0.5
    others = noise + 0.1 + 0.01 * np.exp(2j * np.pi * 30.25 * times / 64)
    (sent * np.exp(2j * np.pi * offset * times / 64) + level * others).astype("c8").tofile("r.cf32")
    arguments = "--config", path, "--bits", "s.bits.txt", "--oversampling", 1, "--json"
    found = json.loads(call("decode", "r.cf32", *arguments).stdout)
    assert (found["bit_errors"], found["trusted"]) == (0, True)
    assert found["frequency_offset_tones"] == pytest.approx(offset, abs=0.005)


def test_decode_loses_no_more_coded_frames_than_a_run_that_knows_the_noise(call, tmp_path):
    scheme = {"name": "s", "type": "uncoded", "fec": {"type": "ldpc"}}
    sections = {"frame": {"symbols": 6}, "receiver": {"estimator": "ls"}}
    tables = configs.config(scheme, grid={"preset": "802.11a"}, **sections)
    path = configs.write_config(tmp_path / "c.toml", tables)
    call("export", path, "--symbols", 1800, "--out", ".", "--oversampling", 1)
    sent, rng = np.fromfile("s.sigmf-data", np.complex64), np.random.default_rng(0)
    power = np.mean(np.abs(sent) ** 2) * 64 / 52 / 10**0.47
    (sent + rng.normal(size=(len(sent), 2)) @ [1, 1j] * (power / 2) ** 0.5).astype("c8").tofile(
        "r.cf32"
    )
    call("decode", "r.cf32", "--config", path, "--oversampling", 1, "--out", "found.txt")
    blocks = (Path(name).read_text().split() for name in ("found.txt", "s.bits.txt"))
    lost = sum(a != b for a, b in zip(*blocks, strict=True))
    ber = {"esn0_db": 4.7, "max_symbols": 1800}
    told = sim.run(tables | {"ber": ber}, workers=1).ber[0]["block_errors"]
    assert told > 15 and lost < told + 3 * (2 * told) ** 0.5
