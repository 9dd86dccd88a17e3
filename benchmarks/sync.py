"""What synchronisation and tracking cost, and how `decode`'s memory grows with a recording."""

import json
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.common import GRID, SNC, measured_command, table
from sim.core.random import Stream
from sim.experiment.case import parse_case
from sim.link.link import Link
from sim.link.receiver.sync.acquisition import Acquired
from sim.link.receiver.sync.frames import Frames
from sim.link.receiver.sync.steps import Synchronise
from sim.link.receiver.sync.synchroniser import Synchronised, Synchroniser
from sim.link.stage import EstimatedDisturbance
from sim.measure.errors import BerSettings, ErrorProbe

SYMBOLS, TARGET = 13, 1e-2
OFFSETS = {"timing_offset_samples": 40.4, "frequency_offset_tones": 3.3, "clock_offset_ppm": 40}
CHANNELS = {"AWGN": {}, "EVA": {"type": "tdl", "profile": "EVA"}}
QPSK = {"type": "uncoded"}
SCHEMES = {  # each with its frames a point, and an Eb/N0 near the target in each channel
    "SNC C3": (SNC, 6000, 2.0, 9.0),
    "QPSK": (QPSK, 6000, 8.5, 35.0),
    "QPSK, polar 1/2 over a symbol": (
        QPSK | {"fec": {"type": "polar", "symbols": 1}},
        6000,
        2.0,
        12.0,
    ),
    "QPSK, polar 300 bits over the frame": (
        QPSK | {"fec": {"type": "polar", "bits": 300}},
        8000,
        1.5,
        10.0,
    ),
}


def _coded(modulation: str, code: str, rate: float, kind: str = "uncoded") -> dict[str, Any]:
    return {"type": kind, "modulation": modulation, "fec": {"type": code, "rate": rate}}


CARRIER_OFFSETS = 0.001, 0.01, 0.03
_EPA = {"type": "tdl", "profile": "EPA"}
TRACKED = {  # each with its estimator, its frame's symbols, an Eb/N0 to start from, and any fading
    "QPSK, LDPC 1/2": (_coded("qpsk", "ldpc", 0.5), "ls", 6, 5.0, {}),
    "QPSK, LDPC 1/2, EPA": (_coded("qpsk", "ldpc", 0.5), "lmmse", 6, 14.0, _EPA),
    "QPSK, polar 1/10": (_coded("qpsk", "polar", 0.1), "lmmse", 6, 1.5, {}),
    "QPSK, LDPC 1/4": (_coded("qpsk", "ldpc", 0.25), "lmmse", 24, 0.5, {}),
    "8-PSK, convolutional 1/2": (_coded("8psk", "convolutional", 0.5), "lmmse", 2, 4.5, {}),
    "16-QAM, polar 1/2": (_coded("16qam", "polar", 0.5), "lmmse", 1, 4.5, {}),
    "64-QAM, LDPC 1/2": (_coded("64qam", "ldpc", 0.5), "lmmse", 4, 6.5, {}),
    "256-QAM, LDPC 3/4": (_coded("256qam", "ldpc", 0.75), "lmmse", 4, 13.0, {}),
    "SLM 16-QAM, LDPC 1/2": (_coded("16qam", "ldpc", 0.5, "slm"), "lmmse", 6, 4.5, {}),
    "DFT-spread QPSK, polar 1/2": (_coded("qpsk", "polar", 0.5, "dft_spread"), "lmmse", 6, 2, {}),
    "SNC C3, 10 bits": (SNC | {"m": 5}, "lmmse", 6, 3.0, {}),
}


