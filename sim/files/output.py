"""Writing files so that nothing is lost."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sim.core.errors import InputError
from sim.files.inputs import is_input


def prepare_outputs(paths: Iterable[Path], if_exists: str | None = None) -> None:
    """The guard before every command's writing: check all of `paths`, then make their folders.

    No output may be an input. With `if_exists`, a file in the way is refused with those words.
    """
    paths = list(paths)
    for path in paths:
        if is_input(path):
            raise InputError(
                f"{path} is an input of this command, and would be lost: choose another output"
            )
        if path.is_dir():
            raise InputError(
                f"{path} is a folder, so no file can be written there: choose another output"
            )
        if if_exists and os.path.lexists(path):
            raise InputError(f"{path} {if_exists}")
    for folder in dict.fromkeys(path.parent for path in paths):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}. Choose another output"
            ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` once written whole, so a failure loses nothing."""
    scratch = path.with_name(f".part-{os.getpid()}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write bytes, or text as UTF-8. No file is replaced until all are written."""
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(replacing(path)).write_bytes(as_bytes(content))


def write_file(path: Path, content: str | bytes) -> None:
    write_files({path: content})
