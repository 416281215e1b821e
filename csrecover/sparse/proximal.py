"""Proximal-gradient solvers, which need only products with A: FISTA and FPC."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Problem, State, dot

Steps = Callable[[Problem, State, float], Iterator[State]]


def fista(problem: Problem, state: State, mu: float) -> Iterator[State]:
    """Accelerated steps with restart. The step follows the local curvature, both up and down:
    on sparse moves that is far below ‖A‖², and no norm is needed."""
    image = problem.forward(state.correlation)
    curvature = dot(image, image) / (dot(state.correlation, state.correlation) or 1) / 2 or 1.0
    ahead, t = state, 1.0
    while True:
        for _ in range(200):
            x = problem.penalty.shrink(ahead.x + ahead.correlation / curvature, mu / curvature)
            residual = problem.y - problem.forward(x)
            move, change = x - ahead.x, residual - ahead.residual
            length, rise = dot(move, move), dot(change, change)
            # Differences at rounding level say nothing of the curvature.
            if rise <= curvature * length or rise <= 1e-30 * dot(problem.y, problem.y):
                break
            curvature *= 1.6
        previous, state = state, State(x, residual, problem.adjoint(residual))
        yield state
        if rise < 0.9 * curvature * length:
            curvature *= 0.9
        advance = x - previous.x
        t = 1.0 if dot(move, advance) < 0 else t
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        push, t = (t - 1) / following, following
        ahead = State(
            x + push * advance,
            residual + push * (residual - previous.residual),
            state.correlation + push * (state.correlation - previous.correlation),
        )


def fpc(problem: Problem, state: State, mu: float) -> Iterator[State]:
    """Fixed-point shrinkage with the constant step of Hale, Yin and Zhang."""
    m, n = problem.A.shape
    step = min(1.999, max(1.0, 2.665 - 1.665 * m / n)) / (problem.A.norm_bound() ** 2 or 1)
    while True:
        state = problem.shrinkage_step(state, mu, step)
        yield state


def solve(
    problem: Problem,
    mu: float,
    x0: Array | None,
    monitor: Monitor,
    continuation: bool,
    steps: Steps,
) -> tuple[State, Reason, int]:
    state = best = problem.state(x0)
    lowest, stage, goal = math.inf, math.inf, monitor.tol
    while True:
        objective, gap = problem.objective(state, mu), problem.gap(state, mu, certain=False)
        if gap <= goal and not (problem.penalty.plain and mu > 0):
            gap, goal = problem.gap(state, mu), goal / 3
        elif gap <= monitor.tol and gap > goal:
            gap = np.nextafter(monitor.tol, 1)  # an estimate that has already proved too hopeful
        if objective < lowest or gap <= monitor.tol:
            best, lowest = state, objective
        if reason := monitor.record(objective, gap, state.x.view, stage <= mu):
            return best, reason, len(monitor.rows)
        if stage > mu:
            pull = problem.largest_pull(
                state.correlation * (problem.penalty.outward(state.correlation) > 0)
            )
            if pull <= 1.3 * stage:
                lower = min(pull, stage) / 4
                stage = lower if continuation and lower > mu > 0 else mu
                states = steps(problem, state, stage)
        state = next(states)
