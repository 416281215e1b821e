"""`root`: solving a user's own F(x) = 0."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, Default, as_array, as_choice, as_count, as_number
from csrecover._warnings import warn
from csrecover.monotone.methods import METHODS, as_method
from csrecover.monotone.sets import as_projection
from csrecover.result import Callback, Reason, Result, as_history, asks_to_stop, conclude

if TYPE_CHECKING:  # these load numba, which only a solve should pay for
    from csrecover.monotone.loop import Equation, Point, Projection

_AT_REST = 50  # iterations with the very same figures, after which a solve has stalled
_TOL = Default(1e-6)
_SMALL = 1e-3  # a first ‖F‖ under this leaves the default tol little to ask for
_RELATIVE = 1e-4  # share of the first ‖F‖, or of ‖x‖, within which x is a root in any units


def root(
    F: Callable[[Array], ArrayLike],
    x0: ArrayLike,
    *,
    method: Any = "auto",
    constraint: Any = None,
    tol: float = _TOL,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Solve the monotone equation F(x) = 0, with x in a convex set, without derivatives.

    F is monotone if (F(x) − F(y))ᵀ(x − y) ≥ 0 for all x and y, as the gradient of a convex function
    is. It must be continuous, and need not be smooth. All the methods rest on the hyperplane
    projection of Solodov and Svaiter [1]_.

    Parameters
    ----------
    F : callable
        ``F(x)`` returns real numbers of x's shape. It may be called outside the set, and may give
        NaN or infinity there.
    x0 : array_like
        The starting point, of any shape.
    method : str or Method, default "auto"
        ``"auto"`` takes secant steps and Newton–Krylov steps by LGMRES [2]_, with the projection
        as a safeguard, and usually needs the fewest evaluations. The published methods are
        ``"sg"``, ``"sgcs"``, ``"msg"``, ``"msg-v"`` and ``"hsg-v"`` [3]_, ``"hddm"``, ``"dddm"``
        and ``"ddpm"`` [4]_, and ``"scalcg"`` [5]_. An object such as ``HDDM(t=1.5)`` sets a
        method's constants, and your own subclass of ``Method`` works too.
    constraint : set or callable, optional
        One of ``csrecover.sets``, or a function that projects onto a closed convex set.
    tol : float, default 1e-6
        The solve succeeds at a feasible x with ‖F(x)‖ ≤ tol. It is in the units of F. The
        default cannot know those, so a ‖F(x0)‖ under 1e-3 is lowered to 1e-4 of itself, unless x0
        is a root to that relative accuracy already.
    max_iter : int, default 10000
        The most updates of x.
    callback : callable, optional
        Called as ``callback(x)`` after each update. It may raise ``StopIteration`` to end.

    Returns
    -------
    Result
        ``x`` is the best feasible point met, and ``fun`` is F there. ``history`` has the fields
        ``residual``, which is ‖F‖, and ``prediction`` and ``correction``, the distances from x to
        the trial point and from there to the next x.

    Raises
    ------
    InputError
        If x0 is not finite, the method is unknown, or F or the constraint gives the wrong shape.

    Warns
    -----
    ConvergenceWarning
        If no feasible point within `tol` was found. The result's ``reason`` says why.
    UserWarning
        If the default `tol` was met, but F is so small throughout that this says little.

    References
    ----------
    .. [1] M. V. Solodov and B. F. Svaiter, "A globally convergent inexact Newton method for
       systems of monotone equations", 1999.
    .. [2] A. H. Baker, E. R. Jessup and T. Manteuffel, "A technique for accelerating the
       convergence of restarted GMRES", 2005.
    .. [3] Yu, Niu, Ma and Song, "An adaptive prediction-correction method for solving
       large-scale nonlinear systems of monotone equations with applications", 2013.
    .. [4] A. S. Halilu, A. Majumder, M. Y. Waziri, A. M. Awwal and K. Ahmed, "On solving double
       direction methods for convex constrained monotone nonlinear equations with image
       restoration", 2021.
    .. [5] S. Wang and H. Guan, "A scaled conjugate gradient method for solving monotone
       nonlinear equations with convex constraints", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.root(lambda x: np.exp(x) - 2, np.ones(3), constraint=cs.sets.NonNegative()).x.round(4)
    array([0.6931, 0.6931, 0.6931])
    """
    from csrecover.monotone.accelerated import accelerate
    from csrecover.monotone.function import Function
    from csrecover.monotone.loop import iterate

    start = as_array(x0, "x0")
    is_auto = isinstance(method, str) and as_choice(method, "method", ["auto", *METHODS]) == "auto"
    has_own_tol = not isinstance(tol, Default)
    method, tol = None if is_auto else as_method(method), as_number(tol, "tol")
    max_iter = as_count(max_iter, "max_iter", least=0)
    project = as_projection(constraint, start.shape)
    equation = Function(F, start.shape)
    point = equation.new_point(project(start.ravel()) if is_auto and project else start.flatten())
    equation.evaluate(point)
    best = _first_feasible(equation, point, project, tol, is_projected=is_auto)
    goal = tol
    if not has_own_tol and point.norm < _SMALL and not _is_near_root(equation, point):
        goal = _RELATIVE * point.norm
    if is_auto:
        steps: Iterator[Any] = accelerate(equation, point, project, goal)
    else:
        steps = iterate(equation, method, point, project, goal)
    reason, rows = _follow(steps, point, best, goal, max_iter, callback, start.shape)
    if np.isnan(best.norm) and reason is not Reason.NOT_FINITE:
        equation.evaluate(best)
    if goal < best.norm <= tol and not _is_near_root(equation, best):
        warn(
            f"|F| = {best.norm:.3g} is within the default tol = {tol:g}, but it was only "
            f"{rows[0][0]:.3g} at x0, so x may be far from the root; "
            "give a tol in the units of F, or rescale F and x to be near 1",
            stacklevel=2,
        )
    return conclude(
        Reason.CONVERGED if best.norm <= tol else reason or Reason.MAX_ITER,
        f"|F| = {best.norm:.3g}, tol = {tol:g}",
        x=best.x.reshape(start.shape),
        fun=best.f.reshape(start.shape),
        nit=len(rows) - 1,
        nfev=equation.evaluations,
        history=as_history(rows, "residual", "prediction", "correction"),
    )


