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
from csrecover.sparse.penalty import Penalty
from csrecover.sparse.problem import L1Problem, State

Solver = Callable[[L1Problem, float, Array | None, Monitor, bool], tuple[State, Reason, int]]
METHOD_NAMES = ("auto", "fista", "fpc", *METHODS)
_HSGV_FOR_L1 = HSGV(beta=0.1, r=1.2, M=2)  # the constants of Yu et al. (2013) for this problem


def as_problems(
    A: Any, y: Any, bounds: Any, weights: Any, intercept: bool, l2: Any, groups: Any, joint: bool
) -> list[L1Problem]:
    """One problem for each right-hand side, or one for all if they are `joint`."""
    A, l2 = as_design(A), as_number(l2, "l2")
    y = _as_columns(y, A)
    check_adjoint(A)
    y, means = _centred(y.astype(np.result_type(y, A.dtype), copy=False), intercept)
    backprojections = _checked_backprojections(A, y)
    if bounds is not None and backprojections.dtype.kind == "c":
        raise InputError("bounds need real x, but A or y is complex")
    targets = y.shape[1] if joint else 1
    penalty = _penalty(A, bounds, weights, groups, targets)
    if intercept or l2 or targets > 1:
        A = Extended(A, bool(intercept), l2, targets)
        y = np.pad(y, [(0, A.shape[0] // targets - len(y)), (0, 0)]) if l2 else y
    parts = [slice(k, k + targets) for k in range(0, y.shape[1], targets)]
    return [
        L1Problem(A, y[:, k].flatten(), penalty, backprojections[:, k].flatten(), means[k])
        for k in parts
    ]


def _as_columns(y: Any, A: Operator) -> Array:
    """The measurements, with a column for each right-hand side."""
    y, m = np.atleast_1d(as_array(y, "y", allow_complex=True)), A.shape[0]
    if y.shape in (A.out_shape, (m,), (1, m)):
        return y.reshape(m, 1)
    if y.ndim != 2 or len(y) != m:
        raise InputError(
            f"y has shape {y.shape} but A has shape {A.shape}; "
            f"y needs {m} values, or {m} rows with a column for each right-hand side"
        )
    return y


def _centred(y: Array, intercept: bool) -> tuple[Array, Array]:
    """A copy of y, less its columns' means if there is an intercept, and what was taken off."""
    means = y.mean(axis=0) if intercept else np.zeros(y.shape[1])
    y = y - means
    if intercept:  # once more, for what rounding left of a large mean
        y -= y.mean(axis=0)
    return y, means


def _checked_backprojections(A: Operator, y: Array) -> Array:
    """Aᴴy, which also shows whether A is finite."""
    with np.errstate(all="ignore"):
        backprojections = products(A, y, adjoint=True)
    # NaN in A shows in Aᴴy, which spares a pass, unless BLAS skipped a row for a zero in y.
    if not (np.abs(backprojections).max() < LARGEST and y.all()):
        if isinstance(A.matrix, np.ndarray):
            check_finite(A.matrix, "A")
        check_finite(backprojections, "the product of A and y")
    return backprojections


def _penalty(A: Operator, bounds: Any, weights: Any, groups: Any, targets: int) -> Penalty:
    n = A.shape[1]
    if bounds is None and weights is None and groups is None and targets == 1:
        return Penalty(np.ones(n), np.full(n, -np.inf), np.full(n, np.inf), False, True)
    lower, upper = as_limits((None, None) if bounds is None else bounds, "bounds")
    bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
    scales = as_array(1 if weights is None else weights, "weights")
    if scales.min() < 0:
        raise InputError(f"weights must be >= 0, found {scales.min():g}")
    numbers = np.arange(n) if targets > 1 else None
    if groups is not None:
        numbers, scales = _as_groups(groups, scales, A)
    if numbers is not None and bounded:
        raise InputError("bounds cannot be combined with groups or joint")
    arrays = (per_entry(scales, "weights", A), *(per_entry(b, "bounds", A) for b in (lower, upper)))
    scales, lower, upper = (np.repeat(values, targets) for values in arrays)
    plain = not bounded and bool((scales == 1).all())
    numbers = None if numbers is None else np.repeat(numbers, targets)
    return Penalty(scales, lower, upper, bounded, plain, numbers)


def _as_groups(groups: Any, weights: Array, A: Operator) -> tuple[Array, Array]:
    """Each entry's group, numbered from 0, and its weight. Weights may come one to a group."""
    n = A.shape[1]
    refuse_masked(groups, "groups")
    groups = _from_members(groups, A) if _lists_members(groups, A) else groups
    try:
        _, firsts, numbers = np.unique(np.ravel(groups), return_index=True, return_inverse=True)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.size != n:
        raise InputError(f"groups must give a number or a name for each of x's {n} entries")
    if any(name is None or name != name for name in np.ravel(groups)[firsts].tolist()):
        raise InputError("groups holds NaN or None; give each such entry a group of its own")
    if 1 < weights.size == firsts.size < n:
        weights = weights.ravel()[numbers]
    weights = per_entry(weights, "weights", A)
    if not np.array_equal(weights[firsts][numbers], weights):
        raise InputError("weights must be the same within a group")
    return numbers, weights


def _lists_members(groups: Any, A: Operator) -> bool:
    """Whether each item lists a group's entries, as celer and skglm have it."""
    if not isinstance(groups, list | tuple) or not all(np.ndim(one) == 1 for one in groups):
        return False
    is_shaped = (len(groups), *{len(one) for one in groups}) == A.in_shape
    return bool(groups) and not is_shaped


def _from_members(groups: Any, A: Operator) -> Array:
    members = np.concatenate(groups)
    if not np.array_equal(np.sort(members), np.arange(A.shape[1])):
        raise InputError(f"groups that list their entries must hold each of {A.shape[1]} just once")
    return np.repeat(np.arange(len(groups)), [len(one) for one in groups])[np.argsort(members)]


def per_entry(values: Array, name: str, A: Operator) -> Array:
    """A flat copy with a value for each of x's entries."""
    n = A.shape[1]
    if values.size not in (1, n):
        raise InputError(f"{name} has shape {values.shape}; it needs one value, or {n} as x has")
    return np.array(np.broadcast_to(values.ravel(), n))


def as_starts(x0: Any, problems: list[L1Problem]) -> list[Array | None]:
    """A checked starting point, or None, for each problem."""
    if x0 is None:
        return [None] * len(problems)
    like = problems[0].backprojection
    start = as_array(x0, "x0", allow_complex=like.dtype.kind == "c").astype(like.dtype)
    if start.shape == (like.size, len(problems)):
        return list(start.T.copy())
    return [per_entry(start, "x0", problems[0].A)] * len(problems)


def as_solver(method: Any, problem: L1Problem, mu: float | None) -> Solver:
    """The solver that `method` names, if it can take this problem."""
    name = as_choice(method, "method", METHOD_NAMES) if isinstance(method, str) else ""
    is_real, groups = problem.backprojection.dtype.kind != "c", problem.penalty.groups
    if name == "auto" and problem.A.matrix is not None and (groups is None or is_real):
        from csrecover.sparse import active_set, blocks, working_set

        if groups is not None:
            return blocks.Blocks(problem)
        if active_set.suits(problem):
            return active_set.ActiveSet(problem)
        return working_set.WorkingSet(problem)
    if name in ("auto", "fista", "fpc"):
        return partial(proximal.solve, steps=proximal.fpc if name == "fpc" else proximal.fista)

    from csrecover.sparse import projection

    chosen = _HSGV_FOR_L1 if name == "hsg-v" else as_method(method)
    for lacking, asked in {
        "complex data": not is_real,
        "groups or joint": groups is not None,
        "bounds": problem.penalty.bounded,
        "zero weights or mu = 0": mu == 0 or not problem.penalty.weights.all(),
    }.items():
        if asked:
            raise InputError(f"method {method!r} cannot take {lacking}; use auto, fista or fpc")
    return partial(projection.solve, method=chosen)
