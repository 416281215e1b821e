"""The l1 problem: its objective, proximal map and duality gap."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import Operator
from csrecover.operators.norms import real_dot as dot
from csrecover.sparse.design import Extended, products

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Penalty:
    """Σ wᵢ|xᵢ| on lower ≤ x ≤ upper. The arrays have x's length.

    With `groups`, numbered from 0, it is the sum of the groups' norms, each times its weight.
    """

    weights: Array
    lower: Array
    upper: Array
    bounded: bool
    plain: bool  # no bounds, and every weight 1
    groups: Array | None = None

    def sizes(self, x: Array) -> Array:
        """Each entry's size, or that of its group."""
        if self.groups is None:
            return np.abs(x)
        return np.sqrt(np.bincount(self.groups, np.abs(x) ** 2))[self.groups]

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def value(self, x: Array) -> float:
        if self.groups is not None:
            return float(np.sqrt(np.bincount(self.groups, np.abs(self.weights * x) ** 2)).sum())
        return float(np.abs(x).sum() if self.plain else self.weights @ np.abs(x))

    def shrink(self, x: Array, amount: float) -> Array:
        """The proximal map. Clipping after shrinking is exact, since both act on each entry."""
        limit = amount if self.plain else amount * self.weights
        if x.dtype.kind == "c" or self.groups is not None:
            size = self.sizes(x)
            return x * (np.maximum(size - limit, 0) / np.where(size > 0, size, 1))
        return self.clip(x - np.clip(x, -limit, limit))

    def outward(self, correlation: Array) -> Array:
        """How hard Aᴴr pulls each entry in a direction that has no bound."""
        if not self.bounded:
            return self.sizes(correlation)
        return np.abs(correlation) * np.isinf(np.where(correlation > 0, self.upper, self.lower))


@dataclass(frozen=True)
class State:
    """A point, its residual r = y − Ax, and the correlation Aᴴr."""

    x: Array
    residual: Array
    correlation: Array


