"""`root`'s default: secant and Newton–Krylov steps, with the hyperplane projection as safeguard.

The projections keep to a sequence of their own, which converges for any continuous monotone F with
a root. Fast steps set out from its last point, the anchor. They replace it only by lowering ‖F‖ a
hundredfold, since less can be had by running far away on a plateau. No step depends on the units
of F. Lengths are measured against the scale of x, which is max(‖x‖∞, 1).
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.monotone.loop import Equation, Point, Projection, retreat_to_finite
from csrecover.result import Reason

# The share of x's scale in a difference quotient, near the root of F's precision.
_DOUBLE_DIFFERENCE, _SINGLE_DIFFERENCE = 1e-7, 1e-3


@dataclass(frozen=True)
class _Secant:
    """Secant steps are cheap, and may raise ‖F‖ for a while, as spectral steps must."""

    patience: int = 5  # they go on while so many steps
    progress: float = 0.5  # lower the best ‖F‖ to this share
    largest_rise: float = 1e3  # factor on ‖F‖, beyond which a step is shortened
    shortening: float = 0.25  # by this factor,
    trials: int = 8  # so many times at most
    growth: float = 4  # the trust radius, in lengths of the last step


@dataclass(frozen=True)
class _Newton:
    """Inexact Newton steps, each a single cycle of LGMRES."""

    krylov: int = 24  # vectors of one step; they make up most of the memory
    recycled: int = 8  # vectors kept for the next step
    forcing: float = 0.1  # the loosest relative residual of the linear system
    forcing_gain: float = 0.5  # it tightens to this times the square of ‖F‖'s last ratio
    enough: float = 0.5  # share of tol, below which the linear residual need not go
    longest: float = 1e3  # step, in scales of x
    shortening: float = 0.4  # factor of the line search
    trials: int = 8  # of the line search
    decrease: float = 1 - 1e-4  # share of ‖F‖ that a step must get under
    slow: float = 0.99  # a step that leaves more than this share of ‖F‖ is slow
    patience: int = 10  # slow steps in a row, after which the projections take over
    outside_tol: float = 0.1  # share of tol aimed at outside the set, as projecting raises ‖F‖
    outside_end: float = 0.01  # share of tol at which a root outside the set is given up


@dataclass(frozen=True)
class _Safeguard:
    """The hyperplane projections, which are slow and certain."""

    replacement: float = 0.01  # share of the last such ‖F‖, below which a point becomes the anchor
    separation: float = 0.3  # share of ‖F(x)‖ that F must keep along itself at the trial point
    longest: float = 1e30  # step, in lengths of the first, so that doubling cannot overflow
    halvings: int = 120  # of a step, which span that range
    most_in_a_row: int = 256  # projections, before the fast steps are tried again


_SECANT, _NEWTON, _SAFEGUARD = _Secant(), _Newton(), _Safeguard()
At = Callable[..., Point]  # evaluates F at x, after projecting it unless `feasible` is false


class Move(NamedTuple):
    start: Array
    trial: Array
    end: Array


def accelerate(
    equation: Equation, anchor: Point, project: Projection, tol: float
) -> Generator[tuple[Point, Move], None, Reason]:
    """Yield each iterate after the feasible, evaluated `anchor`, or return why there is none."""

    def at(x: Array, feasible: bool = True) -> Point:
        point = equation.new_point(project(x) if project and feasible else x)
        equation.evaluate(point)
        return point

    projections, last, record = 1, anchor.x, anchor.norm
    step = _scale(anchor.x) / anchor.norm
    longest = _SAFEGUARD.longest * step
    while True:
        for point in _fast_steps(at, anchor, tol, is_constrained=project is not None):
            yield point, Move(last, point.x, point.x)
            last = point.x
            if point.norm < _SAFEGUARD.replacement * record:
                anchor, record = point, point.norm
        for _ in range(projections):
            before = step
            trial, step = _separating_point(at, anchor, min(2 * step, longest))
            if trial is None:
                return Reason.LINE_SEARCH
            point = at(_onto_hyperplane(anchor.x, trial))
            if not math.isfinite(point.norm):
                point.x = point.x.copy()  # it may belong to the user's projection
                retreat_to_finite(equation, anchor, point, project)
            if not math.isfinite(point.norm):
                return Reason.NOT_FINITE
            yield point, Move(last, trial.x, point.x)
            if step <= before and np.array_equal(point.x, anchor.x):
                return Reason.STALLED
            anchor, last = point, point.x
        projections = min(2 * projections + 2, _SAFEGUARD.most_in_a_row)


def _scale(x: Array) -> float:
    return max(float(np.abs(x).max()), 1.0)


def _fast_steps(at: At, point: Point, tol: float, is_constrained: bool) -> Iterator[Point]:
    """Secant steps, and then Newton steps from the best of them."""
    for steps in (_secant_steps, _newton_steps):
        for new in steps(at, point, tol):
            yield new
            point = new if new.norm < point.norm else point
    if is_constrained:  # projecting can block Newton's way to a root on the set's edge
        for new in _newton_steps(partial(at, feasible=False), point, _NEWTON.outside_tol * tol):
            yield at(new.x)
            if new.norm < _NEWTON.outside_end * tol:
                return


def _secant_steps(at: At, point: Point, _: float) -> Iterator[Point]:
    """One evaluation a step, within a trust radius, for as long as ‖F‖ falls quickly."""
    other = at(point.x - _difference(point) * np.sign(point.f), feasible=False)
    radius, records = _scale(point.x), deque([point.norm], _SECANT.patience + 1)
    while math.isfinite(other.norm):
        if len(records) > _SECANT.patience and not records[-1] < _SECANT.progress * records[0]:
            return
        move = _secant_move(point, other).clip(-radius, radius)
        for _ in range(_SECANT.trials):
            if (new := at(point.x - move)).norm < _SECANT.largest_rise * point.norm:
                break
            move *= _SECANT.shortening
        else:
            return
        radius = _SECANT.growth * float(np.abs(move).max())
        other, point = point, new
        records.append(min(records[-1], point.norm))
        yield point


def _secant_move(point: Point, other: Point) -> Array:
    """F over a slope for each entry if none is negative, or else over one spectral slope."""
    s, y = other.x - point.x, (other.f - point.f) / point.norm
    with np.errstate(all="ignore"):
        slope, slopes = (y @ y) / (s @ y), y / s
        if not (slopes < 0).any() and np.isfinite(slope):
            slope = np.where(s == 0, slope, slopes)
        elif not slope > 0:
            slope = np.sqrt((y @ y) / (s @ s))
        return np.nan_to_num(point.f / point.norm / np.abs(slope))


def _newton_steps(at: At, point: Point, tol: float) -> Iterator[Point]:
    """Jacobian-free Newton–Krylov steps with a line search, for as long as they lower ‖F‖."""
    recycled: list[Any] = []
    forcing, slow = _NEWTON.forcing, 0
    while slow < _NEWTON.patience:
        rtol = max(forcing, _NEWTON.enough * tol / point.norm)
        try:
            move = _newton_move(at, point, rtol, recycled)
        except FloatingPointError:
            return
        move *= min(1, _NEWTON.longest * _scale(point.x) / (np.abs(move).max() or 1))
        for share in _NEWTON.shortening ** np.arange(_NEWTON.trials):
            if (new := at(point.x - share * move)).norm < _NEWTON.decrease * point.norm:
                break
        else:
            return
        ratio, point = new.norm / point.norm, new
        forcing = min(_NEWTON.forcing_gain * ratio**2, _NEWTON.forcing)
        slow = slow + 1 if ratio > _NEWTON.slow else 0
        yield point


def _difference(point: Point) -> float:
    return (_SINGLE_DIFFERENCE if point.is_single else _DOUBLE_DIFFERENCE) * _scale(point.x)


def _newton_move(at: At, point: Point, rtol: float, recycled: list[Any]) -> Array:
    """J⁻¹F, roughly, by LGMRES (Baker, Jessup and Manteuffel, 2005) on difference quotients."""
    from scipy.sparse.linalg import LinearOperator, lgmres

    def slope_along(v: Array) -> Array:
        length = _difference(point) / (np.abs(v).max() or math.inf)
        if not length:
            return np.zeros_like(v)
        change = (at(point.x + length * v, feasible=False).f - point.f) / point.norm / length
        if not np.isfinite(change).all():
            raise FloatingPointError
        return change

    jacobian: Any = LinearOperator((point.x.size,) * 2, slope_along, dtype=float)
    return lgmres(
        jacobian,
        point.f / point.norm,
        rtol=rtol,
        atol=0.0,
        maxiter=1,
        inner_m=_NEWTON.krylov,
        outer_k=_NEWTON.recycled,
        outer_v=recycled,
        store_outer_Av=False,
        prepend_outer_v=True,
    )[0]


def _separating_point(at: At, point: Point, step: float) -> tuple[Point | None, float]:
    """A point along −F at which F has not turned away, and the step to it."""
    normal, least = point.f / point.norm, _SAFEGUARD.separation * point.norm
    for _ in range(_SAFEGUARD.halvings):
        trial = at(point.x - step * point.f, feasible=False)
        if trial.norm == 0 or (math.isfinite(trial.norm) and trial.f @ normal >= least):
            return trial, step
        step /= 2
    return None, step


def _onto_hyperplane(x: Array, trial: Point) -> Array:
    """The projection of x onto the hyperplane through `trial` that is normal to its F."""
    if not trial.norm:
        return trial.x
    normal = trial.f / trial.norm
    return x - (normal @ (x - trial.x)) * normal
