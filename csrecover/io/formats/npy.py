"""NumPy's .npy and .npz, and SciPy's sparse matrices in the latter."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Holds, Source, begins
from csrecover.io.guards import check_size
from csrecover.io.variables import Variable, Variables, lone


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    if file.read(1) == b"\x80":
        raise InputError("it is a pickle, which is never loaded; save the array with numpy.save")
    file.seek(0)
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _read_npy(file: IO[bytes], size: int) -> Array:
    shape, dtype = _npy_header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain numbers")
    check_size(shape, dtype.itemsize)
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise InputError(f"it is truncated: {size} bytes cannot hold shape {shape} of {dtype}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _npy_variables(source: Source) -> Variables:
    with source.path.open("rb") as file:
        return lone(_read_npy(file, source.path.stat().st_size))


def _npz_variables(source: Source) -> Variables:
    from scipy import sparse

    path = source.path

    def load(member: zipfile.ZipInfo) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return _read_npy(file, member.file_size)

    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        headers = {}
        for name, member in members.items():
            with archive.open(member) as file:
                headers[name] = _npy_header(file)
    if {"format", "shape", "data"} <= members.keys():  # from scipy.sparse.save_npz
        for shape, dtype in headers.values():
            check_size(shape, dtype.itemsize)
        shape = tuple(load(members["shape"]).tolist())
        return {"": Variable(shape, partial(sparse.load_npz, path))}
    return {name: Variable(headers[name][0], partial(load, members[name])) for name in members}


def _write_npy(path: Path, x: Array) -> None:
    with replacing(path) as file:
        np.save(file, x)


def _write_npz(path: Path, x: Array) -> None:
    with replacing(path) as file:
        np.savez(file, x=x)


NPY = Format(
    "npy",
    (".npy",),
    signature=begins(rb"\x93NUMPY"),
    claims=(".npy",),
    variables=_npy_variables,
    write_array=_write_npy,
    holds=Holds.FLOATS | Holds.COMPLEX,
)
NPZ = Format(
    "npz",
    (".npz",),
    signature=begins(rb"PK\x03\x04.{26}[^\0]{1,200}\.npy"),
    claims=(".npz",),
    variables=_npz_variables,
    write_array=_write_npz,
    holds=Holds.FLOATS | Holds.COMPLEX,
)
