"""The files that a command has read, so that it can show them and never writes over one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

Inputs = dict[Path, str]
"""Each file, and what was taken from it in words. That is empty for a config or a recording."""

_current: ContextVar[Inputs | None] = ContextVar("inputs", default=None)


@contextmanager
def tracking_inputs() -> Iterator[Inputs]:
    """Collect the files that are read inside. A nested use shares the outer one's collection."""
    outer = _current.get()
    inputs = {} if outer is None else outer
    token = _current.set(inputs)
    try:
        yield inputs
    finally:
        _current.reset(token)


@contextmanager
def not_inputs() -> Iterator[None]:
    """For reading an earlier output that the command is about to replace."""
    token = _current.set(None)
    try:
        yield
    finally:
        _current.reset(token)


def note_input(path: Path, found: str = "") -> None:
    """Every reader calls this. `found` is for `info`: the rows, columns, units and range."""
    if (inputs := _current.get()) is not None:
        inputs[path] = found or inputs.get(path, "")


def is_input(path: Path) -> bool:
    """Whether `path` was read, under this name or another, such as a link's."""
    return path.exists() and any(
        other.exists() and path.samefile(other) for other in _current.get() or ()
    )
