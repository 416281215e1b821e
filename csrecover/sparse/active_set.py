"""An active-set method for small dense matrices, of the kind of Osborne et al. (2000).

Each step is exact, and adds one entry to the support or drops one. The Cholesky factor of the
support's Gram matrix is updated as it goes, and lasts along a regularisation path.
"""

import math
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse import _active_set as loops
from csrecover.sparse.continuation import CONTINUATION, stage_or_final
from csrecover.sparse.gram import Columns
from csrecover.sparse.monitor import Monitor, StallRule, StallTest
from csrecover.sparse.problem import L1Problem, State
from csrecover.sparse.working_set import WorkingSet


@dataclass(frozen=True)
class _Tuning:
    """These change the time that a solve takes, and not the gap that it must reach."""

    largest_support: int = 512  # entries; beyond it, sweeps are cheaper than a step for each
    all_at_once: int = 100  # so few columns are not worth choosing among
    fall: float = 0.15  # each stage's μ, as a share of the largest correlation of a zero entry
    kkt_slack: float = 1e-8  # share of μ; a correlation no further above it is rounding
    most_passes: int = 200  # over A, before `WorkingSet` takes over
    least_added: int = 48  # columns that one pass may add, however small the support
    wide: int = 4  # columns are dropped only if A has this many times what a pass may add,
    slack: int = 2  # and once the working set is this many times the support
    spare: int = 128  # plus so many columns
    near: float = 0.9  # share of μ; a column whose correlation is above it may soon be needed


_TUNING = _Tuning()
# Once the support is right, only rounding is left to mend: each pass must halve the gap. A fall of
# 1 leaves the objective out of the test.
_REFINING = StallRule(objective_fall=1, gap_share=0.5, allows_equal=True, patience=0)


def suits(problem: L1Problem) -> bool:
    """Whether this is a plain real Lasso on a dense matrix that is small in one direction."""
    matrix = problem.A.matrix
    is_plain = problem.penalty.plain and not problem.l2 and problem.backprojection.dtype == float
    is_small = isinstance(matrix, np.ndarray) and min(matrix.shape) <= _TUNING.largest_support
    return is_plain and is_small


class ActiveSet:
    """Solves on one matrix. What it cannot finish, or did not begin, it hands to `WorkingSet`."""

    records_its_end = True

    def __init__(self, problem: L1Problem) -> None:
        self._columns, capacity = Columns(problem), min(problem.A.shape) + 2
        self._factor, self._support = np.empty((capacity, capacity)), np.empty(capacity, np.intp)
        self._count, self._is_narrow = 0, problem.A.shape[1] <= _TUNING.all_at_once
        self._last: tuple[L1Problem, State] | None = None
        self._fallback: WorkingSet | None = None

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason, int]:
        last, self._last = self._last, None
        resumes = last is not None and last[1].x is x0
        # The Cholesky factor fits only the last solution's support, or an empty one.
        if mu > 0 and (resumes or x0 is None or not x0.any()):
            self._count *= resumes
            state = last[1] if last and resumes and last[0] is problem else problem.state(x0)
            state, reason = self._solve(problem, mu, state, monitor, continuation)
            if reason not in (Reason.STALLED, Reason.NOT_FINITE):
                self._last = problem, state
                return state, reason, len(monitor.rows)
            x0 = state.x if reason is Reason.STALLED else x0
        self._fallback = self._fallback or WorkingSet(problem)
        return self._fallback(problem, mu, x0, monitor, continuation)

    def _solve(
        self, problem: L1Problem, mu: float, state: State, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason]:
        stage, progress = math.inf, StallTest(_REFINING)
        while True:
            objective, excess, strongest = loops.measure(
                state.x, state.correlation, state.residual, mu
            )
            if not math.isfinite(objective):
                return state, Reason.NOT_FINITE
            gap = max(excess, 0) / objective if objective else 0.0
            if stage == mu and strongest <= mu * (1 + _TUNING.kkt_slack):
                progress.note(objective, gap, excused=gap <= monitor.tol)
            if progress.stalled or len(monitor.rows) > _TUNING.most_passes:
                return state, Reason.STALLED
            if reason := monitor.record(objective, gap, state.x.view, stage <= mu):
                return state, reason
            lower = min(_TUNING.fall * strongest, CONTINUATION.slowest_fall * stage)
            stage = stage_or_final(lower, mu) if continuation and not self._is_narrow else mu
            state = self._advance(problem, state, stage)

    def _advance(self, problem: L1Problem, state: State, mu: float) -> State:
        """Renew the working set, and solve exactly on it."""
        columns, most = self._columns, max(self._count, _TUNING.least_added)
        is_crowded = columns.chosen.size > _TUNING.slack * self._count + _TUNING.spare
        if state.x.size > _TUNING.wide * most and is_crowded:
            self._drop_columns(state, mu)
        self._add_columns(state.correlation, mu, most)
        x, values = np.zeros(state.x.size), state.x[columns.chosen]
        correlation = state.correlation[columns.chosen]
        self._count = loops.solve_working_set(
            columns.gram, self._factor, self._support, self._count, values, correlation, mu
        )
        x[columns.chosen] = values
        return problem.state_after(x, values @ columns.rows)

    def _drop_columns(self, state: State, mu: float) -> None:
        chosen, support = self._columns.chosen, self._support[: self._count]
        kept = (state.x[chosen] != 0) | (np.abs(state.correlation[chosen]) > _TUNING.near * mu)
        kept[support] = True
        places, order = np.empty(kept.size, np.intp), self._columns.keep(kept)
        places[order] = np.arange(order.size)
        support[:] = places[support]

    def _add_columns(self, correlation: Array, mu: float, most: int) -> None:
        columns = self._columns
        if self._is_narrow:
            if not columns.chosen.size:
                columns.add(np.arange(correlation.size))
            return
        new = loops.violators(correlation, columns.chosen, mu)
        if new.size > most:
            new = new[np.argpartition(np.abs(correlation[new]), -most)[-most:]]
        columns.add(new)
