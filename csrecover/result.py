"""What a solve returns, and the reasons it ends."""

import enum
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import ConvergenceWarning

Callback = Callable[[Array], object]


class Reason(enum.Enum):
    """Why a solve ended. Only CONVERGED is a success."""

    CONVERGED = "the stopping rule was met"
    MAX_ITER = "max_iter was reached before the stopping rule was met"
    LINE_SEARCH = "the line search found no step; F may not be monotone, continuous or finite"
    NOT_FINITE = "the function gave NaN or infinity, or the iterates diverged"
    STALLED = "the iterates stopped improving before the stopping rule was met"
    CALLBACK = "the callback raised StopIteration"


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve, with SciPy's field names.

    `fun` is the vector F(x) for `root` and the objective elsewhere. `nit` counts updates of x and
    `nfev` evaluations. `history` is a structured array with a row for the start and one for each
    update. `mu`, `gap` (the relative duality gap) and `matvecs` (products with A or its adjoint)
    belong to l1 solves, and so does `intercept`, if one was asked for.
    """

    x: Array
    success: bool
    message: str
    reason: Reason
    nit: int
    nfev: int
    fun: Any
    history: Array = field(repr=False)
    mu: Any = None
    gap: Any = None
    matvecs: int | None = None
    intercept: Any = None


def conclude(reason: Reason, detail: str, **fields: Any) -> Result:
    """The result of a public solver, with a warning at its caller if it failed."""
    message = f"{reason.value} ({detail})"
    if reason is not Reason.CONVERGED:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return Result(success=reason is Reason.CONVERGED, message=message, reason=reason, **fields)


def as_history(rows: Sequence[tuple[float, ...]], *names: str) -> Array:
    return np.array(rows, _record_type(names))


@functools.cache
def _record_type(names: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype([(name, float) for name in names])


def asks_to_stop(callback: Callback | None, x: Array) -> bool:
    """Show the callback a copy of x."""
    try:
        if callback is not None:
            callback(x.copy())
    except StopIteration:
        return True
    return False
