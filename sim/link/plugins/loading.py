"""A user's Python file, loaded afresh each time and without a trace in `sys.modules`."""

import importlib
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from sim.core.errors import InputError
from sim.files.inputs import note_input

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2] / "_")[:-1],  # sncsim itself
)


def is_users_file(name: str) -> bool:
    """Whether code from this file is neither Python's, an installed package's nor ours."""
    installed = name.startswith((*_LIBRARIES, "<frozen")) or "-packages" in name
    return not installed


def is_users_module(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and is_users_file(file)


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Turn whatever the user's code raises into an InputError that names their line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [(f.filename, f.lineno) for f in frames if is_users_file(f.filename)]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename:
            places, text = [(error.filename, error.lineno)], error.msg
        at = " ({}, line {})".format(*places[-1]) if places else ""
        raise InputError(f"{where}{at} raised {type(error).__name__}: {text}") from error


@contextmanager
def importing_from(folder: Path, found: dict[str, ModuleType]) -> Iterator[None]:
    """Let code import its neighbours in `folder`, and move those modules to `found` afterwards.

    No bytecode is written, as Python would take it for current after a quick edit of equal length.
    """
    before, writes = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        sys.path.remove(str(folder))
        for name in sys.modules.keys() - before:
            module = sys.modules[name]
            if is_users_module(module) and folder in Path(str(module.__file__)).parents:
                note_input(Path(str(module.__file__)))
                found[name] = sys.modules.pop(name)


@contextmanager
def installed(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    """Put modules back for one call, for the sake of imports inside a method."""
    added = modules.keys() - sys.modules.keys()
    sys.modules.update({name: modules[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            sys.modules.pop(name, None)


def load_class(place: str, name: str) -> Any:
    """The class `name` of a .py file, or of a module that Python can import."""
    if place.endswith(".py"):
        module = ModuleType(f"sncsim_scheme_{Path(place).stem}")
        module.__file__ = place
        try:
            source = Path(place).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}. Check the path") from None
        sys.modules[module.__name__] = module
        with blaming("loading the source"):
            exec(compile(decode_source(source), place, "exec"), vars(module))
    else:
        with blaming("loading the source"):
            module = importlib.import_module(place)
    if not callable(getattr(module, name, None)):
        classes = [k for k, v in vars(module).items() if hasattr(v, "transmit")]
        raise InputError(
            f"{place} has no class {name}: its classes with a transmit are "
            f"{', '.join(classes) or 'none'}"
        )
    return getattr(module, name)
