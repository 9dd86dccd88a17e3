"""A table of text for a terminal, for HTML and for LaTeX."""

import unicodedata
from collections.abc import Sequence
from html import escape
from itertools import pairwise, zip_longest
from textwrap import wrap

from rich.cells import cell_len

Cells = list[list[str]]
"""The first row holds the headings."""

_GAP = "  "
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_MATHS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))
_MATHS |= {"µ": "mu", "≤": "leq", "≥": "geq", "±": "pm", "×": "times"}
_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "°": r"$^\circ$",
    **{letter: rf"$\{name}$" for letter, name in _MATHS.items()},
    **{letter: "\\" + letter for letter in "#$%&_{}"},
}
# pdfLaTeX stops at a letter that it has no font for, so there it shows as its code point.
_WIDE_MACRO = r"\providecommand{\sncsimchar}[2]{\ifdefined\Umathchar#1\else{[U+#2]}\fi}"


def cells_text(cells: Cells, left: Sequence[int] = (0,), width: int = 100, labels: int = 1) -> str:
    """Columns are right-aligned, but for those in `left`. No word is ever split.

    A table that is too wide wraps its text at spaces, and then goes on in a further table that
    repeats the first `labels` columns.
    """
    columns = list(zip(*cells, strict=True))
    least = [
        max(cell_len(word) for text in column for word in text.split() or [""])
        for column in columns
    ]
    sizes = [
        max(shortest, min(cell_len(head), 9), *map(cell_len, rest))
        for shortest, (head, *rest) in zip(least, columns, strict=True)
    ]
    for i in sorted(left, key=lambda i: -sizes[i]):
        over = sum(sizes) + len(_GAP) * (len(sizes) - 1) - width
        sizes[i] = min(sizes[i], max(sizes[i] - over, least[i], width // 4))
    parts: list[list[int]] = [[]]
    for i in range(len(columns)):
        if (
            len(parts[-1]) > labels
            and sum(sizes[k] + len(_GAP) for k in parts[-1]) + sizes[i] > width
        ):
            parts.append(list(range(labels)))
        parts[-1].append(i)
    return "\n\n".join(_laid_out(cells, part, sizes, left) for part in parts)


def _laid_out(cells: Cells, columns: list[int], sizes: list[int], left: Sequence[int]) -> str:
    def lines(row: list[str], upwards: bool) -> list[str]:
        stacks = [_wrapped(row[i], sizes[i])[:: -1 if upwards else 1] for i in columns]
        found = []
        for texts in zip_longest(*stacks, fillvalue=""):
            pads = (
                " " * (sizes[i] - cell_len(text)) for i, text in zip(columns, texts, strict=True)
            )
            padded = (
                t + p if i in left else p + t for i, t, p in zip(columns, texts, pads, strict=True)
            )
            found.append(_GAP.join(padded).rstrip())
        return found[:: -1 if upwards else 1]

    rule = "─" * (sum(sizes[i] + len(_GAP) for i in columns) - len(_GAP))
    return "\n".join(
        [*lines(cells[0], True), rule, *(x for row in cells[1:] for x in lines(row, False))]
    )


def _wrapped(text: str, size: int) -> list[str]:
    if cell_len(text) <= size:
        return [text]
    return wrap(text, size, break_long_words=False, break_on_hyphens=False)


def cells_html(cells: Cells) -> str:
    """Each cell names its heading, so that a narrow screen can list a row downwards."""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in cells[0])
    rows = (
        "".join(
            f'<td data-heading="{escape(h)}">{escape(c)}</td>'
            for h, c in zip(cells[0], row, strict=True)
        )
        for row in cells[1:]
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto">{table}</div>'


def tables_latex(tables: Sequence[Cells]) -> str:
    """Tabulars that need no package."""
    lines = []
    for head, *rows in tables:
        stacked = [
            r"\shortstack{" + r"\\".join(map(_latex, wrap(name, 10, break_long_words=False))) + "}"
            for name in head
        ]
        lines += [r"\begin{tabular}{l" + "r" * (len(head) - 1) + "}", r"\hline"]
        lines += [" & ".join(stacked) + r" \\", r"\hline"]
        lines += [" & ".join(map(_latex, row)) + r" \\" for row in rows]
        lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(([_WIDE_MACRO] if r"\sncsimchar" in "".join(lines) else []) + lines)


def _latex(text: str) -> str:
    def letter(c: str) -> str:
        plain = c.isascii() or (ord(c) < 256 and bool(unicodedata.decomposition(c)))
        return _LATEX.get(c, c if plain else rf"\sncsimchar{{{c}}}{{{ord(c):04X}}}")

    escaped = (letter(c) + ("{}" if c == after == "-" else "") for c, after in pairwise(text + " "))
    return "".join(escaped)  # TeX would join two hyphens into a dash
