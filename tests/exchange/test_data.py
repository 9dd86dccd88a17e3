"""A user's own bytes, through packets and through a link."""

import json
import zlib
from hashlib import sha256, shake_128
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.exchange.packets import Packets, Reassembly
from tests.captures import FRAME, GRID, RATE, SPAN, on_air, resampled
from tests.configs import QPSK, SNC, write_config

DATA = np.random.default_rng(0).bytes(700)


def test_a_packet_is_what_the_manual_says():
    content = bytes([0, 0, 0, 0, 0, 0, 2]) + b"Hi" + sha256(b"Hi").digest()[:8] + bytes(44)
    crc = zlib.crc32(content).to_bytes(4, "big")
    noise = shake_128(crc).digest(62)
    packet = crc + bytes(a ^ b for a, b in zip(content + b"\0", noise, strict=True))
    bits = np.unpackbits(np.frombuffer(packet, np.uint8))[:525]
    assert np.array_equal(Packets(b"Hi", 175).blocks(0, 3), bits.reshape(3, 175))


@given(st.binary(max_size=400), st.integers(1, 1500), st.integers(0, 999), st.integers(1, 50))
def test_any_loop_gives_the_data_and_any_wrong_bit_is_caught(data, bits, first, parts):
    packets, whole, damaged = Packets(data, bits), Reassembly(bits), Reassembly(bits)
    count = packets.count * packets.format.blocks
    for part in np.array_split(packets.blocks(first, count + packets.format.blocks), parts):
        whole.add(part)
    assert whole.data() == data
    blocks = packets.blocks(0, count)
    blocks.ravel()[first % packets.count * packets.format.bits + first % 512] ^= 1
    damaged.add(blocks)
    assert not damaged.report()["whole"]
    with pytest.raises(sim.RunError, match=r"1 of \d+ packets are missing|no packet passed"):
        damaged.data()


@pytest.mark.parametrize("other", [DATA[::-1], DATA[:-1]], ids=["same length", "shorter"])
def test_two_files_are_never_spliced(other):
    found = Reassembly(512)
    found.add(np.r_[Packets(DATA, 512).blocks(0, 7), Packets(other, 512).blocks(7, 7)])
    with pytest.raises(sim.RunError, match="different files"):
        found.data()


@pytest.mark.parametrize("kind", ["uncoded", "snc", "slm", "dft_spread", "tone_reservation"])
@pytest.mark.parametrize("data", [b"", DATA[:90]], ids=["empty", "some"])
def test_schemes_carry_data_through_a_channel(kind, data):
    scheme = SNC | {"m": 5} if kind == "snc" else {"type": kind}
    config = {"grid": GRID, "scheme": [scheme], "frame": FRAME}
    assert sim.receive_data(config, on_air(sim.send_data(config, data), snr_db=30)) == data


def test_a_file_of_zeros_has_the_peaks_of_random_bits():
    """Of 25,000 Gaussian samples, one passes 13 dB once in 20,000 tries. Equal tones give 15.6."""
    samples = sim.send_data({"grid": GRID, "scheme": [QPSK]}, bytes(2400))
    assert np.abs(samples).max() ** 2 < 20 * np.mean(np.abs(samples) ** 2)


@pytest.fixture
def sent(call):
    scheme = QPSK | {"name": "s", "modulation": "16qam", "fec": {"type": "ldpc"}}
    write_config(Path("c.toml"), {"grid": GRID, "scheme": [scheme], "frame": FRAME})
    Path("f.bin").write_bytes(DATA)
    call("export", "c.toml", "--data", "f.bin", "--out", "x")
    return np.fromfile("x/s.sigmf-data", np.complex64)


def test_a_file_comes_back_from_a_late_lossy_loop(call, sent):
    call("decode", "x/s.sigmf-meta", "--data-out", "direct.bin")
    loop = np.delete(np.tile(sent, 3)[1234:], np.s_[5000:6500])
    resampled(on_air(loop, cycles=9.4 / 64), 2.4).astype("c8").tofile("heard.cf32")
    options = "--config", "c.toml", "--sample-rate", 2.4 * RATE, "--data-out", "back.bin"
    assert "all 700 bytes" in call("decode", "heard.cf32", *options).stdout
    assert Path("back.bin").read_bytes() == Path("direct.bin").read_bytes() == DATA


def test_missing_bytes_are_named_and_nothing_is_written(call, sent):
    """A frame is a block of 432 bits, so a packet is two frames with 97 bytes of the file."""
    np.delete(sent, np.s_[4 * SPAN : 7 * SPAN]).tofile("heard.cf32")
    decode = "decode", "heard.cf32", "--config", "c.toml", "--data-out", "back.bin"
    done = call(*decode, "--json", status=1)
    assert "2 of 8 packets are missing, with bytes 194 to 387 of 700" in done.stderr
    assert json.loads(done.stdout)["data"]["missing_bytes"] == [[194, 387]]
    assert not list(Path().glob("*back.bin"))
    Path("back.bin").write_text("older")
    assert "still an older file" in call(*decode, status=1).stderr
    assert Path("back.bin").read_text() == "older"


def test_options_that_would_lose_or_ignore_something_are_refused(call, sent):
    export, decode = ("export", "c.toml", "--out", "y"), ("decode", "x/s.sigmf-meta")
    with Path("large.bin").open("wb") as file:
        file.truncate(10**8)
    for arguments, message in [
        ((*export, "--data", "f.bin", "--symbols", 9), "leave out --symbols"),
        ((*export, "--data", "f.bin", "--format", "mat"), "--format sigmf"),
        ((*export, "--data", "none.bin"), "no such file"),
        ((*export, "--data", "large.bin"), f"at most {2**27 // SPAN // 2 * 97 - 8}"),
        ((*decode, "--data-out", "x/s.sigmf-data"), "is an input"),
        ((*decode, "--data-out", "a", "--out", "a"), "its own file"),
    ]:
        assert message in call(*arguments, status=2).stderr
    call(*export, "--symbols", 30)
    assert "no packet" in call("decode", "y/s.sigmf-meta", "--data-out", "a", status=1).stderr
    with pytest.raises(sim.InputError, match=r"text\.encode"):
        sim.send_data("c.toml", "text")
