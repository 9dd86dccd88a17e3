"""The base class and the value types of every config section."""

import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from copy import copy
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from sim.core.errors import InputError, spelling, suggest
from sim.core.limits import MAX_POINTS, MAX_SYMBOLS
from sim.core.quantities import as_fraction, colon_range, in_own_unit

_MOST_DEPTH, _MOST_NUMBER_BITS = 32, 1000
TOO_DEEP = f"lists or tables are nested over {_MOST_DEPTH} deep: check the brackets"
TOO_LONG = "a whole number has over 300 digits: use a smaller one"


class Section(BaseModel):
    """A table of the config. Unknown keys and wrong types fail; docstrings feed the schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _convert_units(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {k: in_own_unit(k, v) if k in cls.model_fields else v for k, v in table.items()}


def as_whole(value: Any) -> Any:
    """A float such as 1e6 as an int; anything else as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def beside_config(path: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder", Path.cwd())
    return str((folder / Path(path).expanduser()).resolve())


def one_of(options: Iterable[str]) -> GetPydanticSchema:
    """Mark a string as one of `options`, accepted in any case and with any separators."""
    known = {spelling(option): option for option in options}

    def check(value: str) -> str:
        if spelling(value) not in known:
            raise InputError(suggest(value, known.values()))
        return known[spelling(value)]

    return GetPydanticSchema(
        lambda kind, handler: core_schema.no_info_after_validator_function(check, handler(kind)),
        lambda schema, handler: handler(schema) | {"enum": list(known.values())},
    )


Whole = Annotated[int, BeforeValidator(as_whole)]
"""An integer, which may be written 1e6."""

SymbolCount = Annotated[Whole, Field(ge=1, le=MAX_SYMBOLS)]

Fraction = BeforeValidator(as_fraction, json_schema_input_type=float | str)
"""Lets a number be written as "3/4"."""

Decibels = Annotated[float, Field(ge=-200, le=200)]

FilePath = Annotated[
    str, AfterValidator(beside_config), Field(json_schema_extra={"format": "path"})
]
"""A path relative to the config, made absolute."""


def _printable(name: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError("remove the line break or control character")
    return name.strip()


Label = Annotated[str, Field(max_length=80), AfterValidator(_printable)]
"""A name that a user gives."""

AnySection = TypeVar("AnySection", bound=Section)

_FIXES = {
    "bool_type": "use true or false",
    "dict_type": "use a table",
    "float_type": "use a number",
    "int_type": "use a whole number",
    "list_type": "use a list, in square brackets",
    "model_type": "write this as one table of keys",
    "string_type": "use text",
}


def validate(model: type[AnySection], data: Any, folder: Path | None = None) -> AnySection:
    """Check a table against its section. Each fault names the key, the value and the fix."""
    try:
        return model.model_validate(data, context={"folder": folder} if folder else None)
    except ValidationError as failure:
        faults = sorted(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError("; ".join(_describe(model, fault) for fault in faults[:4])) from None


def _describe(model: type[Section], fault: Any) -> str:
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    if fault["type"] == "missing":
        return f"{key} is missing: add it"
    if fault["type"] == "extra_forbidden":
        fix = suggest(key, model.model_fields) if len(fault["loc"]) == 1 else "remove it"
        return f"unknown key {key} = {reprlib.repr(fault['input'])}: {fix}"
    fix = _FIXES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
    if fault["type"] in ("float_type", "int_type", "string_type"):
        fix += _how_instead(fault["input"], wants_text=fault["type"] == "string_type")
    fix = fix.replace("Input should", "it must").replace("List should", "the list must")
    return f"{key} = {reprlib.repr(fault['input'])}: {fix}" if key else fix


def _how_instead(given: Any, wants_text: bool) -> str:
    if isinstance(given, list | dict):
        return f", not a {'list' if isinstance(given, list) else 'table'} of several"
    if wants_text:
        return ", in quotes"
    return ", without quotes" if isinstance(given, str) else ""


def normalised(value: Any, depth: int = 0) -> Any:
    """A deep copy in plain Python types, with keys in lower case and None dropped.

    `options` go to a user's own class, so they stay as they are.
    """
    if depth > _MOST_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, int) and value.bit_length() > _MOST_NUMBER_BITS:
        raise InputError(TOO_LONG)
    if isinstance(value, Mapping):
        table = {
            str(key).lower(): copy(v) if str(key).lower() == "options" else normalised(v, depth + 1)
            for key, v in value.items()
        }
        if len(table) < len(value):
            raise InputError(f"two of the keys {', '.join(map(str, value))} differ only in case")
        return {key: v for key, v in table.items() if v is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [normalised(item, depth + 1) for item in value]
    return str(value) if isinstance(value, Path) else value


def by_type(*models: type[Section]) -> dict[str, Any]:
    """A registry of sections, under the value of their `type` key."""
    return {model.model_fields["type"].default: model for model in models}


def _expand(values: Any, takes_text: bool) -> Any:
    # Where text is a value of its own, "1:10" is a range of tones.
    if not (takes_text and isinstance(values, str) and values.count(":") < 2):
        values = colon_range(values) or values
    if isinstance(as_fraction(values), str) and not takes_text:
        raise InputError('use a number, a list like [0, 2, 4], or a range like "0:2:10"')
    if not isinstance(values, dict):
        return values if isinstance(values, list) else [values]
    span = validate(_Range, values)
    steps = (span.stop - span.start) / span.step + 1e-9
    if steps < 0:
        raise InputError("start must not exceed stop; swap them")
    if steps >= MAX_POINTS:
        raise InputError(f"the range is too long, as the limit is {MAX_POINTS} values; raise step")
    return [as_whole(round(span.start + i * span.step, 9)) for i in range(int(steps) + 1)]


class _Range(Section):
    """Evenly spaced values from start to stop, with both ends included."""

    start: float
    stop: float
    step: Annotated[float, Field(gt=0)] = 1.0


def series(kind: Any, takes_text: bool = False) -> Any:
    """The type of a list of values, which may be { start = 0, stop = 10, step = 2 } or "0:2:10"."""
    written: Any = Annotated[str, Field(pattern=":")]
    expand = BeforeValidator(
        partial(_expand, takes_text=takes_text),
        json_schema_input_type=list[kind] | kind | _Range | written,
    )
    return Annotated[list[kind], Field(min_length=1, max_length=MAX_POINTS), expand]
