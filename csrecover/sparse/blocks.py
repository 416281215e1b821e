"""The group Lasso on a stored real matrix, by block coordinate descent on a working set."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.result import Reason
from csrecover.sparse._descent import DEPTH, anderson, mixed
from csrecover.sparse.gram import FINEST_TOL, STAND_IN_MU, Columns
from csrecover.sparse.monitor import Monitor, StallTest
from csrecover.sparse.problem import L1Problem, State


@dataclass(frozen=True)
class _Tuning:
    """These change the time that a solve takes, and not the gap that it must reach."""

    sweeps: int = 2000  # at most, between two passes over A
    growth: float = 0.5  # new groups a pass, as a share of the non-zero ones
    least_added: int = 10  # groups that one pass may add, however few are non-zero
    slack: int = 2  # columns are dropped once there are this many times those wanted
    spare: int = 64  # plus so many
    rough: float = 0.01  # inner tolerance while groups are missing, over their largest excess
    fine: float = 0.3  # its floor then, as a share of μ·tol
    complete: float = 30  # its ceiling once no group is missing, in those floors
    tightening: float = 0.1  # its factor at each further pass


_TUNING = _Tuning()


class Blocks:
    """Solves on one matrix, through the Gram matrix of the working set's columns."""

    def __init__(self, problem: L1Problem) -> None:
        assert problem.penalty.groups is not None
        self._columns, self._groups = Columns(problem), problem.penalty.groups[:: problem.targets]
        self._firsts = np.unique(problem.penalty.groups, return_index=True)[1]
        self._lipschitz = np.full(self._firsts.size, np.nan)  # of each group, found when needed

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, monitor: Monitor, _: bool
    ) -> tuple[State, Reason, int]:
        state, thresholds = problem.state(x0), mu * problem.penalty.weights[self._firsts]
        unit = thresholds.max() or STAND_IN_MU * float(np.abs(problem.backprojection).max())
        fine = _TUNING.fine * unit * max(monitor.tol, FINEST_TOL)
        progress, tol = StallTest(), math.inf
        while True:
            objective, gap = problem.objective(state, mu), problem.gap(state, mu)
            progress.note(objective, gap)
            if (reason := monitor.record(objective, gap, state.x.view)) or progress.stalled:
                return state, reason or Reason.STALLED, len(monitor.rows)
            wanted, excess = self._working_set(problem, state, thresholds)
            # There is no use in solving finely while groups are still missing.
            if (excess > 0).any():
                tol = max(_TUNING.rough * excess.max(), fine)
            else:
                tol = min(_TUNING.tightening * tol, _TUNING.complete * fine)
            state = self._advance(problem, state, wanted, thresholds, tol)

    def _working_set(
        self, problem: L1Problem, state: State, thresholds: Array
    ) -> tuple[Array, Array]:
        """The groups to solve on, and by how much each zero group's correlation is too large."""
        norms = problem.penalty.magnitudes
        wanted = norms(state.x)[self._firsts] > 0
        excess = (norms(state.correlation)[self._firsts] - thresholds) * ~wanted
        most = max(int(_TUNING.growth * wanted.sum()), _TUNING.least_added)
        new = np.flatnonzero(excess > 0)
        wanted[new[np.argsort(-excess[new])[:most]]] = True
        return wanted, excess

    def _advance(
        self, problem: L1Problem, state: State, wanted: Array, thresholds: Array, tol: float
    ) -> State:
        """Solve on the wanted groups."""
        chosen, gram = self._gather(wanted)
        groups, starts = np.unique(self._groups[chosen], return_index=True)
        ends = np.r_[starts, chosen.size]
        lipschitz = self._lipschitz_constants(groups, gram, ends)
        x = state.x.copy().reshape(-1, problem.targets)
        values = x[chosen].T.copy()
        correlation = state.correlation.reshape(x.shape)[chosen].T.copy()
        _solve_blocks(
            gram, values, correlation, ends, thresholds[groups], lipschitz, _TUNING.sweeps, tol
        )
        x[chosen] = values.T
        return problem.state_after(x.ravel(), self._columns.rows.T @ x[self._columns.chosen])

    def _gather(self, wanted: Array) -> tuple[Array, Array]:
        """The wanted groups' columns, group by group, and their Gram matrix."""
        columns, marked = self._columns, wanted[self._groups]
        if columns.chosen.size > _TUNING.slack * marked.sum() + _TUNING.spare:
            columns.keep(marked[columns.chosen])
        fresh = marked.copy()
        fresh[columns.chosen] = False
        columns.add(np.flatnonzero(fresh))
        places = np.flatnonzero(marked[columns.chosen])
        places = places[np.argsort(self._groups[columns.chosen[places]], kind="stable")]
        return columns.chosen[places], columns.gram[places].take(places, axis=1)

    def _lipschitz_constants(self, groups: Array, gram: Array, ends: Array) -> Array:
        """The largest eigenvalue of each group's block of the Gram matrix."""
        for g in np.flatnonzero(np.isnan(self._lipschitz[groups])):
            block = gram[ends[g] : ends[g + 1], ends[g] : ends[g + 1]]
            largest = np.linalg.eigvalsh(block)[-1] if len(block) > 1 else block[0, 0]
            self._lipschitz[groups[g]] = largest
        return self._lipschitz[groups]


@kernel
def _solve_blocks(
    G: Array,
    x: Array,
    c: Array,
    ends: Array,
    threshold: Array,
    curvature: Array,
    max_sweeps: int,
    tol: float,
) -> None:
    """Update x and c = Aᵀr, each (target, entry), until no group is off by more than tol.

    Group g is the entries from ends[g] to ends[g + 1]. Anderson acceleration speeds the sweeps.
    """
    targets, k = x.shape
    new = np.empty((targets, k))
    past_x, past_c = np.empty((DEPTH + 1, x.size)), np.empty((DEPTH + 1, x.size))
    for sweep in range(max_sweeps):
        worst = 0.0
        for g in range(threshold.size):
            size, rate = 0.0, 1 / curvature[g] if curvature[g] > 0 else 0.0
            for s in range(targets):
                for j in range(ends[g], ends[g + 1]):
                    new[s, j] = x[s, j] + rate * c[s, j]
                    size += new[s, j] * new[s, j]
            share = max(1 - rate * threshold[g] / np.sqrt(size), 0) if size * rate else 0.0
            moved = 0.0
            for j in range(ends[g], ends[g + 1]):
                for s in range(targets):
                    change = share * new[s, j] - x[s, j]
                    if change != 0:
                        x[s, j], moved = share * new[s, j], moved + change * change
                        row, correlation = G[j], c[s]
                        for i in range(k):
                            correlation[i] -= change * row[i]
            worst = max(worst, np.sqrt(moved) * curvature[g])
        if worst <= tol:
            return
        past_x[sweep % (DEPTH + 1)], past_c[sweep % (DEPTH + 1)] = x.ravel(), c.ravel()
        if sweep % (DEPTH + 1) == DEPTH:
            mixture = anderson(past_x)
            z = mixed(past_x, mixture).reshape(targets, k)
            d = mixed(past_c, mixture).reshape(targets, k)
            # The extrapolated point is kept only if it lowers the objective.
            rise = -((z - x) * (c + d)).sum() / 2
            for g in range(threshold.size):
                after, before = z[:, ends[g] : ends[g + 1]], x[:, ends[g] : ends[g + 1]]
                rise += threshold[g] * (
                    np.sqrt((after * after).sum()) - np.sqrt((before * before).sum())
                )
            if rise < 0:
                x[:], c[:] = z, d
