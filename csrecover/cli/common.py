"""What all commands share: exit status, messages, progress, tables and JSON."""

import contextlib
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from csrecover import __version__
from csrecover.errors import InputError
from csrecover.io.names import printable

NOT_CONVERGED, BAD_INPUT = 1, 2


class _BareFlags:
    """Help that shows no type beside a flag, since a flag takes no value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


def _print_version(asked: bool) -> None:
    if asked:
        print(f"csrecover {__version__}")
        raise typer.Exit


def _shared_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def application(commands: Sequence[Callable[..., None]], about: str | None) -> typer.Typer:
    app = typer.Typer(help=about, add_completion=False, pretty_exceptions_enable=False)
    if len(commands) > 1:
        app.callback(cls=_Group, no_args_is_help=True)(_shared_options)
    for command in commands:
        app.command(cls=_Command)(command)
    return app


def run(*commands: Callable[..., None], about: str | None = None, **groups: typer.Typer) -> None:
    """Run functions as a command line. Bad input gives one line and status 2."""
    app = application(commands, about)
    for name, group in groups.items():
        app.add_typer(group, name=name)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            app()
        except (InputError, OSError, MemoryError) as error:
            tell(f"error: {str(error) or 'out of memory'}")
            sys.exit(BAD_INPUT)


def tell(message: str) -> None:
    """One plain line on standard error."""
    print(printable(message).replace("\n", " "), file=sys.stderr)


def say(text: object) -> None:
    """Plain lines on standard output."""
    print(printable(text))


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows a line of status, on a terminal only."""
    if not sys.stderr.isatty() and not {"FORCE_COLOR", "TTY_COMPATIBLE"} & os.environ.keys():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    if not (console := Console(stderr=True)).is_terminal:
        yield lambda _: None
        return
    with console.status("") as status:
        yield lambda line: status.update(Text(printable(line)))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say(title)
    Console().print(table)


def as_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=2, default=str)
