"""A user's Python file, loaded afresh each time and without a trace in `sys.modules`."""

import importlib
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from sim.core.errors import InputError
from sim.files.inputs import note_input
from sim.link.plugins.calls import user_call
from sim.link.plugins.ownership import is_users_module, module_path


class _PackageFinder:
    """Makes the package around a user's file importable, and nothing else that lies beside it.

    Relative imports go by `alias`, since the folder's own name may be a library's.
    """

    def __init__(self, file: Path) -> None:
        root = file.parent
        while all((each / "__init__.py").is_file() for each in (root, root.parent)) and root.name:
            root = root.parent
        self.root, self.alias = root, "sncsim_user_" + re.sub(r"\W", "_", root.name)
        self.package = ".".join([self.alias, *file.parent.relative_to(root).parts])

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in (self.alias, self.root.name):
            return None
        folders = [str(self.root)]
        if (start := self.root / "__init__.py").is_file():
            return spec_from_file_location(name, start, submodule_search_locations=folders)
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = folders
        return spec


@contextmanager
def importing_beside(file: Path, found: dict[str, ModuleType]) -> Iterator[None]:
    """Let code import the neighbours of `file`, and move those modules to `found` afterwards.

    No bytecode is written, as Python would take it for current after a quick edit of equal length.
    """
    before, writes, finder = set(sys.modules), sys.dont_write_bytecode, _PackageFinder(file)
    sys.path.insert(0, str(file.parent))
    sys.meta_path.append(finder)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        sys.meta_path.remove(finder)
        sys.path.remove(str(file.parent))
        new = {name: sys.modules[name] for name in sys.modules.keys() - before}
        paths = {name: module_path(module) for name, module in new.items()}
        for name, path in paths.items():
            own = path == file or is_users_module(new[name])
            if path and own and path.is_relative_to(finder.root):
                found[name] = new[name]
                if path.is_file():
                    note_input(path)
        for name in found:
            del sys.modules[name]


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


def load_class(place: str, name: str, method: str) -> Any:
    """The class `name` of a .py file, or of a module that Python can import.

    `method` is one that such a class has, by which an error can list the candidates.
    """
    if place.endswith(".py"):
        module = ModuleType(f"sncsim_source_{Path(place).stem}")
        module.__file__, module.__package__ = place, _PackageFinder(Path(place)).package
        try:
            source = Path(place).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}. Check the path") from None
        sys.modules[module.__name__] = module
        with user_call("loading the source"):
            exec(compile(decode_source(source), place, "exec"), vars(module))
    else:
        with user_call("loading the source"):
            module = importlib.import_module(place)
    if not callable(getattr(module, name, None)):
        classes = [k for k, v in vars(module).items() if isinstance(v, type) and method in dir(v)]
        fix = f"add such a class, with a method {method}"
        if classes:
            fix = f"its classes with a method {method} are {', '.join(classes)}"
        raise InputError(f"{place} has no class {name}: {fix}")
    return getattr(module, name)