class ToldTheTiming(Synchronise):
    """The same preamble and estimator, in a link with no offsets, no search and no tracking."""

    def __init__(self, link: Link) -> None:
        known = link.scheme, link.rx_grid, link.frame, link.receiver.assumptions
        super().__init__(Untracked(*known, smoothed=True), lags=0)
        self.start = link.timing.lead - (link.grid.guard - link.max_delay) // 2

    def acquired(self, samples: NDArray) -> tuple[Acquired, NDArray]:
        sync, count = self.synchroniser, samples.shape[1]
        starts, length = np.arange(count) * samples.shape[2] + self.start, sync.frame.preamble
        zero = np.zeros((count, 1))
        frames = Frames(sync.grid, samples.reshape(1, -1), starts, zero[:, 0], zero)
        estimates = frames.values(np.arange(length), sync.scheme.tones) / sync.preamble
        noise = np.var(estimates, axis=2, ddof=1).mean(axis=2) * np.ones(estimates.shape[3])
        means = estimates.mean(axis=2)
        gains, _, error = sync.acquire.delays.smooth(means, noise / length)
        found = np.ones(count, bool)
        return Acquired(frames, found, starts, gains, means, noise, error / length, zero), found


class Untracked(Synchroniser):
    def __call__(self, acquired: Acquired, *told: Any) -> Synchronised:
        frame, noise = self.frame, acquired.noise * (1 + acquired.relative_mse[:, None])
        values = acquired.frames.values(
            frame.preamble + np.arange(frame.symbols), self.scheme.tones
        )
        ones = np.ones((len(values), 1, 1))
        disturbance = EstimatedDisturbance(noise[:, None], 0 * ones, ones, ones)
        gains = acquired.gains[:, :, None]
        return Synchronised(values, gains, disturbance, np.zeros(1), np.zeros(1))


def _link(scheme: dict[str, Any], channel: dict[str, Any], preamble: bool) -> Link:
    tables = {"grid": GRID | {"spacing_hz": 15e3}, "scheme": [scheme], "channel": channel}
    tables |= {
        "frame": {"symbols": SYMBOLS, "preamble": preamble},
        "receiver": {"estimator": "lmmse"},
    }
    return next(iter(parse_case(tables).links.values()))


def _threshold(link: Link, frames: int, level: float, step: float) -> tuple[float, float]:
    """The Eb/N0 at the target, and the share of frames missed just below it.

    Every point meets the same data and fading.
    """
    rows: dict[float, dict[str, Any]] = {}
    while True:
        for ebn0_db in {level, level + step} - rows.keys():
            probe = ErrorProbe(link, BerSettings(ebn0_db=[0]).esn0_at(link, ebn0_db))
            rows[ebn0_db] = probe.count(Stream("sync"), 0, frames * link.frame.symbols).rates()
        above, below = rows[level]["bler"], rows[level + step]["bler"]
        if above >= TARGET > below:
            share = math.log(above / TARGET) / math.log(above / max(below, 0.5 / frames))
            return level + share * step, rows[level].get("missed_frames", 0) / frames
        level += step if below >= TARGET else -step


def sync_loss() -> None:
    def row(name: str, channel: str) -> list[str]:
        scheme, frames, *levels = SCHEMES[name]
        level, step = (levels[0], 0.5) if channel == "AWGN" else (levels[1], 2.0)
        trained, told = (_link(scheme, CHANNELS[channel], preamble) for preamble in (False, True))
        told.receiver.estimation[:] = [ToldTheTiming(told)]
        links = trained, told, _link(scheme, CHANNELS[channel] | OFFSETS, True)
        (a, _), (b, _), (c, missed) = (_threshold(link, frames, level, step) for link in links)
        return [name, channel, *(f"{x:z.2f}" for x in (a, b, c, c - a, c - b)), f"{missed:.2%}"]

    ideal = ["A: training symbol", "B: preamble, told the timing"]
    table(
        "Eb/N0 in dB for a BLER of 1e-2",
        ["Scheme", "Channel", *ideal, "C: synchronised", "C − A", "C − B", "Frames missed"],
        (row(name, channel) for name in SCHEMES for channel in CHANNELS),
    )


