"""Convex sets with exact projections. Calling a set projects a point onto it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_limits, as_number
from csrecover.errors import InputError

__all__ = ["Ball", "Box", "CappedSum", "NonNegative"]


class _Set:
    def project(self, x: ArrayLike) -> Array:
        """The nearest point of the set."""
        raise NotImplementedError

    def __call__(self, x: ArrayLike) -> Array:
        return self.project(x)


class Box(_Set):
    """lower ≤ x ≤ upper. Each limit is a number, an array or None.

    >>> Box(0, 1).project([-1, 0.5, 2])
    array([0. , 0.5, 1. ])
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower, self.upper = as_limits((lower, upper), "Box")

    def project(self, x: ArrayLike) -> Array:
        return np.clip(x, self.lower, self.upper)


class NonNegative(Box):
    """x ≥ 0."""

    def __init__(self) -> None:
        super().__init__(0, None)


class CappedSum(_Set):
    """Σx ≤ total and x ≥ lower."""

    def __init__(self, total: float, lower: ArrayLike = 0) -> None:
        self.total, self.lower = float(as_array(total, "total")), as_array(lower, "lower")

    def project(self, x: ArrayLike) -> Array:
        x = np.maximum(x, self.lower)
        if not x.sum() > self.total:
            return x
        room = self.total - np.broadcast_to(self.lower, x.shape).sum()
        if room < 0:
            raise InputError(f"CappedSum is empty: the lower limits add up to over {self.total}")
        # Lower all entries by one shift; those that reach their limit stay there.
        excess = np.sort(x - self.lower, axis=None)[::-1]
        shift = np.max((np.cumsum(excess) - room) / np.arange(1, x.size + 1))
        return np.maximum(x - shift, self.lower)


class Ball(_Set):
    """‖x − center‖ ≤ radius."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0) -> None:
        self.radius, self.center = as_number(radius, "radius"), as_array(center, "center")

    def project(self, x: ArrayLike) -> Array:
        offset = np.subtract(x, self.center)
        length = np.linalg.norm(offset)
        if length <= self.radius:
            return np.array(x, dtype=float)
        return self.center + offset * (self.radius / length)


def as_projection(
    constraint: Any, shape: tuple[int, ...], name: str = "constraint"
) -> Callable[[Array], Array] | None:
    """A set or a user's map on arrays of `shape`, as a function of flat vectors."""
    if constraint is None:
        return None
    project = getattr(constraint, "project", constraint)
    if not callable(project):
        raise InputError(f"{name} must be a set or a projection function, found {constraint!r}")

    def flat(x: Array) -> Array:
        try:
            return np.asarray(project(x.reshape(shape).copy()), dtype=float).reshape(x.size)
        except ValueError as error:
            raise InputError(f"{name} does not fit points of shape {shape}: {error}") from error

    return flat
