"""MATLAB's files, of versions 4 to 7.3."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.formats.hdf5 import has_hdf5_signature, opened, text_of
from csrecover.io.guards import check_size
from csrecover.io.variables import Variable, Variables

_MATLAB_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAT_ARRAY, _MAT_COMPRESSED, _NUMERIC_CLASSES = 14, 15, range(5, 16)
_STRUCT_CLASS = 2
_DEEPEST = 16  # structs within structs; a damaged file may hold a circle
_MAT_ELEMENTS = {*range(1, 19)} - {8, 10, 11}


def _is_mat(source: Source) -> bool:
    """Octave saves HDF5 under this suffix without MATLAB's own header."""
    is_named = source.path.suffix.lower() == ".mat"
    has_header = source.head.startswith((b"MATLAB 5.", b"MATLAB 7."))
    return has_header or (is_named and has_hdf5_signature(source))


def _variables(source: Source) -> Variables:
    """With the fields of structs, as scan.raw, unless the source names a plain array."""
    from scipy import io

    path, name, start = source.path, source.part, source.head[:128]
    if start.startswith(b"#"):
        raise InputError("it is in Octave's text format; save it with `save -v7`")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return dict(_hdf5_variables(require("h5py", "mat", "a MATLAB v7.3 file").File(path, "r")))
    readable: Any = path
    structs: list[tuple[memoryview, int]] = []
    if order := {b"IM": "<", b"MI": ">"}.get(start[126:]):
        data = memoryview(path.read_bytes())[128:]
        _check_mat_tags(data, order)
        elements = [*_elements(data, order)]
        # SciPy cannot list a file that holds a string, a table or another object.
        arrays = (element for element, kind, _ in elements if kind in _NUMERIC_CLASSES)
        readable = BytesIO(b"".join([start, *arrays]))
        structs = [(element, size) for element, kind, size in elements if kind == _STRUCT_CLASS]

    def load(key: str, shape: tuple[int, ...], kind: str) -> Any:
        check_size(shape, _MATLAB_BYTES[kind])
        return io.loadmat(readable, variable_names=[key])[key]

    found = {
        key: Variable(shape, partial(load, key, shape, kind))
        for key, shape, kind in io.whosmat(readable)
        if kind in _MATLAB_BYTES and not key.startswith("__")
    }
    for element, size in structs if name not in found else ():
        check_size((size,), 1)
        for key, value in io.loadmat(BytesIO(start + element)).items():
            found |= {} if key.startswith("__") else dict(_fields(key, value))
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The arrays in a struct. The members of an array of structs are scan(1), scan(2) and so on."""
    if not hasattr(value, "dtype") or 0 in value.shape:
        return
    if value.dtype.kind in "biufc":
        yield name, Variable(value.shape, lambda: value)
    elif type(value) is np.ndarray:
        for number, member in enumerate(value.ravel("F"), 1):
            own = name + f"({number})" * (value.size > 1)
            for field in value.dtype.names or ():
                yield from _fields(f"{own}.{field}", member[field])


def _elements(data: memoryview, order: str) -> Iterator[tuple[memoryview, int, int]]:
    """Each variable as it is stored, its class, and its bytes when unpacked."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        element, data = data[: 8 + size], data[8 + size :]
        head = (
            zlib.decompressobj().decompress(element[8:1024], 24)
            if kind == _MAT_COMPRESSED
            else element
        )
        _, size, _, _, flags = struct.unpack_from(f"{order}5I", head)
        yield element, flags & 0xFF, size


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


def _hdf5_variables(group: Any, above: str = "") -> Iterator[tuple[str, Variable]]:
    for name, item in group.items():
        kind = text_of(item.attrs.get("MATLAB_class", "double"))
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            yield above + name, Variable(shape, partial(_sparse, item, shape))
        elif not hasattr(item, "shape"):
            if kind == "struct" and above.count(".") < _DEEPEST:
                yield from _hdf5_variables(item, f"{above}{name}.")
        elif kind in _MATLAB_BYTES and "MATLAB_empty" not in item.attrs and item.dtype != object:
            yield above + name, Variable(item.shape[::-1], partial(_dense, item))


def _dense(dataset: Any) -> Array:
    check_size(dataset.shape, dataset.dtype.itemsize)
    return opened(dataset)[()].T  # MATLAB stores columns first


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    if "data" not in group:
        return sparse.csc_array(shape)
    data, rows, starts = (_dense(group[part]) for part in ("data", "ir", "jc"))
    return sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape=shape)


def _write(path: Path, x: Array) -> None:
    from scipy import io

    with replacing(path) as file:
        io.savemat(file, {"x": x}, oned_as="column")


MAT = Format(
    "mat",
    (".mat",),
    signature=_is_mat,
    claims=(".mat",),
    variables=_variables,
    pads_vectors=True,
    write_array=_write,
    holds=Holds.FLOATS | Holds.COMPLEX,
    most_bytes=2**32 - 2**10,  # a 32-bit size, less the header
)
