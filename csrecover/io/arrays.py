"""Matrices and vectors, from and to NumPy's, MATLAB's, BART's and other files of arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats.base import Source
from csrecover.io.formats.text import read_table
from csrecover.io.guards import check_size
from csrecover.io.names import split_variable
from csrecover.io.registry import ARRAY_SUFFIXES, format_for, format_of, opening
from csrecover.io.variables import Variables, chosen, lone


def array_format(path: Path) -> str | None:
    """The format's name in lower case. None for a file of another kind, such as a picture."""
    format = format_of(Source(path))
    return format.name.lower() if format.variables else None


def variables_of(source: Source) -> Variables:
    """The arrays in a file, which are yet to be read. One of no known format is taken for text."""
    format = format_of(source)
    if format.variables:
        return format.variables(source)
    if format.description:
        raise InputError(f"it is no file of arrays, but {format.description}")
    return lone(read_table(source.path))


def open_variable(source: Source, prefer: tuple[str, ...]) -> Any:
    """The one that the source names, or else the one whose name is in `prefer`."""
    variables = variables_of(source)
    return variables[chosen(variables, source.part, prefer, source.path)].open()


def read_array(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Any:
    """The dense array or SciPy sparse matrix in a file.

    From a file of several variables this takes the one named as in `data.mat:A`, or else the one
    whose name is in `prefer`.
    """
    with opening(name) as source:
        return loaded(open_variable(source, prefer))


def loaded(values: Any, axis: int = 0, picks: Sequence[int] | None = None) -> Any:
    """Numbers in memory: all of them, or those at `picks` along an axis, reading no others."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"it holds {values.dtype}, not numbers")
    if 0 in values.shape:
        raise InputError(f"the array is empty (shape {values.shape})")
    if hasattr(values, "tocsc"):
        check_size((max(values.shape),), 8)
        values = values if values.format in ("csr", "csc") else values.tocsc()
        values.check_format()  # an index out of range would otherwise read stray memory
        return values
    shape, index = list(values.shape), [slice(None)] * len(values.shape)
    if picks is not None:
        is_run = picks[-1] - picks[0] == len(picks) - 1
        shape[axis] = len(picks)
        index[axis] = slice(picks[0], picks[-1] + 1) if is_run else list(picks)  # type: ignore
    check_size(shape, values.dtype.itemsize)
    part = values[*index]
    return np.array(part) if isinstance(part, np.memmap) else np.asarray(part)


def read_dense(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Array:
    """As `read_array`, for callers that have no use for a sparse matrix."""
    with opening(name) as source:
        return dense(loaded(open_variable(source, prefer)))


def dense(values: Any) -> Array:
    if isinstance(values, np.ndarray):
        return values
    check_size(values.shape, values.dtype.itemsize)
    return values.toarray()


def is_vector(name: str | Path, values: Array) -> bool:
    """Whether this is one row or column, from an array file that cannot say which was meant."""
    return format_of(Source(split_variable(name)[0])).is_vector(values)


def write_array(path: Path, x: Array) -> None:
    """Write x in the format of the path's extension, whole but for .cfl. Variables are named x."""
    write = format_for(path, ARRAY_SUFFIXES).write_array
    assert write
    write(path, x)
