"""Naming the user's method in which a process aborts or hangs.

A process can report neither for itself. So it tells a small second process of each call, through a
pipe. That one runs this file, which therefore imports nothing of ours.
"""

import atexit
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

HANG_SECONDS = 30.0
_GATHER_SECONDS = 0.02  # between reads, so that the monitor does not wake for every call
_QUIT = b"!\n"

_monitors: dict[int, subprocess.Popen | None] = {}  # by process, as a forked one needs its own
_starting = threading.Lock()


@contextmanager
def monitored(label: str) -> Iterator[None]:
    thread = threading.get_ident()
    _send(f"{thread} {' '.join(label.split())[:400]}\n".encode(errors="replace"))
    try:
        yield
    finally:
        _send(b"%d\n" % thread)


def dismiss_monitor() -> None:
    """For a process that is about to end on purpose, perhaps during a call."""
    if monitor := _monitors.get(os.getpid()):
        _send(_QUIT)
        _monitors[os.getpid()] = None
        with suppress(subprocess.TimeoutExpired):
            monitor.communicate(timeout=1)


def _send(line: bytes) -> None:
    with _starting:
        if os.getpid() not in _monitors:
            _monitors[os.getpid()] = _start()
    if (monitor := _monitors[os.getpid()]) and monitor.stdin:
        with suppress(OSError, ValueError):  # without a monitor, a run still works
            os.write(monitor.stdin.fileno(), line)


def _start() -> subprocess.Popen | None:
    command = [sys.executable, "-I", "-S", __file__, str(HANG_SECONDS)]
    atexit.register(dismiss_monitor)
    with suppress(OSError, TypeError):
        # In a session of its own, Ctrl-C does not reach it.
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        )
    return None


def _watch(hang_seconds: float) -> None:
    """The monitor's own work. The pipe closes when the watched process ends."""
    calls: dict[bytes, list[tuple[str, float]]] = {}  # each thread's, outermost first

    def open_calls() -> list[tuple[str, float]]:
        return [call for stack in list(calls.values()) for call in stack[-1:]]

    def warn_of_hangs() -> None:
        warned = set()
        while True:
            time.sleep(min(hang_seconds / 4, 1))
            for label, began in open_calls():
                if time.monotonic() > began + hang_seconds and label not in warned:
                    warned.add(label)
                    _say(f"Warning: {label} has not returned for {hang_seconds:g} s")

    threading.Thread(target=warn_of_hangs, daemon=True).start()
    rest = b""
    while chunk := os.read(0, 2**16):
        *lines, rest = (rest + chunk).split(b"\n")
        for line in lines:
            if line == _QUIT.strip():
                return
            thread, _, label = line.partition(b" ")
            stack = calls.setdefault(thread, [])
            if label:
                stack.append((label.decode(errors="replace"), time.monotonic()))
            elif stack:
                stack.pop()
        time.sleep(_GATHER_SECONDS if len(chunk) < 2**14 else 0)
    for name, _began in open_calls():
        _say(f"Error: the process ended inside {name}")


def _say(line: str) -> None:
    with suppress(OSError):
        os.write(2, f"{line}\n".encode())


if __name__ == "__main__":
    _watch(float(sys.argv[1]))
