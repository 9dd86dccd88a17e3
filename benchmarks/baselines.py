"""The three workloads in tuned NumPy, and in Sionna and CommPy where they are installed.

Each is QPSK on 66 + 66 tones, with an FFT of 256 and a prefix of 32. A builder returns a step that
simulates `batch` symbols and returns its bit errors, or its PAPR histogram.

    python -m benchmarks.baselines sionna    # serves timings to `benchmarks.speed`
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

SIZE, PREFIX, HALF, TAPS, OVERSAMPLED = 256, 32, 66, 16, 1024
EBN0_DB = {"awgn": 6.0, "fading": 15.0}
TONES = np.r_[-HALF:0, 1 : HALF + 1]
Step = Callable[[], Any]


def noise_power(workload: str) -> float:
    return 0.5 / 10 ** (EBN0_DB[workload] / 10)


class NumpyOfdm:
    """Single precision throughout, with every buffer that can be reused kept."""

    def __init__(self, workload: str, batch: int) -> None:
        self.rng, self.batch, self.fading = (
            np.random.Generator(np.random.SFC64(7)),
            batch,
            workload == "fading",
        )
        self.bins = np.zeros((batch, OVERSAMPLED if workload == "papr" else SIZE), np.complex64)
        self.padded = np.zeros((batch, TAPS - 1 + PREFIX + SIZE), np.complex64)
        self.shifts = np.lib.stride_tricks.sliding_window_view(self.padded, PREFIX + SIZE, axis=1)
        self.to_tones = np.exp(np.outer(np.arange(TAPS), TONES) * -2j * np.pi / SIZE).astype("c8")

    def gaussian(self, width: int, power: float) -> np.ndarray:
        parts = self.rng.standard_normal((self.batch, 2 * width), np.float32)
        return np.multiply(parts, np.float32((power / 2) ** 0.5), out=parts).view(np.complex64)

    def samples(self, points: np.ndarray, norm: str) -> np.ndarray:
        self.bins[:, -HALF:], self.bins[:, 1 : HALF + 1] = points[:, :HALF], points[:, HALF:]
        return scipy.fft.ifft(self.bins, norm=norm)

    def papr_histogram(self, points: np.ndarray) -> np.ndarray:
        squares = self.samples(points, "forward").view(np.float32)
        np.square(squares, out=squares)
        peaks = np.add(squares[:, 0::2], squares[:, 1::2]).max(axis=1)
        return np.bincount((200 * np.log10(peaks / len(TONES))).astype(int), minlength=450)

    def equalised(self, points: np.ndarray, add_noise: Callable) -> np.ndarray:
        line, body = self.padded[:, TAPS - 1 :], self.samples(points, "ortho")
        line[:, :PREFIX], line[:, PREFIX:] = body[:, -PREFIX:], body
        if self.fading:
            taps = self.gaussian(TAPS, 1 / TAPS)
            line = np.matmul(taps[:, None, ::-1].copy(), self.shifts.copy())[:, 0]
        bins = scipy.fft.fft(add_noise(line)[:, PREFIX:], norm="ortho")
        heard = np.hstack([bins[:, -HALF:], bins[:, 1 : HALF + 1]])
        if self.fading:
            heard *= (taps @ self.to_tones).conj()
        return heard


def numpy_step(workload: str, batch: int) -> Step:
    ofdm = NumpyOfdm(workload, batch)
    signs = np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(256, 8)
    four_points = np.where(signs, -(0.5**0.5), 0.5**0.5).astype(np.float32)  # for each byte

    def add_noise(line: np.ndarray) -> np.ndarray:
        noise = ofdm.gaussian(PREFIX + SIZE, noise_power(workload))
        return np.add(noise, line, out=noise)

    def step() -> Any:
        data = ofdm.rng.bit_generator.random_raw(batch * len(TONES) // 32).view(np.uint8)
        points = four_points.take(data, axis=0).reshape(batch, -1).view(np.complex64)
        if workload == "papr":
            return ofdm.papr_histogram(points)
        decided = np.packbits(ofdm.equalised(points, add_noise).view(np.float32) < 0)
        return int(np.bitwise_count(decided ^ data).sum())

    return step


def commpy_step(workload: str, batch: int) -> Step:
    """CommPy's modem and noise around the NumPy OFDM, as its own OFDM functions raise."""
    from commpy.channels import awgn
    from commpy.modulation import QAMModem

    ofdm, modem = NumpyOfdm(workload, batch), QAMModem(4)

    def add_noise(line: np.ndarray) -> np.ndarray:
        flat = line.astype(complex).ravel()  # its noise is relative to the measured power
        snr_db = 10 * np.log10(np.mean(np.abs(flat) ** 2) / noise_power(workload))
        return awgn(flat, snr_db).reshape(line.shape)

    def step() -> Any:
        bits = ofdm.rng.integers(2, size=2 * batch * len(TONES))
        points = modem.modulate(bits).reshape(batch, -1) * 0.5**0.5
        if workload == "papr":
            return ofdm.papr_histogram(points)
        return int(
            (modem.demodulate(ofdm.equalised(points, add_noise).ravel(), "hard") != bits).sum()
        )

    return step


