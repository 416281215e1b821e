"""Tables as CSV, Markdown and LaTeX, in which any name stays plain text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from csrecover._checks import as_choice
from csrecover.io.atomic import write_text
from csrecover.io.names import printable

Rows = Sequence[Mapping[str, Any]]
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}


def format_table(rows: Rows, style: str) -> str:
    style = as_choice(style, "table format", ["csv", "md", "markdown", "tex", "latex"])
    header = list(rows[0])
    grid = [header, *([row[name] for name in header] for row in rows)]
    if style == "csv":
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([map(_no_formula, row) for row in grid])
        return text.getvalue()
    cells = [[" ".join(_plain(value).split()) for value in row] for row in grid]
    if style in ("md", "markdown"):
        lines = [
            " | ".join(re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", c) for c in row) for row in cells
        ]
        lines.insert(1, " | ".join(["---"] * len(header)))
        return "".join(f"| {line} |\n" for line in lines)
    lines = [
        " & ".join("".join(_LATEX.get(s, s) for s in c) for c in row) + r" \\" for row in cells
    ]
    begin = rf"\begin{{tabular}}{{{'l' * len(header)}}}"
    return "\n".join([begin, lines[0], r"\hline", *lines[1:], r"\end{tabular}", ""])


def write_table(path: str | Path, rows: Rows) -> None:
    """In the format of the extension: .csv, .md or .tex."""
    write_text(path, format_table(rows, Path(path).suffix[1:]))


def _plain(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else printable(value)


def _no_formula(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
