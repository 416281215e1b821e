"""`recover` and `recover_path`: the Lasso, basis pursuit and their relatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import as_array, as_number
from csrecover.errors import InputError
from csrecover.result import Callback, Reason, Result, conclude
from csrecover.sparse import batches, selection
from csrecover.sparse.inputs import Solver, as_problems, as_solver, as_starts
from csrecover.sparse.problem import L1Problem
from csrecover.sparse.runs import TOL, Run

_PATH_LENGTH = 50  # values of μ on the default path
_PATH_END = 1e-3  # its last μ as a share of its first, as in scikit-learn


def recover(
    A: Any,
    y: ArrayLike,
    mu: float | None = None,
    *,
    method: Any = "auto",
    tol: float = TOL,
    stop: str = "gap",
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    continuation: bool = True,
    debias: bool = False,
    bounds: Any = None,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    callback: Callback | None = None,
    intercept: bool = False,
    l2: float = 0,
    groups: ArrayLike | None = None,
    joint: bool = False,
    precondition: bool = False,
    real: bool = False,
) -> Result:
    """Find a sparse x with Ax close to y: the Lasso, or basis pursuit.

    This minimises ½‖Ax − y‖² + mu·Σ wᵢ·abs(xᵢ), the Lasso [1]_, which compressed sensing calls
    basis pursuit denoising [2]_. The result carries a duality gap, which bounds how far its
    objective is above the minimum.

    Parameters
    ----------
    A : array_like, sparse matrix or operator, shape (m, n)
        The sensing or design matrix, real or complex. An operator may be one of csrecover's, or
        one of SciPy, PyLops or SigPy. Columns are not rescaled.
    y : array_like, shape (m,) or (m, k)
        The measurements. Each of k columns is a problem of its own, unless `joint` is true.
    mu : float, optional
        The weight of the penalty, in the units of Aᴴy. From ‖Aᴴy‖∞ upwards the plain Lasso gives
        x = 0. By default it is chosen from `noise`, or else by generalised cross-validation [3]_.
    method : str or Method, default "auto"
        ``"auto"`` takes coordinate descent on a working set [4]_, or an active-set method, for a
        stored matrix. For an operator it takes ADMM [9]_ where ``solve_damped`` is exact and pays,
        as under a blur, and otherwise FISTA [5]_. The others are ``"fista"``, ``"fpc"``
        (fixed-point continuation [6]_), and the projection methods of ``root``, by name or as
        objects. Without `precondition`, those take no complex data, bounds, groups, zero weights
        or ``mu=0``.
    tol : float, default 1e-6
        The relative tolerance of the stopping rule. With ``stop="objective"`` the default is 1e-5.
    stop : {"gap", "objective"}, default "gap"
        End when the relative duality gap is at most `tol`, or when the best objective has fallen
        by less than that share an iteration over the last ten.
    max_iter : int, optional
        The most iterations for each value of mu that is tried. The default is 20,000, or 100,000
        for basis pursuit by Douglas–Rachford splitting.
    x0 : array_like, shape (n,) or (n, k), optional
        A warm start, which is used only when `mu` is given.
    continuation : bool, default True
        Whether to approach `mu` through larger values, which is usually faster.
    debias : bool, default False
        Whether to refit the non-zero entries by least squares, within the bounds. The result's
        ``fun`` and ``gap`` then describe the solve before the refit.
    bounds : (lower, upper), optional
        Limits on x, each a number, an array or None. ``(0, None)`` asks for x ≥ 0. They imply
        `real`.
    weights : array_like, shape (n,), optional
        The non-negative weights wᵢ, by default 1. A zero leaves its entry unpenalised. With
        `groups` there may be one weight for each group: in a dict or Series that names the groups,
        or else in the sorted order of their names.
    noise : float, optional
        The standard deviation of the noise, in the units of y. Then mu is chosen so that
        ‖Ax − y‖ = noise·√m (the discrepancy principle). 0 asks for basis pursuit, the least ‖x‖₁
        with Ax = y. It cannot be given together with `mu`.
    callback : callable, optional
        Called as ``callback(x)`` after each iteration. It may raise ``StopIteration`` to end.
    intercept : bool, default False
        Whether to fit an unpenalised constant too, which the result holds apart from x.
    l2 : float, default 0
        Adds ½·l2·‖x‖² to the objective, which gives the elastic net [7]_.
    groups : array_like, shape (n,), optional
        A number or name for each entry's group, or a list of entries for each group. The penalty
        becomes the sum of the groups' Euclidean norms, the group Lasso [8]_. It cannot be combined
        with `bounds`.
    joint : bool, default False
        Whether the k columns of x share one support, by making a group of each row. It cannot be
        combined with `bounds`.
    precondition : bool, default False
        Whether a projection method solves the Douglas–Rachford equation [9]_ in place of
        min(z, Bz + c) = 0. It has the same minimiser, and is far better conditioned under a blur.
        With ``"auto"`` it is solved by ADMM. It is quick only if ``A.solve_damped`` is exact.
    real : bool, default False
        Whether x is real, though A or y is complex.

    Returns
    -------
    Result
        ``x`` has A's input shape, with a last axis of k for several right-hand sides. ``fun`` is
        the objective, ``mu`` the weight used and ``gap`` the relative duality gap. ``history`` has
        the fields ``objective``, ``gap`` and ``seconds``. For basis pursuit, ``mu`` is 0 and
        ``fun`` is ‖x‖₁.

    Raises
    ------
    InputError
        If A or y is not finite, shapes disagree, an operator's adjoint is wrong, or the options
        do not go together.

    Warns
    -----
    ConvergenceWarning
        If the stopping rule was not met. The result then holds the best point found.
    UserWarning
        If `precondition` has no exact ``solve_damped`` to work with.

    See Also
    --------
    recover_path : The solutions at many values of mu.

    References
    ----------
    .. [1] R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.
    .. [2] S. S. Chen, D. L. Donoho and M. A. Saunders, "Atomic decomposition by basis pursuit",
       1998.
    .. [3] G. H. Golub, M. Heath and G. Wahba, "Generalized cross-validation as a method for
       choosing a good ridge parameter", 1979.
    .. [4] J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized
       linear models via coordinate descent", 2010.
    .. [5] A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for
       linear inverse problems", 2009.
    .. [6] E. T. Hale, W. Yin and Y. Zhang, "Fixed-point continuation for l1-minimization:
       methodology and convergence", 2008.
    .. [7] H. Zou and T. Hastie, "Regularization and variable selection via the elastic net",
       2005.
    .. [8] M. Yuan and Y. Lin, "Model selection and estimation in regression with grouped
       variables", 2006.
    .. [9] J. Eckstein and D. P. Bertsekas, "On the Douglas–Rachford splitting method and the
       proximal point algorithm for maximal monotone operators", 1992.

    Examples
    --------
    With A = I, the Lasso is soft thresholding.

    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.recover(np.eye(3), [3, 0.5, -2], mu=1).x
    array([ 2.,  0., -1.])

    Basis pursuit finds two spikes among 100 entries from 30 measurements.

    >>> A = np.random.default_rng(0).normal(size=(30, 100))
    >>> x = cs.recover(A, 2 * A[:, 7] - A[:, 40], noise=0).x
    >>> np.flatnonzero(x.round(6)).tolist()
    [7, 40]
    """
    if mu is not None and noise is not None:
        raise InputError("give mu or noise, not both: noise serves to choose mu")
    mu = None if mu is None else as_number(mu, "mu")
    noise = None if noise is None else as_number(noise, "noise")
    problems = as_problems(
        A,
        y,
        bounds=bounds,
        weights=weights,
        intercept=intercept,
        l2=l2,
        groups=groups,
        joint=joint,
        real=real,
    )
    if noise == 0 and l2:
        raise InputError("noise=0 asks for the least l1 norm that fits exactly; leave out l2")
    starts = as_starts(x0, A, problems)

    def solve(number: int, problem: L1Problem, solver: Solver) -> dict[str, Any]:
        run = Run(solver, stop, tol, max_iter, continuation, callback)
        if mu is not None:
            answer = run.solve(problem, mu, starts[number])
        elif noise is None:
            answer = selection.by_cross_validation(problem, run.solve)
        elif noise > 0:
            answer = selection.by_noise(problem, run.solve, noise)
        else:
            answer = run.basis_pursuit(problem, is_auto=method == "auto")
        return run.report(problem, answer, debias)

    return conclude(**_merge(_for_each(solve, problems, method, mu, callback, precondition)))


def recover_path(
    A: Any,
    y: ArrayLike,
    mus: ArrayLike | None = None,
    *,
    method: Any = "auto",
    tol: float = TOL,
    stop: str = "gap",
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    continuation: bool = True,
    debias: bool = False,
    bounds: Any = None,
    weights: ArrayLike | None = None,
    callback: Callback | None = None,
    intercept: bool = False,
    l2: float = 0,
    groups: ArrayLike | None = None,
    joint: bool = False,
    precondition: bool = False,
    real: bool = False,
) -> list[Result]:
    """Compute the Lasso's regularisation path: the solution at each of many values of mu.

    The values are solved from the largest down, each starting from the solution before it [1]_.

    Parameters
    ----------
    A, y : array_like
        The matrix or operator, and the measurements, as in :func:`recover`.
    mus : array_like, optional
        The weights of the penalty, in the units of Aᴴy and in any order. By default 50 values fall
        geometrically from where the first entry becomes non-zero to a thousandth of that.
    x0 : array_like, shape (n,) or (n, k), optional
        A warm start for the largest value of mu.
    continuation : bool, default True
        Whether a solve may pass through values of mu that are not listed.
    callback : callable, optional
        Called as ``callback(x)`` after each iteration. ``StopIteration`` ends the present solve.
    method, tol, stop, max_iter, precondition, debias : optional
        How each value of mu is solved, as in :func:`recover`.
    bounds, weights, intercept, l2, groups, joint, real : optional
        The rest of the problem, as there too.

    Returns
    -------
    list of Result
        One result for each value, in the order of `mus`.

    Raises
    ------
    InputError
        If a value of mu is negative, or for any input that ``recover`` refuses.

    Warns
    -----
    ConvergenceWarning
        For each solve that did not meet the stopping rule.

    References
    ----------
    .. [1] J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized
       linear models via coordinate descent", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> path = cs.recover_path(np.eye(3), [3, 2, 1], [2.5, 1.5, 0.5])
    >>> [int(np.count_nonzero(result.x)) for result in path]
    [1, 2, 3]
    """
    problems = as_problems(
        A,
        y,
        bounds=bounds,
        weights=weights,
        intercept=intercept,
        l2=l2,
        groups=groups,
        joint=joint,
        real=real,
    )
    if mus is None:
        mus = max(map(selection.largest_mu, problems)) * np.geomspace(1, _PATH_END, _PATH_LENGTH)
    values = as_array(mus, "mus").ravel().tolist()
    as_number(min(values), "each of mus")
    starts, order = as_starts(x0, A, problems), np.argsort(values)[::-1].tolist()

    def solve(number: int, problem: L1Problem, solver: Solver) -> dict[int, dict[str, Any]]:
        start, reports = starts[number], {}
        for index in order:
            run = Run(solver, stop, tol, max_iter, continuation, callback)
            answer = run.solve(problem, values[index], start)
            reports[index] = run.report(problem, answer, debias)
            start, problem.matvecs = answer.state.x, 0
        return reports

    paths = _for_each(solve, problems, method, min(values), callback, precondition)
    return [conclude(**_merge([path[index] for path in paths])) for index in range(len(values))]


def _for_each(
    solve: Callable[..., Any],
    problems: list[L1Problem],
    method: Any,
    mu: float | None,
    callback: Any,
    precondition: bool,
) -> list[Any]:
    """Solve each right-hand side. One by one, they share a solver and its gathered columns."""
    if method == "auto" and callback is None and not precondition and batches.pays(problems):
        return batches.solve_all(lambda k, one: solve(k, one, as_solver(method, one, mu)), problems)
    solver = as_solver(method, problems[0], mu, precondition)
    return [solve(number, problem, solver) for number, problem in enumerate(problems)]


def _merge(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """One report for all right-hand sides; the worst speaks for them."""
    if len(reports) == 1:
        return reports[0]
    merged = dict(max(reports, key=lambda r: (r["reason"] is not Reason.CONVERGED, r["gap"])))
    intercept = [] if merged["intercept"] is None else ["intercept"]
    for name in ("x", "fun", "mu", "gap", *intercept):
        merged[name] = np.stack([report[name] for report in reports], axis=-1)
    for name in ("nfev", "matvecs"):
        merged[name] = sum(report[name] for report in reports)
    return merged
