"""Handling signals inside a `with` statement."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# `timeout` and job schedulers send SIGTERM to the process, then to its group: that is one request.
_ECHO_SECONDS = 0.25
_owns_process = ContextVar("owns_process", default=False)


@contextmanager
def handling(signals: Sequence[signal.Signals], handler: Any) -> Iterator[None]:
    """Only the main thread may set handlers, so on any other this does nothing."""
    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in signals if main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextmanager
def owning_the_process() -> Iterator[None]:
    """For a command: inside, a second Ctrl-C ends the process at once, where it would raise."""
    token = _owns_process.set(True)
    try:
        yield
    finally:
        _owns_process.reset(token)


@contextmanager
def noting_interrupts() -> Iterator[list[int]]:
    """A list that Ctrl-C or SIGTERM adds to, so that the caller can stop at a safe point.

    A second Ctrl-C raises KeyboardInterrupt, and a second SIGTERM ends the process.
    """
    received: list[int] = []
    echoes_until, owns_process = 0.0, _owns_process.get()

    def note(number: int, _: Any) -> None:
        nonlocal echoes_until
        if not received:
            received.append(number)
            echoes_until = time.monotonic() + (_ECHO_SECONDS if number == signal.SIGTERM else 0)
            if owns_process:  # this works even while a kernel keeps Python from running
                signal.signal(signal.SIGINT, signal.SIG_DFL)
        elif number == signal.SIGINT:
            received.append(number)
            raise KeyboardInterrupt
        elif time.monotonic() > echoes_until:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    with handling([signal.SIGINT, signal.SIGTERM], note):
        try:
            yield received
        finally:
            time.sleep(max(echoes_until - time.monotonic(), 0))
