"""The keys `source` and `options`, and the one loader of the class that they name."""

import inspect
import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, ValidationInfo, field_serializer

from sim.core.errors import InputError, real
from sim.core.settings import beside_config
from sim.link.ofdm.grid import Grid
from sim.link.plugins.calls import owned_by, user_call
from sim.link.plugins.loading import importing_beside, installed, load_class
from sim.link.plugins.ownership import module_path
from sim.link.plugins.pluggable import Pluggable

_LARGEST_VALUE = 1e15  # its square still fits single precision


class UserObject:
    """An instance of a user's class. `owner` is its place in the config, for messages."""

    def __init__(self, instance: Any, options: dict[str, Any], owner: str) -> None:
        self.instance, self.options, self.owner = instance, options, owner
        self.class_name = type(instance).__name__
        self.helpers: dict[str, ModuleType] = {}
        """The modules that its file imports from beside it."""
        self.sources: list[bytes] = []

    def has(self, name: str) -> bool:
        with user_call(f"{self.class_name}.{name}", self.owner):  # it may be a property
            return hasattr(self.instance, name)

    def seconds_per_symbol(self, guess: float) -> float:
        """What the class states, or else the guess. It sizes the batches."""
        stated = getattr(self.instance, "seconds_per_symbol", guess)
        return real("self.seconds_per_symbol", stated, 0, 1e3)

    def origin(self) -> Any:
        return self.instance, self.options, self.sources, list(self.helpers.values())

    def call(
        self, method: str, shape: tuple[int, ...], *arguments: Any, clip: float = 0
    ) -> NDArray:
        """A method's result, as finite numbers of this shape. Real ones may be cut at ±`clip`."""
        with installed(self.helpers), user_call(f"{self.class_name}.{method}", self.owner):
            result = getattr(self.instance, method)(*arguments)
            array = _as_array(result)
        if array is None:
            raise self.fault(
                method, f"returned rows of unequal length, where shape {shape} is needed"
            )
        if array.dtype.kind not in "biufc":
            raise self.fault(method, f"returned {type(result).__name__}, not an array of numbers")
        if array.shape != shape:
            raise self.fault(method, f"returned shape {array.shape}, where {shape} is needed")
        if clip and array.dtype.kind == "f":
            array = array.clip(-clip, clip)
        if array.dtype.kind in "fc" and not np.abs(array).max(initial=0) < _LARGEST_VALUE:
            raise self.fault(method, "returned NaN, infinity or a value over 1e15")
        return array

    def fault(self, method: str, problem: str) -> InputError:
        code = getattr(inspect.unwrap(getattr(self.instance, method)), "__code__", None)
        at = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        owner = f"{self.owner}: " if self.owner else ""
        return InputError(f"{owner}{self.class_name}.{method}{at} {problem}")


def _as_array(result: Any) -> NDArray | None:
    """None for ragged lists. Any other object's conversion is the user's code, and may raise."""
    with suppress(ValueError) if isinstance(result, list | tuple) else nullcontext():
        return np.asarray(result)
    return None


def _source(value: Any, info: ValidationInfo) -> Any:
    if callable(value):
        return value
    place, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if str(value).startswith("<"):
        raise InputError(
            "this class was passed from Python, and no file names it; run it from Python again"
        )
    if not (place and name.isidentifier()):
        raise InputError('write it as "file.py:ClassName", or pass the class itself')
    return f"{beside_config(place, info) if place.endswith('.py') else _module(place, info)}:{name}"


def _module(name: str, info: ValidationInfo) -> str:
    """A module that Python cannot import may be a file beside the config, or in this folder."""
    with suppress(ValueError, ImportError):
        if find_spec(name.partition(".")[0]):
            return name
    stem = name.replace(".", "/")
    for file in (f"{stem}.py", f"{stem}/__init__.py"):
        for path in (Path(beside_config(file, info)), Path(file).resolve()):
            if path.is_file():
                return str(path)
    return name


class PythonSource(Pluggable):
    runs_code: ClassVar[bool] = True
    in_fingerprint: ClassVar[set[str]] = {"source", "options"}

    source: Annotated[Any, PlainValidator(_source, json_schema_input_type=str)]
    """The file and the class, as "mine.py:Mine". A Python dict may hold the class itself."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for the class."""

    @field_serializer("source")
    def _source_text(self, source: Any) -> str:
        name = getattr(source, "__qualname__", type(source).__name__)
        return source if isinstance(source, str) else f"<class {name}>"

    @field_serializer("options")
    def _plain_options(self, options: dict[str, Any]) -> Any:
        def plain(value: Any) -> Any:
            is_real = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf"
            return value.tolist() if is_real else f"<{type(value).__name__}>"

        return json.loads(json.dumps(options, default=plain, skipkeys=True))

    @contextmanager
    def instantiated(
        self, grid: Grid, owner: str, method: str, needs_grid: bool = False
    ) -> Iterator[UserObject]:
        """An instance with `method`. Inside the context, it can import its file's neighbours."""
        place, name = "", ""
        if isinstance(self.source, str):
            place, _, name = self.source.rpartition(":")
        modules: dict[str, ModuleType] = {}
        beside = importing_beside(Path(place), modules) if place.endswith(".py") else nullcontext()
        with owned_by(owner), beside:
            make = load_class(place, name, method) if place else self.source
            arguments = [grid] if needs_grid or _takes_grid(make, self.options) else []
            call = "grid, **options" if arguments else "**options"
            with user_call(f"{getattr(make, '__name__', 'source')}({call})"):
                user = UserObject(make(*arguments, **self.options), self.options, owner)
            yield user
        paths = {name: module_path(module) for name, module in modules.items()}
        files = sorted({path for path in paths.values() if path and path.is_file()})
        user.sources = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
        user.helpers = {
            k: modules[k] for k in sorted(modules) if not k.startswith("sncsim_source_")
        }


def class_name(source: Any) -> str:
    """The name of the class that a config's `source` stands for."""
    if isinstance(source, str):
        return source.rpartition(":")[2]
    return getattr(source, "__name__", type(source).__name__)


def _takes_grid(make: Any, options: dict[str, Any]) -> bool:
    """Whether the first parameter is called grid, or is one that nothing else would fill."""
    try:
        first = next(iter(inspect.signature(make).parameters.values()), None)
    except (TypeError, ValueError):
        return False
    if first is None or first.name in options:
        return False
    positional = first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD)
    return positional and (first.name == "grid" or first.default is first.empty)
