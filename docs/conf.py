"""Sphinx's settings for `make docs`. The source folder is the project's root."""

import re
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import sim

project, version = "sncsim", sim.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build", "results", "sim", "tests"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

myst_heading_anchors = 4
default_role = "code"
smartquotes = False  # docstrings quote values that users type
autodoc_default_options = {
    "members": True,
    "inherited-members": "object, tuple, BaseException",
    "special-members": "__call__",
}
autodoc_inherit_docstrings = False  # an override without one stands under its base class
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
numpydoc_show_class_members = False

html_theme = "furo"
html_title = project
html_show_copyright = html_copy_source = False


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's contents from the README's table of pages, which is readable as it is."""
    if page == root_doc:
        for part, links in re.findall(r"(?m)^\| (\w+) \| (\[.*\)) \|$", source[0]):
            found = re.findall(r"\[(.*?)\]\((\S+)\.\w+\)", links)
            pages = "\n".join(f"{title} <{path}>" for title, path in found)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"


def skip_internal(app: Sphinx, what: str, name: str, member: Any, skip: bool, _: Any) -> bool:
    return skip or (member.__doc__ or "").startswith("Internal. ")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_internal)