def _is_near_root(equation: "Equation", point: "Point") -> bool:
    """Whether a slight move of x changes F by more than F's own size. That has no units."""
    if not point.norm:
        return True
    move = _RELATIVE * np.linalg.norm(point.x) * (point.f / point.norm)
    equation.evaluate(nearby := equation.new_point(point.x - move))
    return bool(np.linalg.norm(nearby.f - point.f) >= point.norm)


def _first_feasible(
    equation: "Equation", point: "Point", project: "Projection", tol: float, is_projected: bool
) -> "Point":
    """A copy of the start within the set. Its F is left unknown if it would cost an evaluation.

    As in the papers, the search sets out from `point` even if it lies outside the set. It is moved
    inside only if no search could start from it, as at a root or where F is not finite.
    """
    best = equation.new_point(np.array(point.x if project is None else project(point.x)))
    if is_projected or np.array_equal(best.x, point.x):
        _copy(point, best)
    elif not tol < point.norm < np.inf:
        point.x[:] = best.x
        equation.evaluate(point)
        _copy(point, best)
    return best


def _follow(
    steps: Iterator[Any],
    point: "Point",
    best: "Point",
    tol: float,
    max_iter: int,
    callback: Callback | None,
    shape: tuple[int, ...],
) -> tuple[Reason | None, list[tuple[float, float, float]]]:
    """Take steps from `point`, updating `best`. It returns what cut them short, and the history."""
    from csrecover.monotone.function import distance

    rows = [(point.norm, 0.0, 0.0)]
    reason = None if np.isfinite(point.norm) else Reason.NOT_FINITE
    while reason is None and not best.norm <= tol and len(rows) <= max_iter:
        try:
            point, step = next(steps)
        except StopIteration as ending:
            return ending.value, rows
        rows.append((point.norm, distance(step.start, step.trial), distance(step.trial, step.end)))
        if not point.norm >= best.norm:
            _copy(point, best)
        repeats = len(rows) > _AT_REST and rows[-1] == rows[-2] == rows[-_AT_REST]
        if asks_to_stop(callback, point.x.reshape(shape)):
            reason = Reason.CALLBACK
        elif repeats and np.array_equal(step.start, step.end):
            reason = Reason.STALLED
    return reason, rows


def _copy(source: "Point", target: "Point") -> None:
    target.x[:], target.f[:], target.norm = source.x, source.f, source.norm
