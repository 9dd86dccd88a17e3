"""Every public callable has a numpydoc docstring. test_project.py runs the examples."""

import dataclasses
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import sim

REFERENCE = (Path(__file__).parents[1] / "docs/api.rst").read_text("utf-8")


def is_property(member):
    return isinstance(member, property | cached_property)


def public_members(kind):
    """Yield each public method and property. An override may leave its docstring to its base."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sim.")]
    for name in dict.fromkeys(name for base in ours for name in vars(base)):
        member = getattr(kind, name, None)
        public = not name.startswith("_") or name == "__call__"
        if public and (inspect.isroutine(member) or is_property(member)):
            docs = (vars(base)[name].__doc__ for base in ours if name in vars(base))
            if not (doc := next(filter(None, docs), "")).startswith("Internal. "):
                yield name, doc


def public_objects():
    """Map each public name to its object and docstring. An inherited member comes only once."""
    exports = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (sim, sim.fec, sim.sequences)
        for name in module.__all__
    }
    returned = re.findall(r"autoclass:: (sim\.[\w.]+)", REFERENCE)  # these are not exported
    exports |= {name: pkgutil.resolve_name(name) for name in returned}
    found, seen = {}, set()
    for name, item in exports.items():
        if not inspect.ismodule(item):
            found[name] = item, item.__doc__
        for member, doc in public_members(item) if inspect.isclass(item) else ():
            definition = inspect.getattr_static(item, member)
            if definition not in seen:
                seen.add(definition)
                found[f"{name}.{member}"] = getattr(item, member), doc
    return found


PUBLIC = public_objects()
PROPERTIES = [name for name, (item, _) in PUBLIC.items() if is_property(item)]
CALLABLES = [name for name in PUBLIC if name not in PROPERTIES]


def names_under(sections, title):
    return {name.lstrip("\\*") for entry in sections[title] for name in entry.name.split(", ")}


@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_documents_its_parameters_its_result_and_an_example(name):
    item, doc = PUBLIC[name]
    sections = NumpyDocString(inspect.cleandoc(doc or ""))
    assert any(sections["Summary"]), "no summary"
    assert ">>> " in "".join(sections["Examples"]), "no Examples section with a doctest"
    if inspect.isclass(item) and issubclass(item, BaseException):
        return

    signature, listed = inspect.signature(item), names_under(sections, "Parameters")
    assert not listed - signature.parameters.keys(), "these parameters do not exist"
    if dataclasses.is_dataclass(item):  # its parameters are its attributes
        listed |= names_under(sections, "Attributes")
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            assert sections["Other Parameters"], f"no Other Parameters for {parameter}"
        elif parameter.name != "self":
            assert parameter.name in listed, f"{parameter.name} is not under Parameters"
    if not inspect.isclass(item) and signature.return_annotation is not None:
        assert sections["Returns"], "no Returns section"


@pytest.mark.parametrize("name", PROPERTIES)
def test_a_property_has_a_summary(name):
    assert PUBLIC[name][1]


def test_help_gives_each_plain_keys_type_range_and_default():
    assert "smoothness : float from 0.5 up to 100, default 2.0" in sim.amplifier.__doc__
    assert "output_backoff_db : float over 0 up to 60, optional" in sim.amplifier.__doc__
