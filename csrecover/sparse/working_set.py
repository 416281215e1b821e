"""Coordinate descent on a working set, for stored matrices, under continuation in μ.

Each pass over A finds the columns that violate the optimality conditions most. They join the
working set, on which the problem is then solved: through its Gram matrix, or for as long as that
is cheaper, on a sparse matrix's own columns.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse import _descent
from csrecover.sparse.continuation import CONTINUATION, PathPoint, predict_signed, stage_or_final
from csrecover.sparse.gram import FINEST_TOL, STAND_IN_MU, Columns, Limits, minimise
from csrecover.sparse.monitor import Monitor, StallTest
from csrecover.sparse.problem import L1Problem, State


@dataclass(frozen=True)
class _Growth:
    """How the working set grows and shrinks. Each column costs a row of the Gram matrix."""

    fall: float = 0.1  # each stage's μ, as a share of the largest correlation of a zero entry
    rivals: float = 0.5  # a new column's correlation is at least this share of that largest,
    carried: float = 0.9  # and this share of it or of the last stage's μ, whichever is less
    share: float = 0.25  # new columns a pass, as a share of the support,
    row_share: float = 0.125  # or as a share of A's rows if that is more,
    row_cap: int = 512  # though the rows account for no more than so many
    least: int = 32  # columns that one pass may always add
    sparse_share: int = 2  # as `share`, where no Gram matrix has to be paid for
    sparse_row_share: float = 0.25  # as `row_share`, likewise
    slack: float = 1.5  # unused columns are dropped once the set is this many times the support
    spare: int = 64  # plus so many columns,
    wide: int = 512  # unless A is tall or has no more columns than this


@dataclass(frozen=True)
class _InnerTolerance:
    """Of a solve on the working set, as a share of μ. Violations are shares of μ too."""

    far: float = 0.5  # a violation above this means that many columns are still missing
    rough: float = 0.003  # the tolerance is then this share of the violation,
    roughest: float = 0.01  # up to this
    tightening: float = 0.1  # otherwise it is this share of tol, and again at each complete pass


@dataclass(frozen=True)
class _SparseCosts:
    """A rough model of when a sparse matrix's Gram matrix pays. The unit is one stored entry."""

    column: int = 8  # the overhead of visiting a column in a sweep
    rows_a_unit: int = 30  # dense rows that BLAS multiplies for one unit
    gram_entry: int = 50  # the further cost of an entry of the Gram matrix, in solving with it
    least_sweeps: int = 200  # tried before any Gram matrix
    most_sweeps: int = 20_000  # between two passes over A
    hysteresis: int = 2  # the Gram matrix is given up only when this many times dearer
    most_gathered: int = 2**25  # entries that may be made dense (256 MiB),
    headroom: int = 3  # counting the room that the store keeps for more columns


_GROWTH, _INNER, _COSTS = _Growth(), _InnerTolerance(), _SparseCosts()


