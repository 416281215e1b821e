"""`recover` and `recover_path`: l1-regularised least squares."""

import dataclasses
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_choice, as_count, as_number
from csrecover.errors import InputError
from csrecover.result import Callback, Reason, Result, as_history, conclude
from csrecover.sparse import pursuit, selection
from csrecover.sparse.inputs import Solver, as_problems, as_solver, as_starts
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Problem
from csrecover.sparse.selection import Answer


class _Default(float):
    """Tells a tolerance left alone from one that the caller gave."""


_TOL = _Default(1e-6)
_PAPERS_TOL = 1e-5
_MAX_ITER = 20_000


def recover(
    A: Any,
    y: ArrayLike,
    mu: float | None = None,
    *,
    method: Any = "auto",
    tol: float = _TOL,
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
    solver = as_solver(method, problems[0], mu)
    reports = []
    for problem, start in zip(problems, as_starts(x0, problems), strict=True):
        run = _Run(solver, stop, tol, max_iter, continuation, callback)
        if mu is not None:
            answer = run.solve(problem, mu, start)
        elif noise is None:
            answer = selection.by_cross_validation(problem, run.solve)
        elif noise > 0:
            answer = selection.by_noise(problem, run.solve, noise)
        else:
            answer = run.pursue(problem, is_free=method == "auto")
        reports.append(run.report(problem, answer, debias))
    return conclude(**_merge(reports))


def recover_path(
    A: Any,
    y: ArrayLike,
    mus: ArrayLike | None = None,
    *,
    method: Any = "auto",
    tol: float = _TOL,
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
    values = [as_number(mu, "each of mus") for mu in as_array(mus, "mus").ravel()]
    solver = as_solver(method, problems[0], min(values))
    reports: list[list[dict[str, Any]]] = [[] for _ in values]
    for problem, start in zip(problems, as_starts(x0, problems), strict=True):
        for index in np.argsort(values)[::-1]:
            run = _Run(solver, stop, tol, max_iter, continuation, callback)
            answer = run.solve(problem, values[index], start)
            reports[index].append(run.report(problem, answer, debias))
            start, problem.matvecs = answer.state.x, 0
    return [conclude(**_merge(report)) for report in reports]


class _Run:
    """The solves behind one answer, and their joint record."""

    def __init__(
        self,
        solver: Solver,
        stop: str,
        tol: float,
        max_iter: int | None,
        continuation: bool,
        callback: Callback | None,
    ) -> None:
        self.solver, self.continuation, self.callback = solver, continuation, callback
        self.stop = as_choice(stop, "stop", ["gap", "objective"])
        papers = self.stop == "objective" and isinstance(tol, _Default)
        self.tol = _PAPERS_TOL if papers else as_number(tol, "tol")
        self.max_iter = _MAX_ITER if max_iter is None else as_count(max_iter, "max_iter", least=0)
        self.most_pursuing = 5 * _MAX_ITER if max_iter is None else self.max_iter  # it is one solve
        self.rows: list[tuple[float, ...]] = []
        self.evaluations = 0
        self.started = time.perf_counter()

    def _monitor(self, problem: Problem, stop: str, most: int) -> Monitor:
        def show(x: Array) -> object:
            return self.callback and self.callback(x.reshape(problem.A.in_shape))

        monitor = Monitor(stop, self.tol, most, show if self.callback else None)
        monitor.started = self.started
        return monitor

    def pursue(self, problem: Problem, is_free: bool) -> Answer:
        """Basis pursuit, by a method of its own if the choice `is_free` and A allows."""
        if is_free and (energy := pursuit.row_energy(problem)):
            monitor = self._monitor(problem, "gap", self.most_pursuing)
            answer = pursuit.pursue(problem, energy, monitor)
            self.rows, self.evaluations = [*monitor.rows], len(monitor.rows)
            return answer
        wanted, self.tol = self.tol, max(1e-3 * self.tol, 1e-12)
        answer, self.tol = selection.basis_pursuit(problem, self.solve, wanted), wanted
        return answer

    def solve(self, problem: Problem, mu: float, x0: Array | None) -> Answer:
        monitor = self._monitor(problem, self.stop, self.max_iter)
        if mu >= problem.mu_of_zero:
            state, reason = problem.state(), Reason.CONVERGED
            monitor.record(problem.objective(state, mu), 0.0, state.x.view)
        else:
            state, reason, evaluations = self.solver(problem, mu, x0, monitor, self.continuation)
            self.evaluations += evaluations
        self.rows += monitor.rows[bool(self.rows) :]
        # These solvers end on the state that they last recorded, with its true figures.
        is_known = getattr(self.solver, "records_its_end", False) and reason is Reason.CONVERGED
        objective, gap = (
            monitor.rows[-1][:2]
            if is_known
            else (problem.objective(state, mu), problem.gap(state, mu))
        )
        if gap <= self.tol:
            reason = Reason.CONVERGED
        elif self.stop == "gap" and reason is Reason.CONVERGED:
            reason = Reason.STALLED
        return Answer(state, mu, gap, objective, reason)

    def report(self, problem: Problem, answer: Answer, debias: bool) -> dict[str, Any]:
        x = _debiased(problem, answer) if debias else answer.state.x.copy()
        detail = (
            f"stop = {self.stop}, gap = {answer.gap:.2g}, tol = {self.tol:g}, mu = {answer.mu:.4g}"
        )
        return {
            "reason": answer.reason,
            "detail": f"{detail}; {answer.note}" if answer.note else detail,
            "x": x.reshape(problem.A.in_shape),
            "fun": answer.objective,
            "mu": answer.mu,
            "gap": answer.gap,
            "intercept": problem.intercept(x) if problem.centred else None,
            "nit": max(len(self.rows) - 1, 0),
            "nfev": self.evaluations,
            "matvecs": problem.matvecs,
            "history": as_history(self.rows, "objective", "gap", "seconds"),
        }


def _debiased(problem: Problem, answer: Answer) -> Array:
    """Least squares on the support, within the bounds."""
    state, penalty = answer.state, problem.penalty
    # A projection method may leave no exact zeros; a shrinkage step then names the support.
    if answer.mu > 0 and np.count_nonzero(state.x) > min(problem.measured, state.x.size - 1):
        state = problem.shrinkage_step(state, answer.mu)
    support = state.x != 0
    if not penalty.bounded:
        return state.x + problem.fit(state.residual, support)
    lower, upper = (np.where(support, bound, 0) for bound in (penalty.lower, penalty.upper))
    refit = dataclasses.replace(
        problem, penalty=dataclasses.replace(penalty, lower=lower, upper=upper)
    )
    monitor = Monitor("gap", 1e-10, _MAX_ITER)
    return as_solver("auto", refit, 0)(refit, 0.0, state.x, monitor, False)[0].x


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
