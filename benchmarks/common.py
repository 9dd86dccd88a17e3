"""The workloads as sncsim configs, Sionna's process, interleaved timing, and printing."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

import sim
from benchmarks.baselines import EBN0_DB, HALF, PREFIX, SIZE, TAPS

GRID = {"fft_size": SIZE, "cyclic_prefix": PREFIX, "tones": f"-{HALF}..-1, 1..{HALF}"}
SNC = {"type": "snc", "q": 4, "m": 7, "v": 1, "codebook": "C3"}
# A child's peak starts at its parent's size, so a small process stands between.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def workload(name: str, symbols: int, grid: Mapping[str, Any] = GRID) -> dict[str, Any]:
    """One of papr, awgn, fading, auto and snc. The links but auto run in the time domain."""
    tables = {"grid": grid, "scheme": [SNC if name == "snc" else {"type": "uncoded"}]}
    if name == "papr":
        return tables | {"papr": {"symbols": symbols, "oversampling": 4}}
    channel = {"type": "multipath", "powers_db": [0] * TAPS} if name == "fading" else {}
    level = 4 if name == "snc" else EBN0_DB["fading" if name == "fading" else "awgn"]
    return tables | {
        "channel": channel | {"domain": "auto" if name == "auto" else "time"},
        "ber": {"ebn0_db": level, "max_symbols": symbols, "min_block_errors": 1e15},
    }


def run_rate(tables: Mapping[str, Any], workers: int = 1) -> tuple[float, float]:
    """Symbols a second of a whole `sim.run` call, and its BER or median PAPR in dB."""
    began = time.perf_counter()
    results = sim.run(tables, workers=workers)
    rate = results.simulated / (time.perf_counter() - began)
    if results.ber:
        return rate, results.ber[0]["ber"]
    return rate, next(row["papr_db"] for row in results.papr if row["ccdf"] < 0.5)


def sionna_server(stack: ExitStack, *arguments: str) -> Callable[..., list[float]] | None:
    """Run `python -m *arguments` until `stack` closes, or return None if Sionna is missing.

    The Python is the one that SIONNA_PYTHON names, or else this one. The returned function sends
    its arguments as one line, and reads one line of JSON back.
    """
    python = os.environ.get("SIONNA_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import sionna"], capture_output=True).returncode:
        return None
    command, pipe = [python, "-W", "ignore", "-m", *arguments], subprocess.PIPE
    server = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True))

    def ask(*request: object) -> list[float]:
        print(*request, file=server.stdin, flush=True)
        return json.loads(server.stdout.readline())

    return ask


def measured_command(folder: str, *arguments: object) -> tuple[str, float, float]:
    """Its output, seconds and peak resident megabytes."""
    began, command = time.perf_counter(), [sys.executable, "-m", "sim", *map(str, arguments)]
    launch = [sys.executable, "-c", _LAUNCHER, *command]
    done = subprocess.run(launch, cwd=folder, capture_output=True, text=True, check=True)
    peak = int(done.stderr.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return done.stdout, time.perf_counter() - began, peak / 1e6


def seconds_each(call: Callable[[], Any], duration: float = 0.1) -> float:
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < duration or not calls:
        call()
        calls += 1
    return elapsed / calls


def interleaved(contenders: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, np.ndarray]:
    """Each contender's result in each round, after one round to warm up.

    Every other round runs backwards, as a contender's time depends a little on what ran before it.
    """
    orders = list(contenders), list(contenders)[::-1]
    found = [{name: contenders[name]() for name in orders[i % 2]} for i in range(rounds + 1)][1:]
    return {name: np.array([results[name] for results in found]) for name in contenders}


def ratio(values: np.ndarray) -> str:
    """The median over the rounds, and their range."""
    return f"{np.median(values):.2f}× ({values.min():.2f} to {values.max():.2f})"


def table(title: str, headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Markdown, to paste into the docs."""
    headings = list(headings)
    print(f"\n### {title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
