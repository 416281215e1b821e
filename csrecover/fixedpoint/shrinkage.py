"""Sparse solutions of nonlinear systems by fixed-point shrinkage (Kimiaei and Rahpeymaii, 2012)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_choice, as_count, as_number
from csrecover.errors import InputError
from csrecover.fixedpoint.maps import as_real_operator
from csrecover.operators.base import as_operator
from csrecover.result import Callback, Reason, Result, as_history, asks_to_stop, conclude


def sparse_root(
    F: Callable[[Array], ArrayLike],
    jac: Any,
    x0: ArrayLike,
    mu: float,
    *,
    method: str = "fp2",
    tau: float | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """A stationary point of ½‖F(x)‖² + mu·‖x‖₁, by x⁺ = shrink(x − τ·JᵀF, τ·mu).

    `jac` is an array, sparse matrix or operator, or a function of x that returns one. "fp1" keeps
    τ at `tau` (by default 1/‖J(x0)‖²), "fp2" takes the steepest-descent step, and "ds" is "fp2"
    without shrinkage, so it ignores mu. A step that fails to descend is halved. Success means that
    the optimality condition holds to `tol`, relative to mu (with no mu, to the first gradient).

    >>> sparse_root(lambda x: x - [3, 0.5], np.eye(2), np.zeros(2), mu=1).x + 0
    array([2., 0.])
    """
    start, method = as_array(x0, "x0"), as_choice(method, "method", ["fp1", "fp2", "ds"])
    mu, tol = as_number(mu, "mu") * (method != "ds"), as_number(tol, "tol")
    tau = None if tau is None else as_number(tau, "tau", positive=True)
    max_iter = as_count(max_iter, "max_iter", least=0)
    varies = callable(jac) and not hasattr(jac, "matvec")
    evaluations = 0

    def evaluate(x: Array) -> tuple[Array, float]:
        nonlocal evaluations
        evaluations += 1
        with np.errstate(all="ignore"):
            f = as_array(F(x.reshape(start.shape).copy()), "F(x)", finite=False).flatten()
            return f, float(0.5 * f @ f + mu * np.abs(x).sum())

    x = start.flatten()
    f, objective = evaluate(x)
    J = as_real_operator(jac(start.copy()) if varies else jac, "jac")
    if J.shape != (f.size, x.size):
        raise InputError(f"jac has shape {J.shape}; F and x0 call for {(f.size, x.size)}")
    rows: list[tuple[float, float]] = []
    reason, unit = None, mu
    while reason is None:
        with np.errstate(all="ignore"):
            g = J.rmatvec(f)
            unit = unit or float(np.abs(g).max()) or 1.0
            slope = np.where(x != 0, g + mu * np.sign(x), _shrink(g, mu))
            rows.append((objective, float(np.abs(slope).max()) / unit))
        if not math.isfinite(sum(rows[-1])):
            reason = Reason.NOT_FINITE
        elif rows[-1][1] <= tol:
            reason = Reason.CONVERGED
        elif len(rows) > 1 and asks_to_stop(callback, x.reshape(start.shape)):
            reason = Reason.CALLBACK
        elif len(rows) > max_iter:
            reason = Reason.MAX_ITER
        else:
            if method == "fp1":
                tau = tau or 1 / (J.norm_bound() ** 2 or 1)
            else:
                image = J.matvec(slope)
                tau = float(slope @ slope / (image @ image)) if image.any() else tau or 1.0
            for _ in range(100):
                trial = _shrink(x - tau * g, tau * mu)
                f_trial, lower = evaluate(trial)
                # Near the end, rounding hides a fall of the objective.
                if lower <= objective * (1 + 1e-15) - 1e-4 * np.sum((trial - x) ** 2) / tau:
                    break
                tau /= 2
            if not lower <= objective * (1 + 1e-15) or np.array_equal(trial, x):
                reason = Reason.STALLED
                break
            x, f, objective = trial, f_trial, lower
            if varies:
                J = as_operator(jac(x.reshape(start.shape).copy()), "jac", check_finite=False)
    return conclude(
        reason,
        f"optimality = {rows[-1][1]:.2g}, tol = {tol:g}",
        x=x.reshape(start.shape),
        fun=objective,
        mu=mu,
        nit=len(rows) - 1,
        nfev=evaluations,
        history=as_history(rows, "objective", "optimality"),
    )


def _shrink(x: Array, amount: float) -> Array:
    return x - np.clip(x, -amount, amount)
