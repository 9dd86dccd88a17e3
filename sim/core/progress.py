"""Progress reports from a long search, passed to the current listener."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LOG_SECONDS = 10.0

Listener = Callable[[str], None]
"""Takes a line that replaces the one before. An empty line means that the work is over."""

_listener: ContextVar[Listener] = ContextVar("progress", default=lambda line: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of all work inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(title: str) -> Iterator[Listener]:
    """Yield a function that reports one line of progress under `title`."""
    listener = _listener.get()
    try:
        yield lambda detail: listener(f"{title}: {detail}")
    finally:
        listener("")


def on_terminal(line: str) -> None:
    """A listener that keeps one line on stderr up to date, and is silent in a pipe or a file."""
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{line[:width]:{width}}\r", end="", file=sys.stderr, flush=True)


class OnStderr:
    """A listener like `on_terminal`, which also gives a pipe or a file a line now and then."""

    def __init__(self) -> None:
        self.due: float | None = None

    def __call__(self, line: str) -> None:
        if sys.stderr.isatty():
            on_terminal(line)
        elif self.due is None:
            self.due = time.monotonic() + _LOG_SECONDS
        elif line and time.monotonic() >= self.due:
            print(line, file=sys.stderr, flush=True)
            self.due = time.monotonic() + _LOG_SECONDS