def tracking_loss() -> None:
    def row(name: str) -> list[str]:
        scheme, estimator, symbols, level, fading = TRACKED[name]
        found, step = [], 2.0 if fading else 0.5
        for offset in (0, *CARRIER_OFFSETS):
            tables = {"grid": {"preset": "802.11a"}, "scheme": [scheme]}
            tables |= {"frame": {"symbols": symbols}, "receiver": {"estimator": estimator}}
            tables["channel"] = fading | {"frequency_offset_tones": offset, "domain": "time"}
            (link,) = parse_case(tables).links.values()
            start = step * (found[0] // step) if found else level
            found.append(_threshold(link, 3000, start, step)[0])
        losses = (f"{each - found[0]:z.2f}" for each in found[1:])
        return [name, f"`{estimator}`", symbols, f"{found[0]:.2f}", *losses]

    offsets = (f"Loss at {offset:g}" for offset in CARRIER_OFFSETS)
    table(
        "Eb/N0 in dB for a BLER of 1e-2, and the loss to a carrier offset in tones",
        ["Scheme", "Estimator", "Symbols", "No offset", *offsets],
        map(row, TRACKED),
    )


def preamble_tracking() -> None:
    def row(name: str) -> list[Any]:
        scheme, _, symbols, level, fading = TRACKED[name]
        tables = {"grid": {"preset": "802.11a"}, "scheme": [scheme]}
        tables |= {"frame": {"symbols": symbols, "preamble": True}}
        tables["channel"] = fading | {"frequency_offset_tones": 1e-6}
        tracked, untracked, told = (parse_case(tables).links[scheme["type"]] for _ in range(3))
        receiver = untracked.receiver
        known = untracked.scheme, untracked.rx_grid, untracked.frame, receiver.assumptions
        receiver.synchronise.synchroniser = Untracked(*known, smoothed=True)
        told.receiver.estimation[:] = [ToldTheTiming(told)]
        step = 2.0 if fading else 0.5
        needed = _threshold(tracked, 3000, level, step)[0]
        ideal = _threshold(told, 3000, step * (needed // step), step)[0]
        probe = ErrorProbe(untracked, BerSettings(ebn0_db=[0]).esn0_at(untracked, needed))
        bler = probe.count(Stream("sync"), 0, 3000 * symbols).rates()["bler"]
        return [name, symbols, f"{needed:.2f}", f"{bler:.3f}", f"{needed - ideal:z.2f}"]

    rivals = "BLER there without tracking", "Loss to a receiver that is told the offsets"
    table(
        "With a preamble and next to no offset: Eb/N0 in dB for a BLER of 1e-2",
        ["Scheme", "Symbols", "Eb/N0", *rivals],
        map(row, TRACKED),
    )


def decode_memory() -> None:
    def row(preamble: bool, megabytes: int) -> list[Any]:
        symbols = int(megabytes * 1e6 / 8 / 288 * SYMBOLS / (SYMBOLS + 4 * preamble))
        with tempfile.TemporaryDirectory() as folder:
            grid = "".join(f"{key} = {json.dumps(value)}\n" for key, value in GRID.items())
            Path(folder, "c.toml").write_text(
                f'[grid]\n{grid}spacing_hz = 15e3\n[[scheme]]\ntype = "uncoded"\n'
                f"[frame]\nsymbols = {SYMBOLS}\npreamble = {json.dumps(preamble)}\n"
            )
            measured_command(folder, "export", "c.toml", "--symbols", symbols, "--out", ".")
            decode = "decode", "uncoded.sigmf-meta", "--out", "bits.txt", "--json"
            output, seconds, peak = measured_command(folder, *decode)
        assert json.loads(output)["bit_errors"] == 0
        return ["yes" if preamble else "no", megabytes, f"{seconds:.0f}", f"{peak:.0f}"]

    table(
        "`sncsim decode` of a QPSK export, with its bits counted and written",
        ["Preamble", "Recording, MB", "Seconds", "Peak MB"],
        (row(preamble, size) for preamble in (False, True) for size in (64, 640)),
    )
