"""Basis pursuit for an operator with orthogonal rows of one length, where Ax = y is a projection.

Douglas–Rachford steps, anchored and restarted as in Halpern's iteration. Unlike solves at a falling
μ, they do not slow down on a signal that is only compressible.
"""

import math

import numpy as np

from csrecover._checks import Array
from csrecover.operators.norms import random_vector
from csrecover.result import Reason
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Problem, State, dot
from csrecover.sparse.selection import Answer


def row_energy(problem: Problem) -> float | None:
    """c, if A·Aᴴ = c·I and the problem is plain."""
    penalty, is_complex = problem.penalty, problem.y.dtype.kind == "c"
    if problem.A.matrix is not None or not penalty.plain or not problem.backprojection.any():
        return None
    probe = random_vector(np.random.default_rng(0), problem.y.size, is_complex)
    echo = problem.forward(problem.adjoint(probe))
    energy = dot(probe, echo) / dot(probe, probe)
    return energy if np.linalg.norm(echo - energy * probe) < 1e-11 * np.linalg.norm(echo) else None


def pursue(problem: Problem, energy: float, monitor: Monitor) -> Answer:
    penalty = problem.penalty
    anchor = z = problem.backprojection / energy
    threshold, bound, lowest = 0.5 * float(penalty.sizes(z).mean()), 0.0, math.inf
    age, first, earlier = 0, math.inf, None
    while True:
        dual = problem.adjoint((problem.y - problem.forward(z)) / energy)
        x = z + dual
        sparse = penalty.shrink(x + dual, threshold)
        if (size := penalty.value(x)) < lowest:
            best, lowest = x, size
        bound = max(bound, dot(dual, x) / (problem.largest_pull(dual) or 1))
        if reason := monitor.record(size, max(1 - bound / lowest, 0), x.view):
            break
        step = sparse - x
        length = math.sqrt(dot(step, step))
        first = first if age else length
        if length < 0.2 * first or age > 0.36 * len(monitor.rows) + 10:
            # The threshold is best where x and the multiplier have equally far to go.
            multiplier = dual / threshold
            if earlier is not None:
                moves = np.linalg.norm(x - earlier[0]), np.linalg.norm(multiplier - earlier[1])
                if min(moves) > 0:
                    threshold *= float(np.clip(moves[0] / moves[1] / threshold, 0.25, 4)) ** 0.5
            earlier, age = (x, multiplier), 0
            anchor = z = sparse - threshold * multiplier
        else:
            z, age = ((age + 1) * (z + 2 * step) + anchor) / (age + 2), age + 1
    state = _with_exact_zeros(problem, sparse, lowest, monitor.tol) or problem.state(best)
    size = penalty.value(state.x)
    gap = max(1 - bound / size, 0)
    return Answer(
        state, 0.0, gap, size, Reason.CONVERGED if gap <= monitor.tol else reason, "basis pursuit"
    )


def _with_exact_zeros(problem: Problem, sparse: Array, size: float, tol: float) -> State | None:
    """The fit on this support, if it is small, exact and no worse."""
    if np.count_nonzero(sparse) > 0.7 * problem.y.size:
        return None
    state = problem.state(problem.fit(problem.y, sparse != 0))
    is_exact = dot(state.residual, state.residual) <= (0.01 * tol) ** 2 * dot(problem.y, problem.y)
    return state if is_exact and problem.penalty.value(state.x) <= size else None