class WorkingSet:
    """Solves on one matrix. The columns it has gathered serve later μ and right-hand sides too."""

    def __init__(self, problem: L1Problem) -> None:
        self.columns = Columns(problem)
        is_complex = problem.backprojection.dtype.kind == "c"
        self.by_gram = self._always_by_gram = is_complex or isinstance(problem.A.matrix, np.ndarray)
        self._sweeps = 0  # of sparse columns, that last proved too few
        self._mu = 0.0
        self._path: list[PathPoint] = []  # the last two solutions
        self.last: tuple[L1Problem, State] | None = None

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason, int]:
        state = self._warm_start(problem, mu, x0)
        stage, progress, accuracy = math.inf, StallTest(), _INNER.tightening * monitor.tol
        while True:
            objective = problem.objective(state, mu)
            gap = problem.gap(state, mu, certified=False)
            if not problem.has_cheap_gap(mu) and (gap <= monitor.tol or progress.idle):
                gap = problem.gap(state, mu)
            reason = monitor.record(objective, gap, state.x.view, stage <= mu)
            progress.note(objective, gap, excused=stage > mu)
            if reason or progress.stalled:
                self.last = problem, state
                return state, reason or Reason.STALLED, len(monitor.rows)

            correlation = _correlation_at_zeros(problem, state)
            strongest = problem.dual_norm(correlation)
            previous, stage = stage, _next_stage(stage, strongest, mu) if continuation else mu
            violation = strongest / stage - 1 if stage else 0.0
            tol = _inner_tol(problem, stage, violation, accuracy)
            if stage == mu and violation <= 0:
                accuracy = max(_INNER.tightening * accuracy, FINEST_TOL)
            entry = _entry_level(previous, stage, strongest) if self.by_gram else stage
            chosen = self._choose(state.x, correlation - entry * problem.penalty.weights)
            state = self._solve_on(chosen, problem, state, stage, tol)

    def _warm_start(self, problem: L1Problem, mu: float, x0: Array | None) -> State:
        """The state at x0. Along a path, sweeps start from the line through two solutions."""
        resumes = self.last is not None and self.last[0] is problem and self.last[1].x is x0
        state = self.last[1] if self.last and resumes else problem.state(x0)
        self._path = [*self._path[-1:], (self._mu, state.x)] if resumes else []
        self._mu = mu
        if len(self._path) == 2 and not self.by_gram:
            return problem.state(predict_signed(self._path[0], self._path[1], mu))
        return state

    def _choose(self, x: Array, excess: Array) -> Array:
        """The next working set: the support, and the columns of largest positive `excess`."""
        columns, marked = self.columns, x != 0
        (m, n), support = columns.matrix.shape, np.flatnonzero(x)
        if not self._always_by_gram and self.by_gram:
            sweeps = _break_even_sweeps(columns.matrix, support)
            self.by_gram = sweeps <= _COSTS.hysteresis * self._sweeps
        if not self.by_gram:
            most = max(_GROWTH.sparse_share * support.size, int(_GROWTH.sparse_row_share * m))
            marked[_largest(excess, most)] = True
            return np.flatnonzero(marked)

        is_crowded = columns.chosen.size > _GROWTH.slack * support.size + _GROWTH.spare
        if n > max(m, _GROWTH.wide) and is_crowded:
            columns.keep(marked[columns.chosen] | (excess[columns.chosen] > 0))
        excess[columns.chosen] = 0
        by_rows = min(int(_GROWTH.row_share * m), _GROWTH.row_cap)
        most = max(int(_GROWTH.share * support.size), by_rows, _GROWTH.least)
        marked[_largest(excess, most)] = True
        marked[columns.chosen] = False
        columns.add(np.flatnonzero(marked))
        return columns.chosen

    def _solve_on(
        self, chosen: Array, problem: L1Problem, state: State, mu: float, tol: float
    ) -> State:
        penalty, x, values = problem.penalty, state.x.copy(), state.x[chosen]
        limits: Limits = mu * penalty.weights[chosen], penalty.lower[chosen], penalty.upper[chosen]
        if self.by_gram:
            minimise(self.columns.gram, values, state.correlation[chosen], limits, tol)
            fitted = values @ self.columns.rows
        else:
            fitted = self._sweep_sparse(chosen, values, problem, state, limits, tol)
        x[chosen] = values
        return problem.state_after(x, fitted)

    def _sweep_sparse(
        self,
        chosen: Array,
        values: Array,
        problem: L1Problem,
        state: State,
        limits: Limits,
        tol: float,
    ) -> Array:
        """Update `values` and return Ax. If the sweeps run out, turn to the Gram matrix."""
        A, m = self.columns.matrix, self.columns.matrix.shape[0]
        self._sweeps = _break_even_sweeps(A, chosen)
        done, fitted = _descent.solve_sparse(
            A.data,
            A.indices,
            A.indptr,
            chosen,
            values,
            problem.y[:m],
            state.residual[:m].copy(),
            *limits,
            problem.centred,
            problem.l2,
            self._sweeps,
            tol,
        )
        self.by_gram = not done and _COSTS.headroom * chosen.size * m <= _COSTS.most_gathered
        return fitted


def _next_stage(stage: float, strongest: float, mu: float) -> float:
    ceiling = stage / _GROWTH.fall * CONTINUATION.slowest_fall
    return stage_or_final(_GROWTH.fall * min(strongest, ceiling), mu)


def _inner_tol(problem: L1Problem, stage: float, violation: float, accuracy: float) -> float:
    """There is no use in solving finely while many columns are still missing."""
    unit = stage * float(problem.penalty.weights.max())
    unit = unit or STAND_IN_MU * float(np.abs(problem.backprojection).max())
    rough = min(_INNER.rough * violation, _INNER.roughest)
    return unit * (rough if violation > _INNER.far else accuracy)


def _entry_level(previous: float, stage: float, strongest: float) -> float:
    """The correlation that a column needs to join the working set."""
    # Entries that were rightly zero at the last μ mostly stay so: their correlation falls with μ.
    carried = min(previous, strongest) if previous < math.inf else 0
    return max(_GROWTH.carried * carried, _GROWTH.rivals * strongest, stage)


def _largest(excess: Array, most: int) -> Array:
    """The places of the `most` largest positive values."""
    places = np.flatnonzero(excess > 0)
    return places[np.argpartition(excess[places], -most)[-most:]] if places.size > most else places


def _break_even_sweeps(matrix: Any, chosen: Array) -> int:
    """How many sweeps over these sparse columns cost as much as their Gram matrix would."""
    entries = int((matrix.indptr[chosen + 1] - matrix.indptr[chosen]).sum())
    sweep = entries + _COSTS.column * chosen.size + 1
    gram = chosen.size**2 * (matrix.shape[0] // _COSTS.rows_a_unit + _COSTS.gram_entry)
    return min(_COSTS.least_sweeps + gram // sweep, _COSTS.most_sweeps)


def _correlation_at_zeros(problem: L1Problem, state: State) -> Array:
    """|Aᴴr| on the zero entries whose bounds let them move in its direction."""
    penalty, correlation = problem.penalty, np.abs(state.correlation) * (state.x == 0)
    if penalty.bounded:
        correlation *= np.where(state.correlation > 0, penalty.upper, penalty.lower) != 0
    return correlation
