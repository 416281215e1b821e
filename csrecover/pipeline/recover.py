"""From a matrix and its measurements in files to a sparse solution in another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from csrecover import metrics
from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.task import Slices
from csrecover.io.arrays import read_array, read_dense, write_array
from csrecover.io.axes import as_complex, has_parts
from csrecover.io.registry import ARRAY_SUFFIXES, format_for
from csrecover.pipeline.request import Outcome, Plan, Request
from csrecover.result import Result
from csrecover.sparse.recovery import recover

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_VARIABLES = {"weights": ("w", "weights"), "groups": ("g", "groups"), "x0": ("x0", "x")}


@dataclass(frozen=True, eq=False, kw_only=True)
class RecoverRequest(Request):
    matrix: str
    weights: str | None
    groups: str | None
    x0: str | None
    truth: str | None
    plot: Path | None

    INPUTS: ClassVar = ("matrix", *_VARIABLES, "truth")

    def outputs(self, name: str, target: Path) -> list[Path | None]:
        format_for(target, ARRAY_SUFFIXES)
        if self.plot and self.plot.suffix.lower() not in _PLOT_SUFFIXES:
            endings = ", ".join(_PLOT_SUFFIXES)
            raise InputError(f"{self.plot}: a plot's name must end in one of {endings}")
        return [target, self.plot]

    def plan(self, name: str, target: Path, progress: Progress) -> Plan:
        A = read_array(self.matrix, prefer=("a", "matrix", "phi"))
        is_paired = A.ndim == 3 and has_parts(A)
        A = as_complex(A) if is_paired else A
        if A.ndim != 2:
            raise InputError(f"{self.matrix}: has shape {A.shape}, but a matrix has two axes")
        m, n = A.shape
        y = _columns(name, ("y", "b", "measurements"), m, f"{self.matrix} has {m} rows", is_paired)
        why = f"{self.matrix} has {n} columns"
        exact, shape = _columns(self.truth, ("x", "truth"), n, why), (n, *y.shape[1:])
        if exact is not None and exact.shape != shape:
            raise InputError(f"{self.truth}: has shape {exact.shape}, but x will have {shape}")
        arrays = {k: _columns(self.files.get(k), names, n, why) for k, names in _VARIABLES.items()}
        given = {key: value for key, value in self.options.items() if value is not None}

        def solve(progress: Progress) -> tuple[Array, Result]:
            try:
                result = recover(A, y, **arrays, **given)
            except InputError as error:  # it begins with the argument's name
                file = (self.files | {"A": self.matrix, "y": name}).get(str(error).split()[0])
                raise InputError(f"{file}: {error}" if file else str(error)) from None
            return result.x, result

        def finish(outcome: Outcome) -> dict[str, Any]:
            result = outcome.conclusion
            write_array(target, result.x)
            residual = A @ result.x - y + (0 if result.intercept is None else result.intercept)
            if self.plot:
                from csrecover.plots.recovery import draw

                draw(self.plot, result.x, residual, exact)
            return {"output": target, "unknowns": n} | _report(
                result, residual, outcome.seconds, exact
            )

        return Plan(Slices(solver=solve), finish)


def _columns(
    name: str | None, prefer: tuple[str, ...], length: int, why: str, is_paired: bool = False
) -> Any:
    """A vector of `length`, saved as a row or a column, or several such columns."""
    if name is None:
        return None
    values = read_dense(name, prefer=prefer)
    values = as_complex(values) if is_paired and has_parts(values) else values
    if values.size == length and values.squeeze().ndim <= 1:
        return values.ravel()
    if values.ndim != 2 or len(values) != length:
        hint = "; a header of numbers counts as data" if values.shape[:1] == (length + 1,) else ""
        raise InputError(f"{name}: has shape {values.shape}, but {why}{hint}")
    return values


def _report(result: Result, residual: Any, seconds: float, exact: Any) -> dict[str, Any]:
    """The figures of a solve, with its scores if the `exact` x is known."""
    report = {
        "success": result.success,
        "message": result.message,
        "mu": result.mu,
        "gap": result.gap,
        "nonzeros": np.count_nonzero(result.x, axis=0),
        "residual": np.linalg.norm(residual, axis=0),
        "objective": result.fun,
        "iterations": result.nit,
        "seconds": seconds,
    }
    if result.intercept is not None:
        report["intercept"] = result.intercept
    if exact is not None:
        report |= {"mse": metrics.mse(exact, result.x), "snr": metrics.snr(exact, result.x)}
    return report
