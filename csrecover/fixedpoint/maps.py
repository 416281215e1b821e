"""Maps whose fixed points are the constraints of `fssm`. The projections of `sets` serve too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.operators.base import Operator, as_operator
from csrecover.operators.diagnostics import check_adjoint

Map = Callable[[Array], Array]


def landweber(B: Any, b: ArrayLike) -> Map:
    """x − Bᵀ(Bx − b)/‖B‖², which fixes the least-squares solutions of Bx = b.

    >>> landweber([[1, 1]], [2])(np.zeros(2)).round(6)
    array([1., 1.])
    """
    B, target = as_real_operator(B, "B"), as_array(b, "b").ravel()
    if target.size != B.shape[0]:
        raise InputError(f"b has {target.size} values but B has shape {B.shape}; they must agree")
    square = B.norm_bound() ** 2 or 1.0
    return lambda x: x - B.rmatvec(B.matvec(x.ravel()) - target).reshape(x.shape) / square


def subgradient_projection(g: Callable[[Array], float], subgradient: Map) -> Map:
    """A step towards {x: g(x) ≤ 0} for a convex g, which fixes exactly that set."""

    def project(x: Array) -> Array:
        if (excess := g(x)) <= 0:
            return x
        slope = np.asarray(subgradient(x))
        if not slope.any():
            raise InputError("g is positive at its minimum, so the set g(x) <= 0 is empty")
        return x - excess / np.vdot(slope, slope) * slope

    return project


def as_real_operator(A: Any, name: str) -> Operator:
    A = as_operator(A, name)
    if A.dtype.kind == "c":
        raise InputError(f"{name} must be real, found {A.dtype}")
    check_adjoint(A, name)
    return A
