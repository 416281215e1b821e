"""Checks that public functions run on their arguments. Inner code trusts what they return."""

import importlib
import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csrecover._missing import LARGEST, with_mask
from csrecover.errors import InputError

Array = NDArray[Any]
_MOST_COLOURS = 4  # as in RGBA; a longer last axis is taken for space


def as_array(value: Any, name: str, *, allow_complex: bool = False, finite: bool = True) -> Array:
    """A non-empty float64 or complex128 array. It may be the caller's own: never write to it.

    Masked values are refused, or become NaN if the array need not be `finite`.
    """
    try:
        value = with_mask(value)
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in ("biufc" if allow_complex else "biuf"):
        wanted = "numbers" if allow_complex else "real numbers"
        found = type(value).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{name} must hold {wanted}, found {found}")
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape}); it needs at least one value")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    if finite:
        refuse_masked(value, name)
        check_finite(array, name)
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def refuse_masked(value: Any, name: str) -> None:
    if np.ma.is_masked(value):
        where = tuple(np.argwhere(value.mask)[0].tolist())
        raise InputError(f"{name} is masked at index {where}; fill in or leave out what is missing")


def check_finite(array: Array, name: str) -> None:
    parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    if all(part.min() >= -LARGEST and part.max() <= LARGEST for part in parts):
        return
    where = tuple(int(i) for i in np.unravel_index(np.argmin(abs(array) <= LARGEST), array.shape))
    if np.isfinite(value := array[where]):
        raise InputError(f"{name} holds {value:g} at index {where}; the limit is {LARGEST:g}")
    found = "NaN" if np.isnan(value) else "infinity"
    raise InputError(f"{name} holds {found} at index {where}; only finite values are accepted")


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite float that is at least 0, or above 0 if `positive`."""
    try:
        number = math.nan if isinstance(value, str) or np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        raise InputError(
            f"{name} must be a finite number {'>' if positive else '>='} 0, found {value}"
        )
    if number > LARGEST:
        raise InputError(f"{name} must be at most {LARGEST:g}, found {value}")
    return number


class Default(float):
    """Tells a tolerance that was left alone from one that the caller gave."""


def as_count(value: Any, name: str, *, least: int = 1) -> int:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    try:
        if (count := operator.index(whole)) >= least:
            return count
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number >= {least}, found {value!r}")


def as_shape(value: Any, name: str) -> tuple[int, ...]:
    sizes = value if isinstance(value, Iterable) else (value,)
    return tuple(as_count(size, f"each size in {name}") for size in sizes)


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def channel_axis_of(
    shape: tuple[int, ...], given: int | None = None, ndim: int | None = None
) -> int | None:
    """The axis of the channels, counted from 0. This is the one rule that guesses it.

    Unless it is `given`, it is a third or later last axis that is no longer than RGBA. It must also
    be a spare one, if the number `ndim` of spatial axes is known.
    """
    if given is not None:
        spatial_axes(shape, given)
        return given % len(shape)
    is_spare = len(shape) >= 3 and ndim in (None, len(shape) - 1)
    return len(shape) - 1 if is_spare and shape[-1] <= _MOST_COLOURS else None


def spatial_axes(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    """Every axis of `shape` but the channels'."""
    axes = list(range(len(shape)))
    if channel_axis is not None:
        if len(shape) < 2 or channel_axis not in range(-len(shape), len(shape)):
            raise InputError(f"channel_axis {channel_axis!r} is not a spare axis of shape {shape}")
        del axes[channel_axis]
    return tuple(axes)


def as_limits(bounds: Any, name: str) -> tuple[Array, Array]:
    """(lower, upper) as arrays, with None as infinity."""
    try:
        lower, upper = bounds
        lower = as_array(-np.inf if lower is None else lower, name, finite=False)
        upper = as_array(np.inf if upper is None else upper, name, finite=False)
        if np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
            return lower, upper
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} must be (lower, upper), each a number, an array or None, "
        f"with lower <= upper; found {bounds!r}"
    )


def require(module: str, extra: str, purpose: str) -> Any:
    """The imported module, or an error that says which extra `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs an extra: run pip install '.[{extra}]' in csrecover's clone, "
            f"or pip install 'FILE.whl[{extra}]' on its wheel"
        ) from None
