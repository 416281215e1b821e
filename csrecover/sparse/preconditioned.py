"""Solving the Douglas–Rachford equation: by ADMM, or by a hyperplane projection method."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.monotone import _kernels
from csrecover.monotone.loop import Point, iterate
from csrecover.monotone.method import Method
from csrecover.operators.base import solves_exactly
from csrecover.result import Reason
from csrecover.sparse import proximal
from csrecover.sparse.continuation import geometric_stages
from csrecover.sparse.douglas_rachford import DouglasRachford
from csrecover.sparse.monitor import Monitor, StallRule, StallTest
from csrecover.sparse.problem import L1Problem, State


@dataclass(frozen=True)
class _Schedule:
    """These change the time that a solve takes, and not the gap that it must reach."""

    relaxation: float = 1.75  # of ADMM; nearer to 2, its stiffest modes would hardly be damped
    round: int = 10  # updates of ADMM between two gaps, each of which costs as much as two
    least_wait: int = 10  # updates between two balancings of ρ
    wait_share: float = 0.1  # of the updates so far, if that is more: a restless ρ spoils the gap
    solved: float = 1.0  # the violation, as a share of μ, at which an early stage ends


_SCHEDULE = _Schedule()
_WRONG = 1e-4  # relative error of a `solve_damped`, set well above single precision's rounding
_STALL = StallRule(gap_share=1, patience=100)  # in rounds of ADMM
_INEXACT = "A has no exact solve_damped, so each data step was solved by conjugate gradients"


def has_exact_step(problem: L1Problem) -> bool:
    """Whether `solve_damped` claims to be exact, and meets its normal equations once."""
    A, b = problem.A, problem.backprojection
    if not solves_exactly(A):
        return False
    size = float(np.linalg.norm(b))
    damping = (size / (float(np.linalg.norm(problem.y)) or 1)) ** 2 or 1.0
    x = A.solve_damped(problem.y, damping).ravel()
    if np.linalg.norm(A.normal(x).ravel() + damping * x - b) <= _WRONG * size or not size:
        return True
    warn(
        "the _solve_damped of A does not minimise |Ax - y|^2 + damping |x|^2, so it is not used",
        stacklevel=7,
    )
    return False


class Preconditioned:
    """Solves by `method`, or by ADMM if that is None. Along a path, each goes on from the last."""

    def __init__(self, method: Method | None, is_exact: bool) -> None:
        self._method, self._is_exact = method, is_exact
        self.note = "" if is_exact else _INEXACT
        self._last: tuple[DouglasRachford, Point] | None = None
        self._earlier_evaluations = 0  # of equations before the last

    @property
    def evaluations(self) -> int:
        return self._earlier_evaluations + (self._last[0].evaluations if self._last else 0)

    @classmethod
    def at_any_cost(cls, method: Method | None, problem: L1Problem) -> "Preconditioned":
        """With the exact data step if there is one, and otherwise with a warning."""
        is_exact = has_exact_step(problem)
        if not is_exact:
            warn(
                "precondition=True is slow here: A has no exact solve_damped, so each data step is "
                "solved by conjugate gradients; leave it out, or give A a _solve_damped",
                stacklevel=5,
            )
        return cls(method, is_exact)

    def __call__(
        self, problem: L1Problem, mu: float, x0: Array | None, monitor: Monitor, continuation: bool
    ) -> tuple[State, Reason, int]:
        # ADMM gains nothing from continuation, since its data step is not slowed by a small μ.
        is_staged = continuation and x0 is None and mu > 0 and self._method is not None
        stages = geometric_stages(problem, mu) if is_staged else [mu]
        start, before = problem.state(x0), self.evaluations
        best, reason = monitor.follow(problem, mu, start, self.states(problem, start, stages))
        return best, reason, self.evaluations - before

    def states(
        self, problem: L1Problem, start: State, stages: list[float]
    ) -> Iterator[tuple[State, bool]]:
        """The states after `start`, each with whether it belongs to the last of the stages of μ."""
        last = self._last
        is_same = last is not None and last[0].problem is problem and last[0].mu > 0
        if last and is_same and np.array_equal(last[1].extra, start.x):
            equation, point = last[0], last[0].resume(last[1], stages[0])
        else:
            self._earlier_evaluations = self.evaluations
            equation = DouglasRachford(problem, self._is_exact)
            point = equation.start(start, stages[0])
        self._last = equation, point
        if self._method is None:
            yield from self._by_admm(equation, point)
        else:
            yield from self._by_stages(equation, point, stages)

    def _by_admm(self, equation: DouglasRachford, point: Point) -> Iterator[tuple[State, bool]]:
        """The state after each round. FISTA takes over where a data step's rounding stalls it."""
        problem, mu, progress = equation.problem, equation.mu, StallTest(_STALL)
        updates = self._updates(equation, point)
        for point in itertools.islice(updates, _SCHEDULE.round - 1, None, _SCHEDULE.round):
            yield (state := problem.state(point.extra.copy())), True
            progress.note(problem.objective(state, mu), point.norm)
            if progress.stalled:
                break
        yield from zip(proximal.fista(problem, state, mu), itertools.repeat(True))

    def _by_stages(
        self, equation: DouglasRachford, point: Point, stages: list[float]
    ) -> Iterator[tuple[State, bool]]:
        """The state after each update, and whether it belongs to the final μ."""
        for following in [*stages[1:], None]:
            for point in self._updates(equation, point):  # noqa: B020
                yield equation.problem.state(point.extra.copy()), following is None
                if following and equation.violation(point) <= _SCHEDULE.solved:
                    break
            if following:
                point = equation.resume(point, following)

    def _updates(self, equation: DouglasRachford, point: Point) -> Iterator[Point]:
        """Each iterate at one μ. Where balancing changes ρ, the method starts afresh."""
        iterates, done = self._iterates(equation, point), 0
        while True:
            wait = max(_SCHEDULE.least_wait, int(_SCHEDULE.wait_share * done))
            for _ in range(wait):
                if (end := next(iterates, None)) is None:
                    return
                self._last, point = (equation, end), end
                yield end
            if (better := equation.balanced(point)) is not point:
                iterates = self._iterates(equation, better)
            done += wait

    def _iterates(self, equation: DouglasRachford, point: Point) -> Iterator[Point]:
        if self._method is not None:
            yield from (end for end, _ in iterate(equation, self._method, point))
            return
        while True:
            _kernels.move(point.x, -_SCHEDULE.relaxation, point.f, point.x)
            equation.evaluate(point)
            yield point
