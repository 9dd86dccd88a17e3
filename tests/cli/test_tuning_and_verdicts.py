"""Far carriers, swapped I and Q, each frame's verdict, and a recording against limits."""

import json
from pathlib import Path

import numpy as np
import pytest

import sim
from tests.captures import FRAME, GRID, RATE, SPAN, decoded, exported, noisy, on_air, resampled
from tests.configs import QPSK, SNC, write_config

GOLAY_LIKE = SNC | {"m": 5}  # mirrored, parts of its preamble still match


def shifted(samples, cycles):
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


@pytest.mark.parametrize(
    ("scheme", "tones", "swapped"),
    [(QPSK, 12.3, False), (QPSK, -27.9, True), (GOLAY_LIKE, 0.4, True), (GOLAY_LIKE, -7.0, False)],
)
def test_a_far_carrier_and_swapped_i_and_q_are_found_or_given(call, scheme, tones, swapped):
    air = on_air(exported(call, scheme, 30, frame=FRAME), delay=9000, cycles=0)
    heard = shifted(resampled(air, 2.5), tones / 160) + 0.3  # with the radio's own DC offset
    (heard.imag + 1j * heard.real if swapped else heard).astype("c8").tofile("heard.cf32")
    decode = "decode", "heard.cf32", "--config", "c.toml", "--bits", "x/s.bits.txt", "--json"
    given = "--carrier-offset", f"{15 * round(tones)} kHz", *["--swap-iq"] * swapped
    for options in ((), given):
        done = call(*decode, "--sample-rate", 2.5 * RATE, *options)
        found = json.loads(done.stdout)
        assert (found["frames"], found["bit_errors"], found["swapped_iq"]) == (5, 0, swapped)
        assert found["frequency_offset_hz"] == pytest.approx(15e3 * tones, abs=150)
        assert ("pass --swap-iq" in done.stderr) == (swapped and not options)
        assert ("pass --carrier-offset" in done.stderr) == (abs(tones) > 4 and not options)


def test_without_a_preamble_the_options_undo_an_offset_and_a_swap(call):
    heard = shifted(exported(call, symbols=200), 9.3 / 64)
    options = "--carrier-offset", 9.3 * 15e3, "--swap-iq"
    assert decoded(call, heard.imag + 1j * heard.real, *options)["bit_errors"] == 0


def test_an_offset_must_lie_inside_the_recording(call):
    heard = shifted(exported(call, frame=FRAME, options=("--oversampling", 4)), 80 / 256)
    assert decoded(call, heard, "--carrier-offset", "1.2 MHz")["oversampling"] == 4
    options = "--config", "c.toml", "--carrier-offset", "2.4 GHz"
    assert "lies outside" in call("decode", "heard.cf32", *options, status=2).stderr


def test_no_signal_names_what_was_tried(call):
    noisy(0 * exported(call, frame=FRAME), 0).astype("c8").tofile("heard.cf32")
    options = "--config", "c.toml", "--sample-rate", 2 * RATE, "--carrier-offset", 30e3
    said = call("decode", "heard.cf32", *options, status=1).stderr
    assert "2 times the grid's sample rate; carrier offsets from -66 to 70 tones" in said
    assert "I and Q both ways round" in said


def judged(call, samples):
    samples.astype("c8").tofile("heard.cf32")
    return json.loads(call("decode", "heard.cf32", "--config", "c.toml", "--json").stdout)


@pytest.mark.parametrize(
    "scheme",
    [QPSK, QPSK | {"modulation": "16qam"}, QPSK | {"fec": {"type": "ldpc"}}, GOLAY_LIKE],
    ids=["qpsk", "16qam", "ldpc", "snc"],
)
def test_samples_lost_in_a_frame_make_that_frame_bad(call, scheme):
    heard = noisy(np.r_[np.zeros(500), exported(call, scheme, 900, frame=FRAME), np.zeros(99)], 25)
    found = judged(call, np.delete(heard, 500 + 41 * SPAN + 530 + np.arange(13)))
    verdicts = [frame["verdict"] for frame in found["by_frame"]]
    assert verdicts == ["good"] * 41 + ["bad"] + ["good"] * 108
    assert (found["bad_frames"], found["trusted"]) == (1, False)
    starts = [frame["start_sample"] for frame in found["by_frame"]]
    assert starts == [500 + n * SPAN - 13 * (n > 41) for n in range(150)]


@pytest.mark.parametrize(("snr_db", "verdict"), [(20, "good"), (3, "weak")])
def test_steady_noise_makes_no_frame_bad_and_gives_its_snr(call, snr_db, verdict):
    found = judged(call, noisy(exported(call, symbols=900, frame=FRAME), snr_db))
    assert {frame["verdict"] for frame in found["by_frame"]} == {verdict}
    if verdict == "good":  # the signal has 36 of the noise's 64 tones
        mean = np.mean([frame["snr_db"] for frame in found["by_frame"]])
        assert mean == pytest.approx(snr_db + 10 * np.log10(64 / 36), abs=0.3)


LIMITS = {"min_aclr_db": 30, "max_evm_db": -20, "bands": [{"tones": "30..40", "min_depth_db": 20}]}


def analysed(call, file, *options):
    return json.loads(call("analyse", file, "--config", "c.toml", "--json", *options).stdout)


@pytest.mark.parametrize(("ratio", "offset"), [(4, 0), (3.3, -21.6)])
def test_margins_are_those_of_a_known_spectrum(call, ratio, offset):
    """Noise that is 25 dB weaker outside the channel. The mean of 1e5 values is good to 0.02 dB."""
    write_config(Path("c.toml"), {"grid": GRID, "scheme": [QPSK], "limits": LIMITS})
    tones = np.fft.fftfreq(2**19, 1 / (64 * ratio))
    spectrum = noisy(np.zeros(len(tones)), 0) * np.where(abs(tones) < 20, 1, 10 ** (-25 / 20))
    shifted(np.fft.ifft(spectrum), offset / 64 / ratio).astype("c8").tofile("a.cf32")
    options = "--sample-rate", ratio * RATE, "--carrier-offset", offset * 15e3
    found = analysed(call, "a.cf32", *options)
    assert found["aclr_db"] == pytest.approx(25, abs=0.15)
    assert [row["margin_db"] for row in found["limits"]] == pytest.approx([-5, 4.7], abs=0.4)
    assert found["not_measured"] == ["max_evm_db: `sncsim decode` measures it"]
    said = call("analyse", "a.cf32", "--config", "c.toml", *options).stdout
    assert "Limit broken by 5.0" in said or "Limit broken by 4.9" in said


def test_an_export_has_the_spectrum_of_its_run_and_a_narrow_recording_says_so(call):
    tables = {"amplifier": {"type": "rapp", "input_backoff_db": 3}, "limits": {"min_aclr_db": 20}}
    exported(call, symbols=2000, options=("--oversampling", 4), **tables)
    row = sim.run("c.toml", workers=1).summary["schemes"][0]
    found = analysed(call, "x/s.cf32", "--sample-rate", 4 * RATE)
    assert found["aclr_db"] == pytest.approx(row["aclr_db"], abs=0.3)
    narrow = analysed(call, "x/s.cf32", "--sample-rate", RATE)
    assert (narrow["aclr_db"], narrow["limits"]) == (None, [])
    assert "min_aclr_db: it needs a recording at 1.85 times" in narrow["not_measured"][0]
    assert "--sample-rate" in call("analyse", "x/s.cf32", "--config", "c.toml", status=2).stderr
