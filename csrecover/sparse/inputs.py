"""From a caller's arguments to checked problems and a solver."""

from collections.abc import Callable, Mapping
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
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.monotone.methods import HSGV, METHODS, as_method
from csrecover.operators.adjoints import check_adjoint
from csrecover.operators.base import Operator, on_real_input, stacked_parts
from csrecover.result import Reason
from csrecover.sparse import proximal
from csrecover.sparse.design import Extended, as_design, products
from csrecover.sparse.labels import by_column, in_order, labels_of
from csrecover.sparse.monitor import Monitor
from csrecover.sparse.penalty import Penalty
from csrecover.sparse.problem import L1Problem, State

Solver = Callable[[L1Problem, float, Array | None, Monitor, bool], tuple[State, Reason, int]]
PROXIMAL_NAMES = ("fista", "fpc")
METHOD_NAMES = ("auto", *PROXIMAL_NAMES, *METHODS)
_HSGV_FOR_L1 = HSGV(beta=0.1, r=1.2, M=2)  # the constants of Yu et al. (2013) for this problem


def as_problems(
    A: Any,
    y: Any,
    *,
    bounds: Any,
    weights: Any,
    intercept: bool,
    l2: Any,
    groups: Any,
    joint: bool,
    real: bool,
) -> list[L1Problem]:
    """One problem for each right-hand side, or one for all if they are `joint`."""
    weights, groups = by_column(weights, A), by_column(groups, A)
    if isinstance(bounds, tuple | list):
        bounds = tuple(by_column(bound, A) for bound in bounds)
    A, l2 = as_design(A), as_number(l2, "l2")
    y = _as_columns(y, A)
    check_adjoint(A)
    y = y.astype(np.result_type(y, A.dtype), copy=False)
    drops_phase = y.dtype.kind == "c" and (real or bounds is not None)
    # A stored matrix stays stored, for its fast solvers, unless each part needs an intercept.
    if is_stacked := drops_phase and A.matrix is not None and not intercept:
        A, y = stacked_parts(A), np.vstack([y.real, y.imag])
    elif drops_phase:
        A = on_real_input(A)
    y, means = _centred(y, intercept)
    backprojections = _checked_backprojections(A, y)
    targets = y.shape[1] if joint else 1
    penalty = _penalty(A, bounds, weights, groups, targets)
    if intercept or l2 or targets > 1:
        A = Extended(A, bool(intercept), l2, targets)
        y = np.pad(y, [(0, A.shape[0] // targets - len(y)), (0, 0)]) if l2 else y
    parts = [slice(k, k + targets) for k in range(0, y.shape[1], targets)]
    return [
        L1Problem(
            A,
            y[:, k].flatten(),
            penalty,
            backprojections[:, k].flatten(),
            means[k],
            is_stacked=is_stacked,
        )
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
    if groups is None:
        numbers, scales = np.arange(n) if targets > 1 else None, _as_weights(weights)
    else:
        numbers, scales = _as_groups(groups, weights, A)
    if numbers is not None and bounded:
        raise InputError("bounds cannot be combined with groups or joint")
    arrays = (per_entry(scales, "weights", A), *(per_entry(b, "bounds", A) for b in (lower, upper)))
    scales, lower, upper = (np.repeat(values, targets) for values in arrays)
    plain = not bounded and bool((scales == 1).all())
    numbers = None if numbers is None else np.repeat(numbers, targets)
    return Penalty(scales, lower, upper, bounded, plain, numbers)


def _as_weights(weights: Any) -> Array:
    scales = as_array(1 if weights is None else weights, "weights")
    if scales.min() < 0:
        raise InputError(f"weights must be >= 0, found {scales.min():g}")
    return scales


def _as_groups(groups: Any, weights: Any, A: Operator) -> tuple[Array, Array]:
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
    weights = per_entry(_by_group(weights, np.ravel(groups)[firsts], firsts, numbers), "weights", A)
    if not np.array_equal(weights[firsts][numbers], weights):
        raise InputError("weights must be the same within a group")
    return numbers, weights


def _by_group(weights: Any, names: Array, firsts: Array, numbers: Array) -> Array:
    """Weights that come one to a group, given to its entries. `names` are sorted."""
    if (ordered := in_order(weights, names.tolist())) is not None:
        return _as_weights(ordered)[numbers]
    labels = labels_of(weights)
    if labels is not None and (len(labels) != numbers.size or isinstance(weights, Mapping)):
        raise InputError(f"weights is labelled {labels}, but the groups are {names.tolist()}")
    scales = _as_weights(weights)
    if not 1 < scales.size == names.size < numbers.size:
        return scales
    scales, met = scales.ravel(), np.argsort(firsts)
    if isinstance(names[0], str) and not np.array_equal(scales[met], scales):
        warn(
            f"weights without labels go to the groups in sorted order, {names.tolist()}, and not "
            "as they first appear; a dict of each group's weight leaves no doubt",
            stacklevel=6,
        )
    return scales[numbers]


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


def as_starts(x0: Any, A: Any, problems: list[L1Problem]) -> list[Array | None]:
    """A checked starting point, or None, for each problem."""
    if x0 is None:
        return [None] * len(problems)
    like = problems[0].backprojection
    start = as_array(by_column(x0, A), "x0", allow_complex=like.dtype.kind == "c")
    start = start.astype(like.dtype)
    if start.shape == (like.size, len(problems)):
        return list(start.T.copy())
    return [per_entry(start, "x0", problems[0].A)] * len(problems)


def as_solver(
    method: Any, problem: L1Problem, mu: float | None, precondition: bool = False
) -> Solver:
    """The solver that `method` names, if it can take this problem."""
    name = as_choice(method, "method", METHOD_NAMES) if isinstance(method, str) else ""
    is_real, groups = problem.backprojection.dtype.kind != "c", problem.penalty.groups
    if precondition:
        from csrecover.sparse.preconditioned import Preconditioned

        if name in PROXIMAL_NAMES:
            raise InputError(f"precondition needs a projection method or auto, found {method!r}")
        return Preconditioned.at_any_cost(None if name == "auto" else as_method(method), problem)
    if name == "auto" and problem.A.matrix is not None and (groups is None or is_real):
        from csrecover.sparse import active_set, blocks, working_set

        if groups is not None:
            return blocks.Blocks(problem)
        if active_set.suits(problem):
            return active_set.ActiveSet(problem)
        return working_set.WorkingSet(problem)
    if name == "auto" and problem.A.matrix is None:
        from csrecover.sparse.automatic import Automatic

        return Automatic(problem)
    if name in ("auto", *PROXIMAL_NAMES):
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
            raise InputError(
                f"method {method!r} cannot take {lacking}; "
                "precondition it, or use auto, fista or fpc"
            )
    return partial(projection.solve, method=chosen)
