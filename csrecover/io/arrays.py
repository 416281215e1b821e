"""Matrices and vectors, from and to NumPy's, MATLAB's, BART's and other files of arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.cfl import read_cfl, write_cfl
from csrecover.io.formats.hdf5 import hdf5_variables
from csrecover.io.formats.market import read_market
from csrecover.io.formats.matlab import mat_variables
from csrecover.io.formats.npy import npz_variables, read_npy
from csrecover.io.formats.text import read_table
from csrecover.io.guards import check_size, reading
from csrecover.io.names import split_variable
from csrecover.io.signatures import DESCRIPTIONS, format_of
from csrecover.io.variables import Variable, Variables, chosen

TEXT_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
TABLE_SUFFIXES = (".mtx", *TEXT_DELIMITERS)
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".cfl", *TABLE_SUFFIXES)
_BY_SUFFIX = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".cfl": "cfl", ".mtx": "market"}
_BY_SUFFIX |= dict.fromkeys(TEXT_DELIMITERS, "text") | dict.fromkeys((".h5", ".hdf5"), "hdf5")


def array_format(path: Path) -> str | None:
    """None for a file of another kind, such as a picture."""
    by_suffix = _BY_SUFFIX.get(Path(path.name.removesuffix(".gz")).suffix.lower())
    found = None if by_suffix == "cfl" else format_of(path)
    if found is None or (found, by_suffix) == ("hdf5", "mat"):
        return by_suffix
    return found if found in _BY_SUFFIX.values() else None


def variables_of(path: Path, name: str | None = None) -> Variables:
    """The arrays in a file, which are yet to be read. A lone one has an empty name."""
    match array_format(path):
        case "npz":
            return npz_variables(path)
        case "mat":
            return mat_variables(path, name)
        case "hdf5":
            return hdf5_variables(path, name)
        case "npy":
            with path.open("rb") as file:
                values = read_npy(file, path.stat().st_size)
        case "market":
            values = read_market(path)
        case "cfl":
            values = read_cfl(path)
        case None if found := format_of(path):
            raise InputError(f"it is no file of arrays, but {DESCRIPTIONS[found]}")
        case _:
            values = read_table(path)
    return {"": Variable(values.shape, lambda: values)}


def read_array(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Any:
    """The dense array or SciPy sparse matrix in a file.

    From a file of several variables this takes the one named as in `data.mat:A`, or else the one
    whose name is in `prefer`.
    """
    path, part = split_variable(name)
    with reading(path):
        variables = variables_of(path, part)
        return loaded(variables[chosen(variables, part, prefer, path)].open())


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
    values = read_array(name, prefer=prefer)
    if isinstance(values, np.ndarray):
        return values
    with reading(split_variable(name)[0]):
        check_size(values.shape, values.dtype.itemsize)
        return values.toarray()


def is_vector(name: str | Path, values: Array) -> bool:
    """Whether this is one row or column, from an array file that cannot say which was meant."""
    is_vague = array_format(split_variable(name)[0]) in ("mat", "cfl", "market", "text")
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
