"""Tuning of Python's garbage collector, for processes that run only sncsim."""

import atexit
import gc


def collect_rarely() -> None:
    """Collect less often: imports, compiling and drawing make millions of objects to scan."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)  # the system frees them faster
