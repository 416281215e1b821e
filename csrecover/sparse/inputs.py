"""From a caller's arguments to checked problems and a solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array, as_choice, as_limits, check_finite
from csrecover.errors import InputError
from csrecover.monotone.methods import HSGV, METHODS, as_method
from csrecover.operators.base import Operator, as_operator
from csrecover.operators.diagnostics import check_adjoint
from csrecover.result import Reason
from csrecover.sparse import proximal
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Penalty, Problem, State

Solver = Callable[[Problem, float, Array | None, Monitor, bool], tuple[State, Reason, int]]
METHOD_NAMES = ("auto", "fista", "fpc", *METHODS)


def as_problems(A: Any, y: Any, bounds: Any, weights: Any) -> list[Problem]:
    """One problem for each right-hand side."""
    A = as_operator(A, check_finite=False)
    y = np.atleast_1d(as_array(y, "y", allow_complex=True))
    m, n = A.shape
    if y.shape in (A.out_shape, (m,), (1, m)):
        y = y.reshape(m, 1)
    if y.ndim != 2 or len(y) != m:
        raise InputError(
            f"y has shape {y.shape} but A has shape {A.shape}; "
            f"y needs {m} values, or {m} rows with a column for each right-hand side"
        )
    check_adjoint(A)
    sides = np.array(y.T, dtype=np.result_type(y, A.dtype), order="C")
    dense = isinstance(A.matrix, np.ndarray)
    with np.errstate(all="ignore"):
        if dense and len(sides) > 1:
            pulls = (sides.conj() @ A.matrix).conj()
        else:
            pulls = np.array([A.rmatvec(side) for side in sides])
    # NaN in A shows in Aᴴy, which spares a pass, unless BLAS skipped a row for a zero in y.
    if not (np.isfinite(pulls).all() and sides.all()):
        if dense:
            check_finite(A.matrix, "A")
        check_finite(pulls, "the product of A and y")

    if bounds is not None and pulls.dtype.kind == "c":
        raise InputError("bounds need real x, but A or y is complex")
    lower, upper = as_limits((None, None) if bounds is None else bounds, "bounds")
    scales = (
        np.ones(n) if weights is None else per_entry(as_array(weights, "weights"), "weights", A)
    )
    if scales.min() < 0:
        raise InputError(f"weights must be >= 0, found {scales.min():g}")
    bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
    plain = not bounded and bool((scales == 1).all())
    penalty = Penalty(
        scales, per_entry(lower, "bounds", A), per_entry(upper, "bounds", A), bounded, plain
    )
    return [Problem(A, side, penalty, pull) for side, pull in zip(sides, pulls, strict=True)]


def per_entry(values: Array, name: str, A: Operator) -> Array:
    n = A.shape[1]
    if values.size not in (1, n):
        raise InputError(f"{name} has shape {values.shape}; it needs one value, or {n} as x has")
    return np.array(np.broadcast_to(values.ravel(), n))


def as_starts(x0: Any, problems: list[Problem]) -> list[Array | None]:
    if x0 is None:
        return [None] * len(problems)
    like = problems[0].backprojection
    start = as_array(x0, "x0", allow_complex=like.dtype.kind == "c").astype(like.dtype)
    if start.shape == (like.size, len(problems)):
        return list(start.T.copy())
    return [per_entry(start, "x0", problems[0].A)] * len(problems)


def as_solver(method: Any, problem: Problem, mu: float | None) -> Solver:
    name = as_choice(method, "method", METHOD_NAMES) if isinstance(method, str) else ""
    if name == "auto" and problem.A.matrix is not None:
        from csrecover.sparse.working_set import WorkingSet

        return WorkingSet(problem)
    if name in ("auto", "fista", "fpc"):
        return partial(proximal.solve, steps=proximal.fpc if name == "fpc" else proximal.fista)

    from csrecover.sparse import projection

    # Yu et al. give HSG-V other constants on this problem.
    chosen = HSGV(beta=0.1, r=1.2, M=2) if name == "hsg-v" else as_method(method)
    for lacking, asked in {
        "complex data": problem.backprojection.dtype.kind == "c",
        "bounds": problem.penalty.bounded,
        "zero weights or mu = 0": mu == 0 or not problem.penalty.weights.all(),
    }.items():
        if asked:
            raise InputError(f"method {method!r} cannot take {lacking}; use auto, fista or fpc")
    return partial(projection.solve, method=chosen)