@dataclass
class Problem:
    """min ½‖Ax − y‖² + μ·penalty(x), for any μ. It counts its products with A.

    Where A is `Extended`, y and the residuals are too.
    """

    A: Operator
    y: Array
    penalty: Penalty
    backprojection: Array  # Aᴴy
    means: Any = 0  # that were taken off y's sides, for an intercept
    matvecs: int = 1

    @property
    def l2(self) -> float:
        return self.A.l2 if isinstance(self.A, Extended) else 0.0

    @property
    def centred(self) -> bool:
        return isinstance(self.A, Extended) and self.A.centred

    @property
    def sides(self) -> int:
        return self.A.sides if isinstance(self.A, Extended) else 1

    @property
    def measured(self) -> int:
        """How many of y's entries are data."""
        return self.y.size - self.backprojection.size * (self.l2 > 0)

    @cached_property
    def mu_of_zero(self) -> float:
        """From this μ upwards x = 0 is known to be the answer."""
        is_pulled = not self.penalty.plain and self.backprojection[self.penalty.weights == 0].any()
        return (
            math.inf
            if self.penalty.bounded or is_pulled
            else self.largest_pull(self.backprojection)
        )

    def intercept(self, x: Array) -> Any:
        """One for each side."""
        assert isinstance(self.A, Extended)
        fitted = products(self.A.inner, x.reshape(-1, self.sides)).mean(axis=0)
        return (self.means - fitted) if self.sides > 1 else (self.means - fitted).item()

    def with_data(self, y: Array) -> "Problem":
        return replace(self, y=y, backprojection=self.adjoint(y), matvecs=0)

    def state_after(self, x: Array, fitted: Array) -> State:
        """The state at x, given the stored matrix's product with it."""
        residual = self.y - (
            self.A.extend(fitted, x) if isinstance(self.A, Extended) else fitted.ravel()
        )
        return State(x, residual, self.adjoint(residual))

    def forward(self, x: Array) -> Array:
        self.matvecs += 1
        return self.A.matvec(x)

    def adjoint(self, r: Array) -> Array:
        self.matvecs += 1
        return self.A.rmatvec(r)

    def shrinkage_step(self, state: State, mu: float, step: float | None = None) -> State:
        """A proximal gradient step. The default length, 1/‖A‖², cannot raise the objective."""
        step = step or 1 / (self.A.norm_bound() ** 2 or 1)
        return self.state(self.penalty.shrink(state.x + step * state.correlation, step * mu))

    def state(self, x: Array | None = None) -> State:
        x = self.penalty.clip(np.zeros_like(self.backprojection) if x is None else x)
        if not x.any():
            return State(x, self.y, self.backprojection)
        residual = self.y - self.forward(x)
        return State(x, residual, self.adjoint(residual))

    def largest_pull(self, correlation: Array) -> float:
        """The least μ at which this correlation moves no penalised entry off zero."""
        weights, sizes = self.penalty.weights, self.penalty.sizes(correlation)
        if self.penalty.plain:
            return float(sizes.max())
        return float((sizes[weights > 0] / weights[weights > 0]).max(initial=0))

    def objective(self, state: State, mu: float) -> float:
        return 0.5 * dot(state.residual, state.residual) + mu * self.penalty.value(state.x)

    def gap(self, state: State, mu: float, *, certain: bool = True) -> float:
        """(P − D)/P, with the residual scaled into the dual set as the dual point.

        An unpenalised, unbounded entry needs a dual point orthogonal to its column. If `certain`,
        that costs a least-squares solve; otherwise the figure is a cheap estimate.
        """
        primal = self.objective(state, mu)
        x, theta, pull = state.x, state.residual, state.correlation
        slack = 0.0
        if self.penalty.plain and mu > 0:
            scale = mu / max(self.largest_pull(pull), mu)
            conjugate = 0.0
        else:
            limit = mu * self.penalty.weights
            free = limit == 0
            reference = float(np.abs(self.backprojection).max()) or 1.0
            if certain and self.penalty.outward(pull)[free].any():
                theta, pull = self._orthogonal_dual(state, free, 1e-11 * reference)
            outward = self.penalty.outward(pull)
            scale = 1 / max(float((outward[~free] / limit[~free]).max(initial=0)), 1)
            stray = float(outward[free].max(initial=0))
            if certain and stray > 1e-11 * reference:
                scale = 0.0
            elif not certain and stray > 1e-13 * reference:
                slack = stray / (mu or 1e-3 * reference)
            conjugate = self._conjugate(scale * pull, limit)
        misfit = state.residual - scale * theta
        excess = 0.5 * dot(misfit, misfit) + mu * self.penalty.value(x) - scale * dot(x, pull)
        # An objective at rounding level counts as zero.
        floor = _EPS * dot(self.y, self.y)
        return max(excess + conjugate, 0) / max(primal, floor) + slack if primal else 0.0

    def _conjugate(self, pull: Array, limit: Array) -> float:
        """Σ max of pull·x − limit·|x| within the bounds: at a finite bound, or nearest zero."""
        if not self.penalty.bounded:
            return 0.0
        inner = self.penalty.clip(np.zeros_like(pull))
        corners = [
            np.where(np.isinf(b), inner, b) for b in (self.penalty.lower, self.penalty.upper)
        ]
        return float(
            np.max([pull * c - limit * np.abs(c) for c in (inner, *corners)], axis=0).sum()
        )

    def _orthogonal_dual(self, state: State, free: Array, noise: float) -> tuple[Array, Array]:
        if self.l2:  # each entry has a row of its own, which can cancel its pull
            excess = state.correlation * (free & (self.penalty.outward(state.correlation) > 0))
            tail = np.r_[np.zeros(self.measured), excess / math.sqrt(self.l2)]
            return state.residual - tail, state.correlation - excess
        inside = (state.x.real > self.penalty.lower) & (state.x.real < self.penalty.upper)
        chosen = free & inside & np.isinf(self.penalty.upper - self.penalty.lower)
        pull = state.correlation
        for _ in range(4):
            chosen |= free & (self.penalty.outward(pull) > noise)
            theta = state.residual - self.forward(self.fit(state.residual, chosen))
            pull = self.adjoint(theta)
            if not (self.penalty.outward(pull)[free] > noise).any():
                break
        return theta, pull

    def fit(self, target: Array, chosen: Array) -> Array:
        """The least-squares fit of `target` by the chosen columns."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        x = np.zeros_like(self.backprojection)
        count = int(chosen.sum())
        if count == 0:
            return x
        if isinstance(self.A.matrix, np.ndarray) and not self.l2 and self.sides == 1:
            columns = self.A.matrix[:, chosen].astype(self.A.dtype, copy=False)
            columns = columns - columns.mean(axis=0) if self.centred else columns
            norms = np.linalg.norm(columns, axis=0)
            norms[norms == 0] = 1
            x[chosen] = np.linalg.lstsq(columns / norms, target)[0] / norms
            return x

        def forward(values: Array) -> Array:
            x[chosen] = values if x.dtype.kind == "c" else values.real
            return self.forward(x)

        part: Any = LinearOperator(
            (target.size, count), forward, lambda r: self.adjoint(r)[chosen], dtype=target.dtype
        )
        unit = math.sqrt(dot(target, target)) or 1.0
        forward(
            unit * lsqr(part, target / unit, atol=1e-14, btol=1e-14, conlim=0, iter_lim=2000)[0]
        )
        return x
