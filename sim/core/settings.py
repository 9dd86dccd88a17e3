"""The base class and the value types of every config section."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from sim.core.errors import spelling


class Section(BaseModel):
    """A table of the config. Unknown keys and wrong types are errors; docstrings feed the schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _beside_config(path: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder", Path.cwd())
    return str((folder / Path(path).expanduser()).resolve())


def any_spelling(options: Iterable[str]) -> BeforeValidator:
    """Accept a Literal's options in any case and with any separators."""
    known = {spelling(option): option for option in options}
    return BeforeValidator(lambda v: known.get(spelling(v), v) if isinstance(v, str) else v)


Whole = Annotated[int, BeforeValidator(_whole)]
"""An integer, which may be written 1e6."""

Decibels = Annotated[float, Field(ge=-200, le=200)]

FilePath = Annotated[
    str, AfterValidator(_beside_config), Field(json_schema_extra={"format": "path"})
]
"""A path relative to the config, made absolute."""
