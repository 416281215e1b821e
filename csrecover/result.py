"""What a solve returns, and the reasons it ends."""

import enum
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import ConvergenceWarning

Callback = Callable[[Array], object]


class Reason(enum.Enum):
    """Why a solve ended. Each member's value is the sentence that begins the result's message.

    Attributes
    ----------
    CONVERGED
        The stopping rule was met. Only this is a success.
    MAX_ITER
        The iterations ran out.
    LINE_SEARCH
        No step was acceptable, so F may not be monotone, continuous or finite.
    NOT_FINITE
        The function gave NaN or infinity, or the iterates diverged.
    STALLED
        The iterates stopped improving.
    CALLBACK
        The callback raised ``StopIteration``.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.root(lambda x: x - 1, [0.0]).reason is cs.Reason.CONVERGED
    True
    """

    CONVERGED = "the stopping rule was met"
    MAX_ITER = "max_iter was reached before the stopping rule was met"
    LINE_SEARCH = "the line search found no step; F may not be monotone, continuous or finite"
    NOT_FINITE = "the function gave NaN or infinity, or the iterates diverged"
    STALLED = "the iterates stopped improving before the stopping rule was met"
    CALLBACK = "the callback raised StopIteration"


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve, with the field names of SciPy's ``OptimizeResult``.

    When ``recover`` solves k right-hand sides apart, ``x``, ``fun``, ``mu``, ``gap`` and
    ``intercept`` gain a last axis of k, and ``nfev`` and ``matvecs`` are totals. The other fields
    then describe the worst of the solves.

    Attributes
    ----------
    x : ndarray
        The solution, or without success the best finite point found.
    success : bool
        Whether the stopping rule that was asked for was met.
    message : str
        Why the solve ended, with its final figures.
    reason : Reason
        Why the solve ended, for a program to test.
    nit : int
        The number of updates of x.
    nfev : int
        The number of evaluations of the function.
    fun : float, ndarray or None
        The vector F(x) for ``root``, and the objective for the other solvers.
    history : ndarray
        A structured array with a row for the start and one for each update. Each solver's
        description names its fields.
    mu : float, ndarray or None
        The weight of the l1 penalty, if the problem has one.
    gap : float, ndarray or None
        The relative duality gap, from ``recover``. The objective is above its minimum by at most
        this share of itself.
    matvecs : int or None
        The number of products with A or its adjoint, from ``recover``.
    intercept : float, ndarray or None
        The fitted constant, if ``recover`` was asked for one.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> result = cs.recover(np.eye(2), [3, 0], mu=1)
    >>> result.success, float(result.fun), result.history.dtype.names
    (True, 2.5, ('objective', 'gap', 'seconds'))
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
        warn(message, ConvergenceWarning, stacklevel=3)
    return Result(success=reason is Reason.CONVERGED, message=message, reason=reason, **fields)


def as_history(rows: Sequence[tuple[float, ...]], *names: str) -> Array:
    """The rows as a structured array, with a float field for each name."""
    return np.array(rows, _record_type(names))


@functools.cache
def _record_type(names: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype([(name, float) for name in names])


def asks_to_stop(callback: Callback | None, x: Array) -> bool:
    """Show the callback a copy of x, and say whether it raised StopIteration."""
    try:
        if callback is not None:
            callback(x.copy())
    except StopIteration:
        return True
    return False
