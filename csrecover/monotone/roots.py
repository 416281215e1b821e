"""`root`: solving a user's own F(x) = 0."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_choice, as_count, as_number
from csrecover.monotone.methods import METHODS, as_method
from csrecover.monotone.sets import as_projection
from csrecover.result import Callback, Reason, Result, as_history, asks_to_stop, conclude


def root(
    F: Callable[[Array], ArrayLike],
    x0: ArrayLike,
    *,
    method: Any = "auto",
    constraint: Any = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Solve F(x) = 0 for a monotone F, with x in a convex set, without derivatives.

    x may have any shape. `method` is "auto", the fastest, or a projection method by name or as a
    `monotone.Method`. `constraint` is one of `sets` or a function that projects onto your own.
    Success means a feasible x with ‖F(x)‖ ≤ tol; otherwise x is the best feasible point met.
    `callback(x)` may raise StopIteration. `history` holds the `residual` ‖F‖ and the lengths of the
    `prediction` z − x and `correction` x⁺ − z.

    >>> root(lambda x: np.exp(x) - 2, np.ones(3)).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """
    from csrecover.monotone.accelerated import accelerate
    from csrecover.monotone.function import Function, distance
    from csrecover.monotone.loop import iterate

    start = as_array(x0, "x0")
    is_auto = isinstance(method, str) and as_choice(method, "method", ["auto", *METHODS]) == "auto"
    method, tol = None if is_auto else as_method(method), as_number(tol, "tol")
    max_iter = as_count(max_iter, "max_iter", least=0)
    project = as_projection(constraint, start.shape)
    equation = Function(F, start.shape)
    point = equation.new_point(project(start.ravel()) if is_auto and project else start.flatten())
    equation.evaluate(point)

    # As in the papers, the search sets out from x0 even if it lies outside the set.
    best = equation.new_point(np.array(point.x if project is None else project(point.x)))
    if is_auto or np.array_equal(best.x, point.x):
        best.x[:], best.f[:], best.norm = point.x, point.f, point.norm
    elif not tol < point.norm < np.inf:
        point.x[:] = best.x
        equation.evaluate(point)
        best.f[:], best.norm = point.f, point.norm

    rows = [(point.norm, 0.0, 0.0)]
    steps: Any = (
        accelerate(equation, point, project, tol)
        if is_auto
        else iterate(equation, method, point, project, tol)
    )
    reason = None if np.isfinite(point.norm) else Reason.NOT_FINITE
    while reason is None and not best.norm <= tol and len(rows) <= max_iter:
        try:
            point, step = next(steps)
        except StopIteration as ending:
            reason = ending.value
            break
        rows.append((point.norm, distance(step.start, step.trial), distance(step.trial, step.end)))
        if not point.norm >= best.norm:
            best.x[:], best.f[:], best.norm = point.x, point.f, point.norm
        if asks_to_stop(callback, point.x.reshape(start.shape)):
            reason = Reason.CALLBACK
        elif len(rows) > 50 and rows[-1] == rows[-2] == rows[-50] and _at_rest(step):
            reason = Reason.STALLED
    if np.isnan(best.norm) and reason is not Reason.NOT_FINITE:
        equation.evaluate(best)
    return conclude(
        Reason.CONVERGED if best.norm <= tol else reason or Reason.MAX_ITER,
        f"|F| = {best.norm:.3g}, tol = {tol:g}",
        x=best.x.reshape(start.shape),
        fun=best.f.reshape(start.shape),
        nit=len(rows) - 1,
        nfev=equation.evaluations,
        history=as_history(rows, "residual", "prediction", "correction"),
    )


def _at_rest(step: Any) -> bool:
    return np.array_equal(step.start, step.end)
