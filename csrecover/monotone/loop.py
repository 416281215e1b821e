"""The hyperplane projection method of Solodov and Svaiter (1999), which all nine methods share.

A line search along d finds a trial point z at which the hyperplane normal to F(z) separates x
from every root. The next iterate is the projection of x onto it, and then onto the convex set.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.monotone import _kernels
from csrecover.monotone.method import Method, Step
from csrecover.result import Reason

Projection = Callable[[Array], Array] | None


@dataclass(frozen=True)
class _Safeguards:
    """Limits that the papers lack. They end a search that could not succeed."""

    trials: int = 2000  # of one line search; even a factor of 0.9 has then shrunk it by 1e-91
    shortest: float = 1e-30  # length of a step, as a share of ‖F‖
    halvings: int = 30  # of a move to where F is not finite, which leave 1e-9 of it


_SAFEGUARDS = _Safeguards()


@dataclass
class Point:
    """A point with its F and ‖F‖, and whatever else its equation keeps there."""

    x: Array
    f: Array
    norm: float = math.nan
    extra: Any = None
    is_single: bool = False  # whether F was computed in single precision


class Equation(ABC):
    """F as the loop sees it. A subclass may know a cheaper way along a line."""

    evaluations = 0

    def new_point(self, x: Array) -> Point:
        return Point(x, np.empty_like(x))

    @abstractmethod
    def evaluate(self, point: Point) -> None:
        """Fill in F and its norm at point.x."""

    def aim(self, direction: Array) -> None:  # noqa: B027
        """Prepare for trials along `direction`."""

    def probe(self, start: Point, t: float, direction: Array, trial: Point) -> tuple[float, float]:
        """F(z)ᵀd and ‖F(z)‖ at z = x + t·d."""
        _kernels.move(start.x, t, direction, trial.x)
        self.evaluate(trial)
        return _kernels.dot(trial.f, direction), trial.norm

    def accept(self, start: Point, t: float, direction: Array, trial: Point) -> None:  # noqa: B027
        """Make `trial` the point last probed."""

    def revisit(self, point: Point) -> None:  # noqa: B027
        """The trial point has become the iterate."""


def iterate(
    equation: Equation,
    method: Method,
    point: Point,
    project: Projection = None,
    tol: float = 0.0,
) -> Generator[tuple[Point, Step], None, Reason]:
    """Yield each iterate after the evaluated `point`, or return why there is none.

    The caller decides when to stop; `tol` serves only to stop at a trial point. Three points take
    turns as start, trial and end, so one that was yielded is overwritten later.
    """
    trial, spare = (equation.new_point(np.empty_like(point.x)) for _ in range(2))
    direction = -point.f
    memory: dict[str, Any] = {}
    index = 0
    while True:
        found = _line_search(equation, method, point, direction, memory, trial, project)
        if found is None:
            return Reason.LINE_SEARCH
        t, slope, norm = found
        arrived = norm <= (tol if method.stops_at_trial else 0) and _is_feasible(trial.x, project)
        projects = not arrived and norm > 0 and method.projects(index)
        if projects or not (arrived or project is None):
            end = spare
            if projects:  # onto the hyperplane through the trial point
                _kernels.move(point.x, t * slope / norm / norm, trial.f, end.x)
            else:
                end.x[:] = trial.x
            if project is not None:
                end.x[:] = project(end.x)
            equation.evaluate(end)
            if not retreat_to_finite(equation, point, end, project):
                return Reason.NOT_FINITE
        else:
            end = trial
            if not arrived:
                equation.revisit(end)

        step = Step(index, point.x, trial.x, end.x, point.f, trial.f, end.f, direction, memory)
        yield end, step
        with np.errstate(all="ignore"):
            proposed = method.direction(step)
        if proposed is not direction:
            direction[:] = proposed
        point, trial, spare = (end, point, spare) if end is trial else (end, trial, point)
        index += 1


def _line_search(
    equation: Equation,
    method: Method,
    point: Point,
    direction: Array,
    memory: dict[str, Any],
    trial: Point,
    project: Projection,
) -> tuple[float, float, float] | None:
    """Backtrack to an acceptable z, which is left in `trial`. It returns t, F(z)ᵀd and ‖F(z)‖."""
    length = _downhill_length(direction, point)
    equation.aim(direction)
    for t in itertools.islice(method.step_sizes(memory), _SAFEGUARDS.trials):
        if not t * length > _SAFEGUARDS.shortest * point.norm:
            return None
        slope, norm = equation.probe(point, t, direction, trial)
        separates = math.isfinite(norm) and -slope >= method.descent(t, length, norm)
        if separates or (norm == 0 and _is_feasible(trial.x, project)):
            equation.accept(point, t, direction, trial)
            return t, slope, norm
    return None


def _downhill_length(direction: Array, point: Point) -> float:
    """‖d‖, after replacing a d that is not finite or not downhill by −F."""
    slope, square = _kernels.dot_and_square(direction, point.f)
    if slope < 0 and math.isfinite(square):
        return math.sqrt(square)
    np.negative(point.f, out=direction)
    return point.norm


def _is_feasible(x: Array, project: Projection) -> bool:
    return project is None or np.array_equal(project(x), x)


def retreat_to_finite(equation: Equation, start: Point, end: Point, project: Projection) -> bool:
    """Halve the move until F is finite, as it may not be on the edge of the set."""
    for _ in range(_SAFEGUARDS.halvings):
        if math.isfinite(end.norm):
            return True
        middle = 0.5 * start.x + 0.5 * end.x
        end.x[:] = middle if project is None else project(middle)
        equation.evaluate(end)
    return False
