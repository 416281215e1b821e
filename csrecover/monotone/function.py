"""A user's F as an equation for the loop."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.monotone import _kernels
from csrecover.monotone.loop import Equation, Point


class Function(Equation):
    """F on arrays of `shape`, as a map of flat vectors whose output is checked."""

    def __init__(self, F: Callable[[Array], Any], shape: tuple[int, ...]) -> None:
        if not callable(F):
            raise InputError(f"F must be a function of x, found {type(F).__name__}")
        self.F, self.shape = F, shape

    def evaluate(self, point: Point) -> None:
        self.evaluations += 1
        # Copies both ways, since F may write to its argument or reuse its output. Trial points
        # often overflow or leave F's domain; the line search deals with that.
        with np.errstate(all="ignore"):
            value = self.F(point.x.reshape(self.shape).copy())
        value = np.asarray(np.ma.filled(value * 1.0, np.nan) if np.ma.is_masked(value) else value)
        if value.size != point.x.size or value.dtype.kind not in "biuf":
            raise InputError(
                f"F must return real numbers of x0's shape {self.shape}, "
                f"found {value.dtype} of shape {value.shape}"
            )
        point.f[:], point.is_single = value.ravel(), value.dtype == np.float32
        point.norm = math.sqrt(_kernels.dot(point.f, point.f))

    def revisit(self, point: Point) -> None:
        # The papers count one evaluation an iteration even here, and nfev must be both their
        # count and the true one.
        self.evaluate(point)


def distance(a: Array, b: Array) -> float:
    """‖a − b‖, with no temporary array."""
    return math.sqrt(_kernels.secant(a, b, a, b, 0.0)[0])
