"""Config keys in the docstring of a callable that takes them, so that `help()` shows them."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic.fields import FieldInfo

from sim.core.settings import Section

Documented = TypeVar("Documented", bound=Callable[..., Any])
_EXAMPLES = "Examples\n--------"
_BOUNDS = {"ge": "from", "gt": "over", "le": "up to", "lt": "under"}


def documents_keys(
    sections: type[Section] | Mapping[str, type[Section]], without: Iterable[str] = ()
) -> Callable[[Documented], Documented]:
    """Add numpydoc's "Other Parameters", from one class of settings or a registry by type."""
    kinds = sections if isinstance(sections, Mapping) else {"": sections}

    def add(item: Documented) -> Documented:
        if item.__doc__:  # `python -OO` drops docstrings
            entries = "\n".join(_entries(kinds, {"type", *without}))
            section = f"Other Parameters\n----------------\n{entries}\n\n{_EXAMPLES}"
            item.__doc__ = inspect.cleandoc(item.__doc__).replace(_EXAMPLES, section, 1)
        return item

    return add


def _entries(kinds: Mapping[str, type[Section]], without: set[str]) -> Iterable[str]:
    """A key that several types share, with one meaning and default, stands once."""
    if len(kinds) > 1:
        yield _entry(
            f"type : {{{', '.join(map(repr, kinds))}}}",
            "The type decides which of the other keys apply.",
        )
    owners: dict[tuple[str, str], list[str]] = {}
    for kind, settings in kinds.items():
        for key, field in settings.model_fields.items():
            if key not in without:
                heading = f"{key} : " + ", ".join(filter(None, [_kind(field), _default(field)]))
                owners.setdefault((heading, field.description or ""), []).append(kind)
    for (heading, meaning), types in owners.items():
        scope = "" if len(types) == len(kinds) else f"For {', '.join(types)}. "
        yield _entry(heading, scope + meaning)


def _kind(field: FieldInfo) -> str:
    """Its type and range, if it is a plain value."""
    kind, limits = field.annotation, list(field.metadata)
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if get_origin(kind) is Annotated:
        kind, *notes = get_args(kind)
        limits += [limit for note in notes for limit in getattr(note, "metadata", ())]
    if kind not in (bool, int, float, str):
        return ""
    bounds = [
        f"{words} {getattr(limit, name):g}"
        for name, words in _BOUNDS.items()
        for limit in limits
        if hasattr(limit, name)
    ]
    return " ".join([kind.__name__, *bounds])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "optional" if default is None else f"default {default!r}"


def _entry(heading: str, meaning: str) -> str:
    lines = textwrap.wrap(meaning, 92, initial_indent="    ", subsequent_indent="    ")
    return "\n".join([heading, *lines])
