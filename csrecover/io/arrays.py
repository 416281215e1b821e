"""Matrices and vectors, to and from .npy, .npz, .mat, .mtx, CSV and text."""

import codecs
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.text import read_table
from csrecover.io.guards import check_size, reading
from csrecover.io.names import split_variable

TEXT_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
TABLE_SUFFIXES = (".mtx", *TEXT_DELIMITERS)
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", *TABLE_SUFFIXES)

_MATLAB_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAT_ARRAY, _MAT_COMPRESSED = 14, 15
_MAT_ELEMENTS = {*range(1, 19)} - {8, 10, 11}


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
                    values = _read_npy(file, path.stat().st_size)
            case ".npz":
                values = _read_npz(path, choose)
            case ".mat":
                values = _read_mat(path, choose)
            case ".mtx":
                values = _read_mtx(path)
            case _:
                values = read_table(path)
        if values.dtype.kind not in "biufc":
            raise InputError(f"it holds {values.dtype}, not numbers")
        if 0 in values.shape:
            raise InputError(f"the array is empty (shape {values.shape})")
        if hasattr(values, "check_format"):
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


def check_array_suffix(path: Path) -> None:
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(ARRAY_SUFFIXES)}")


def write_array(path: Path, x: Array) -> None:
    """Write x in the format of the path's extension, losing no digit. Variables are named x."""
    from scipy import io

    check_array_suffix(path)
    suffix = path.suffix.lower()
    if x.ndim > 2 and suffix in TABLE_SUFFIXES:
        raise InputError(f"{path}: a table cannot hold shape {x.shape}; use .npy, .npz or .mat")
    with replacing(path) as temporary, temporary.open("wb") as file:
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


Chooser = Callable[[Mapping[str, tuple[int, ...]]], str]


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


def _read_npz(path: Path, choose: Chooser) -> Any:
    from scipy import sparse

    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        headers = {}
        for name, member in members.items():
            with archive.open(member) as file:
                headers[name] = _npy_header(file)
        if {"format", "shape", "data"} <= members.keys():  # from scipy.sparse.save_npz
            for shape, dtype in headers.values():
                check_size(shape, dtype.itemsize)
            return _compressed(sparse.load_npz(path))
        member = members[choose({name: shape for name, (shape, _) in headers.items()})]
        with archive.open(member) as file:
            return _read_npy(file, member.file_size)


def _compressed(matrix: Any) -> Any:
    check_size((max(matrix.shape),), 8)
    return matrix if matrix.format in ("csr", "csc") else matrix.tocsc()


def _read_mat(path: Path, choose: Chooser) -> Any:
    from scipy import io

    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"#"):
        raise InputError("it is in Octave's text format; save it with `save -v7`")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _read_hdf5_mat(path, choose)
    found = {name: (shape, kind) for name, shape, kind in io.whosmat(path) if kind in _MATLAB_BYTES}
    name = choose({name: shape for name, (shape, _) in found.items()})
    check_size(found[name][0], _MATLAB_BYTES[found[name][1]])
    if start[126:] in (b"IM", b"MI"):
        _check_mat_tags(memoryview(path.read_bytes())[128:], "<" if start[126:] == b"IM" else ">")
    return io.loadmat(path, variable_names=[name])[name]


def _check_mat_tags(data: memoryview, order: str, inside: bool = False) -> None:
    """Walk the elements of a version 5 file, since SciPy crashes on a damaged one."""
    kinds: list[int] = []
    flags = 0
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if inside and kind >> 16:  # a small element, packed into its tag
            kind, size = kind & 0xFFFF, 0
        if kind not in _MAT_ELEMENTS or size > len(data) - 8:
            raise InputError("it is truncated or damaged")
        body = data[8 : 8 + size]
        if kind == _MAT_ARRAY:
            _check_mat_tags(body, order, inside=True)
        elif kind == _MAT_COMPRESSED:  # unpacked in pieces, only to test its checksum
            stream = zlib.decompressobj()
            for start in range(0, size, 2**16):
                stream.decompress(body[start : start + 2**16])
        elif inside and not kinds:
            (flags,) = struct.unpack_from(f"{order}I", body)
        kinds.append(kind)
        data = data[8 + size + (-size % 8 if inside else 0) :]
    if 5 <= flags & 0xFF <= 15:  # numbers: flags, shape, name, [indices,] real, [imaginary]
        parts = 4 + 2 * (flags & 0xFF == 5) + bool(flags & 0x800)
        if len(kinds) != parts or {_MAT_ARRAY, _MAT_COMPRESSED} & {*kinds}:
            raise InputError("it is truncated or damaged")


def _read_hdf5_mat(path: Path, choose: Chooser) -> Any:
    from scipy import sparse

    h5py = require("h5py", "mat", "a MATLAB v7.3 file")

    def load(dataset: Any) -> Array:
        check_size(dataset.shape, dataset.dtype.itemsize)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(path, "r") as file:
        shapes = {}
        for name, item in file.items():
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
                kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
                if kind in _MATLAB_BYTES:
                    shapes[name] = item.shape[::-1]
        name = choose(shapes)
        item = file[name]
        if isinstance(item, h5py.Dataset):
            return load(item).T  # MATLAB stores columns first
        if "data" not in item:
            return sparse.csc_array(shapes[name])
        parts = load(item["data"]), load(item["ir"]).astype(int), load(item["jc"]).astype(int)
        return sparse.csc_array(parts, shape=shapes[name])


def _read_mtx(path: Path) -> Any:
    from scipy import io

    # SciPy's parser crashes on a NUL, and on some last lines that have no end.
    text = path.read_bytes().removeprefix(codecs.BOM_UTF8) + b"\n"
    if b"\0" in text:
        raise InputError("it is not plain text; save it as ASCII or UTF-8")
    rows, columns, entries, layout, _, symmetry = io.mminfo(BytesIO(text))
    if symmetry != "general" and rows != columns:
        raise InputError(f"it declares a {symmetry} matrix of shape {(rows, columns)}")
    check_size((rows, columns) if layout == "array" else (entries,), 8)
    if entries > len(text) * (1 if symmetry == "general" else 2):
        raise InputError(f"it is truncated: too short for the {entries} entries it declares")
    if not rows or not columns:
        raise InputError(f"the array is empty (shape {(rows, columns)})")
    values = io.mmread(BytesIO(text))
    return values if layout == "array" else _compressed(values)
