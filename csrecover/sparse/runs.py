"""The solves behind one answer, and their joint record."""

import dataclasses
import time
from typing import Any

import numpy as np

from csrecover._checks import Array, as_choice, as_count, as_number
from csrecover.result import Callback, Reason, as_history
from csrecover.sparse import pursuit, selection
from csrecover.sparse.inputs import Solver, as_solver
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Problem
from csrecover.sparse.selection import Answer


class _Default(float):
    """Tells a tolerance left alone from one that the caller gave."""


TOL = _Default(1e-6)
_PAPERS_TOL = 1e-5
_MAX_ITER = 20_000


class Run:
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
