"""`recover` and `recover_path`: l1-regularised least squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import as_array, as_number
from csrecover.errors import InputError
from csrecover.result import Callback, Reason, Result, conclude
from csrecover.sparse import batches, selection
from csrecover.sparse.inputs import Solver, as_problems, as_solver, as_starts
from csrecover.sparse.problem import Problem
from csrecover.sparse.runs import TOL, Run


def recover(
    A: Any,
    y: ArrayLike,
    mu: float | None = None,
    *,
    method: Any = "auto",
    tol: float = TOL,
    stop: str = "gap",
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    continuation: bool = True,
    debias: bool = False,
    bounds: Any = None,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    callback: Callback | None = None,
    intercept: bool = False,
    l2: float = 0,
    groups: ArrayLike | None = None,
    joint: bool = False,
) -> Result:
    """Minimise ½‖Ax − y‖² + mu·Σ wᵢ|xᵢ|, within `bounds=(lower, upper)` if given.

    A is an array, a sparse matrix or an operator. A y with several columns gives an x with as many.
    Without `mu`, it is chosen to fit `noise`, a standard deviation (0 is basis pursuit), or else
    from the data. `stop="gap"` ends at a relative duality gap of `tol`; `stop="objective"` when the
    objective falls by under `tol` a step (by default the papers' 1e-5). `debias` refits the support
    by least squares; `fun` and `gap` then describe the solve before it. `callback(x)` may raise
    StopIteration.

    `intercept` fits a free constant too, which the result holds apart. `l2` adds ½·l2·‖x‖².
    `groups` names each entry's group, and the penalty becomes the sum of the groups' norms. `joint`
    makes a group of each row of x, for a y of several columns. See docs/sparse-recovery.md.

    >>> recover(np.eye(3), [3, 0.5, -2], mu=1).x
    array([ 2.,  0., -1.])
    """
    if mu is not None and noise is not None:
        raise InputError("give mu or noise, not both: noise serves to choose mu")
    mu = None if mu is None else as_number(mu, "mu")
    noise = None if noise is None else as_number(noise, "noise")
    problems = as_problems(A, y, bounds, weights, intercept, l2, groups, joint)
    if noise == 0 and l2:
        raise InputError("noise=0 asks for the least l1 norm that fits exactly; leave out l2")
    starts = as_starts(x0, problems)

    def solve(number: int, problem: Problem, solver: Solver) -> dict[str, Any]:
        run = Run(solver, stop, tol, max_iter, continuation, callback)
        if mu is not None:
            answer = run.solve(problem, mu, starts[number])
        elif noise is None:
            answer = selection.by_cross_validation(problem, run.solve)
        elif noise > 0:
            answer = selection.by_noise(problem, run.solve, noise)
        else:
            answer = run.pursue(problem, is_free=method == "auto")
        return run.report(problem, answer, debias)

    return conclude(**_merge(_for_each(solve, problems, method, mu, callback)))


def recover_path(
    A: Any,
    y: ArrayLike,
    mus: ArrayLike | None = None,
    *,
    method: Any = "auto",
    tol: float = TOL,
    stop: str = "gap",
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    continuation: bool = True,
    debias: bool = False,
    bounds: Any = None,
    weights: ArrayLike | None = None,
    callback: Callback | None = None,
    intercept: bool = False,
    l2: float = 0,
    groups: ArrayLike | None = None,
    joint: bool = False,
) -> list[Result]:
    """`recover` at each of `mus`, in their order, each solve starting from its larger neighbour's.

    By default 50 values fall geometrically to a thousandth, from where the first entry joins.

    >>> [int(np.count_nonzero(r.x)) for r in recover_path(np.eye(3), [3, 2, 1], [2.5, 1.5, 0.5])]
    [1, 2, 3]
    """
    problems = as_problems(A, y, bounds, weights, intercept, l2, groups, joint)
    if mus is None:
        mus = max(map(selection.largest_mu, problems)) * np.geomspace(1, 1e-3, 50)
    values = as_array(mus, "mus").ravel().tolist()
    as_number(min(values), "each of mus")
    starts, order = as_starts(x0, problems), np.argsort(values)[::-1].tolist()

    def solve(number: int, problem: Problem, solver: Solver) -> dict[int, dict[str, Any]]:
        start, reports = starts[number], {}
        for index in order:
            run = Run(solver, stop, tol, max_iter, continuation, callback)
            answer = run.solve(problem, values[index], start)
            reports[index] = run.report(problem, answer, debias)
            start, problem.matvecs = answer.state.x, 0
        return reports

    paths = _for_each(solve, problems, method, min(values), callback)
    return [conclude(**_merge([path[index] for path in paths])) for index in range(len(values))]


def _for_each(
    solve: Callable[..., Any], problems: list[Problem], method: Any, mu: float | None, callback: Any
) -> list[Any]:
    """Sides that go one by one share a solver, and with it the columns that it has gathered."""
    if method == "auto" and callback is None and batches.pays(problems):
        return batches.solve_all(lambda k, one: solve(k, one, as_solver(method, one, mu)), problems)
    solver = as_solver(method, problems[0], mu)
    return [solve(number, problem, solver) for number, problem in enumerate(problems)]


def _merge(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """One report for all right-hand sides; the worst speaks for them."""
    if len(reports) == 1:
        return reports[0]
    merged = dict(max(reports, key=lambda r: (r["reason"] is not Reason.CONVERGED, r["gap"])))
    for name in ("x", "fun", "mu", "gap", *["intercept"] * (merged["intercept"] is not None)):
        merged[name] = np.stack([report[name] for report in reports], axis=-1)
    for name in ("nfev", "matvecs"):
        merged[name] = sum(report[name] for report in reports)
    return merged
