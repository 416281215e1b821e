"""Basis pursuit, min ‖x‖₁ with Ax = y, by Bregman iteration or Douglas–Rachford splitting."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import spectrum
from csrecover.result import Reason
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import L1Problem, State, dot
from csrecover.sparse.selection import NEAR_SMALLEST_MU, Answer, Solve, largest_mu

_FEASIBLE = 0.01  # Ax = y is taken to hold once ‖r‖/‖y‖ is this share of tol
_NOTE = "basis pursuit"


@dataclass(frozen=True)
class Bregman:
    """The Lasso solves that make up a Bregman iteration."""

    first_mu: float = 1e-3  # share of the largest useful μ; a smaller one needs fewer solves
    solves: int = 60  # at most
    fall: float = 0.1  # factor on μ, to bring in entries that are too small to join,
    fall_every: int = 3  # after so many solves
    inner_tol: float = 1e-3  # share of tol: a solve's gap is only a part of the final one
    finest_tol: float = 1e-12  # a smaller gap would be lost in rounding


@dataclass(frozen=True)
class _DouglasRachford:
    """Its restarts and its threshold, which change its speed and not its limit."""

    first_threshold: float = 0.5  # share of the least-norm solution's mean magnitude
    restart_fall: float = 0.2  # restart once the step is this share of the first since the last,
    restart_age: float = 0.36  # or when this share of all the iterations have passed since then,
    restart_delay: int = 10  # plus so many
    largest_change: float = 4  # factor by which a restart trusts a new threshold to differ
    largest_support: float = 0.7  # share of the measurements, up to which a refit is tried


BREGMAN, _SPLITTING = Bregman(), _DouglasRachford()


def by_bregman(problem: L1Problem, solve: Solve, tol: float) -> Answer:
    """Bregman iteration (Yin et al., 2008): add the residual back to y, and solve again.

    This is the method of multipliers, and works for any A.
    """
    top, shifted, x = largest_mu(problem), problem, None
    mu = BREGMAN.first_mu * top
    for turn in range(1, BREGMAN.solves + 1):
        answer = solve(shifted, mu, x)
        x, multiplier = answer.state.x, answer.state.residual
        state, size = problem.state(x), problem.penalty.value(x)
        # The shifted problem's gap, less its misfit, bounds how far ‖x‖₁ is above the least.
        excess = answer.gap * answer.objective + abs(dot(multiplier, state.residual))
        gap = excess / (mu * size) if size else 0.0
        if _is_feasible(problem, state, tol) and gap <= tol:
            return Answer(state, 0.0, gap, size, Reason.CONVERGED, _NOTE)
        if answer.reason in (Reason.MAX_ITER, Reason.CALLBACK, Reason.NOT_FINITE):
            return Answer(state, 0.0, gap, size, answer.reason, _NOTE)
        lowers = turn % BREGMAN.fall_every == 0 and mu > NEAR_SMALLEST_MU * top
        fall = BREGMAN.fall if lowers else 1.0
        mu = fall * mu
        problem.matvecs += shifted.matvecs if shifted is not problem else 0
        shifted = problem.with_data(problem.y + fall * multiplier)
    return Answer(state, 0.0, gap, size, Reason.STALLED, f"{_NOTE}: Ax = y may have no solution")


def row_energy(problem: L1Problem) -> float | None:
    """c, if A is matrix-free with A·Aᴴ = c·I and the penalty is plain."""
    if problem.A.matrix is not None or not problem.penalty.plain:
        return None
    is_wide = problem.A.shape[0] <= problem.A.shape[1]
    return spectrum(problem.A).level if is_wide and problem.backprojection.any() else None


def by_douglas_rachford(problem: L1Problem, energy: float, monitor: Monitor) -> Answer:
    """Douglas–Rachford splitting (Lions and Mercier, 1979), for A·Aᴴ = energy·I.

    Projecting onto Ax = y then takes two products. The steps are anchored and restarted as in
    Halpern's iteration (Lu and Yang, 2024). Unlike solves at a falling μ, they do not slow down
    on a signal that is only compressible.
    """
    penalty = problem.penalty
    anchor = z = problem.backprojection / energy
    threshold = _SPLITTING.first_threshold * float(penalty.magnitudes(z).mean())
    lower_bound, lowest = 0.0, math.inf
    age, first, earlier = 0, math.inf, None
    while True:
        dual = problem.adjoint((problem.y - problem.forward(z)) / energy)
        x = z + dual  # the projection of z onto Ax = y
        sparse = penalty.shrink(x + dual, threshold)
        if (size := penalty.value(x)) < lowest:
            best, lowest = x, size
        lower_bound = max(lower_bound, dot(dual, x) / (problem.dual_norm(dual) or 1))
        if reason := monitor.record(size, max(1 - lower_bound / lowest, 0), x.view):
            break
        step = sparse - x
        length = math.sqrt(dot(step, step))
        first = first if age else length
        if _restart_is_due(length, first, age, len(monitor.rows)):
            multiplier = dual / threshold
            if earlier is not None:
                threshold = _balanced(threshold, x - earlier[0], multiplier - earlier[1])
            earlier, age = (x, multiplier), 0
            anchor = z = sparse - threshold * multiplier
        else:
            z, age = ((age + 1) * (z + 2 * step) + anchor) / (age + 2), age + 1
    state = _with_exact_zeros(problem, sparse, lowest, monitor.tol) or problem.state(best)
    size = penalty.value(state.x)
    gap = max(1 - lower_bound / size, 0)
    return Answer(state, 0.0, gap, size, Reason.CONVERGED if gap <= monitor.tol else reason, _NOTE)


def _restart_is_due(length: float, first_length: float, age: int, iterations: int) -> bool:
    is_old = age > _SPLITTING.restart_age * iterations + _SPLITTING.restart_delay
    return length < _SPLITTING.restart_fall * first_length or is_old


def _balanced(threshold: float, primal_move: Array, dual_move: Array) -> float:
    """Half-way, on a log scale, to the threshold at which x and its multiplier move equally far."""
    primal, dual = np.linalg.norm(primal_move), np.linalg.norm(dual_move)
    if not min(primal, dual) > 0:
        return threshold
    most = _SPLITTING.largest_change
    return threshold * float(np.clip(primal / dual / threshold, 1 / most, most)) ** 0.5


def _with_exact_zeros(problem: L1Problem, sparse: Array, size: float, tol: float) -> State | None:
    """The least-squares fit on this support, if it is small, exact and no worse."""
    if np.count_nonzero(sparse) > _SPLITTING.largest_support * problem.y.size:
        return None
    state = problem.state(problem.fit(problem.y, sparse != 0))
    is_better = _is_feasible(problem, state, tol) and problem.penalty.value(state.x) <= size
    return state if is_better else None


def _is_feasible(problem: L1Problem, state: State, tol: float) -> bool:
    return dot(state.residual, state.residual) <= (_FEASIBLE * tol) ** 2 * dot(problem.y, problem.y)
