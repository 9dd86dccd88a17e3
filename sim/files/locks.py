"""A lock that dies with its process, also on a file system without `flock`."""

import errno
import json
import os
import socket
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

LEASE_SECONDS = 60
_RENEW_SECONDS = 5.0


class Taken(Exception):
    """Another process holds the lock. Any message says which, and how to free it."""


def locked(path: Path) -> AbstractContextManager[None]:
    """Hold the lock `path` for a `with` statement, or raise Taken at once."""
    return _flocked(path) if _has_flock(path.parent) else _leased(path.with_suffix(".lease"))


def _has_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


@contextmanager
def _flocked(path: Path) -> Iterator[None]:
    try:
        held = FileLock(path).acquire(blocking=False)
    except Timeout:
        raise Taken from None
    with held:
        yield


@contextmanager
def _leased(path: Path) -> Iterator[None]:
    """Hold a lease: a file that names its owner, and expires unless the owner keeps touching it."""
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    with suppress(FileNotFoundError):
        _clear_if_dead(path)
    try:
        with path.open("x") as file:
            json.dump(owner, file)
    except FileExistsError:
        raise Taken from None
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            if _owner(path) == owner:
                path.unlink()


def _owner(path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _clear_if_dead(path: Path) -> None:
    owner = _owner(path)
    with tempfile.TemporaryFile(dir=path.parent) as now:  # by the file server's clock, not ours
        age = os.fstat(now.fileno()).st_mtime - path.stat().st_mtime
    host, pid = owner.get("host", "an unknown host"), owner.get("pid", "?")
    if age < LEASE_SECONDS and not (host == socket.gethostname() and _has_ended(pid)):
        raise Taken(
            f"That run is process {pid} on {host}. If it has died, the folder will be free in "
            f"{LEASE_SECONDS - age:.0f} s, or when you delete {path}"
        )
    if _owner(path) == owner:  # another newcomer may have got there first
        path.unlink()


def _has_ended(pid: Any) -> bool:
    try:
        os.kill(pid, 0)  # sends nothing
    except (OSError, TypeError) as error:
        return isinstance(error, ProcessLookupError)
    return False
