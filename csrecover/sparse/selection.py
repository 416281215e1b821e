"""Choosing μ: by the discrepancy principle, or by generalised cross-validation."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse.problem import L1Problem, State, dot


@dataclass(frozen=True)
class Answer:
    """A solve at one μ."""

    state: State
    mu: float
    gap: float
    objective: float
    reason: Reason
    note: str = ""


class Solve(Protocol):
    """The Lasso at μ, from x0. A gap of `enough` ends it too, if that is above the caller's tol."""

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, enough: float = 0
    ) -> Answer: ...


SMALLEST_MU = 1e-7  # share of the largest useful μ; below it, rounding hides a gap of 1e-6
NEAR_SMALLEST_MU = 10 * SMALLEST_MU  # where that may already begin
_FAINTEST_MU = 1e-13  # as SMALLEST_MU, where that largest belongs to a column in other units


@dataclass(frozen=True)
class _Discrepancy:
    """The search for the μ at which the residual matches the noise."""

    tol: float = 2e-3  # relative error of ‖r‖², which is 0.1 % of ‖r‖
    solves: int = 100  # at most
    fastest_fall: float = 0.1  # factor on μ until the target is bracketed, for good warm starts
    slowest_fall: float = 0.7  # and the largest such factor, so that the search moves on
    bisect_every: int = 3  # solves; interpolation alone can creep up on the target from one side


@dataclass(frozen=True)
class _CrossValidation:
    """The walk down the path, and the estimate of the degrees of freedom."""

    fall: float = 0.75  # factor from one μ to the next
    least_spare: float = 0.1  # share of the measurements left over, below which the score is noise
    improvement: float = 0.999  # a score under this share of the best counts as better
    patience: int = 10  # values of μ in a row that may bring no better score
    overshoot: float = 1.5  # a score this many times the best is past the minimum
    exact: float = 1e-10  # share of the first ‖r‖² at which the data count as fitted exactly
    complex_entry: float = 0.75  # degrees of freedom, in complex measurements: phase is shrunk too
    probe: float = 0.1  # perturbation of y, as a share of the residual's root mean square


@dataclass(frozen=True)
class _Roughness:
    """How a search spares an operator's products. A stored matrix's exact solves are as cheap."""

    gap: float = 3e-3  # ‖r‖² and the size of the support are then right to about 0.1 %
    misfit_gap: float = 0.03  # over ½‖r‖², which under little noise is a sliver of the objective
    probed_gap: float = 1e-5  # where the small difference of two solves gives the score
    stride: int = 3  # values of μ in a step of the walk; those beside the best are tried afterwards
    deviations: float = 2  # of a score; one that is so far above the best is past the minimum


_DISCREPANCY, _GCV, _ROUGH = _Discrepancy(), _CrossValidation(), _Roughness()


def by_noise(problem: L1Problem, solve: Solve, noise: float) -> Answer:
    """The discrepancy principle: the μ at which ‖r‖ = noise·√m."""
    measurements = problem.measured / (1 + problem.is_stacked)
    target, top = noise**2 * measurements, largest_mu(problem)
    answer = solve(problem, top, None)
    misfit = _misfit(problem, answer)
    if misfit <= target:
        return dataclasses.replace(answer, note="the noise alone explains y")
    above, below = (top**2, misfit), None  # (μ², ‖r‖²) on each side of the target
    for turn in range(_DISCREPANCY.solves):
        if answer.reason is not Reason.CONVERGED or abs(misfit / target - 1) <= _DISCREPANCY.tol:
            return dataclasses.replace(answer, note="mu fits the residual to the noise")
        if below is not None:
            mu = _between(below, above, target, bisect=turn % _DISCREPANCY.bisect_every == 0)
        elif answer.mu <= SMALLEST_MU * top:
            break
        else:
            fall = max(math.sqrt(target / above[1]), _DISCREPANCY.fastest_fall)
            mu = answer.mu * min(fall, _DISCREPANCY.slowest_fall)
        answer = _close_enough(problem, solve, mu, answer.state.x, target)
        if (misfit := _misfit(problem, answer)) > target:
            above = mu**2, misfit
        else:
            below = mu**2, misfit
    least = math.sqrt(misfit / measurements)
    note = f"no mu fits noise = {noise:g}: the residual stays at {least:.3g} a measurement"
    return dataclasses.replace(answer, reason=Reason.STALLED, note=note)


