"""The options and the output that the experiments share."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from csrecover.cli import flags
from csrecover.cli.common import NOT_CONVERGED, as_json, print_table, say

Out = Annotated[Path, Option(*flags.OUT, help="Folder for the results.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Methods = Annotated[str, Option(help="Method names, separated by commas.")]
MaxIter = Annotated[int | None, Option(help="Most iterations of a solver.")]
Continuation = Annotated[bool, Option(help="Use continuation: lower mu in stages.")]

_COLUMNS = {
    "iterations": "d",
    "seconds": ".2f",
    "mse": ".4g",
    "snr": ".2f",
    "ssim": ".3f",
    "gap": ".1e",
}


def print_scores(title: str, rows: list[dict[str, Any]]) -> None:
    cells = [
        [row["method"] + ("" if row["success"] else " (not converged)")]
        + ["" if row[key] is None else format(row[key], spec) for key, spec in _COLUMNS.items()]
        for row in rows
    ]
    print_table(title, ["method", "iterations", "seconds", "MSE", "SNR (dB)", "SSIM", "gap"], cells)


def finish(rows: list[dict[str, Any]], out: Path, json: bool, hint: str = "") -> None:
    say(as_json(rows) if json else f"The results are in {out}\n{hint}".strip())
    if not all(row["success"] for row in rows):
        raise typer.Exit(NOT_CONVERGED)
