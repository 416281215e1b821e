"""`csrecover experiment make-figures`: every figure and table."""

from pathlib import Path
from typing import Annotated

from typer import Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, progress, say
from csrecover.cli.experiments.common import Out


def make_figures(
    out: Out = Path("figures"),
    only: Annotated[
        list[str] | None, Option(help="Make just these, by name; separate with commas.")
    ] = None,
    quick: Annotated[bool, Option(help="Smaller problems and fewer trials.")] = False,
    json: flags.Json = False,
) -> None:
    """Rebuild every figure and table, from fixed seeds."""
    from csrecover._checks import as_choice
    from csrecover.experiments.figures import MAKERS

    asked = ",".join(only).split(",") if only else MAKERS
    names = [as_choice(name.strip(), "figure", MAKERS) for name in asked]
    with progress() as show:
        for index, name in enumerate(names, 1):
            show(f"{name} ({index} of {len(names)})")
            MAKERS[name](out, quick)
    say(as_json({"out": out, "made": names}) if json else f"Wrote {', '.join(names)} to {out}")
