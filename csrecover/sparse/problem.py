"""The l1 problem: its objective, proximal map and duality gap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import Operator
from csrecover.operators.norms import real_dot as dot

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Penalty:
    """Σ wᵢ|xᵢ| on lower ≤ x ≤ upper. The three arrays have x's length."""

    weights: Array
    lower: Array
    upper: Array
    bounded: bool
    plain: bool  # no bounds, and every weight 1

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def value(self, x: Array) -> float:
        return float(np.abs(x).sum() if self.plain else self.weights @ np.abs(x))

    def shrink(self, x: Array, amount: float) -> Array:
        """The proximal map. Clipping after shrinking is exact, since both act on each entry."""
        limit = amount if self.plain else amount * self.weights
        if x.dtype.kind == "c":
            size = np.abs(x)
            return x * (np.maximum(size - limit, 0) / np.where(size > 0, size, 1))
        return self.clip(x - np.clip(x, -limit, limit))

    def outward(self, correlation: Array) -> Array:
        """How hard Aᴴr pulls each entry in a direction that has no bound."""
        if not self.bounded:
            return np.abs(correlation)
        return np.abs(correlation) * np.isinf(np.where(correlation > 0, self.upper, self.lower))


@dataclass(frozen=True)
class State:
    """A point, its residual r = y − Ax, and the correlation Aᴴr."""

    x: Array
    residual: Array
    correlation: Array


@dataclass
class Problem:
    """min ½‖Ax − y‖² + μ·penalty(x), for any μ. It counts its products with A."""

    A: Operator
    y: Array
    penalty: Penalty
    backprojection: Array  # Aᴴy
    matvecs: int = 1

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
        weights = self.penalty.weights
        if self.penalty.plain:
            return float(np.abs(correlation).max())
        return float((np.abs(correlation[weights > 0]) / weights[weights > 0]).max(initial=0))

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
        if isinstance(self.A.matrix, np.ndarray):
            columns = self.A.matrix[:, chosen]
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
