"""The solver for small tables: exact steps on one Cholesky factor, which lasts along a path."""

import math

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse import _active_set as loops
from csrecover.sparse.gram import Columns
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Problem, State
from csrecover.sparse.working_set import WorkingSet

_LARGEST_SUPPORT = 512  # beyond it, sweeps are cheaper than a step for each entry
_ALL_AT_ONCE = 100  # so few columns are not worth choosing among
_FALL = 0.15  # each stage's μ, as a share of the strongest pull on an entry at zero


def suits(problem: Problem) -> bool:
    matrix = problem.A.matrix
    is_plain = problem.penalty.plain and not problem.l2 and problem.backprojection.dtype == float
    return is_plain and isinstance(matrix, np.ndarray) and min(matrix.shape) <= _LARGEST_SUPPORT


class ActiveSet:
    """What it cannot finish, or did not begin, it hands to `WorkingSet`."""

    records_its_end = True

    def __init__(self, problem: Problem) -> None:
        self._columns, room = Columns(problem), min(problem.A.shape) + 2
        self._factor, self._support = np.empty((room, room)), np.empty(room, np.intp)
        self._count, self._is_narrow = 0, problem.A.shape[1] <= _ALL_AT_ONCE
        self._last: tuple[Problem, State] | None = None
        self._other: WorkingSet | None = None

    def __call__(
        self, problem: Problem, mu: float, x0: Array | None, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason, int]:
        last, self._last = self._last, None
        resumes = last is not None and last[1].x is x0
        if mu > 0 and (resumes or x0 is None or not x0.any()):
            self._count *= resumes
            state = last[1] if last and resumes and last[0] is problem else problem.state(x0)
            stage = narrowest = math.inf
            while True:
                objective, excess, pull = loops.survey(
                    state.x, state.correlation, state.residual, mu
                )
                gap = max(excess, 0) / objective if objective else 0.0
                if stage == mu and pull <= mu * (1 + 1e-8):  # only rounding is left to mend
                    if gap > max(monitor.tol, narrowest / 2):
                        break
                    narrowest = gap
                if len(monitor.rows) > 200 or not math.isfinite(objective):
                    break
                if reason := monitor.record(objective, gap, state.x.view, stage <= mu):
                    self._last = problem, state
                    return state, reason, len(monitor.rows)
                lower = min(_FALL * pull, 0.7 * stage)
                stage = lower if continuation and not self._is_narrow and lower > 1.5 * mu else mu
                state = self._advance(problem, state, stage)
            x0 = state.x if math.isfinite(objective) else x0
        self._other = self._other or WorkingSet(problem)
        return self._other(problem, mu, x0, monitor, continuation)

    def _advance(self, problem: Problem, state: State, mu: float) -> State:
        columns, count, pulls = self._columns, self._count, state.correlation
        n, most = len(pulls), max(count, 48)
        if n > 4 * most and columns.chosen.size > 2 * count + 128:
            held = (state.x[columns.chosen] != 0) | (np.abs(pulls[columns.chosen]) > 0.9 * mu)
            held[self._support[:count]] = True
            places, order = np.empty(held.size, np.intp), columns.keep(held)
            places[order] = np.arange(order.size)
            self._support[:count] = places[self._support[:count]]
        if self._is_narrow:
            if not columns.chosen.size:
                columns.add(np.arange(n))
        elif (new := loops.newcomers(pulls, columns.chosen, mu)).size:
            if new.size > most:
                new = new[np.argpartition(np.abs(pulls[new]), -most)[-most:]]
            columns.add(new)
        x, values = np.zeros(n), state.x[columns.chosen]
        self._count = loops.settle(
            columns.gram, self._factor, self._support, count, values, pulls[columns.chosen], mu
        )
        x[columns.chosen] = values
        return problem.state_after(x, values @ columns.rows)
