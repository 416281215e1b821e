"""From a caller's arguments to checked problems and a solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csrecover._checks import (
    Array,
    as_array,
    as_choice,
    as_limits,
    as_number,
    check_finite,
    refuse_masked,
)
from csrecover._missing import LARGEST
from csrecover.errors import InputError
from csrecover.monotone.methods import HSGV, METHODS, as_method
from csrecover.operators.base import Operator
from csrecover.operators.diagnostics import check_adjoint
from csrecover.result import Reason
from csrecover.sparse import proximal
from csrecover.sparse.design import Extended, as_design, products
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.problem import Penalty, Problem, State

Solver = Callable[[Problem, float, Array | None, Monitor, bool], tuple[State, Reason, int]]
METHOD_NAMES = ("auto", "fista", "fpc", *METHODS)


def as_problems(
    A: Any, y: Any, bounds: Any, weights: Any, intercept: bool, l2: Any, groups: Any, joint: bool
) -> list[Problem]:
    """One problem for each right-hand side, or one for all if they are `joint`."""
    A, l2 = as_design(A), as_number(l2, "l2")
    y = np.atleast_1d(as_array(y, "y", allow_complex=True))
    m = A.shape[0]
    if y.shape in (A.out_shape, (m,), (1, m)):
        y = y.reshape(m, 1)
    if y.ndim != 2 or len(y) != m:
        raise InputError(
            f"y has shape {y.shape} but A has shape {A.shape}; "
            f"y needs {m} values, or {m} rows with a column for each right-hand side"
        )
    check_adjoint(A)
    y = y.astype(np.result_type(y, A.dtype), copy=False)
    means = y.mean(axis=0) if intercept else np.zeros(y.shape[1])
    y = y - means
    if intercept:  # once more, for what rounding left of a large mean
        y -= y.mean(axis=0)
    with np.errstate(all="ignore"):
        pulls = products(A, y, adjoint=True)
    # NaN in A shows in Aᴴy, which spares a pass, unless BLAS skipped a row for a zero in y.
    if not (np.abs(pulls).max() < LARGEST and y.all()):
        if isinstance(A.matrix, np.ndarray):
            check_finite(A.matrix, "A")
        check_finite(pulls, "the product of A and y")
    if bounds is not None and pulls.dtype.kind == "c":
        raise InputError("bounds need real x, but A or y is complex")
    sides = y.shape[1] if joint else 1
    penalty = _penalty(A, bounds, weights, groups, sides)
    if intercept or l2 or sides > 1:
        A = Extended(A, bool(intercept), l2, sides)
        y = np.pad(y, [(0, A.shape[0] // sides - m), (0, 0)]) if l2 else y
    parts = [slice(k, k + sides) for k in range(0, y.shape[1], sides)]
    return [Problem(A, y[:, k].flatten(), penalty, pulls[:, k].flatten(), means[k]) for k in parts]


def _penalty(A: Operator, bounds: Any, weights: Any, groups: Any, sides: int) -> Penalty:
    n = A.shape[1]
    if bounds is None and weights is None and groups is None and sides == 1:
        return Penalty(np.ones(n), np.full(n, -np.inf), np.full(n, np.inf), False, True)
    lower, upper = as_limits((None, None) if bounds is None else bounds, "bounds")
    bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
    scales = as_array(1 if weights is None else weights, "weights")
    if scales.min() < 0:
        raise InputError(f"weights must be >= 0, found {scales.min():g}")
    numbers = np.arange(n) if sides > 1 else None
    if groups is not None:
        refuse_masked(groups, "groups")
        try:
            _, firsts, numbers = np.unique(np.ravel(groups), return_index=True, return_inverse=True)
        except (TypeError, ValueError):
            numbers = None
        if numbers is None or numbers.size != n:
            raise InputError(f"groups must give a number or a name for each of x's {n} entries")
        scales = scales.ravel()[numbers] if 1 < scales.size == firsts.size < n else scales
        if (scales := per_entry(scales, "weights", A))[firsts][numbers].tolist() != scales.tolist():
            raise InputError("weights must be the same within a group")
    if numbers is not None and bounded:
        raise InputError("bounds cannot be combined with groups or joint")
    arrays = (per_entry(scales, "weights", A), *(per_entry(b, "bounds", A) for b in (lower, upper)))
    scales, lower, upper = (np.repeat(values, sides) for values in arrays)
    plain = not bounded and bool((scales == 1).all())
    return Penalty(
        scales, lower, upper, bounded, plain, None if numbers is None else np.repeat(numbers, sides)
    )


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
    is_real, groups = problem.backprojection.dtype.kind != "c", problem.penalty.groups
    if name == "auto" and problem.A.matrix is not None and (groups is None or is_real):
        from csrecover.sparse import active_set, blocks, working_set

        if groups is not None:
            return blocks.Blocks(problem)
        return (active_set.ActiveSet if active_set.suits(problem) else working_set.WorkingSet)(
            problem
        )
    if name in ("auto", "fista", "fpc"):
        return partial(proximal.solve, steps=proximal.fpc if name == "fpc" else proximal.fista)

    from csrecover.sparse import projection

    # Yu et al. give HSG-V other constants on this problem.
    chosen = HSGV(beta=0.1, r=1.2, M=2) if name == "hsg-v" else as_method(method)
    for lacking, asked in {
        "complex data": not is_real,
        "groups or joint": groups is not None,
        "bounds": problem.penalty.bounded,
        "zero weights or mu = 0": mu == 0 or not problem.penalty.weights.all(),
    }.items():
        if asked:
            raise InputError(f"method {method!r} cannot take {lacking}; use auto, fista or fpc")
    return partial(projection.solve, method=chosen)
