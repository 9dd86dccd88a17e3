"""What to tell a user whose file could not be read or written."""

import errno
from pathlib import Path

from sim.core.errors import InputError, RunError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def read_failure(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}. Check the path")


def write_failure(place: Path, error: OSError) -> RunError:
    """The error for a run's file or folder. Windows reports one open elsewhere as denied."""
    if error.errno in _FULL:
        fix = "make room on the disk"
    elif isinstance(error, PermissionError) or error.errno == errno.EBUSY:
        fix = "close it in any other program, such as Excel, or allow writing to it"
    else:
        fix = "check that the disk is there and can be written to"
    # After a failed rename, the second name is the user's file and the first our scratch.
    path = error.filename2 or error.filename or place
    return RunError(
        f"cannot write {path}: {error.strerror}. The counts so far are safe; "
        f"{fix}, then run the same command to go on"
    )
