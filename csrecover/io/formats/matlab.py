"""MATLAB's files, of versions 4 to 7.3."""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.guards import check_size
from csrecover.io.names import Chooser

_MATLAB_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAT_ARRAY, _MAT_COMPRESSED, _NUMERIC_CLASSES = 14, 15, range(5, 16)
_MAT_ELEMENTS = {*range(1, 19)} - {8, 10, 11}


def read_mat(path: Path, choose: Chooser) -> Any:
    from scipy import io

    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"#"):
        raise InputError("it is in Octave's text format; save it with `save -v7`")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _read_hdf5_mat(path, choose)
    source: Any = path
    if order := {b"IM": "<", b"MI": ">"}.get(start[126:]):
        data = memoryview(path.read_bytes())[128:]
        _check_mat_tags(data, order)
        source = BytesIO(b"".join([start, *_numeric_variables(data, order)]))
    listed = (entry for entry in io.whosmat(source) if not entry[0].startswith("__"))
    found = {name: (shape, kind) for name, shape, kind in listed if kind in _MATLAB_BYTES}
    name = choose({name: shape for name, (shape, _) in found.items()})
    check_size(found[name][0], _MATLAB_BYTES[found[name][1]])
    return io.loadmat(source, variable_names=[name])[name]


def _numeric_variables(data: memoryview, order: str) -> Iterator[memoryview]:
    """SciPy cannot list a file that holds a string, a table or another object."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        element, data = data[: 8 + size], data[8 + size :]
        head = (
            zlib.decompressobj().decompress(element[8:1024], 24)
            if kind == _MAT_COMPRESSED
            else element
        )
        if struct.unpack_from(f"{order}I", head, 16)[0] & 0xFF in _NUMERIC_CLASSES:
            yield element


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
    if flags & 0xFF in _NUMERIC_CLASSES:  # flags, shape, name, [indices,] real, [imaginary]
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
