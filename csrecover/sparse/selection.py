"""Choosing μ: from the noise level, from the data alone, or in the limit of exact data."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse.problem import Problem, State, dot


@dataclass(frozen=True)
class Answer:
    """A solve at one μ."""

    state: State
    mu: float
    gap: float
    objective: float
    reason: Reason
    note: str = ""


Solve = Callable[[Problem, float, Array | None], Answer]
_SMALLEST = 1e-7  # of the largest useful μ; below it, rounding hides a gap of 1e-6
_FAINTEST = 1e-13  # likewise, where that largest belongs to a column in other units


def by_noise(problem: Problem, solve: Solve, noise: float) -> Answer:
    """The μ at which ‖r‖ = noise·√m, to 0.1 %. ‖r‖² is piecewise linear in μ²."""
    target, top = noise**2 * problem.measured, largest_mu(problem)
    answer = solve(problem, top, None)
    above, below = (top**2, _misfit(problem, answer)), None
    note = "mu fits the residual to the noise"
    if above[1] <= target:
        return dataclasses.replace(answer, note="the noise alone explains y")
    for turn in range(100):
        if (
            answer.reason is not Reason.CONVERGED
            or abs(_misfit(problem, answer) / target - 1) <= 2e-3
        ):
            return dataclasses.replace(answer, note=note)
        if below is None:
            if answer.mu <= _SMALLEST * top:
                break
            mu = answer.mu * min(max(math.sqrt(target / above[1]), 0.1), 0.7)
        else:
            share = 0.5 if turn % 3 == 0 else (target - below[1]) / (above[1] - below[1])
            mu = math.sqrt(below[0] + share * (above[0] - below[0]))
        answer = solve(problem, mu, answer.state.x)
        if _misfit(problem, answer) > target:
            above = mu**2, _misfit(problem, answer)
        else:
            below = mu**2, _misfit(problem, answer)
    least = math.sqrt(_misfit(problem, answer) / problem.measured)
    note = f"no mu fits noise = {noise:g}: the residual stays at {least:.3g} a measurement"
    return dataclasses.replace(answer, reason=Reason.STALLED, note=note)


def by_cross_validation(problem: Problem, solve: Solve) -> Answer:
    """Walk down the path to the least generalised cross-validation score, ‖r‖²/(m − df)²."""
    m, top = problem.measured, largest_mu(problem)
    best = answer = solve(problem, top, None)
    lowest, waited, support, first = math.inf, 0, np.empty(0, bool), _misfit(problem, answer)
    while answer.reason is Reason.CONVERGED:
        x, misfit = answer.state.x, _misfit(problem, answer)
        spare = m - _freedom(problem, solve, answer) - problem.centred * problem.sides
        if spare < max(0.1 * m, 1):
            break
        # The score scatters as few measurements are left over; take it one deviation high.
        score = misfit / spare**2 * (1 + math.sqrt(2 / spare))
        # While no column joins, the others may only be waiting for a μ of their own scale.
        is_waiting = np.array_equal(support, support := x != 0)
        is_waiting &= problem.largest_pull(answer.state.correlation * ~support) > _FAINTEST * top
        waited = 0 if score < 0.999 * lowest else waited + (not is_waiting)
        if score < lowest:
            best, lowest = answer, score
        is_exact = misfit < 1e-10 * first and answer.mu < 10 * _SMALLEST * top
        if score > 1.5 * lowest or waited > 10 or is_exact or answer.mu < _FAINTEST * top:
            break
        answer = solve(problem, 0.75 * answer.mu, x)
    else:
        is_rounding = answer.reason is not Reason.CALLBACK and answer.mu < 10 * _SMALLEST * top
        best = best if is_rounding else answer
    return dataclasses.replace(best, note="mu chosen by generalised cross-validation")


def _freedom(problem: Problem, solve: Solve, answer: Answer) -> float:
    """How many measurements the fit has spent."""
    x, penalty, m = answer.state.x, problem.penalty, problem.measured
    used = np.count_nonzero((x != 0) & (x.real > penalty.lower) & (x.real < penalty.upper))
    if not used or (penalty.groups is None and not problem.l2):
        # A complex entry is shrunk in phase too, and so spends less than a whole measurement.
        return used * (0.75 if x.dtype.kind == "c" else 1)
    # Shrinking spends less than fitting: see how far the fit follows a small change in y.
    nudge = np.zeros_like(problem.y)
    nudge[:m] = np.random.default_rng(0).choice([-0.1, 0.1], m) * math.sqrt(
        _misfit(problem, answer) / m
    )
    if problem.centred:
        nudge[:m] -= np.tile(nudge[:m].reshape(-1, problem.sides).mean(axis=0), m // problem.sides)
    moved = solve(problem.with_data(problem.y + nudge), answer.mu, x).state.residual
    return min(
        m * (1 - dot(nudge, moved - answer.state.residual) / (dot(nudge, nudge) or 1)), float(used)
    )


def basis_pursuit(problem: Problem, solve: Solve, tol: float) -> Answer:
    """min ‖x‖₁ with Ax = y, by the method of multipliers: add the residual back, solve again."""
    top, shifted, x = largest_mu(problem), problem, None
    mu, note = 1e-3 * top, "basis pursuit"
    for turn in range(60):
        answer = solve(shifted, mu, x)
        x, multiplier = answer.state.x, answer.state.residual
        state = problem.state(x)
        size = problem.penalty.value(x)
        # The shifted problem's gap, less its misfit, bounds how far ‖x‖₁ is above the least.
        excess = answer.gap * answer.objective + abs(dot(multiplier, state.residual))
        gap = excess / (mu * size) if size else 0.0
        feasible = dot(state.residual, state.residual) <= (0.01 * tol) ** 2 * dot(
            problem.y, problem.y
        )
        if feasible and gap <= tol:
            return Answer(state, 0.0, gap, size, Reason.CONVERGED, note)
        if answer.reason in (Reason.MAX_ITER, Reason.CALLBACK, Reason.NOT_FINITE):
            return Answer(state, 0.0, gap, size, answer.reason, note)
        fall = 0.1 if turn % 3 == 2 and mu > 10 * _SMALLEST * top else 1.0
        mu = fall * mu
        problem.matvecs += shifted.matvecs if shifted is not problem else 0
        shifted = problem.with_data(problem.y + fall * multiplier)
    return Answer(
        state, 0.0, gap, size, Reason.STALLED, "basis pursuit: Ax = y may have no solution"
    )


def largest_mu(problem: Problem) -> float:
    """From here upwards, only the unpenalised entries are not zero."""
    pull, free = problem.backprojection, problem.penalty.weights == 0
    if free.any():
        pull = problem.state(problem.fit(problem.y, free)).correlation
    return problem.largest_pull(pull) or 1.0


def _misfit(problem: Problem, answer: Answer) -> float:
    residual = answer.state.residual[: problem.measured]
    return dot(residual, residual)
