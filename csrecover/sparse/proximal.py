"""Proximal-gradient solvers, which need only products with A: FISTA and FPC."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from csrecover._checks import Array
from csrecover.result import Reason
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import L1Problem, State, dot

Steps = Callable[[L1Problem, State, float], Iterator[State]]


@dataclass(frozen=True)
class _Backtracking:
    """FISTA's estimate of the local Lipschitz constant, which is one over its step."""

    first: float = 0.5  # share of the curvature along the first gradient; it starts low
    increase: float = 1.6  # factor after a step that was too long
    decrease: float = 0.9  # factor after a step that would have passed with it too
    trials: int = 200  # at most, so that NaN cannot keep the search going
    rounding: float = 1e-30  # share of ‖y‖²; a smaller squared change says nothing of curvature


@dataclass(frozen=True)
class _Schedule:
    """When μ is lowered."""

    solved: float = 1.3  # a stage ends once no correlation is over this many times its μ
    ratio: float = 4  # between two stages, as in Hale, Yin and Zhang (2008)


_BACKTRACKING, _SCHEDULE = _Backtracking(), _Schedule()


def fista(problem: L1Problem, state: State, mu: float) -> Iterator[State]:
    """FISTA (Beck and Teboulle, 2009), with the gradient restart of O'Donoghue and Candès (2015).

    The step follows the local curvature, both up and down. On sparse moves that is far below
    ‖A‖², and no norm is needed.
    """
    image = problem.forward(state.correlation)
    curvature = dot(image, image) / (dot(state.correlation, state.correlation) or 1)
    curvature = _BACKTRACKING.first * curvature or 1.0
    ahead, t = state, 1.0
    while True:
        previous = state
        state, curvature = _backtracking_step(problem, ahead, mu, curvature)
        yield state
        advance = state.x - previous.x
        if dot(state.x - ahead.x, advance) < 0:  # the momentum points uphill
            t = 1.0
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        momentum, t = (t - 1) / following, following
        ahead = State(
            state.x + momentum * advance,
            state.residual + momentum * (state.residual - previous.residual),
            state.correlation + momentum * (state.correlation - previous.correlation),
        )


def _backtracking_step(
    problem: L1Problem, start: State, mu: float, curvature: float
) -> tuple[State, float]:
    """A proximal gradient step that is short enough, and the curvature to try next."""
    for _ in range(_BACKTRACKING.trials):
        x = problem.penalty.shrink(start.x + start.correlation / curvature, mu / curvature)
        residual = problem.y - problem.forward(x)
        move, change = x - start.x, residual - start.residual
        length, rise = dot(move, move), dot(change, change)
        # Without any move, the change is the rounding of an operator in single precision.
        is_rounding = not length or rise <= _BACKTRACKING.rounding * dot(problem.y, problem.y)
        if rise <= curvature * length or is_rounding:
            break
        curvature *= _BACKTRACKING.increase
    if rise < _BACKTRACKING.decrease * curvature * length:
        curvature *= _BACKTRACKING.decrease
    return State(x, residual, problem.adjoint(residual)), curvature


def fpc(problem: L1Problem, state: State, mu: float) -> Iterator[State]:
    """Fixed-point continuation, with the constant step of Hale, Yin and Zhang (2008)."""
    m, n = problem.A.shape
    step = min(1.999, max(1.0, 2.665 - 1.665 * m / n)) / (problem.A.norm_bound() ** 2 or 1)
    while True:
        state = problem.shrinkage_step(state, mu, step)
        yield state


def solve(
    problem: L1Problem,
    mu: float,
    x0: Array | None,
    monitor: Monitor,
    continuation: bool,
    steps: Steps,
) -> tuple[State, Reason, int]:
    """Run `steps` at each stage of μ. It returns the best state, why it ended, and its length."""
    start = problem.state(x0)
    states = by_stages(problem, start, mu, continuation, steps)
    return *monitor.follow(problem, mu, start, states), len(monitor.rows)


def by_stages(
    problem: L1Problem, state: State, mu: float, continuation: bool, steps: Steps
) -> Iterator[tuple[State, bool]]:
    """Each state, and whether it belongs to the final μ."""
    stage = math.inf
    while True:
        if stage > mu and (lower := _next_stage(problem, state, stage)) is not None:
            stage = lower if continuation and lower > mu > 0 else mu
            states = steps(problem, state, stage)
        state = next(states)
        yield state, stage <= mu


def _next_stage(problem: L1Problem, state: State, stage: float) -> float | None:
    """A lower μ, once the present stage is roughly solved."""
    is_unbounded = problem.penalty.unbounded_correlation(state.correlation) > 0
    strongest = problem.dual_norm(state.correlation * is_unbounded)
    is_solved = strongest <= _SCHEDULE.solved * stage
    return min(strongest, stage) / _SCHEDULE.ratio if is_solved else None
