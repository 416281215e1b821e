"""The l1 problem as the monotone equation min(z, Bz + c) = 0, under continuation in μ."""

import math

import numpy as np

from csrecover._checks import Array
from csrecover.monotone import _kernels
from csrecover.monotone.loop import Equation, Point, iterate
from csrecover.monotone.method import Method
from csrecover.result import Reason
from csrecover.sparse import _complementarity as loops
from csrecover.sparse.monitor import Monitor, Plateau
from csrecover.sparse.problem import Problem, State, dot

_STAGES = 5
_RATIO = 2.5  # μ falls by at most this from one stage to the next
_STAGE_TOL = 1e-4


class Complementarity(Equation):
    """min(z, Bz + c), in units where ‖A‖ ≤ 1, which makes it monotone, and max|Aᵀy| = 1.

    Each point keeps g = AᵀAx − Aᵀy. It is affine along a direction, so trials need no product.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.curvature = problem.A.norm_bound() ** 2 or 1.0
        self.pull_unit = float(np.abs(problem.backprojection).max()) or 1.0
        self.x_unit = self.pull_unit / self.curvature
        self.b = problem.backprojection / self.pull_unit
        self.energy = dot(problem.y, problem.y) / (self.pull_unit * self.x_unit)
        self.scratch = np.empty_like(self.b)
        self.limit = self.along = self.scratch

    def set_mu(self, mu: float) -> None:
        self.limit = mu / self.pull_unit * self.problem.penalty.weights

    def new_point(self, x: Array) -> Point:
        return Point(x, np.empty_like(x), extra=np.empty_like(self.b))

    def evaluate(self, point: Point) -> None:
        self.evaluations += 1
        np.subtract(self._normal(point.x), self.b, out=point.extra)
        self.refresh(point)

    def refresh(self, point: Point) -> None:
        point.norm = loops.evaluate(point.x, point.extra, self.limit, point.f)

    def aim(self, direction: Array) -> None:
        self.along = self._normal(direction)

    def probe(self, start: Point, t: float, direction: Array, trial: Point) -> tuple[float, float]:
        self.evaluations += 1
        return loops.probe(start.x, start.extra, self.limit, t, direction, self.along)

    def accept(self, start: Point, t: float, direction: Array, trial: Point) -> None:
        _kernels.move(start.x, t, direction, trial.x)
        _kernels.move(start.extra, t, self.along, trial.extra)
        self.refresh(trial)

    def signal(self, point: Point, out: Array | None = None) -> Array:
        out = np.empty_like(self.b) if out is None else out
        loops.difference(point.x, self.x_unit, out)
        return out

    def measure(self, point: Point, mu: float, stage: float) -> tuple[float, float, float]:
        """The objective and gap at `mu`, and the objective at `stage`, with no product."""
        weights, unit = self.problem.penalty.weights, self.pull_unit * self.x_unit
        xg, xb, size, top = loops.sums(point.x, point.extra, self.b, weights, mu / self.pull_unit)
        misfit, size = max(xg - xb + self.energy, 0), size / self.pull_unit
        primal = 0.5 * misfit + mu * size
        dual = (self.energy - xb) / top - 0.5 * misfit / top**2
        return primal * unit, 1 - dual / primal if primal else 0, 0.5 * misfit + stage * size

    def _normal(self, z: Array) -> Array:
        self.problem.matvecs += 2
        loops.difference(z, 1 / self.curvature, self.scratch)
        return self.problem.A.normal(self.scratch).flatten()


def solve(
    problem: Problem,
    mu: float,
    x0: Array | None,
    monitor: Monitor,
    continuation: bool,
    method: Method,
) -> tuple[State, Reason, int]:
    """The best state, why the solve ended, and the evaluations of F."""
    equation = Complementarity(problem)
    x = equation.b if x0 is None else x0 / equation.x_unit
    point = equation.new_point(np.concatenate([np.maximum(x, 0), np.maximum(-x, 0)]))
    stages = _stages(problem, mu) if continuation and x0 is None else [mu]
    equation.set_mu(stages[0])
    equation.evaluate(point)
    best = equation.signal(point)
    lowest, gap, _ = equation.measure(point, mu, mu)
    reason = monitor.record(lowest, gap, lambda: best, final_stage=False)
    earlier = point.x
    for index, stage in enumerate(stages):
        equation.set_mu(stage)
        ended = point.x.copy() if len(stages) > 1 else earlier
        if index >= 2 and reason is None:
            point.x[:] = _predicted(earlier, ended, *stages[index - 2 : index + 1])
            equation.evaluate(point)
        earlier = ended
        equation.refresh(point)
        steps, plateau = iterate(equation, method, point), Plateau(_STAGE_TOL)
        while reason is None:
            try:
                point, _ = next(steps)
            except StopIteration as ending:
                reason = Reason.STALLED if stage == mu else None
                reason = ending.value if ending.value is Reason.NOT_FINITE else reason
                break
            objective, gap, staged = equation.measure(point, mu, stage)
            if objective < lowest or gap <= monitor.tol:
                lowest = objective
                equation.signal(point, out=best)
            # The margin covers the rounding between this gap and the one from the residual.
            gap += 1e-3 * monitor.tol
            reason = monitor.record(objective, gap, lambda p=point: equation.signal(p), stage == mu)  # type: ignore[misc]
            if stage != mu and plateau.reached(staged):
                break
    state = problem.state(best)
    if reason is Reason.CONVERGED:
        # The iterates have no exact zeros. A shrinkage step gives them, unless it spoils the gap.
        sparse = problem.shrinkage_step(state, mu, 1 / equation.curvature)
        if monitor.stop == "objective" or problem.gap(sparse, mu) <= monitor.tol:
            state = sparse
    return state, reason or Reason.STALLED, equation.evaluations


def _stages(problem: Problem, mu: float) -> list[float]:
    """Values of μ that fall geometrically from where the answer is almost zero."""
    first = 0.8 * problem.largest_pull(problem.backprojection)
    if first <= mu:
        return [mu]
    count = max(_STAGES, math.ceil(math.log(first / mu, _RATIO)) + 1)
    return [*np.geomspace(first, mu, count)[:-1], mu]


def _predicted(earlier: Array, last: Array, earlier_mu: float, last_mu: float, mu: float) -> Array:
    """The answer is piecewise linear in μ, so the last two stages point to the next."""
    return np.maximum(last + (mu - last_mu) / (last_mu - earlier_mu) * (last - earlier), 0)
