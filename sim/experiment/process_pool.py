"""The processes of this machine, which simulate and then draw."""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

from sim.core.allocator import keep_freed_memory
from sim.core.garbage import collect_rarely
from sim.experiment.signals import handling
from sim.link.plugins.monitor import dismiss_monitor

_CHILD_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # or it imports from the current folder before Python's own library
    "PYTHONFAULTHANDLER": "",  # or loky has it print a traceback when a user's class aborts
}
_pools: dict[tuple[int, int], Any] = {}  # by this process and their size


@atexit.register
def _close_pools() -> None:
    """A pool that outlives loky's modules prints a traceback as Python ends."""
    for (owner, _), pool in _pools.items():
        if owner == os.getpid():
            pool.shutdown(wait=False)
    _pools.clear()


def spare_processes(workers: int | None) -> int:
    """How many may work beside this one. By default there is a worker for each core."""
    from loky import cpu_count  # unlike os.cpu_count, it heeds affinity and container quotas

    # A daemon, such as a worker of the user's own pool, may have no children.
    return 0 if multiprocessing.current_process().daemon else (workers or cpu_count()) - 1


def process_pool(processes: int) -> Any:
    """They stay for a minute after their last work, ready for the next.

    The pool is our own, since the one that loky shares may be the caller's or joblib's.
    """
    from loky import ProcessPoolExecutor

    key = os.getpid(), processes
    # Children inherit an ignored Ctrl-C, which then reaches only this process.
    with handling([signal.SIGINT], signal.SIG_IGN), _child_environment() as added:
        with suppress(KeyError, RuntimeError):  # there is none yet, or it was shut down or broke
            _pools[key].submit(bool, 1)
            return _pools[key]
        _pools[key] = pool = ProcessPoolExecutor(
            processes, timeout=60, initializer=_serve, initargs=(os.getpid(), added), env=added
        )
        pool.submit(bool, 1)  # this starts them
    return pool


@contextmanager
def _child_environment() -> Iterator[dict[str, str]]:
    """What the user has not set is set for a moment, as loky's helper processes take no `env`."""
    added = {name: value for name, value in _CHILD_ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield added
    finally:
        for name in added:
            os.environ.pop(name, None)


def _serve(parent: int, added: dict[str, str]) -> None:
    from loky import process_executor

    if "PYTHONSAFEPATH" in added:  # a user's class may start scripts of its own
        del os.environ["PYTHONSAFEPATH"]
    # Loky takes 300 MB of growth for a leak and restarts the process. Compiling takes that much.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    collect_rarely()
    keep_freed_memory()

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        dismiss_monitor()
        os._exit(1)

    if os.name == "posix":  # elsewhere the idle timeout ends an orphan
        threading.Thread(target=follow_parent, daemon=True).start()
