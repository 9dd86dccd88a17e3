"""A hash of a user's object: its data, its code, and all of the user's that the code refers to."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from sim.link.plugins.loading import is_users_file, is_users_module

_PLAIN = (str, bytes, int, float, complex, range, slice, type(None))
_WRAPPED = ("__func__", "__wrapped__", "fget", "func", "args", "keywords", "py_func")


def digest(value: Any) -> str:
    """Equal for equal objects in any process. Libraries' objects count only by their type."""
    total, waiting = hashlib.sha256(), [value]
    seen: dict[int, Any] = {}  # it holds each object, so that no id is used twice
    while waiting:
        item = waiting.pop()
        if isinstance(item, _PLAIN):
            total.update(repr(item).encode(errors="backslashreplace"))
        elif isinstance(item, np.ndarray | np.generic) and item.dtype.kind != "O":
            total.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif isinstance(item, tuple) or id(item) not in seen:
            seen[id(item)] = item
            waiting += _parts(item)
        total.update(b";")
    return total.hexdigest()


def _parts(item: Any) -> list[Any]:
    if isinstance(item, list | tuple | np.ndarray):
        items = list(item.flat if isinstance(item, np.ndarray) else item)
        return [len(items), *items]
    if isinstance(item, set | frozenset):
        return sorted(map(digest, item))
    if isinstance(item, dict):
        return list(item.items())
    if isinstance(item, CodeType):
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, FunctionType):
        own = is_users_file(item.__code__.co_filename)
        return list(_function_parts(item)) if own else [item.__qualname__, *_inside(item)]
    if isinstance(item, ModuleType):
        return _members(item) if is_users_module(item) else [item.__name__]
    if isinstance(item, type):
        return [*_members(item), item.__bases__] if _is_users(item) else [item.__qualname__]
    if _is_users(type(item)):
        return [type(item), *_members(item), *_inside(item)]
    return [type(item), item.__name__ if isinstance(item, np.ufunc) else "", *_inside(item)]


def _is_users(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or kind.__module__ == "__main__" or is_users_module(module)


def _members(holder: Any) -> list[Any]:
    """Python's own entries, such as a file name, would tell equal objects apart."""
    members = getattr(holder, "__dict__", {}).items()
    return [(k, v) for k, v in members if not k.startswith("__") or isinstance(v, FunctionType)]


def _inside(wrapper: Any) -> list[Any]:
    return [getattr(wrapper, name) for name in _WRAPPED if hasattr(wrapper, name)]


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(step.argval)
