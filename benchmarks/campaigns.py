"""Long campaigns: the store, a large cluster, and inputs near the stated limits."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import GRID, table
from sim.experiment import tasks
from sim.experiment.cluster import DaskWorkers
from sim.experiment.config import load_experiment
from sim.experiment.runner import Runner
from sim.experiment.stopping import Total
from sim.experiment.store import SINGLE_BATCHES, Log
from sim.measure.counts import Counts

_BATCH_SECONDS = 0.1
_DAY = int(64 * 86_400 / _BATCH_SECONDS)  # batches, on 64 cores
_QPSK = {"grid": GRID, "scheme": [{"type": "uncoded"}]}


def _campaign(kind: str, symbols: int, points: int) -> dict[str, Any]:
    if kind == "PAPR":
        schemes = [{"type": "slm", "name": f"{n}", "candidates": n + 2} for n in range(points)]
        return _QPSK | {"scheme": schemes, "papr": {"symbols": symbols}}
    levels = np.linspace(0, 8, points).tolist()
    return _QPSK | {"ber": {"ebn0_db": levels, "max_symbols": symbols, "min_block_errors": 1e15}}


def _tasks(tables: dict[str, Any]) -> list[tasks.Task]:
    case = load_experiment(tables).cases[0][1]
    return [task for scheme in case.schemes for task in tasks.scheme_tasks(case, scheme)]


def _times(counts: Counts, factor: int) -> Counts:
    return type(counts)(
        **{
            name: value if name.startswith("max_") else (np.array(value) * factor).tolist()
            for name, value in counts.as_record().items()
        }
    )


def _fill(folder: Path, task: tasks.Task, batches: int) -> None:
    """A log as a kill leaves it. Totals are multiples of a real batch, added ever further apart."""
    log, schedule = Log(folder, task), task.schedule.batches(10**15)
    for _, batch in zip(range(SINGLE_BATCHES), schedule, strict=False):
        if batch.number < 2:
            counts = tasks.run_batch(task.definition, (), batch)
        log.add(batch, counts)
    for number in np.unique(np.geomspace(SINGLE_BATCHES + 1, batches, 600).astype(int)).tolist():
        symbols = batch.start + (number - batch.number) * batch.symbols
        log.add_total(Total(number, symbols, 0.0, _times(counts, number)))
        log.thin(fully=False)


def store() -> None:
    rows = []
    for kind, points in (("BER", 50), ("PAPR", 8)):
        jobs = _tasks(_campaign(kind, 10**15, points))
        for label, batches in (("An hour", _DAY // 24), ("A day", _DAY), ("Ten days", 10 * _DAY)):
            with tempfile.TemporaryDirectory() as name:
                for job in jobs:
                    _fill(Path(name), job, batches // points)
                size, began = sum(f.stat().st_size for f in Path(name).iterdir()), time.monotonic()
                found = sum(tally.total.batches for tally in Runner(jobs, Path(name)).open)
                seconds = time.monotonic() - began
            assert found > 0.999 * batches
            rows.append([f"{kind}, {points} tasks", label, f"{size / 1e6:.1f}", f"{seconds:.2f}"])
    table("The store, on 64 cores", ["Campaign", "Work", "MB", "Seconds to resume"], rows)


_slept: list[tuple[float, float]] = []


def _sleep_instead(counts: Counts) -> None:
    """On a worker. Early batches are smaller, so they take a share of the time."""

    def run_piece(definition: str, plugins: list, piece: tasks.Piece) -> list[Counts]:
        shares = [batch.symbols / counts.symbols for batch in piece.batches]
        _slept.append((time.time(), time.time() + _BATCH_SECONDS * sum(shares)))
        time.sleep(_BATCH_SECONDS * sum(shares))
        return [
            replace(counts, seconds=_BATCH_SECONDS * share)
            for share in ([sum(shares)] if piece.summed else shares)
        ]

    sys.modules[DaskWorkers.__module__].run_piece = run_piece


def _sleeps() -> list[tuple[float, float]]:
    return _slept


def _timed_run(jobs: list[tasks.Task], address: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.time()
        Runner(jobs, Path(folder)).run(partial(DaskWorkers, address, 10), lambda status: None)
        return began, time.time() - began


def _busy(workers: int, kind: str, points: int, seconds: int) -> list[str]:
    import dask
    from distributed import Client, LocalCluster

    job = _tasks(_campaign(kind, 10**15, points))[0]
    size, batches = job.schedule.largest, int(workers * seconds / _BATCH_SECONDS / points)
    jobs = _tasks(_campaign(kind, size * batches, points))
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),  # it samples every thread
        LocalCluster(n_workers=4, threads_per_worker=workers // 4, **local) as made,
        Client(made, set_as_default=False) as client,
        # As on a real cluster, the run and the scheduler are different processes.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart,
    ):
        client.run(_sleep_instead, tasks.run_batch(job.definition, (), tasks.Batch(0, 0, size)))
        began, elapsed = apart.submit(_timed_run, jobs, made.scheduler_address).result()
        sleeps = np.concatenate([*client.run(_sleeps).values()])
    spans = (began + elapsed * np.array(shares) for shares in ([0.2, 0.8], [0, 1]))
    busy = (np.diff(sleeps.clip(*span)).sum() / workers / np.ptp(span) for span in spans)
    return [f"{workers:,}", f"{kind}, {points}", f"{elapsed:.0f}", *(f"{b:.1%}" for b in busy)]


def cluster() -> None:
    """A real Dask scheduler. Each simulated worker is a thread that sleeps through its batches."""
    runs = (100, "BER", 20, 30), (1000, "BER", 20, 200), (1000, "PAPR", 1, 200)
    headings = ["Workers", "Tasks", "Seconds", "Busy, 20% to 80% of the run", "Busy, start to end"]
    table("Simulated workers", headings, (_busy(*run) for run in runs))


def _slm(fft_size: int, tones: int, **sections: Any) -> dict[str, Any]:
    grid = {"fft_size": fft_size, "tones": f"-{tones // 2}..-1, 1..{tones // 2}"}
    return {"grid": grid, "scheme": [{"type": "slm", "candidates": 1024}]} | sections


def _inputs(scale: int) -> dict[str, tuple[str, Any]]:
    """At a scale of 1 each is a tenth of the size, or as near as its kind allows."""
    few = {"ebn0_db": 10, "max_symbols": 8}
    fft, taps, length = {1: (8192, 410, 20), 10: (65_536, 4096, 23)}[scale]
    backoffs = {
        "key": "amplifier.input_backoff_db",
        "values": np.linspace(0, 9, 30 * scale).tolist(),
    }
    amplifier = {"type": "rapp", "input_backoff_db": 3}
    dopplers = {"key": "channel.doppler_hz", "values": list(range(1, 100 * scale + 1))}
    tdl = {"type": "tdl", "profile": "TDL-A", "delay_spread_ns": 100}
    seeds = {"key": "seed", "values": list(range(scale))}
    long = {
        "grid": {"fft_size": 8192, "cyclic_prefix": taps, "tones": "-1650..-1, 1..1650"},
        "channel": {"type": "multipath", "powers_db": np.linspace(0, -30, taps).tolist()},
        "receiver": {"estimator": "lmmse"},
    }
    return {
        f"`info`: SLM, 1,024 candidates, 3,300 tones, {30 * scale} sweep values": (
            "info",
            _slm(4096, 3300, amplifier=amplifier, ber=few, sweep=backoffs),
        ),
        f"`info`: LTE-20, TDL-A, {100 * scale:,} Doppler values": (
            "info",
            _QPSK
            | {"grid": {"preset": "LTE-DL-20"}, "channel": tdl, "ber": few, "sweep": dopplers},
        ),
        f"{1000 * scale:,} points of 8 symbols": (
            "run",
            _QPSK | {"ber": few | {"ebn0_db": np.linspace(0, 9, 1000).tolist()}, "sweep": seeds},
        ),
        f"`multipath` with {taps:,} taps and `lmmse`, 8 symbols": (
            "run",
            _QPSK | long | {"ber": few},
        ),
        f"SLM, 1,024 candidates, FFT {fft:,}, 8 symbols": (
            "run",
            _slm(fft, fft * 3 // 4, papr={"symbols": 8}),
        ),
        f"`verify`, a Golay pair of length 2^{length}": ("verify", length),
    }


_RUN = "import sim, sys; sim.run(sys.argv[1], workers=1)"


def _usage(command: str, given: Any) -> list[str]:
    """Of a process of its own. A run draws no figures."""
    with tempfile.TemporaryDirectory() as name:
        if command == "verify":
            a = b = np.ones(1, np.int8)
            for _ in range(given):
                a, b = np.r_[a, b], np.r_[a, -b]
            np.save(path := Path(name, "pair.npy"), [a, b])
        else:
            (path := Path(name, "config.json")).write_text(json.dumps(given))
        arguments = ["-c", _RUN] if command == "run" else ["-m", "sim", command]
        began = time.monotonic()
        process = subprocess.Popen([sys.executable, *arguments, path], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return [f"{time.monotonic() - began:.1f}", f"{megabytes:,.0f}"]


def limits() -> None:
    pairs = zip(_inputs(1).items(), _inputs(10).items(), strict=True)
    rows = ([name, *_usage(*job)] for pair in pairs for name, job in pair)
    table("Large inputs, on one core", ["Input", "Seconds", "Peak MB"], rows)