def sionna_step(workload: str, batch: int) -> Step:
    """Sionna's own blocks, with the links under torch.compile."""
    import torch
    from sionna.phy import channel, mapping, ofdm, utils

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    torch._inductor.config.fallback_random = True  # faster here than the compiled generator
    size, prefix = (OVERSAMPLED, 0) if workload == "papr" else (SIZE, PREFIX)
    guards = size // 2 - HALF, size // 2 - HALF - 1
    grid = ofdm.ResourceGrid(
        1, size, 15e3, cyclic_prefix_length=prefix, num_guard_carriers=guards, dc_null=True
    )
    source = mapping.BinarySource()
    transmitter = [
        mapping.Mapper("qam", 2),
        ofdm.ResourceGridMapper(grid),
        ofdm.OFDMModulator(prefix),
    ]
    demodulate, active = ofdm.OFDMDemodulator(size, 0, prefix), ofdm.RemoveNulledSubcarriers(grid)
    decide, to_bits = mapping.SymbolDemapper("qam", 2, hard_out=True), mapping.SymbolInds2Bits(2)
    white, multipath = channel.AWGN(), channel.ApplyTimeChannel(SIZE + PREFIX, TAPS)
    noise = torch.tensor(noise_power(workload) if workload in EBN0_DB else 0.0)

    def step() -> Any:
        signal = bits = source([batch, 1, 1, 2 * len(TONES)])
        for block in transmitter:
            signal = block(signal)
        if workload == "papr":
            parts = torch.view_as_real(signal).square()
            peaks = (parts[..., 0] + parts[..., 1]).amax(-1) * size / len(TONES)
            return torch.histc(10 * peaks.log10(), 450, 0, 22.5)
        if workload == "awgn":
            heard = active(demodulate(white(signal, noise)))
        else:
            taps = utils.complex_normal([batch, 1, 1, 1, 1, 1, TAPS], var=1 / TAPS)
            taps = taps.expand(*taps.shape[:5], SIZE + PREFIX + TAPS - 1, TAPS)
            gains = channel.time_to_ofdm_channel(taps, grid, 0).reshape(batch, 1, 1, 1, SIZE)
            heard = active(demodulate(multipath(signal, taps, noise))) * active(gains).conj()
        decided = to_bits(decide(heard.reshape(batch, 1, 1, -1), noise))
        return utils.count_errors(bits, decided.reshape(bits.shape))

    step()
    compiled = step if workload == "papr" else torch.compile(step, dynamic=False)
    return lambda: compiled().numpy().astype(np.int64)


class Timed:
    """A peer on one workload, at the best of a few batch sizes."""

    BATCHES = {"numpy": (64, 128, 256, 512), "commpy": (64,), "sionna": (256, 1024)}  # noqa: RUF012

    def __init__(self, peer: str, workload: str) -> None:
        self.workload, rates = workload, {}
        for batch in self.BATCHES[peer]:
            self.batch, self.step = batch, globals()[f"{peer}_step"](workload, batch)
            self.step()
            rates[batch, self.step] = max(self(0.1)[0] for _ in range(5))
        self.batch, self.step = max(rates, key=rates.__getitem__)

    def __call__(self, seconds: float) -> tuple[float, float]:
        """Symbols a second, and the BER or the median PAPR in dB, which shows the work is right."""
        symbols, total, began = 0, 0, time.perf_counter()
        while (elapsed := time.perf_counter() - began) < seconds:
            symbols, total = symbols + self.batch, total + self.step()
        if self.workload == "papr":
            return symbols / elapsed, (np.searchsorted(np.cumsum(total), symbols / 2) + 0.5) / 20
        return symbols / elapsed, total / (2 * len(TONES) * symbols)


def lift_allocator_thresholds() -> None:
    """As sncsim does: after one large free, glibc stops returning each batch to the system."""
    np.empty(31 << 20, np.uint8)


if __name__ == "__main__":
    lift_allocator_thresholds()
    ready: dict[str, Timed] = {}
    for request in sys.stdin:
        name, duration = request.split()
        ready[name] = ready.get(name) or Timed(sys.argv[1], name)
        print(json.dumps([float(value) for value in ready[name](float(duration))]), flush=True)
