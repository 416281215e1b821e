"""The fixed-point subgradient splitting method of Nimana, and the fused lasso on top of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_count, as_limits, as_number
from csrecover.errors import InputError
from csrecover.fixedpoint.maps import Map, as_real_operator, landweber
from csrecover.monotone.sets import Box, as_projection
from csrecover.operators.base import Operator
from csrecover.result import Callback, Reason, Result, as_history, asks_to_stop, conclude


@dataclass(frozen=True)
class Term:
    """h(Ax), with Ax a fixed point of S. `subgradient` is h′; None means h = 0, or S = I."""

    A: Any
    subgradient: Map | None = None
    S: Map | None = None


def fssm(
    x0: ArrayLike,
    terms: Term | Sequence[Term] = (),
    *,
    subgradient: Map | None = None,
    T: Map | None = None,
    constraint: Any = None,
    objective: Callable[[Array], float] | None = None,
    step: float = 0.1,
    gamma: float | None = None,
    tol: float = 1e-3,
    max_iter: int = 20_000,
    callback: Callback | None = None,
) -> Result:
    """min f(x) + Σ hᵢ(Aᵢx) over x in `constraint` with Tx = x and Sᵢ(Aᵢx) = Aᵢx.

    `subgradient` is f′, and the k-th step is `step`/k. Success means only that the relative
    change of x fell to `tol`, the paper's rule. `objective`, if given, fills `fun` and `history`.

    >>> fssm([3.0, 1.0], subgradient=lambda x: x, T=landweber([[1, 1]], [2]), step=1).x.round(1)
    array([1., 1.])
    """
    x = np.atleast_1d(as_array(x0, "x0")).copy()
    terms = [terms] if isinstance(terms, Term) else list(terms)
    operators = [as_real_operator(term.A, "a term's A") for term in terms]
    ceiling = 1 / (sum(A.norm_bound() ** 2 for A in operators) or 1)
    gamma = 0.9 * ceiling if gamma is None else as_number(gamma, "gamma", positive=True)
    if terms and gamma >= ceiling:
        raise InputError(f"gamma must be below 1/sum(|A|^2) = {ceiling:.4g}, found {gamma:g}")
    step, tol = as_number(step, "step", positive=True), as_number(tol, "tol")
    project = as_projection(constraint, x.shape)

    def value(x: Array) -> float:
        return float(objective(x)) if objective else math.nan

    rows, reason = [(value(x), math.nan)], Reason.MAX_ITER
    for k in range(1, as_count(max_iter, "max_iter", least=0) + 1):
        y = x
        for term, A in zip(terms, operators, strict=True):
            image = A.forward(x.ravel())
            z = term.S(image.copy()) if term.S else image
            z = z - step / k / gamma * term.subgradient(z) if term.subgradient else z
            y = y + gamma * A.adjoint(z - image).reshape(x.shape)
        y = T(y.copy()) if T else y
        y = y - step / k * subgradient(y) if subgradient else y
        y = project(y).reshape(x.shape) if project else y
        if not np.isfinite(y).all():
            reason = Reason.NOT_FINITE
            break
        change = float(np.linalg.norm(y - x) / (max(np.linalg.norm(x), np.linalg.norm(y)) or 1))
        x = y
        rows.append((value(x), change))
        if asks_to_stop(callback, x) or change <= tol:
            reason = Reason.CONVERGED if change <= tol else Reason.CALLBACK
            break
    return conclude(
        reason,
        f"relative change = {rows[-1][1]:.2g}, tol = {tol:g}",
        x=x,
        fun=rows[-1][0] if objective else None,
        nit=len(rows) - 1,
        nfev=len(rows) - 1,
        history=as_history(rows, "objective", "change"),
    )


class _Differences(Operator):
    def _forward(self, x: Array) -> Array:
        return x[1:] - x[:-1]

    def _adjoint(self, y: Array) -> Array:
        return np.concatenate([-y[:1], y[:-1] - y[1:], y[-1:]])

    def _norm_bound(self) -> float:
        return 2.0


def fused_lasso(
    B: Any,
    b: ArrayLike,
    *,
    bounds: Any = (-1, 1),
    step: float = 0.1,
    tol: float = 1e-3,
    max_iter: int = 20_000,
    x0: ArrayLike | None = None,
    callback: Callback | None = None,
) -> Result:
    """min ‖x‖₁ + Σ|xᵢ₊₁ − xᵢ| over the least-squares solutions of Bx = b within `bounds`.

    The defaults are the paper's, and stop early. For an accurate answer take `step=0.5`, a `tol`
    near 0 and 20,000 steps.

    >>> fused_lasso(np.eye(3), [0.5, 0.5, 0], tol=1e-4).x.round(1) + 0
    array([0.5, 0.5, 0. ])
    """
    B = as_real_operator(B, "B")
    n = B.shape[1]
    box = Box(*as_limits((None, None) if bounds is None else bounds, "bounds"))
    start = np.zeros(n) if x0 is None else as_array(x0, "x0").ravel()
    if start.size != n:
        raise InputError(f"x0 has {start.size} values but B has shape {B.shape}; they must agree")
    return fssm(
        start,
        [Term(_Differences(n, n - 1), np.sign)] if n > 1 else [],
        subgradient=np.sign,
        T=landweber(B, b),
        constraint=box,
        objective=lambda x: np.abs(x).sum() + np.abs(x[1:] - x[:-1]).sum(),
        step=step,
        tol=tol,
        max_iter=max_iter,
        callback=callback,
    )
