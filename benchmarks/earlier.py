"""This checkout against an earlier one, whose folder SNCSIM_EARLIER names."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

import sim
from benchmarks.common import GRID, interleaved, ratio, table, workload
from benchmarks.speed import WORK

_SERVER = """
import json, sys
from benchmarks.common import run_rate
for line in sys.stdin:
    print(run_rate(json.loads(line))[0], flush=True)
"""
_WARM_UP = """
import sys, sim
few = {"ber.max_symbols": 8, "papr.symbols": 8, "sweep.values": [3], "spectrum.symbols": 64}
sim.run(sys.argv[1], workers=1, settings=few)
"""
_RICHER_LINKS = {
    "Rapp amplifier": {"amplifier": {"type": "rapp", "output_backoff_db": 4}},
    "LDPC": {"scheme": [{"type": "uncoded", "fec": {"type": "ldpc"}}]},
    "Doppler": {"channel": {"type": "tdl", "profile": "EVA", "doppler_hz": 100}},
    "LMMSE": {"channel": {"type": "tdl", "profile": "EVA"}, "receiver": {"estimator": "lmmse"}},
    "Preamble": {"frame": {"symbols": 50, "preamble": True}},
}
_COMMANDS = "Quickstart, empty kernel cache", "Quickstart, warm", "Quickstart, again"
_COMMANDS += "`amplifier`", "`amplifier`, again"


def _trees() -> list[Path]:
    if "SNCSIM_EARLIER" not in os.environ:
        print("\nSet SNCSIM_EARLIER to an earlier checkout to compare with it.")
        return []
    return [Path(__file__).parents[1], Path(os.environ["SNCSIM_EARLIER"]).resolve()]


def _ask(server: subprocess.Popen, tables: dict[str, Any]) -> float:
    print(json.dumps(tables), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def earlier_links() -> None:
    if not (trees := _trees()):
        return
    work = {title: workload(name, symbols // 2) for name, (title, _, symbols) in WORK.items()}
    for size in (1536, 2048):
        grid = {"fft_size": size, "tones": f"-{size // 4}..-1, 1..{size // 4}"}
        work[f"PAPR, FFT {size}"] = workload("papr", 50_000, grid)
        work[f"AWGN, FFT {size}"] = workload("awgn", 50_000, grid)
    for name, sections in _RICHER_LINKS.items():
        work[name] = workload("awgn", 20_000, GRID | {"spacing_hz": 15e3}) | sections
    with ExitStack() as stack:
        command, pipe = [sys.executable, "-c", _SERVER], subprocess.PIPE
        servers = [
            stack.enter_context(
                subprocess.Popen(command, cwd=tree, stdin=pipe, stdout=pipe, text=True)
            )
            for tree in trees
        ]
        calls = {(n, i): partial(_ask, s, work[n]) for n in work for i, s in enumerate(servers)}
        found = interleaved(calls, int(os.environ.get("SNCSIM_ROUNDS", 5)))
    rows = ([name, ratio(found[name, 1] / found[name, 0])] for name in work)
    table("Time as a share of the earlier checkout's", ["Work", "Share"], rows)


def earlier_commands() -> None:
    """Both run the earlier checkout's configs."""
    if not (trees := _trees()):
        return

    def seconds(tree: Path, folder: str, config: str, out: str) -> float:
        env = os.environ | {"PYTHONPATH": str(tree)}
        env |= {"NUMBA_CACHE_DIR": f"{folder}/kernels"} if out == "cold" else {}
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
        path, began = str(trees[1] / "configs" / f"{config}.toml"), time.perf_counter()
        words = ["-m", "sim", "run", path, "--out", out] if out else ["-c", _WARM_UP, path]
        subprocess.run(
            [sys.executable, *words], cwd=folder, env=env, capture_output=True, check=True
        )
        return time.perf_counter() - began

    for tree in trees:
        seconds(tree, tempfile.gettempdir(), "amplifier", "")
    steps = [("quickstart", "cold"), *[("quickstart", "warm")] * 2, *[("amplifier", "amp")] * 2]
    found = np.empty((int(os.environ.get("SNCSIM_ROUNDS", 3)), len(steps), 2))
    for number, times in enumerate(found):
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            for row, step in zip(times, steps, strict=True):
                for side in (1, 0) if number % 2 else (0, 1):
                    row[side] = seconds(trees[side], (ours, theirs)[side], *step)
    rows = (
        [name, *(f"{value:.1f}" for value in np.median(pair, axis=0)), ratio(np.divide(*pair.T))]
        for name, pair in zip(_COMMANDS, found.swapaxes(0, 1), strict=True)
    )
    table("Whole commands on every core", ["Command", "Seconds", "Earlier", "Share"], rows)


def earlier_decode() -> None:
    """On 400 MB with an echo and noise. A short recording gives the time that starting takes."""
    if not (trees := _trees()):
        return
    tables = {"grid": GRID | {"spacing_hz": 15e3}, "scheme": [{"type": "uncoded"}]}
    tables["frame"] = {"symbols": 13, "preamble": True}
    rate, count = 15e3 * GRID["fft_size"], 50_000_000

    def seconds(tree: Path, folder: str, factor: float) -> float:
        words = (
            "decode",
            f"{factor}.cf32",
            "--config",
            "c.json",
            "--sample-rate",
            str(rate * factor),
        )
        env, began = os.environ | {"PYTHONPATH": str(tree)}, time.perf_counter()
        command = [sys.executable, "-m", "sim", *words]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        assert b"not to be trusted" not in done.stdout
        return time.perf_counter() - began

    rows, rng = [], np.random.default_rng(0)
    sent = np.convolve(sim.send_data(tables, rng.bytes(5_000)), [1, 0, 0, 0.3j])
    for factor in (1, 1.25):
        heard = resample_poly(sent, round(4 * factor), 4)
        heard = heard + rng.normal(0, 0.05, (len(heard), 2)) @ [1, 1j]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "c.json").write_text(json.dumps(tables))
            heard.astype(np.complex64).tofile(path := Path(folder, f"{factor}.cf32"))
            starts = [min(seconds(tree, folder, factor) for _ in range(2)) for tree in trees]
            np.resize(heard.astype(np.complex64), count).tofile(path)
            rounds = range(int(os.environ.get("SNCSIM_ROUNDS", 3)))
            whole = np.array([[seconds(t, folder, factor) for t in trees] for _ in rounds])
        ours, theirs = ((count - len(heard)) / (whole - starts)).T
        speeds = (f"{np.median(each) / 1e6:.1f}" for each in (ours, theirs))
        rows.append([factor, *speeds, ratio(ours / theirs), ratio(whole[:, 1] / whole[:, 0])])
    headings = [
        "Rate over the grid's",
        "Million samples a second",
        "Earlier",
        "Speed",
        "With the start",
    ]
    table("`sncsim decode` with a preamble, on every core", headings, rows)