def _close_enough(problem: L1Problem, solve: Solve, mu: float, x0: Array, target: float) -> Answer:
    """A solve that shows on which side of the target ‖r‖² lies, and is exact if it is on it."""
    enough = _ROUGH.gap if _is_matrix_free(problem) else 0.0
    while True:
        answer = solve(problem, mu, x0, enough)
        misfit, needed = _misfit(problem, answer), 0.0
        if abs(misfit / target - 1) > _DISCREPANCY.tol:
            # By strong convexity, ½‖r − r*‖² is at most the absolute gap.
            distance = math.sqrt(misfit) - math.sqrt(target)
            needed = distance**2 / 2 / problem.objective(answer.state, mu)
        if min(enough, answer.gap) <= needed or answer.reason is not Reason.CONVERGED:
            return answer
        x0, enough = answer.state.x, needed / 2


def _between(
    below: tuple[float, float], above: tuple[float, float], target: float, bisect: bool
) -> float:
    """The next μ within a bracket. ‖r‖² is piecewise linear in μ², so interpolation suits it."""
    share = 0.5 if bisect else (target - below[1]) / (above[1] - below[1])
    return math.sqrt(below[0] + share * (above[0] - below[0]))


def by_cross_validation(problem: L1Problem, solve: Solve) -> Answer:
    """Walk down the path to the least generalised cross-validation score (Golub et al., 1979)."""
    if not _is_matrix_free(problem):
        best, _ = _walk(problem, solve, stride=1, deviations=math.inf)
    else:
        gap = _ROUGH.probed_gap if _needs_probe(problem) else _ROUGH.gap

        def roughly(problem: L1Problem, mu: float, x0: Array | None, enough: float = gap) -> Answer:
            answer = solve(problem, mu, x0, enough)
            share = _misfit(problem, answer) / 2 / (problem.objective(answer.state, mu) or 1)
            if answer.gap <= (needed := _ROUGH.misfit_gap * share):
                return answer
            is_converged = answer.reason is Reason.CONVERGED
            return solve(problem, mu, answer.state.x, needed) if is_converged else answer

        best, score = _walk(problem, roughly, _ROUGH.stride, _ROUGH.deviations)
        best = _best_nearby(problem, roughly, best, score)
        if best.reason is Reason.CONVERGED:
            best = solve(problem, best.mu, best.state.x)
    return dataclasses.replace(best, note="mu chosen by generalised cross-validation")


def _walk(problem: L1Problem, solve: Solve, stride: int, deviations: float) -> tuple[Answer, float]:
    """The best of every `stride`-th μ and its score, or else the solve that failed."""
    top = largest_mu(problem)
    best = answer = solve(problem, top, None)
    lowest, waited, support, first = math.inf, 0, np.empty(0, bool), _misfit(problem, answer)
    while answer.reason is Reason.CONVERGED:
        score, scatter = _gcv_score(problem, solve, answer)
        if score == math.inf:
            break
        previous, support = support, answer.state.x != 0
        # While no column joins, the others may only be waiting for a μ of their own scale.
        strongest = problem.dual_norm(answer.state.correlation * ~support)
        is_waiting = np.array_equal(previous, support) and strongest > _FAINTEST_MU * top
        waited = 0 if score < _GCV.improvement * lowest else waited + stride * (not is_waiting)
        if score < lowest:
            best, lowest = answer, score
        overshoot = min(_GCV.overshoot, 1 + deviations * scatter)
        is_past = score > overshoot * lowest or waited > _GCV.patience
        is_exact = _misfit(problem, answer) < _GCV.exact * first
        if is_past or answer.mu < (NEAR_SMALLEST_MU if is_exact else _FAINTEST_MU) * top:
            break
        answer = solve(problem, _GCV.fall**stride * answer.mu, answer.state.x)
    else:  # a solve failed, which is reported unless rounding explains it
        is_rounding = answer.reason is not Reason.CALLBACK and answer.mu < NEAR_SMALLEST_MU * top
        best = best if is_rounding else answer
    return best, lowest


