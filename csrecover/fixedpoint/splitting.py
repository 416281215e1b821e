"""The fixed-point subgradient splitting method (Nimana, 2020), and the fused Lasso by it."""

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

_GAMMA_SHARE = 0.9  # of 1/Σ‖Aᵢ‖², which the convergence proof needs γ to stay below


@dataclass(frozen=True)
class Term:
    """One term h(Ax) of the objective of ``fssm``, with the constraint S(Ax) = Ax.

    Parameters
    ----------
    A : array_like, sparse matrix or operator
        A real linear map of x.
    subgradient : callable, optional
        A subgradient of the convex function h, as a function of Ax. By default h = 0.
    S : callable, optional
        A map whose fixed points Ax must lie among, such as a projection. By default Ax is free.

    Examples
    --------
    The total variation of three entries, which is the l1 norm of their differences:

    >>> import numpy as np
    >>> from csrecover.fixedpoint import Term
    >>> variation = Term([[-1, 1, 0], [0, -1, 1]], subgradient=np.sign)
    """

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
    """Minimise a convex function over fixed-point sets, by subgradient splitting (FSSM).

    The fixed-point subgradient splitting method [1]_ minimises f(x) + Σ hᵢ(Aᵢx) over x in a convex
    set, subject to Tx = x and Sᵢ(Aᵢx) = Aᵢx. It suits a constraint that is easy to step towards but
    hard to project onto.

    Parameters
    ----------
    x0 : array_like
        The starting point.
    terms : Term or sequence of Term, default ()
        The terms hᵢ(Aᵢx), each with its map Sᵢ.
    subgradient : callable, optional
        A subgradient of f, as a function of x. By default f = 0.
    T : callable, optional
        A map whose fixed points x must lie among, such as ``landweber(B, b)``.
    constraint : set or callable, optional
        One of ``csrecover.sets``, or a function that projects onto a closed convex set.
    objective : callable, optional
        The whole objective, as a function of x. It only fills in the result.
    step : float, default 0.1
        Iteration k takes subgradient steps of ``step / k``. For a subgradient with entries of
        about 1, this is in the units of x.
    gamma : float, optional
        The step of the splitting, below 1/Σ‖Aᵢ‖². The default is 0.9 of that limit.
    tol : float, default 1e-3
        The relative change of x at which the solve ends, as in the paper.
    max_iter : int, default 20000
        The most iterations.
    callback : callable, optional
        Called as ``callback(x)`` after each iteration. It may raise ``StopIteration`` to end.

    Returns
    -------
    Result
        Success means only that x has almost stopped moving. It certifies neither optimality nor
        Tx = x. ``fun`` is None without `objective`. ``history`` has the fields ``objective`` and
        ``change``.

    Raises
    ------
    InputError
        If `gamma` is too large, or a term's A is complex or has a wrong adjoint.

    Warns
    -----
    ConvergenceWarning
        If the relative change did not fall to `tol`.

    References
    ----------
    .. [1] N. Nimana, "A fixed-point subgradient splitting method for solving constrained convex
       optimization problems", 2020.

    Examples
    --------
    The point of least norm on the line x₁ + x₂ = 2:

    >>> import csrecover as cs
    >>> line = cs.fixedpoint.landweber([[1, 1]], [2])
    >>> cs.fssm([3.0, 1.0], subgradient=lambda x: x, T=line, step=1).x.round(1)
    array([1., 1.])
    """
    x = np.atleast_1d(as_array(x0, "x0")).copy()
    terms = [terms] if isinstance(terms, Term) else list(terms)
    operators = [as_real_operator(term.A, "a term's A") for term in terms]
    gamma = _as_gamma(gamma, operators)
    step, tol = as_number(step, "step", positive=True), as_number(tol, "tol")
    project = as_projection(constraint, x.shape)

    def value(x: Array) -> float:
        return float(objective(x)) if objective else math.nan

    rows, reason = [(value(x), math.nan)], Reason.MAX_ITER
    for k in range(1, as_count(max_iter, "max_iter", least=0) + 1):
        y = _splitting_step(x, terms, operators, gamma, step / k)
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


def _as_gamma(gamma: float | None, operators: list[Operator]) -> float:
    ceiling = 1 / (sum(A.norm_bound() ** 2 for A in operators) or 1)
    gamma = _GAMMA_SHARE * ceiling if gamma is None else as_number(gamma, "gamma", positive=True)
    if operators and gamma >= ceiling:
        raise InputError(f"gamma must be below 1/sum(|A|^2) = {ceiling:.4g}, found {gamma:g}")
    return gamma


def _splitting_step(
    x: Array, terms: Sequence[Term], operators: list[Operator], gamma: float, alpha: float
) -> Array:
    """x + γ·Σ Aᵀ(z − Ax), where z is a subgradient step on h from S(Ax)."""
    y = x
    for term, A in zip(terms, operators, strict=True):
        image = A.forward(x.ravel())
        z = term.S(image.copy()) if term.S else image
        z = z - alpha / gamma * term.subgradient(z) if term.subgradient else z
        y = y + gamma * A.adjoint(z - image).reshape(x.shape)
    return y


class _Differences(Operator):
    """First differences, xᵢ₊₁ − xᵢ."""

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
    """Find a sparse, piecewise constant least-squares solution of Bx = b: the fused Lasso.

    This minimises the fused Lasso penalty [1]_, ‖x‖₁ + ‖Dx‖₁ with D the first differences, over
    the least-squares solutions of Bx = b, by ``fssm`` [2]_. The data are a constraint, so there is
    no weight to choose. The defaults are the paper's, and stop early. For an accurate answer take
    ``step=0.5``, a `tol` near 0 and 20,000 iterations.

    Parameters
    ----------
    B : array_like, sparse matrix or operator, shape (m, n)
        A real linear map.
    b : array_like, shape (m,)
        The measurements.
    bounds : (lower, upper) or None, default (-1, 1)
        Limits on x, each a number, an array or None.
    x0 : array_like, shape (n,), optional
        The starting point, by default zero.
    step, tol, max_iter, callback : optional
        As in :func:`fssm`. Here `step` is in the units of x.

    Returns
    -------
    Result
        ``fun`` is the penalty at ``x``. Success means only that x has almost stopped moving.

    Raises
    ------
    InputError
        If B is complex, the shapes disagree, or the bounds are out of order.

    Warns
    -----
    ConvergenceWarning
        If the relative change did not fall to `tol`.

    References
    ----------
    .. [1] R. Tibshirani, M. Saunders, S. Rosset, J. Zhu and K. Knight, "Sparsity and smoothness
       via the fused lasso", 2005.
    .. [2] N. Nimana, "A fixed-point subgradient splitting method for solving constrained convex
       optimization problems", 2020.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.fused_lasso(np.eye(3), [0.5, 0.5, 0], tol=1e-4).x.round(1) + 0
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
