"""What the user says of a file's axes and slices, by `--axes` and `--slices`."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.metadata import Stack

COMPLEX = "complex"  # an axis of the real and the imaginary part
_LETTERS = {"time": "T", "depth": "Z", "channel": "C", "row": "Y", "column": "X", "colour": "S"}
_SYNONYMS = (
    ("time", "frame", "t"),
    ("depth", "slice", "z"),
    ("coil", "channel", "c"),
    ("row", "line", "y", "slice"),
    ("column", "col", "readout", "detector", "x"),
    ("colour", "color", "rgb", "s"),
    ("view", "angle", "theta", "projection"),
    ("sample", "spoke", "interleave", "readout"),
    ("partition", "kz"),
)


def named_axes(
    text: str, shape: Sequence[int], known: Sequence[str], needed: Sequence[str]
) -> list[str]:
    """One of the `known` names for each axis. Only "sample" may be given twice."""
    words = re.split(r"[,: ]+", text.lower().strip())
    if len(words) == 1 and len(words[0]) == len(shape):  # letters, as in TZYX
        words = list(words[0])
    names = [_known_as(word, known) for word in words]
    single = [name for name in names if name != "sample"]
    if (
        len(names) != len(shape)
        or len({*single}) < len(single)
        or "" in names
        or {*needed} - {*names}
    ):
        raise InputError(
            f"--axes must name each axis of shape {tuple(shape)} once, among {', '.join(known)}, "
            f"and include {' and '.join(needed)}; found {text!r}"
        )
    if COMPLEX in names and shape[names.index(COMPLEX)] != 2:
        raise InputError(f"--axes calls an axis of shape {tuple(shape)} complex that is not 2 long")
    return names


def _known_as(word: str, known: Sequence[str]) -> str:
    for form in (word, word.removesuffix("s")):
        for name in (form, *(name for kin in _SYNONYMS if form in kin for name in kin)):
            if name in known:
                return name
    return ""


def as_complex(values: Array, axis: int = -1) -> Array:
    """From real and imaginary parts along an axis."""
    return values.take(0, axis) + np.complex64(1j) * values.take(1, axis)


def has_parts(values: Array) -> bool:
    """Whether the last axis could hold real and imaginary parts."""
    return values.dtype.kind in "iuf" and values.shape[-1:] == (2,)


def with_axes(stack: Stack, text: str) -> Stack:
    """With the axes that the user names, in place of those that were stated or assumed."""
    names = named_axes(text, stack.values.shape, [*_LETTERS, COMPLEX], ["row", "column"])
    values = stack.values
    if COMPLEX in names:
        values = as_complex(np.asarray(values), names.index(COMPLEX))
    axes = "".join(_LETTERS[name] for name in names if name != COMPLEX)
    if axes == stack.axes:
        return stack
    voxel = {axis: step for axis, step in stack.voxel.items() if axis in axes}
    units = {axis: unit for axis, unit in stack.units.items() if axis in axes}
    channels = stack.channels if axes.find("C") == stack.axes.find("C") else ()
    own = {"voxel": voxel, "units": units, "channels": channels, "picture": None, "tiff": {}}
    return dataclasses.replace(stack, values=values, axes=axes, axis_names=(), **own)  # type: ignore


def picked(text: str | None, count: int) -> list[int] | None:
    """The slices that `--slices` names among `count`, in rising order. None is all of them."""
    if text is None:
        return None
    numbers: set[int] = set()
    try:
        for part in text.split(","):
            if ":" in part:
                span = slice(*(int(end) if end.strip() else None for end in part.split(":")))
                if not range(count)[span]:
                    raise ValueError
                numbers.update(range(count)[span])
            else:
                numbers.add(range(count)[int(part)])
    except (ValueError, TypeError, IndexError):
        raise InputError(
            f"--slices takes numbers from 0 to {count - 1}, such as {count // 2}, 0:{count} or "
            f"0:{count}:10, with commas between; found {text!r}"
        ) from None
    return sorted(numbers)
