"""Maps whose fixed points are the constraints of `fssm`. The projections of `sets` serve too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.operators.adjoints import check_adjoint
from csrecover.operators.base import Operator, as_operator

Map = Callable[[Array], Array]


def landweber(B: Any, b: ArrayLike) -> Map:
    """Make the Landweber map, whose fixed points are the least-squares solutions of Bx = b.

    Parameters
    ----------
    B : array_like, sparse matrix or operator, shape (m, n)
        A real linear map.
    b : array_like, shape (m,)
        The right-hand side.

    Returns
    -------
    callable
        The map from x to x − Bᵀ(Bx − b)/‖B‖², for use as ``T`` or ``S`` in ``fssm``.

    Raises
    ------
    InputError
        If B is complex or has a wrong adjoint, or the shapes disagree.

    Examples
    --------
    >>> import numpy as np
    >>> from csrecover.fixedpoint import landweber
    >>> landweber([[1, 1]], [2])(np.zeros(2)).round(6)
    array([1., 1.])
    """
    B, target = as_real_operator(B, "B"), as_array(b, "b").ravel()
    if target.size != B.shape[0]:
        raise InputError(f"b has {target.size} values but B has shape {B.shape}; they must agree")
    square = B.norm_bound() ** 2 or 1.0
    return lambda x: x - B.rmatvec(B.matvec(x.ravel()) - target).reshape(x.shape) / square


def subgradient_projection(g: Callable[[Array], float], subgradient: Map) -> Map:
    """Make the subgradient projection, whose fixed points are the sublevel set g(x) ≤ 0.

    Parameters
    ----------
    g : callable
        A convex function. ``g(x)`` returns a number.
    subgradient : callable
        ``subgradient(x)`` returns a subgradient g′ of g at x.

    Returns
    -------
    callable
        The map from x to x − max(g(x), 0)·g′/‖g′‖², for use as ``T`` or ``S`` in ``fssm``. It
        raises ``InputError`` if it meets a minimum of g that is positive, since the set is then
        empty.

    Examples
    --------
    >>> import numpy as np
    >>> from csrecover.fixedpoint import subgradient_projection
    >>> towards_disc = subgradient_projection(lambda x: x @ x - 1, lambda x: 2 * x)
    >>> towards_disc(np.array([2.0, 0.0]))
    array([1.25, 0.  ])
    """

    def project(x: Array) -> Array:
        if (excess := g(x)) <= 0:
            return x
        slope = np.asarray(subgradient(x))
        if not slope.any():
            raise InputError("g is positive at its minimum, so the set g(x) <= 0 is empty")
        return x - excess / np.vdot(slope, slope) * slope

    return project


def as_real_operator(A: Any, name: str) -> Operator:
    """A real operator whose adjoint has been checked. `name` is what errors call it."""
    A = as_operator(A, name)
    if A.dtype.kind == "c":
        raise InputError(f"{name} must be real, found {A.dtype}")
    check_adjoint(A, name)
    return A
