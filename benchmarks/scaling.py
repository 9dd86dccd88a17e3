"""The decoder against brute force, growth with m, q and the FFT size, and where the time goes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

import sim
from benchmarks.common import GRID, interleaved, ratio, run_rate, seconds_each, table, workload
from sim.core.fft import PeakMeter
from sim.core.random import Stream
from sim.core.tiles import to_rows
from sim.experiment.case import parse_case
from sim.link.modulation.equaliser import equalise
from sim.link.modulation.packed_bits import bit_errors
from sim.link.ofdm.modulator import Modulator, demodulator


def _noisy(code: sim.Code, ebn0_db: float, count: int) -> np.ndarray:
    rng, length = np.random.default_rng(0), len(code.tones)
    noise = rng.standard_normal((count, length, 2)) @ [1, 1j]
    deviation = (length / code.bits / 10 ** (ebn0_db / 10) / 2) ** 0.5
    return (code.encode(rng.integers(2, size=(count, code.bits))) + deviation * noise).astype("c8")


def _brute_force(code: sim.Code) -> Callable[[np.ndarray], np.ndarray]:
    """One real matrix product against the table of all words."""
    bits = (np.arange(2**code.bits)[:, None] >> np.arange(code.bits) & 1).astype(np.uint8)
    words = code.words(bits, np.complex64).view(np.float32)
    return lambda received: bits[(received.view(np.float32) @ words.T).argmax(axis=1)]


def decoder() -> None:
    rows = []
    for q, m in ((4, 4), (4, 5), (4, 6), (2, 7), (4, 7), (8, 7), (16, 7), (4, 8), (4, 9)):
        code = sim.SncCode(q, m, 1)
        count = int(np.clip(0.5 / code.decode_seconds, 100, 4000))
        inputs = {level: _noisy(code, level, count) for level in (0, 4, 8)}
        calls = {
            level: partial(seconds_each, partial(code.search, x)) for level, x in inputs.items()
        }
        if code.bits <= 20:
            brute, few = _brute_force(code), inputs[4][: max(2**22 >> code.bits, 128)]
            assert (brute(few) == code.search(few)).all()
            calls["brute"] = partial(seconds_each, partial(brute, few))
        found = interleaved(calls, 3)
        gain = (
            f"{np.median(found['brute'] / len(few) / found[4] * count):,.1f}×"
            if "brute" in found
            else ""
        )
        rows.append(
            [q, m, code.bits, *(f"{np.median(found[x]) / count * 1e6:,.1f}" for x in inputs), gain]
        )
    headings = ["q", "m", "Bits", "0 dB", "4 dB", "8 dB", "Against brute force, 4 dB"]
    table("Microseconds to decode a word of C3 (v = 1), by Eb/N0", headings, rows)


def fft_sizes() -> None:
    contenders, sizes = {}, (256, 1536, 2048, 2560)
    for name in ("papr", "awgn"):
        for size in sizes:
            half = 66 * size // 256
            grid = {
                "fft_size": size,
                "cyclic_prefix": size // 8,
                "tones": f"-{half}..-1, 1..{half}",
            }
            contenders[name, size] = partial(run_rate, workload(name, 10**8 // size, grid))
    found = interleaved(contenders, 3)
    rows = (
        [size, *(ratio(found[n, 256][:, 0] / found[n, size][:, 0]) for n in ("papr", "awgn"))]
        for size in sizes[1:]
    )
    table(
        "Time for a symbol against FFT 256, with tones in proportion",
        ["FFT", "PAPR", "AWGN, time domain"],
        rows,
    )


def stages() -> None:
    link = parse_case(workload("fading", 1)).links["uncoded"]
    coded = parse_case(workload("snc", 1)).links["snc"].scheme
    scheme, channel, stream, tiles = link.scheme, link.channel, Stream(0), 16
    modulate, demodulate = Modulator(link.grid, scheme.tones), demodulator(link.grid, scheme.tones)
    data, word = scheme.payload.draw(stream, tiles), coded.payload.draw(stream, tiles)
    tones, state = scheme.transmit(data), channel.draw(stream, tiles)
    samples, gains, meter = modulate(tones), channel.gains(state), PeakMeter(scheme.tones, 1024)
    heard = stream.add_noise(coded.transmit(word), 132 / 20 / 10**0.4)
    plain = np.ascontiguousarray(to_rows(samples)[:, GRID["cyclic_prefix"] :])
    calls: dict[str, Callable[[], Any]] = {
        "Draw bits and count errors": lambda: bit_errors(data, scheme.payload.draw(stream, tiles)),
        "Map to QPSK": lambda: scheme.transmit(data),
        "Tone mapping, inverse FFT, prefix": lambda: modulate(tones),
        "16-tap convolution": lambda: channel.propagate(state, lambda lead: samples),
        "Draw taps, find gains, equalise": lambda: equalise(
            tones, channel.gains(channel.draw(stream, tiles))
        ),
        "Noise on 288 samples": lambda: stream.add_noise(samples, 1e-6),
        "Prefix removal, FFT, tone picking": lambda: demodulate(samples),
        "Decide QPSK": lambda: scheme.receive(gains, None, 1),
        "Peak of 1,024 samples": lambda: meter.papr(tones),
        "SNC encoder": lambda: coded.transmit(word),
        "SNC decoder at 4 dB": lambda: coded.receive(heard, None, 1),
        "For comparison: scipy.fft of 256 points alone": lambda: scipy.fft.fft(plain),
    }
    found = interleaved(
        {name: partial(seconds_each, call, 0.05) for name, call in calls.items()}, 7
    )
    rows = ([name, f"{np.median(times) / (8 * tiles) * 1e9:,.0f}"] for name, times in found.items())
    table("Where the time goes", ["Stage", "ns a symbol"], rows)
