"""Prints api.md from the numpydoc docstrings: `make generated` runs it."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import sim
from sim.api.components import AmplifierComponent, ChannelComponent, SchemeComponent
from sim.api.transmitter_components import (
    CrestReductionComponent,
    IqImbalanceComponent,
    PhaseNoiseComponent,
    PredistorterComponent,
)
from sim.codes.groups import DesignedCode

HEAD = """# API reference

Made from the docstrings by `make generated`. [Python](python.md) shows these names at work.
"""
TRANSMITTER_BLOCKS = {
    "crest_reduction": CrestReductionComponent,
    "predistorter": PredistorterComponent,
    "phase_noise": PhaseNoiseComponent,
    "iq_imbalance": IqImbalanceComponent,
}
PARTS = {
    "Experiments": ("sim.", sim, ["run", "load", "Results", "trace", "Trace"]),
    "Data": ("sim.", sim, ["send_data", "receive_data"]),
    "Advice": ("sim.", sim, ["recommend", "Recommendation"]),
    "Blocks": ("sim.", sim, ["Grid", "scheme", "amplifier", "channel"]),
    "Transmitter": ("sim.", sim, [*TRANSMITTER_BLOCKS, "fit_amplifier", "FittedAmplifier"]),
    "Codes": ("sim.", sim, [*(name for name in sim.__all__ if name.endswith("Code")), "design"]),
    "Errors": ("sim.", sim, ["InputError", "RunError", "SimWarning", "Interrupted"]),
    "Error correction": ("sim.fec.", sim.fec, sim.fec.__all__),
    "Sequences": ("sim.sequences.", sim.sequences, sim.sequences.__all__),
}
# The classes that are not exported, by the function that returns one.
RETURNED = {
    "scheme": SchemeComponent,
    "amplifier": AmplifierComponent,
    "channel": ChannelComponent,
    "design": DesignedCode,
    **TRANSMITTER_BLOCKS,
}
# The sections whose entries start with names, and those whose entries may be a type alone.
NAMED_SECTIONS = ("Parameters", "Other Parameters", "Attributes")
TYPED_SECTIONS = ("Returns", "Yields", "Raises", "Warns", "See Also")


def sections(doc: str | None) -> dict[str, str]:
    """Split a docstring at its underlined headings. The text before the first has the key ""."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(doc or ""))
    bodies = (body.strip("\n") for body in parts[::2])
    return dict(zip(["", *parts[1::2]], bodies, strict=True))


def entries(body: str) -> Iterator[tuple[list[str], str, str]]:
    """Yield the names, the type and the description of each entry of a section."""
    for heading, description in re.findall(r"(?m)^(\S.*)((?:\n+[ ].*)*)", body):
        names, _, kind = heading.partition(" :")
        yield names.split(", "), kind.strip(), textwrap.dedent(description).strip("\n")


def public_members(kind: type) -> Iterator[tuple[str, type]]:
    """Yield the name of each public method and property, and the class that documents it.

    Inherited members count. An override without a docstring has the docstring of its base class.
    A member whose docstring starts with "Internal." is left out.
    """
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sim.")]
    for name in dict.fromkeys(name for base in ours for name in vars(base)):
        if name.startswith("_") and name != "__call__":
            continue
        member = getattr(kind, name)
        if inspect.isroutine(member) or is_property(member):
            owners = [base for base in ours if name in vars(base)]
            owner = next((base for base in owners if vars(base)[name].__doc__), owners[0])
            if not (vars(owner)[name].__doc__ or "").startswith("Internal. "):
                yield name, owner


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def signature(function: Any) -> str:
    """Format a signature without its types, which the Parameters section gives."""
    found = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=kept, return_annotation=found.empty))


def prose(body: str) -> str:
    """Fence the doctests in a text, and turn its citations into plain numbers."""
    # The project's tests run `pycon` blocks, and they already run these examples as doctests.
    body = re.sub(r"(?m)^>>> .*(?:\n.+)*", lambda m: f"```python\n{m[0]}\n```", body)
    return re.sub(r"(\[\d+\])_", r"\1", re.sub(r"(?m)::$", ":", body))


def list_item(names: list[str], kind: str, description: str, named: bool) -> str:
    label = ", ".join(f"`{name}`" for name in names) if named or kind else ", ".join(names)
    if kind:
        label += f" ({kind})"
    if description:
        label += f": {prose(description)}"
    return "- " + textwrap.indent(label, "    ").lstrip()


def markdown(doc: str | None) -> str:
    """Render a numpydoc docstring."""
    parts = []
    for title, body in sections(doc).items():
        if title:
            parts.append(f"**{title}**")
        if title in NAMED_SECTIONS + TYPED_SECTIONS:
            items = (list_item(*entry, title in NAMED_SECTIONS) for entry in entries(body))
            parts.append("\n".join(items))
        elif title == "References":
            parts.append(re.sub(r"(?m)^\.\. \[(\d+)\]", r"\1.", body))
        else:
            parts.append(prose(body))
    return "\n\n".join(parts)


def members(kind: type, heading: str, listed: dict[tuple[str, type], str]) -> Iterator[str]:
    """Render the members that no earlier class has listed, and link to the others.

    `listed` maps each member that is on the page to its heading. This function adds to it.
    """
    properties, methods, inherited = [], [], {}
    for name, owner in public_members(kind):
        member, doc = getattr(owner, name), vars(owner)[name].__doc__
        if listed.setdefault((name, owner), heading) != heading:
            inherited.setdefault(listed[name, owner], []).append(f"`{name}`")
        elif is_property(member):
            properties.append(list_item([name], "", sections(doc)[""], named=True))
        else:
            call = f"```python\n{name}{signature(member)}\n```"
            methods += [f"#### `{kind.__name__}.{name}`", call, markdown(doc)]
    if properties:
        yield from ("**Properties**", "\n".join(properties))
    if inherited:
        yield "**Inherited**"
        yield "\n".join(
            f"- See [{other}](#{other.replace('.', '').lower()}) for {', '.join(sorted(names))}."
            for other, names in inherited.items()
        )
    yield from methods


def page() -> str:
    parts, listed = [HEAD.rstrip()], {}
    for title, (prefix, module, names) in PARTS.items():
        parts.append(f"## {title}")
        for name in names:
            item = getattr(module, name)
            never_called = inspect.isclass(item) and (
                title in ("Experiments", "Transmitter", "Errors") or inspect.isabstract(item)
            )
            parts.append(f"### {prefix}{name}")
            if not never_called:
                parts.append(f"```python\n{name}{signature(item)}\n```")
            parts.append(markdown(item.__doc__))
            if inspect.isclass(item):
                parts += members(item, prefix + name, listed)
            if kind := RETURNED.get(name):
                parts += [f"### {kind.__name__}", markdown(kind.__doc__)]
                parts += members(kind, kind.__name__, listed)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    print(page(), end="")
