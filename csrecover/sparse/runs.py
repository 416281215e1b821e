"""The solves behind one answer, and their joint record."""

import dataclasses
import time
from typing import Any

import numpy as np

from csrecover._checks import Array, Default, as_choice, as_count, as_number
from csrecover.result import Callback, Reason, as_history
from csrecover.sparse import pursuit
from csrecover.sparse.inputs import Solver, as_solver
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import L1Problem
from csrecover.sparse.selection import Answer

TOL = Default(1e-6)


@dataclasses.dataclass(frozen=True)
class _Defaults:
    objective_tol: float = 1e-5  # the papers' relative change of the objective
    max_iter: int = 20_000  # for each μ
    splitting_max_iter: int = 100_000  # Douglas–Rachford is one solve, where the others are many
    refit_tol: float = 1e-10  # gap of a bounded debiasing, which stands for an exact fit


_DEFAULTS = _Defaults()


class Run:
    """One right-hand side's solves under the caller's options, with their joined history."""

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
        papers = self.stop == "objective" and isinstance(tol, Default)
        self.tol = _DEFAULTS.objective_tol if papers else as_number(tol, "tol")
        limit = _DEFAULTS.max_iter if max_iter is None else max_iter
        self.max_iter = as_count(limit, "max_iter", least=0)
        self._splitting_limit = _DEFAULTS.splitting_max_iter if max_iter is None else self.max_iter
        self.rows: list[tuple[float, ...]] = []
        self.evaluations = 0
        self.started = time.perf_counter()

    def _monitor(self, problem: L1Problem, stop: str, tol: float, most: int) -> Monitor:
        def show(x: Array) -> object:
            return self.callback and self.callback(x.reshape(problem.A.in_shape))

        monitor = Monitor(stop, tol, most, show if self.callback else None)
        monitor.started = self.started
        return monitor

    def basis_pursuit(self, problem: L1Problem, is_auto: bool) -> Answer:
        """By Douglas–Rachford if the method is "auto" and A allows, and else by Bregman."""
        if is_auto and (energy := pursuit.row_energy(problem)):
            monitor = self._monitor(problem, "gap", self.tol, self._splitting_limit)
            answer = pursuit.by_douglas_rachford(problem, energy, monitor)
            self.rows, self.evaluations = [*monitor.rows], len(monitor.rows)
            return answer
        wanted = self.tol
        self.tol = max(pursuit.BREGMAN.inner_tol * wanted, pursuit.BREGMAN.finest_tol)
        answer = pursuit.by_bregman(problem, self.solve, wanted)
        self.tol = wanted
        return answer

    def solve(self, problem: L1Problem, mu: float, x0: Array | None, enough: float = 0) -> Answer:
        """The Lasso at one μ, from x0. Its gap is certified, whatever ended the solve."""
        tol = max(self.tol, enough) if self.stop == "gap" else self.tol
        monitor = self._monitor(problem, self.stop, tol, self.max_iter)
        if mu >= problem.mu_of_zero:
            state, reason = problem.state(), Reason.CONVERGED
            monitor.record(problem.objective(state, mu), 0.0, state.x.view)
        else:
            state, reason, evaluations = self.solver(problem, mu, x0, monitor, self.continuation)
            self.evaluations += evaluations
        self.rows += monitor.rows[bool(self.rows) :]
        # These solvers end on the state that they last recorded, with its true figures.
        if getattr(self.solver, "records_its_end", False) and reason is Reason.CONVERGED:
            objective, gap = monitor.rows[-1][:2]
        else:
            objective, gap = problem.objective(state, mu), problem.gap(state, mu)
        if gap <= tol:
            reason = Reason.CONVERGED
        elif self.stop == "gap" and reason is Reason.CONVERGED:
            reason = Reason.STALLED
        return Answer(state, mu, gap, objective, reason)

    def report(self, problem: L1Problem, answer: Answer, debias: bool) -> dict[str, Any]:
        """The arguments of `conclude` for this answer."""
        x = _debiased(problem, answer) if debias else answer.state.x.copy()
        detail = (
            f"stop = {self.stop}, gap = {answer.gap:.2g}, tol = {self.tol:g}, mu = {answer.mu:.4g}"
        )
        return {
            "reason": answer.reason,
            "detail": "; ".join(
                filter(None, [detail, answer.note, getattr(self.solver, "note", "")])
            ),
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


def _debiased(problem: L1Problem, answer: Answer) -> Array:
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
    monitor = Monitor("gap", _DEFAULTS.refit_tol, _DEFAULTS.max_iter)
    return as_solver("auto", refit, 0)(refit, 0.0, state.x, monitor, False)[0].x
