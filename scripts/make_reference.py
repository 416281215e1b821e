"""Write docs/reference.md from the docstrings of the public names."""

import enum
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import csrecover as cs
from csrecover import estimators

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
HEAD = "# API reference\n\n`python scripts/make_reference.py` writes this page from the docstrings."


def signature(item: Any) -> str:
    """Without annotations, whose spelling depends on the versions of Python and NumPy."""
    if inspect.isclass(item) and issubclass(item, BaseException | enum.Enum):
        return ""
    parameters = inspect.signature(item).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if arguments := signature(item):
        lines = textwrap.wrap(
            name + arguments, 96, subsequent_indent="    ", break_on_hyphens=False
        )
        yield "```text\n" + "\n".join(lines) + "\n```"
    yield re.sub(r"(?ms)^>>> .*", r"```pycon\n\g<0>\n```", inspect.getdoc(item) or "")


def section(title: str, module: Any, seen: set[Any]) -> Iterator[str]:
    items = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    yield from (f"## {title}", inspect.getdoc(module) or "")
    for name, item in items.items():
        if callable(item) and item not in seen:
            seen.add(item)
            yield from entry(f"{title}.{name}", item)
    for name, item in items.items():
        if inspect.ismodule(item) and item not in seen:
            seen.add(item)
            yield from section(f"{title}.{name}", item, seen)


def reference() -> str:
    parts = [*section("cs", cs, set()), *section("csrecover.estimators", estimators, set())]
    return "\n\n".join([HEAD, *filter(None, parts)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