def _best_nearby(problem: L1Problem, solve: Solve, best: Answer, lowest: float) -> Answer:
    """Go downhill through the values of μ that the walk strode over."""
    start = best
    if best.reason is not Reason.CONVERGED or best.mu < NEAR_SMALLEST_MU * largest_mu(problem):
        return best
    for factor in (1 / _GCV.fall, _GCV.fall):
        for _ in range(_ROUGH.stride - 1):
            answer = solve(problem, factor * best.mu, best.state.x)
            if answer.reason is not Reason.CONVERGED:
                return answer
            if not (score := _gcv_score(problem, solve, answer)[0]) < lowest:
                break
            best, lowest = answer, score
        if best is not start:
            break
    return best


def _gcv_score(problem: L1Problem, solve: Solve, answer: Answer) -> tuple[float, float]:
    """‖r‖²/(m − df)² and its relative deviation. Both are infinite if m − df is too small."""
    m = problem.measured
    spare = m - _degrees_of_freedom(problem, solve, answer) - problem.centred * problem.targets
    if spare < max(_GCV.least_spare * m, 1):
        return math.inf, math.inf
    scatter = math.sqrt(2 / spare)  # it grows as few are left over; take the score that much high
    return _misfit(problem, answer) / spare**2 * (1 + scatter), scatter


def _is_matrix_free(problem: L1Problem) -> bool:
    return problem.A.matrix is None


def _needs_probe(problem: L1Problem) -> bool:
    return problem.penalty.groups is not None or problem.l2 > 0


def _degrees_of_freedom(problem: L1Problem, solve: Solve, answer: Answer) -> float:
    """For the plain Lasso, the number of non-zero entries (Zou, Hastie and Tibshirani, 2007)."""
    x, penalty, m = answer.state.x, problem.penalty, problem.measured
    used = np.count_nonzero((x != 0) & (x.real > penalty.lower) & (x.real < penalty.upper))
    if not used or not _needs_probe(problem):
        if x.dtype.kind == "c":
            return used * _GCV.complex_entry
        return used * (0.5 if problem.y.dtype.kind == "c" else 1)  # a measurement has two parts
    # Groups and a ridge spend less. A Monte Carlo probe shows how far the fit follows y.
    probe, size = np.zeros_like(problem.y), math.sqrt(_misfit(problem, answer) / m)
    probe[:m] = np.random.default_rng(0).choice([-_GCV.probe, _GCV.probe], m) * size
    if problem.centred:
        means = probe[:m].reshape(-1, problem.targets).mean(axis=0)
        probe[:m] -= np.tile(means, m // problem.targets)
    moved = solve(problem.with_data(problem.y + probe), answer.mu, x).state.residual
    unfitted = dot(probe, moved - answer.state.residual) / (dot(probe, probe) or 1)
    return min(m * (1 - unfitted), float(used))


def largest_mu(problem: L1Problem) -> float:
    """From here upwards, only the unpenalised entries are not zero."""
    correlation, free = problem.backprojection, problem.penalty.weights == 0
    if free.any():
        correlation = problem.state(problem.fit(problem.y, free)).correlation
    return problem.dual_norm(correlation) or 1.0


def _misfit(problem: L1Problem, answer: Answer) -> float:
    residual = answer.state.residual[: problem.measured]
    return dot(residual, residual)
