"""The design matrix as the solvers see it: float32, centred, with a ridge, or for many targets."""

import math
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.operators.base import Operator, as_operator, resolution, solves_exactly


def as_design(A: Any) -> Operator:
    """A as an operator. Its entries are not checked here, and a float32 array is not copied."""
    is_single = type(A) is np.ndarray and A.dtype == np.float32 and A.ndim == 2 and A.size > 0
    return _Single(A) if is_single and A.flags.forc else as_operator(A, check_finite=False)


class _Single(Operator):
    """A float32 matrix that is not copied. Sums are in double precision, so a gap is true."""

    def __init__(self, matrix: Array) -> None:
        from csrecover.sparse._vectors import combine, dots

        super().__init__(matrix.shape[1], matrix.shape[0])
        self.matrix = matrix
        by_rows = matrix.flags.c_contiguous
        self._lines = matrix if by_rows else matrix.T
        self._loops = (dots, combine) if by_rows else (combine, dots)

    def _forward(self, x: Array) -> Array:
        return self._loops[0](self._lines, np.ascontiguousarray(x))

    def _adjoint(self, y: Array) -> Array:
        return self._loops[1](self._lines, np.ascontiguousarray(y))


class Extended(Operator):
    """A with its columns centred, stacked above √l2·I, and applied to each of x's columns.

    So an intercept and an l2 term become part of plain least squares, with its duality gap.
    `targets` is the number of right-hand sides that are solved jointly.
    """

    def __init__(self, inner: Operator, centred: bool, l2: float, targets: int) -> None:
        m, n = inner.shape
        in_shape = inner.in_shape if targets == 1 else (*inner.in_shape, targets)
        super().__init__(in_shape, (m + n * (l2 > 0)) * targets, inner.dtype)
        self.inner, self.centred, self.l2, self.targets = inner, centred, l2, targets
        self.matrix, self.real_input = inner.matrix, inner.real_input

    def extend(self, values: Array, x: Array) -> Array:
        """Values with a column a target, as the flat vector that goes with x."""
        values = values - values.mean(axis=0) if self.centred else values
        return np.r_[values.ravel(), math.sqrt(self.l2) * x.ravel()] if self.l2 else values.ravel()

    def _forward(self, x: Array) -> Array:
        return self.extend(products(self.inner, x.reshape(-1, self.targets)), x)

    def _adjoint(self, y: Array) -> Array:
        top, tail = np.split(y.reshape(-1, self.targets), [self.inner.shape[0]])
        x = products(self.inner, top - top.mean(axis=0) if self.centred else top, adjoint=True)
        return (x + math.sqrt(self.l2) * tail if self.l2 else x).reshape(self.in_shape)

    def _solve_damped(self, y: Array, damping: float) -> Array:
        """The ridge's rows add to the damping, and move the point that it pulls towards."""
        top, tail = np.split(y.reshape(-1, self.targets), [self.inner.shape[0]])
        damping, centre = damping + self.l2, 0.0
        if self.l2:
            centre = math.sqrt(self.l2) / damping * tail
            top = top - products(self.inner, centre)

        def solve(columns: Array) -> Array:
            return np.stack([self.inner.solve_damped(one, damping).ravel() for one in columns.T], 1)

        x = solve(top)
        if self.centred:  # the intercept is the one that leaves residuals of mean zero
            ones = np.ones((len(top), 1), top.dtype)
            flat = solve(ones)
            left = (top - products(self.inner, x)).mean(axis=0)
            x = x - flat * (left / (ones - products(self.inner, flat)).mean())
        return (centre + x).reshape(self.in_shape)

    def _damped_resolution(self, x: Array, damping: float) -> Array:
        if self.centred or self.targets > 1:
            return super()._damped_resolution(x, damping)
        resolved = resolution(self.inner, x, damping + self.l2)
        return resolved + self.l2 / (damping + self.l2) * (x - resolved)

    def _solves_exactly(self) -> bool:
        # A complex intercept beside a real x would be two unknowns, of which one is solved for.
        return solves_exactly(self.inner) and not (self.centred and self.real_input)


def products(A: Operator, columns: Array, adjoint: bool = False) -> Array:
    """A or Aᴴ on each column, in one pass if A is stored."""
    if A.matrix is None or isinstance(A, _Single) or columns.shape[1] == 1:
        return np.stack([(A.rmatvec if adjoint else A.matvec)(one) for one in columns.T], axis=1)
    return (A.matrix.T @ columns.conj()).conj() if adjoint else A.matrix @ columns
