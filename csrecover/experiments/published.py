"""The tables printed by Yu et al. (2013) and Halilu et al. (2021), and our runs of their rows."""

import csv
from pathlib import Path

import numpy as np

from csrecover._warnings import ignoring
from csrecover.errors import ConvergenceWarning
from csrecover.experiments import problems
from csrecover.monotone import root
from csrecover.result import Result

Row = dict[str, str]
_SPARE_ITERATIONS = 2  # beyond the paper's count; a run that needs more cannot match it
_NORM_TOL = 0.011  # relative; Halilu et al. print their norms to three digits


def rows(paper: str) -> list[Row]:
    """The printed rows of "yu" or "halilu", each with its problem, method and counts."""
    name = {"yu": "yu2013.csv", "halilu": "halilu2021.csv"}[paper]
    with (Path(__file__).parent / "tables" / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rerun(paper: str, row: Row) -> Result:
    """Our solve of a row, given two iterations more than the paper took."""
    problem = getattr(problems, paper)(int(row["problem"]), int(row["n"]), row["start"])
    with ignoring(ConvergenceWarning):
        return root(
            problem.F,
            problem.x0,
            method=row["method"],
            constraint=problem.constraint,
            max_iter=int(row["iterations"] or 0) + _SPARE_ITERATIONS,
        )


def matches(row: Row, result: Result) -> bool:
    """Yu: both counts exactly. Halilu: the norm to 1.1 %, in the paper's updates or one more."""
    if not (result.success and row["iterations"]):
        return False
    extra = result.nit - int(row["iterations"])
    if "fevals" in row:
        return extra == 0 and result.nfev == int(row["fevals"])
    printed = float(row["residual_norm"])
    error = abs(np.linalg.norm(result.fun) - printed)
    return extra in (0, 1) and bool(error <= _NORM_TOL * printed)
