"""Matrices and vectors, to and from .npy, .npz, .mat, .mtx, .cfl, CSV and text."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.cfl import read_cfl, write_cfl
from csrecover.io.formats.market import read_market
from csrecover.io.formats.matlab import read_mat
from csrecover.io.formats.npy import read_npy, read_npz
from csrecover.io.formats.text import read_table
from csrecover.io.guards import check_size, reading
from csrecover.io.names import split_variable

TEXT_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
TABLE_SUFFIXES = (".mtx", *TEXT_DELIMITERS)
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".cfl", *TABLE_SUFFIXES)


def read_array(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Any:
    """The dense array or SciPy sparse matrix in a file.

    From a file of several variables this takes the one named as in `data.mat:A`, or else the one
    whose name is in `prefer`.
    """
    path, variable = split_variable(name)

    def choose(shapes: Mapping[str, tuple[int, ...]]) -> str:
        return _choose(shapes, variable, prefer, path)

    with reading(path):
        match path.suffix.lower():
            case ".npy":
                with path.open("rb") as file:
                    values = read_npy(file, path.stat().st_size)
            case ".npz":
                values = read_npz(path, choose)
            case ".mat":
                values = read_mat(path, choose)
            case ".mtx":
                values = read_market(path)
            case ".cfl":
                values = read_cfl(path)
            case _:
                values = read_table(path)
        if values.dtype.kind not in "biufc":
            raise InputError(f"it holds {values.dtype}, not numbers")
        if 0 in values.shape:
            raise InputError(f"the array is empty (shape {values.shape})")
        if not isinstance(values, np.ndarray):
            check_size((max(values.shape),), 8)
            values = values if values.format in ("csr", "csc") else values.tocsc()
            values.check_format()  # an index out of range would otherwise read stray memory
    return values


def read_dense(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Array:
    """As `read_array`, for callers that have no use for a sparse matrix."""
    values = read_array(name, prefer=prefer)
    if isinstance(values, np.ndarray):
        return values
    with reading(split_variable(name)[0]):
        check_size(values.shape, values.dtype.itemsize)
        return values.toarray()


def is_vector(name: str | Path, values: Array) -> bool:
    """Whether this is one row or column, from an array file that cannot say which was meant."""
    suffix = split_variable(name)[0].suffix.lower()
    is_vague = suffix in ARRAY_SUFFIXES and suffix not in (".npy", ".npz")
    return is_vague and values.ndim == 2 and 1 in values.shape


def check_array_suffix(path: Path) -> None:
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(ARRAY_SUFFIXES)}")


def write_array(path: Path, x: Array) -> None:
    """Write x in the format of the path's extension, whole but for .cfl. Variables are named x."""
    from scipy import io

    check_array_suffix(path)
    suffix = path.suffix.lower()
    if suffix == ".cfl":
        write_cfl(path, x)
        return
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, x)
        elif suffix == ".npz":
            np.savez(file, x=x)
        elif suffix == ".mat":
            io.savemat(file, {"x": x}, oned_as="column")
        elif suffix == ".mtx":
            io.mmwrite(file, x.reshape(len(x), -1), symmetry="general")
        else:
            for row in x.reshape(len(x), -1).tolist():
                cells = (repr(value).strip("()") for value in row)
                file.write(f"{TEXT_DELIMITERS[suffix].join(cells)}\n".encode())


def _choose(
    shapes: Mapping[str, tuple[int, ...]], variable: str | None, prefer: tuple[str, ...], path: Path
) -> str:
    if not shapes:
        raise InputError("it holds no array of numbers")
    if variable and variable in shapes:
        return variable
    if variable is None:
        usual = [name for name in shapes if name.lower() in prefer]
        for names in (usual, [name for name in shapes if math.prod(shapes[name]) > 1], [*shapes]):
            if len(names) == 1:
                return names[0]
    listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    lack = f"no array named {variable!r}, only" if variable is not None else "several arrays:"
    raise InputError(f"it holds {lack} {listing}; name one, as in {path.name}:{next(iter(shapes))}")
