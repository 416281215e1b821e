"""Which axes of an array of k-space hold its coils, its samples and its slices."""

import itertools
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.axes import COMPLEX, as_complex, has_parts, named_axes

_ORDER = ("slice", "frame", "coil", "partition", "row", "column", "sample")
_LEAST_EDGE = 16  # samples across k-space; a shorter axis is more likely of coils
_MOST_COILS = 128


class Arrangement(NamedTuple):
    """How the arrays that are stored like k-space are brought into the solver's order."""

    shape: tuple[int, ...]  # as stored, without an axis of real and imaginary parts
    order: tuple[int, ...]  # of the axes; any that is left out has length 1
    names: tuple[str, ...] = ()  # in that order, if the user gave them

    def __call__(self, values: Array) -> Array:
        dropped = [axis for axis in range(len(self.shape)) if axis not in self.order]
        values = values.transpose(*self.order, *dropped)
        return values.reshape(values.shape[: len(self.order)])

    def fits(self, values: Array) -> bool:
        sizes = zip(values.shape, self.shape, strict=False)
        return values.ndim == len(self.shape) and all(n in (1, m) for n, m in sizes)


def arranged(
    kspace: Array, text: str | None, samples: tuple[int, ...] | None, dynamic: bool
) -> tuple[Array, Arrangement]:
    """By `--axes`, or else in the only order that fits. `samples` is a trajectory's shape."""
    if text:
        known = (
            [name for name in _ORDER if name != "sample"]
            if samples is None
            else [*_ORDER[:3], "sample"]
        )
        needed = ["row", "column"] if samples is None else ["sample"]
        names = named_axes(text, kspace.shape, [*known, COMPLEX], needed)
        if COMPLEX in names:
            kspace = as_complex(kspace, names.index(COMPLEX))
            names.remove(COMPLEX)
        order = sorted(range(len(names)), key=lambda axis: _ORDER.index(names[axis]))
        how = Arrangement(kspace.shape, tuple(order), tuple(names[axis] for axis in order))
        return _with_coils(how(kspace), how.names), how
    if has_parts(kspace) and kspace.ndim > (2 if samples is None else len(samples)):
        kspace = as_complex(kspace)
    how = Arrangement(kspace.shape, _inferred(kspace.shape, samples, dynamic))
    return how(kspace), how


def _with_coils(kspace: Array, names: tuple[str, ...]) -> Array:
    """One coil gets an axis, or the slices would be taken for coils."""
    outer = sum(name in ("slice", "frame") for name in names)
    return kspace if "coil" in names else np.expand_dims(kspace, outer)


def _inferred(
    shape: tuple[int, ...], samples: tuple[int, ...] | None, dynamic: bool
) -> tuple[int, ...]:
    usual = tuple(range(len(shape)))
    count = 2 if samples is None else len(samples)

    def fits(order: tuple[int, ...]) -> bool:
        *outer, inner = (
            *(shape[axis] for axis in order[:-count]),
            [shape[a] for a in order[-count:]],
        )
        if samples is not None:
            return tuple(inner) == samples
        has_coils = len(outer) > dynamic
        return min(inner) >= _LEAST_EDGE and not (
            has_coils and outer[-1] > min(max(*inner), _MOST_COILS)
        )

    if len(shape) < count or fits(usual):
        return usual
    long = [axis for axis in usual if shape[axis] > 1]
    orders = [
        order for order in itertools.permutations(long[:6]) if len(order) >= count and fits(order)
    ]
    if samples is None:  # rows and columns keep their order, and are longer than the coils
        orders = [o for o in orders if o[-2] < o[-1] and _are_longest(shape, o)]
    elif in_order := [o for o in orders if [*o[-count:]] == sorted(o[-count:])]:
        orders = in_order
    if len(orders) > 1:
        example = "row,column,slice,coil" if samples is None else "sample,sample,coil,frame"
        raise InputError(
            f"its axes, of shape {shape}, could be in several orders; "
            f"name them, as in --axes {example}"
        )
    return orders[0] if orders else usual


def _are_longest(shape: tuple[int, ...], order: tuple[int, ...]) -> bool:
    return all(shape[axis] <= min(shape[order[-2]], shape[order[-1]]) for axis in order[:-2])
