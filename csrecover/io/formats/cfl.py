"""BART's pair of files: sizes in NAME.hdr, and complex64 values in column order in NAME.cfl."""

import math
from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Holds
from csrecover.io.guards import check_size
from csrecover.io.variables import lone

AXES = 16  # that every array has in BART
_MOST_HEADER_BYTES = 2**20  # a true header has a few lines


def header_of(path: Path) -> Path:
    return path.with_suffix(".hdr")


def with_all_axes(values: Array) -> Array:
    return values.reshape(values.shape + (1,) * (AXES - values.ndim))


def read_cfl(path: Path) -> Array:
    """Without its last axes of length 1, and real if no value has an imaginary part."""
    shape = _read_shape(header_of(path))
    check_size(shape, 8)
    if (size := path.stat().st_size) != 8 * math.prod(shape):
        raise InputError(
            f"it has {size} bytes, but the shape {tuple(shape)} in {header_of(path).name} needs "
            f"{8 * math.prod(shape)}; it is truncated, or that is another file's header"
        )
    values = np.fromfile(path, "<c8").reshape(shape, order="F")
    return values if values.imag.any() else values.real


def _read_shape(header: Path) -> list[int]:
    if not header.is_file():
        raise InputError(f"its header, {header.name}, is missing")
    with header.open("rb") as file:
        raw = file.read(_MOST_HEADER_BYTES)
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = [line.split() for line in raw.decode(encoding, "replace").splitlines() if line.strip()]
    title = ["#", "Dimensions"]
    words = lines[lines.index(title) + 1] if title in lines[:-1] else []
    if not words or not all(word.isascii() and word.isdigit() for word in words):
        raise InputError(f"{header.name} has no line '# Dimensions' followed by whole numbers")
    shape = [int(word) for word in words]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    return shape


def write_cfl(path: Path, values: Array) -> None:
    sizes = " ".join(map(str, with_all_axes(values).shape))
    with replacing(header_of(path)) as header:
        header.write(f"# Dimensions\n{sizes}\n".encode())
        header.seek(0)  # empties the buffer, so that a full disk shows before either is renamed
        with replacing(path) as file:
            file.write(values.astype("<c8").tobytes("F"))


CFL = Format(
    "cfl",
    (".cfl",),
    signature=lambda source: source.path.suffix.lower() == ".cfl",  # it may begin with any bytes
    claims=(".cfl",),
    variables=lambda source: lone(read_cfl(source.path)),
    pads_vectors=True,
    write_array=write_cfl,
    holds=Holds.FLOATS | Holds.COMPLEX,
    sidecar=header_of,
)
