"""A hash of a user's object: its data, its code, and all of the user's that the code refers to."""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from sim.core.settings import Section
from sim.link.plugins.ownership import is_ours, is_users_class, is_users_file, is_users_module

_PLAIN = (str, bytes, int, float, complex, range, slice, type(None))
_WRAPPED = ("__func__", "__wrapped__", "fget", "func", "args", "keywords", "py_func")
# Where a file lies, and how far a generator has run, are no part of what an object is.
_BY_TYPE = (PurePath, np.random.Generator, np.random.RandomState, np.random.BitGenerator)


def digest(value: Any) -> str:
    """Equal for equal objects in any process. A library's code counts only by its name."""
    total, waiting = hashlib.sha256(), [value]
    seen: dict[int, Any] = {}  # it holds each object, so that no id is used twice
    while waiting:
        item = waiting.pop()
        if isinstance(item, _PLAIN):
            total.update(repr(item).encode(errors="backslashreplace"))
        elif isinstance(item, np.ndarray | np.generic) and item.dtype.kind != "O":
            total.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
            if isinstance(item, np.ma.MaskedArray):
                waiting.append(item.mask)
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
        return [*_members(item), item.__bases__] if is_users_class(item) else [item.__qualname__]
    if is_users_class(type(item)):
        return [type(item), *_members(item), *_inside(item), *_slot_values(item)]
    name = item.__name__ if isinstance(item, np.ufunc) else ""
    return [type(item), name, *(_inside(item) or _data(item))]


def _data(item: Any) -> list[Any]:
    """What a library's object holds, such as a DataFrame's values: all that pickling would keep."""
    if is_ours(type(item)):  # its tables are caches, and its settings decide them
        members = getattr(item, "__dict__", {}).values()
        return [each.model_dump() for each in (item, *members) if isinstance(each, Section)]
    if isinstance(item, _BY_TYPE):
        return []
    if isinstance(item, bytearray | memoryview):
        return [bytes(item)]
    with suppress(Exception):  # it cannot be pickled, as a lock or an open file
        if not isinstance(reduced := item.__reduce_ex__(4), str):
            return [list(part) if isinstance(part, Iterator) else part for part in reduced]
    return []


def _slot_values(item: Any) -> list[Any]:
    """What an object of a user's class keeps in `__slots__`."""
    slots = [each for kind in type(item).__mro__[:-1] for each in vars(kind).values()]
    kept = [each for each in slots if isinstance(each, MemberDescriptorType)]
    own = (each.__name__ for each in kept if is_users_class(each.__objclass__))
    return [getattr(item, name, None) for name in own]


def _members(holder: Any) -> list[Any]:
    """Python's own entries, such as a file name, would tell equal objects apart."""
    members = getattr(holder, "__dict__", {}).items()
    return [(k, v) for k, v in members if not k.startswith("__") or isinstance(v, FunctionType)]


def _inside(wrapper: Any) -> list[Any]:
    """The function behind a decorator, a property or a partial, and a method's object."""
    if not (callable(wrapper) or inspect.isdatadescriptor(wrapper) or hasattr(wrapper, "__get__")):
        return []  # a DataFrame answers to the names of its columns
    found = [getattr(wrapper, name) for name in _WRAPPED if hasattr(wrapper, name)]
    owner = getattr(wrapper, "__self__", None)  # a built-in function has its module there
    return found if owner is None or isinstance(owner, ModuleType) else [*found, owner]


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
