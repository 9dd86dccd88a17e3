"""Telling a user's code from Python's, an installed package's and ours."""

import os
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

_FOLDERS = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
_LIBRARIES = tuple(f"{folder}{os.sep}" for folder in (*_FOLDERS, Path(__file__).parents[2]))
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def is_users_file(name: str) -> bool:
    installed = not _INSTALL_FOLDERS.isdisjoint(name.split(os.sep))  # noqa: PTH206, for speed
    return not (installed or name.startswith((*_LIBRARIES, "<frozen")))


def module_path(module: ModuleType) -> Path | None:
    """Its source file, or the folder of a package that has none."""
    members = getattr(module, "__dict__", {})
    if isinstance(file := members.get("__file__"), str):
        return Path(file) if file.endswith(".py") else None
    if "__file__" not in members:  # Python sets it to None in a namespace package
        return None
    return next(map(Path, members.get("__path__", ())), None)


def is_users_module(module: ModuleType) -> bool:
    path = module_path(module)
    return path is not None and is_users_file(str(path))


def is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or kind.__module__ == "__main__" or is_users_module(module)


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("sim.")
