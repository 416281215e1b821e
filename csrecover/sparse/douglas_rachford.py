"""The l1 problem as the fixed point of Douglas–Rachford splitting (Lions and Mercier, 1979).

With a penalty parameter ρ, x = shrink(w, μ/ρ) and v = 2x − w, the equation is

    G(w) = x − argmin(‖Az − y‖² + ρ‖z − v‖²) = 0.

G is firmly non-expansive for any A, and so monotone. At its root, x is the minimiser.
"""

import math
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel
from csrecover.monotone.loop import Equation, Point
from csrecover.operators.base import resolution
from csrecover.operators.damped import conjugate_gradients
from csrecover.sparse.problem import L1Problem, State, dot


@dataclass(frozen=True)
class _Rho:
    """The penalty parameter. Its unit is A's curvature along Aᴴy, which is near ‖A‖²."""

    least: float = 1e-9  # below this, the data step is lost in rounding
    most: float = 1e2  # above this, a step is only a needlessly short gradient step
    bias: float = 1.5  # on the multiplier's move, since the gap is the more sensitive to its error
    largest_change: float = 4  # factor, in one balancing
    least_change: float = 1.2  # factor; a smaller one is not worth a restart


_RHO = _Rho()
_INNER_ERROR = 0.1  # of an iterative data step, at most, as a share of ‖G‖ before it


class DouglasRachford(Equation):
    """G, in units where the first gradient step has a largest entry of 1.

    The loop sees real vectors, so a complex entry is a pair. Each point keeps its x as `extra`.
    """

    def __init__(self, problem: L1Problem, is_exact: bool) -> None:
        self.problem, b = problem, problem.backprojection
        self._data_step = (_ExactStep if is_exact else _IterativeStep)(problem)
        along = b if b.any() else np.ones_like(b)
        image = problem.forward(along)
        self._curvature = dot(image, image) / dot(along, along) or 1.0
        self._gradient_unit = float(np.abs(b).max()) or 1.0
        self._unit = self._gradient_unit / self._curvature
        self._v = np.empty_like(b)
        self.mu = self.rho = math.nan
        self._mark = b, b  # x and the multiplier when ρ was last looked at

    def start(self, state: State, mu: float) -> Point:
        """The evaluated point at which x is a proximal gradient step from `state`."""
        ahead = state.x + state.correlation / self._curvature
        x = self.problem.penalty.shrink(ahead, mu / self._curvature)
        # The best ρ falls with μ, as the support takes in columns that A measures more weakly.
        rho = self._curvature * math.sqrt(mu / self._gradient_unit)
        return self._point_at(x, self._curvature * (ahead - x), mu, rho)

    def resume(self, point: Point, mu: float) -> Point:
        """The evaluated point with the same x, for another μ."""
        ratio = mu / self.mu
        multiplier = ratio * self._multiplier(point)
        return self._point_at(point.extra, multiplier, mu, self.rho * math.sqrt(ratio))

    def balanced(self, point: Point) -> Point:
        """The same x under a better ρ, or `point` itself if ρ is good.

        On the support w moves x, and off it the multiplier. A smaller ρ speeds the first and a
        larger one the second. So ρ goes half-way, on a log scale, to where they have lately moved
        equally far, as the primal weight of Applegate et al. (2021) does.
        """
        x, multiplier = now = point.extra.copy(), self._multiplier(point)
        primal, dual = (np.linalg.norm(a - b) for a, b in zip(now, self._mark, strict=True))
        self._mark = now
        change = math.sqrt(_RHO.bias * dual / (self.rho * primal)) if primal else math.inf
        change = min(max(change, 1 / _RHO.largest_change), _RHO.largest_change)
        if 1 / _RHO.least_change < change < _RHO.least_change:
            return point
        return self._point_at(x, multiplier, self.mu, self.rho * change)

    def violation(self, point: Point) -> float:
        """How far the data step's correlation Aᴴr is from a subgradient, as a share of μ."""
        return self.rho * self._unit * float(np.abs(point.f).max()) / self.mu

    def new_point(self, x: Array) -> Point:
        return Point(x, np.empty_like(x), extra=np.empty_like(self._v))

    def evaluate(self, point: Point) -> None:
        self.evaluations += 1
        w, x, v = point.x.view(self._v.dtype), point.extra, self._v
        np.multiply(w, self._unit, out=v)
        self.problem.penalty.shrink(v, self.mu / self.rho, out=x)
        _reflect(v.view(float), x.view(float))
        offset, resolved = self._data_step(v, x, self.rho)
        offset, resolved = offset.view(float), np.asarray(resolved, v.dtype).view(float)
        point.norm = _residual(
            x.view(float), v.view(float), offset, resolved, 1 / self._unit, point.f
        )

    def _multiplier(self, point: Point) -> Array:
        """ρ(w − x), a subgradient of the penalty at x, which tends to Aᴴr."""
        return self.rho * (self._unit * point.x.view(self._v.dtype) - point.extra)

    def _point_at(self, x: Array, multiplier: Array, mu: float, rho: float) -> Point:
        self.mu, self._mark = mu, (x.copy(), multiplier)
        self.rho = min(max(rho, _RHO.least * self._curvature), _RHO.most * self._curvature)
        point = self.new_point(((x + multiplier / self.rho) / self._unit).view(float))
        self.evaluate(point)
        return point


class _ExactStep:
    """argmin(‖Az − y‖² + ρ‖z − v‖²) is v + Sy − SAv, where S is `solve_damped`.

    A call gives the last two terms.
    """

    def __init__(self, problem: L1Problem) -> None:
        self._problem, self._rho, self._offset = problem, math.nan, problem.backprojection

    def __call__(self, v: Array, _: Array, rho: float) -> tuple[Array, Array]:
        problem = self._problem
        if rho != self._rho:
            self._rho, self._offset = (
                rho,
                problem.A.solve_damped(problem.y, rho).ravel().astype(v.dtype),
            )
            problem.matvecs += 1
        problem.matvecs += 2
        return self._offset, resolution(problem.A, v, rho).ravel()


class _IterativeStep:
    """The same by conjugate gradients, from the z before. Its error falls as G does."""

    def __init__(self, problem: L1Problem) -> None:
        self._problem, self._z = problem, np.zeros_like(problem.backprojection)

    def __call__(self, v: Array, x: Array, rho: float) -> tuple[Array, Array]:
        gradient = self._problem.backprojection - self._normal(self._z) + rho * (v - self._z)
        goal = _INNER_ERROR * rho * float(np.linalg.norm(x - self._z))
        goal = max(goal, np.finfo(float).eps * float(np.linalg.norm(gradient)))
        self._z = self._z + conjugate_gradients(self._normal, gradient, rho, goal)[0]
        return self._z, v

    def _normal(self, z: Array) -> Array:
        self._problem.matvecs += 2
        return self._problem.A.normal(z).ravel()


@kernel
def _reflect(w: Array, x: Array) -> None:
    """w becomes 2x − w."""
    for i in range(w.size):
        w[i] = 2 * x[i] - w[i]


@kernel
def _residual(x: Array, v: Array, offset: Array, resolved: Array, factor: float, f: Array) -> float:
    """Write factor·(x − (v + offset − resolved)) to f, and return its norm."""
    square = 0.0
    for i in range(x.size):
        f[i] = value = factor * ((x[i] - v[i]) - (offset[i] - resolved[i]))
        square += value * value
    return np.sqrt(square)
