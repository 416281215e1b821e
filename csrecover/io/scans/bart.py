"""The meaning of the sixteen axes of BART's arrays."""

import math

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats import cfl

COILS, SETS, FRAMES, SLICES = 3, 4, 10, 13  # the first three are space
_ROUNDING = 1e-3  # cycles by which a trajectory in single precision may pass the edge of k-space


def is_volume(values: Array) -> bool:
    return min(cfl.with_all_axes(values).shape[:3]) > 1


def space_of(values: Array, name: str) -> list[int]:
    values = cfl.with_all_axes(values)
    space = [axis for axis in range(3) if values.shape[axis] > 1]
    if len(space) != 2:
        raise InputError(
            f"{name}: its axes of space are {values.shape[:3]}, but a slice has two; "
            "for non-Cartesian samples, give --trajectory"
        )
    return space


def reordered(values: Array, name: str, axes: list[int]) -> Array:
    """With these of BART's axes, after one of slices or frames if it has such an axis."""
    values = cfl.with_all_axes(values)
    others = [axis for axis, size in enumerate(values.shape) if size > 1 and axis not in axes]
    if len(others) > 1 or min(others, default=SLICES) <= SETS:
        found = ", ".join(f"{values.shape[axis]} along axis {axis}" for axis in others)
        raise InputError(f"{name}: it has {found}; only one axis, after 4, may hold slices")
    order = others + axes
    values = np.moveaxis(values, order, range(len(order)))
    return values.reshape(values.shape[: len(order)])


def from_cycles(
    values: Array, name: str, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...]]:
    """BART's trajectory, (3, sample, spoke) in cycles per field of view, and the image's shape."""
    frames = cfl.with_all_axes(values).shape[FRAMES]
    is_plain = len(values) == 3 and values.size == frames * math.prod(values.shape[:3])
    if not is_plain or values.ndim < 2 or np.iscomplexobj(values) or values[2].any():
        raise InputError(
            f"{name}: a trajectory must be real, of shape (3, sample, spoke) with any frames along "
            f"axis {FRAMES}, and 0 along its third coordinate; found shape {values.shape}"
        )
    cycles = values.reshape(*np.atleast_3d(values).shape[:3], frames)[:2].swapaxes(0, 3)
    reach = np.nan_to_num(np.abs(cycles), posinf=0).max()
    shape = shape or (max(2 * math.ceil(reach - _ROUNDING), 2),) * 2
    return (cycles if frames > 1 else cycles[0]) / np.resize(shape, 2), shape
