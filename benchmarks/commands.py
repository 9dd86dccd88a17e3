"""The real command: start-up, the example configs, and memory."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.common import table

CONFIGS = Path(__file__).parents[1] / "configs"


class Usage(NamedTuple):
    seconds: float
    first_counts: float
    megabytes: float


def _measure(*arguments: object, cache: str | None = None) -> Usage:
    """Memory is the peak of the summed resident sizes of the command and its workers."""
    env = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    with tempfile.TemporaryDirectory() as folder:
        began, first, peak, quiet = time.perf_counter(), 0.0, 0, subprocess.DEVNULL
        command = [sys.executable, "-m", "sim", *map(str, arguments)]
        process = psutil.Popen(command, cwd=folder, env=env, stdout=quiet, stderr=quiet)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            if not first and any(Path(folder).rglob("*.log")):
                first = time.perf_counter() - began
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25 if first else 0.04)
        assert process.wait() == 0, command
        return Usage(time.perf_counter() - began, first, peak / 1e6)


def startup() -> None:
    run = "run", CONFIGS / "quickstart.toml"
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_measure(*run, cache=cache) for _ in range(4))
    rows = {
        "`sncsim --help`": median(_measure("--help").seconds for _ in range(5)),
        "Quickstart, empty kernel cache": cold.seconds,
        "Quickstart, warm": median(usage.seconds for usage in warm),
        "Until its first batch is stored, warm": median(usage.first_counts for usage in warm),
        "`sncsim paper`": _measure("paper").seconds,
        "`sncsim design`, 2,048 tones, PAPR ≤ 8": _measure(
            "design", "--tones", "-1024..-1, 1..1024", "--max-papr", 8
        ).seconds,
    }
    table("Whole commands", ["Command", "Seconds"], ([k, f"{v:.2f}"] for k, v in rows.items()))


def examples() -> None:
    runs = {f"`{path.stem}`": ("run", path) for path in sorted(CONFIGS.glob("*.toml"))}
    for symbols in ("1e6", "1e7"):
        limits = "--set", f"papr.symbols={symbols}", "--set", f"ber.max_symbols={symbols}"
        runs[f"`quickstart`, {symbols} symbols"] = "run", CONFIGS / "quickstart.toml", *limits
    found = ((name, _measure(*arguments)) for name, arguments in runs.items())
    rows = ([name, f"{usage.seconds:.0f}", f"{usage.megabytes:.0f}"] for name, usage in found)
    table(
        "The example configs, on every core", ["Config", "Seconds", "Peak MB, all processes"], rows
    )
