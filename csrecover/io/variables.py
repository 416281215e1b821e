"""The arrays or series in a file that holds several, and which of them is meant."""

import math
import re
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from csrecover.errors import InputError
from csrecover.io.guards import warn_about

_LISTED = 12  # arrays that an error names, the largest first


class Variable(NamedTuple):
    shape: tuple[int, ...]
    open: Callable[[], Any]  # an array, a sparse matrix, or an HDF5 dataset that is yet to be read
    unit: str = ""


Variables = Mapping[str, Variable]  # by names such as A, scan.raw or entry/data


def lone(values: Any) -> Variables:
    """Of a file that holds one array, which has no name."""
    return {"": Variable(values.shape, lambda: values)}


def usual(variables: Variables, prefer: tuple[str, ...]) -> str | None:
    """The one whose name is in `prefer`, which may hold patterns such as sino*."""
    ends = {name: re.split(r"[./]", name.lower())[-1] for name in variables}
    tiers = (
        [name for name in ends if name.lower() in prefer],
        [name for name, end in ends.items() if end in prefer],
        [name for name, end in ends.items() if any(fnmatchcase(end, one) for one in prefer)],
    )
    return next((names[0] for names in tiers if len(names) == 1), None)


def chosen(variables: Variables, name: str | None, prefer: tuple[str, ...], path: Path) -> str:
    """The one named, or the usual one, or the only one. A struct's fields come last."""
    if not variables:
        raise InputError("it holds no array of numbers")
    if "" in variables:
        return ""
    if name and name in variables:
        return name
    sizes = {key: math.prod(one.shape) for key, one in variables.items()}
    if name is None:
        if found := usual(variables, prefer):
            return found
        arrays = [key for key in sizes if sizes[key] > 1]
        for names in ([key for key in arrays if "." not in key], arrays, [*sizes]):
            if len(names) == 1:
                return names[0]
    largest = sorted(sizes, key=lambda key: -sizes[key])[:_LISTED]
    listed = [key for key in variables if key in largest]
    listing = ", ".join(f"{key} {variables[key].shape}" for key in listed)
    listing += f" and {len(sizes) - len(listed)} more" * (len(sizes) > len(listed))
    lack = f"no array named {name!r}, only" if name is not None else "several arrays:"
    raise InputError(f"it holds {lack} {listing}; name one, as in {path.name}:{listed[0]}")


def series_number(path: Path, part: str | None, count: int) -> int:
    """The series that `part` names, as in cells.czi:1, or else the first, with a warning."""
    if not count:
        raise InputError("it holds no image")
    if part is None:
        if count > 1:
            warn_about(
                path, f"only the first of its {count} series is read; {path.name}:1 is the next"
            )
        return 0
    if not (part.isdecimal() and int(part) < count):
        raise InputError(f"it has no series {part}, only 0 to {count - 1}")
    return int(part)
