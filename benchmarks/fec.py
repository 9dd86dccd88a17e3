"""The decoders alone, beside Sionna's where it is installed.

python -m benchmarks.fec    # in a Python with Sionna: serves its timings
"""

import json
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from typing import Any

import numpy as np

WORK = {  # the code, k, n and Eb/N0 in dB
    "Polar 64/128, list 8": ("Polar", 64, 128, 2.5),
    "Polar 500/1000, list 8": ("Polar", 500, 1000, 1.75),
    "LDPC 500/1000, 20 iterations": ("Ldpc", 500, 1000, 1.75),
    "LDPC 8448/16896, 20 iterations": ("Ldpc", 8448, 16896, 1.1),
    "Convolutional 64/128": ("Convolutional", 64, 128, 3.0),
}
IN_SIONNA = [name for name, (kind, *_) in WORK.items() if kind != "Convolutional"]
Coder = Callable[[np.ndarray], np.ndarray]


def _ours(kind: str, k: int, n: int) -> tuple[Coder, Coder]:
    from sim import fec

    code = getattr(fec, kind)(k, n)
    return code.encode, code.decode


def _sionnas(kind: str, k: int, n: int) -> tuple[Coder, Coder]:
    import torch
    from sionna.phy.fec import ldpc, polar

    torch.set_num_threads(1)
    if kind == "Polar":
        encoder = polar.Polar5GEncoder(k, n)
        decoder = polar.Polar5GDecoder(encoder, dec_type="SCL", list_size=8)
    else:
        encoder = ldpc.LDPC5GEncoder(k, n)
        decoder = ldpc.LDPC5GDecoder(encoder, num_iter=20)

    def call(block: Any, sign: int, values: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            return block(torch.from_numpy(sign * values.astype(np.float32))).numpy()

    return partial(call, encoder, 1), partial(call, decoder, -1)  # its LLRs are positive for a 1


@cache
def _prepared(build: Callable[..., tuple[Coder, Coder]], name: str) -> tuple[Any, ...]:
    kind, k, n, ebn0_db = WORK[name]
    (encode, decode), rng = build(kind, k, n), np.random.default_rng(0)
    bits, snr = rng.integers(2, size=(2**18 // n // 8 * 8, k)), 2 * k / n * 10 ** (ebn0_db / 10)
    llr = 2 * snr * (1 - 2.0 * encode(bits)) + 2 * snr**0.5 * rng.standard_normal((len(bits), n))
    return decode, bits, llr.astype(np.float32)


def _measure(build: Callable[..., tuple[Coder, Coder]], name: str) -> tuple[float, float]:
    """Seconds for a frame, and the BLER, which shows that the work is right."""
    decode, bits, llr = _prepared(build, name)
    frames, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < 0.2 or not frames:
        decided, frames = decode(llr), frames + len(llr)
    return elapsed / frames, float((decided != bits).any(axis=1).mean())


def decoders() -> None:
    from benchmarks.common import interleaved, run_rate, sionna_server, table, workload

    contenders = {(name, "sncsim"): partial(_measure, _ours, name) for name in WORK}
    with ExitStack() as stack:
        if ask := sionna_server(stack, "benchmarks.fec"):
            contenders |= {(name, "Sionna"): partial(ask, name) for name in IN_SIONNA}
        found = interleaved(contenders | {"unit": partial(run_rate, workload("awgn", 200_000))}, 5)
    rate = found.pop("unit")[:, 0]
    rows = (
        [*key, *(f"{np.median(x):,.1f}" for x in (1e6 * seconds, rate * seconds)), f"{bler[0]:.3f}"]
        for key, (seconds, bler) in sorted((key, runs.T) for key, runs in found.items())
    )
    title = "Decoding one frame on one core. A unit is one time-domain QPSK symbol"
    table(title, ["Code, k/n", "Decoder", "µs", "Units", "BLER"], rows)


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(_measure(_sionnas, request.strip())), flush=True)
