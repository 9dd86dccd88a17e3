"""Running a user's code, so that whatever it does is reported under its name."""

import io
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from contextvars import ContextVar
from typing import Any

from sim.core.errors import InputError, warn_user
from sim.link.plugins.monitor import monitored
from sim.link.plugins.ownership import is_users_file

_owner: ContextVar[str] = ContextVar("owner", default="")
_printers: ContextVar[set[str] | None] = ContextVar("printers", default=None)


@contextmanager
def owned_by(owner: str) -> Iterator[None]:
    """Calls inside belong to this part of the config, such as "scheme 'Mine'"."""
    token = _owner.set(owner)
    try:
        yield
    finally:
        _owner.reset(token)


@contextmanager
def user_call(what: str, owner: str = "") -> Iterator[None]:
    """Turn whatever the user's code raises into an InputError that names their line."""
    owner = owner or _owner.get()
    label, printers = f"{owner}: {what}" if owner else what, _printers.get()
    try:
        with monitored(label), nullcontext() if printers is None else _diverted(label, printers):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [(f.filename, f.lineno) for f in frames if is_users_file(f.filename)]
        text = " ".join(str(error).split())
        if isinstance(error, SyntaxError) and error.filename:
            places, text = [(error.filename, error.lineno)], error.msg
        at = " ({}, line {})".format(*places[-1]) if places else ""
        raise InputError(f"{label}{at} raised {type(error).__name__}: {text}") from error


@contextmanager
def keeping_stdout_clean() -> Iterator[None]:
    """For a command that prints JSON: inside, what a user's code prints goes to stderr."""
    token = _printers.set(set())
    try:
        yield
    finally:
        _printers.reset(token)


@contextmanager
def _diverted(label: str, printers: set[str]) -> Iterator[None]:
    printed = io.StringIO()
    with ExitStack() as stack:
        with suppress(OSError):  # compiled code and child processes write to the descriptor
            stack.callback(_restore_descriptor, os.dup(1))
            os.dup2(2, 1)
        stack.callback(_pass_on, printed, label, printers)
        stack.enter_context(redirect_stdout(printed))
        yield


def _restore_descriptor(saved: int) -> None:
    os.dup2(saved, 1)
    os.close(saved)


def _pass_on(printed: Any, label: str, printers: set[str]) -> None:
    if not (text := printed.getvalue()):
        return
    if label not in printers:
        printers.add(label)
        message = f"{label} prints. Its text goes to stderr, so that stdout holds only the JSON"
        warn_user(message)
    sys.stderr.write(text)
