"""The l1 problem: its objective and its duality gap."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import Operator
from csrecover.operators.norms import real_dot as dot
from csrecover.sparse.design import Extended, products
from csrecover.sparse.penalty import Penalty

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class _FreeEntries:
    """How the gap treats unpenalised entries. Correlations are shares of ‖Aᴴy‖∞."""

    certified_zero: float = 1e-11  # a correlation this small after a least-squares fit is rounding
    estimated_zero: float = 1e-13  # the same for the estimated gap, which makes no fit
    stand_in_mu: float = 1e-3  # scales the estimate's slack when μ is 0
    fits: int = 4  # least-squares fits at most; each may bring in more entries


_FREE = _FreeEntries()
_LSQR_TOL, _LSQR_STEPS = 1e-14, 2000  # close to rounding, since a fit must certify a gap


class _DualPoint(NamedTuple):
    """The dual feasible point scale·theta, and what the gap needs of it."""

    theta: Array
    correlation: Array  # Aᴴ·theta
    scale: float
    conjugate: float = 0.0  # of the penalty; only bounds make it non-zero
    slack: float = 0.0  # added to an estimated gap, for correlation left on unpenalised entries


@dataclass(frozen=True)
class State:
    """A point, its residual r = y − Ax, and the correlation Aᴴr."""

    x: Array
    residual: Array
    correlation: Array


@dataclass
class L1Problem:
    """min ½‖Ax − y‖² + μ·penalty(x), for any μ. It counts its products with A.

    Where A is `Extended`, y and the residuals are too.
    """

    A: Operator
    y: Array
    penalty: Penalty
    backprojection: Array  # Aᴴy
    means: Any = 0  # that were taken off y's targets, for an intercept
    matvecs: int = 1
    is_stacked: bool = False  # whether y holds complex measurements, as real and imaginary parts

    @property
    def l2(self) -> float:
        return self.A.l2 if isinstance(self.A, Extended) else 0.0

    @property
    def centred(self) -> bool:
        return isinstance(self.A, Extended) and self.A.centred

    @property
    def targets(self) -> int:
        return self.A.targets if isinstance(self.A, Extended) else 1

    @property
    def measured(self) -> int:
        """How many of y's entries are data."""
        return self.y.size - self.backprojection.size * (self.l2 > 0)

    @cached_property
    def mu_of_zero(self) -> float:
        """From this μ upwards x = 0 is known to be the answer."""
        penalty = self.penalty
        moves_free_entry = not penalty.plain and self.backprojection[penalty.weights == 0].any()
        if penalty.bounded or moves_free_entry:
            return math.inf
        return self.dual_norm(self.backprojection)

    def intercept(self, x: Array) -> Any:
        """The intercept that goes with x, for each target."""
        assert isinstance(self.A, Extended)
        fitted = products(self.A.inner, x.reshape(-1, self.targets)).mean(axis=0)
        return (self.means - fitted) if self.targets > 1 else (self.means - fitted).item()

    def with_data(self, y: Array) -> "L1Problem":
        """The same problem for other measurements, with a count of products of its own."""
        return replace(self, y=y, backprojection=self.adjoint(y), matvecs=0)

    def state_after(self, x: Array, fitted: Array) -> State:
        """The state at x, given the stored matrix's product with it."""
        fitted = self.A.extend(fitted, x) if isinstance(self.A, Extended) else fitted.ravel()
        residual = self.y - fitted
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
        """The state at x, or at zero, after clipping to the bounds."""
        x = self.penalty.clip(np.zeros_like(self.backprojection) if x is None else x)
        if not x.any():
            return State(x, self.y, self.backprojection)
        residual = self.y - self.forward(x)
        return State(x, residual, self.adjoint(residual))

    def dual_norm(self, correlation: Array) -> float:
        """The least μ at which this correlation moves no penalised entry off zero."""
        weights, sizes = self.penalty.weights, self.penalty.magnitudes(correlation)
        if self.penalty.plain:
            return float(sizes.max())
        return float((sizes[weights > 0] / weights[weights > 0]).max(initial=0))

    def objective(self, state: State, mu: float) -> float:
        return 0.5 * dot(state.residual, state.residual) + mu * self.penalty.value(state.x)

    def has_cheap_gap(self, mu: float) -> bool:
        """Whether the estimated gap is known to be the certified one."""
        return self.penalty.plain and mu > 0

    def gap(self, state: State, mu: float, *, certified: bool = True) -> float:
        """The relative duality gap (P − D)/P, with the rescaled residual as the dual point.

        An unpenalised, unbounded entry needs a dual point orthogonal to its column. If `certified`,
        that costs a least-squares solve; otherwise the figure is a cheap estimate.
        """
        primal = self.objective(state, mu)
        dual = self._dual_point(state, mu, certified)
        misfit, penalty = state.residual - dual.scale * dual.theta, mu * self.penalty.value(state.x)
        excess = 0.5 * dot(misfit, misfit) + penalty - dual.scale * dot(state.x, dual.correlation)
        # An objective at rounding level counts as zero.
        floor = _EPS * dot(self.y, self.y)
        return max(excess + dual.conjugate, 0) / max(primal, floor) + dual.slack if primal else 0.0

    def _dual_point(self, state: State, mu: float, certified: bool) -> _DualPoint:
        theta, correlation = state.residual, state.correlation
        if self.has_cheap_gap(mu):
            return _DualPoint(theta, correlation, mu / max(self.dual_norm(correlation), mu))
        threshold = mu * self.penalty.weights
        free = threshold == 0
        unit = float(np.abs(self.backprojection).max()) or 1.0
        if certified and self.penalty.unbounded_correlation(correlation)[free].any():
            theta, correlation = self._orthogonal_dual(state, free, _FREE.certified_zero * unit)
        unbounded = self.penalty.unbounded_correlation(correlation)
        scale = 1 / max(float((unbounded[~free] / threshold[~free]).max(initial=0)), 1)
        infeasibility, slack = float(unbounded[free].max(initial=0)), 0.0
        if certified and infeasibility > _FREE.certified_zero * unit:
            scale = 0.0  # zero is always dual feasible
        elif not certified and infeasibility > _FREE.estimated_zero * unit:
            slack = infeasibility / (mu or _FREE.stand_in_mu * unit)
        conjugate = self._conjugate(scale * correlation, threshold)
        return _DualPoint(theta, correlation, scale, conjugate, slack)

    def _conjugate(self, correlation: Array, threshold: Array) -> float:
        """Σ max of correlation·x − threshold·|x|, which is at a finite bound or nearest zero."""
        penalty = self.penalty
        if not penalty.bounded:
            return 0.0
        inner = penalty.clip(np.zeros_like(correlation))
        corners = [np.where(np.isinf(b), inner, b) for b in (penalty.lower, penalty.upper)]
        values = [correlation * x - threshold * np.abs(x) for x in (inner, *corners)]
        return float(np.max(values, axis=0).sum())

    def _orthogonal_dual(self, state: State, free: Array, rounding: float) -> tuple[Array, Array]:
        """The residual made orthogonal to the `free` columns, and its correlation."""
        penalty, correlation = self.penalty, state.correlation
        if self.l2:  # each entry has a row of its own, which can cancel its correlation
            excess = correlation * (free & (penalty.unbounded_correlation(correlation) > 0))
            tail = np.r_[np.zeros(self.measured), excess / math.sqrt(self.l2)]
            return state.residual - tail, correlation - excess
        inside = (state.x.real > penalty.lower) & (state.x.real < penalty.upper)
        chosen = free & inside & np.isinf(penalty.upper - penalty.lower)
        for _ in range(_FREE.fits):
            chosen |= free & (penalty.unbounded_correlation(correlation) > rounding)
            theta = state.residual - self.forward(self.fit(state.residual, chosen))
            correlation = self.adjoint(theta)
            if not (penalty.unbounded_correlation(correlation)[free] > rounding).any():
                break
        return theta, correlation

    def fit(self, target: Array, chosen: Array) -> Array:
        """The least-squares fit of `target` by the chosen columns."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        x = np.zeros_like(self.backprojection)
        count = int(chosen.sum())
        if count == 0:
            return x
        if isinstance(self.A.matrix, np.ndarray) and not self.l2 and self.targets == 1:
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
        found = lsqr(
            part, target / unit, atol=_LSQR_TOL, btol=_LSQR_TOL, conlim=0, iter_lim=_LSQR_STEPS
        )
        forward(unit * found[0])  # which leaves the fit in x
        return x
