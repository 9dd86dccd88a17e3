"""Links as real studies have them, each against a plain one."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import GRID, SNC, interleaved, ratio, run_rate, table

QPSK = {"type": "uncoded"}
NR = {"preset": "NR-100-30"}
DOPPLER = {"type": "tdl", "profile": "TDL-C", "delay_spread_ns": 100, "doppler_hz": 100}


def _link(symbols: float, ebn0_db: float = 6, scheme: Any = QPSK, **more: Any) -> dict[str, Any]:
    ber = {"ebn0_db": ebn0_db, "max_symbols": symbols, "min_block_errors": 1e15}
    return {"grid": GRID, "scheme": [scheme], "channel": {"domain": "time"}, "ber": ber} | more


def _on(count: int, size: int) -> dict[str, Any]:
    return {"fft_size": size, "tones": f"-{count // 2}..-1, 1..{count // 2}"}


POLAR = QPSK | {"fec": {"type": "polar", "bits": 64}}
LDPC = QPSK | {"fec": {"type": "ldpc", "bits": 500}}
SHAPED = {"type": "shaped", "max_papr": 2, "channel_bits": 164}
RAPP = {"type": "rapp", "output_backoff_db": 3}
PLAIN = {
    "unit": _link(8e5),
    "2048": _link(8e4, grid=_on(1200, 2048)),
    "4096": _link(3e4, grid=NR),
}
# Each is about a second of work, with the plain link that it is measured against.
WORK = {
    "Polar: 64 bits on 64 tones, list 8, 2.5 dB": (
        _link(3e5, 2.5, POLAR, grid=_on(64, 128)),
        "unit",
    ),
    "LDPC: 500 bits on 500 tones, 1.75 dB": (_link(5e4, 1.75, LDPC, grid=_on(500, 512)), "unit"),
    "`shaped`: 164 bits, PAPR ≤ 2": (_link(1.2e5, 6, SHAPED), "unit"),
    "SNC C3, q=4, m=7, 0 dB": (_link(3e4, 0, SNC), "unit"),
    "The same with m=9": (_link(600, 0, SNC | {"m": 9}, grid=_on(516, 1024)), "unit"),
    "QPSK through a Rapp amplifier": (_link(3e5, amplifier=RAPP), "unit"),
    "Tone reservation": (_link(8e4, 6, {"type": "tone_reservation"}), "unit"),
    "QPSK with a preamble, 13 symbols a frame": (
        _link(6e4, frame={"symbols": 13, "preamble": True}),
        "unit",
    ),
    "FFT 1536 against 2048, for each sample": (_link(1e5, grid=_on(900, 1536)), "2048"),
    "TDL-C with 100 Hz of Doppler against AWGN, FFT 4096": (
        _link(1e4, grid=NR, channel=DOPPLER),
        "4096",
    ),
}


def links() -> None:
    contenders = PLAIN | {name: tables for name, (tables, _) in WORK.items()}
    found = interleaved({name: partial(run_rate, t) for name, t in contenders.items()}, 5)
    rows = []
    for name, (_, base) in WORK.items():
        samples = 2048 / 1536 if base == "2048" else 1
        rows.append([name, ratio(found[base][:, 0] / found[name][:, 0] * samples)])
    unit = 1e6 / np.median(found["unit"][:, 0])
    table(f"Time for a symbol; that of plain QPSK is {unit:.2f} µs", ["Work", "Ratio"], rows)
