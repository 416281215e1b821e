"""BART's pair of files, and the meaning of its arrays' axes.

The sizes are in NAME.hdr, and complex64 values in column order in NAME.cfl.
"""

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
COILS, SETS, FRAMES, SLICES = 3, 4, 10, 13  # the first three are space
_ROUNDING = 1e-3  # cycles by which a trajectory in single precision may pass the edge of k-space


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


def is_volume(values: Array) -> bool:
    return min(with_all_axes(values).shape[:3]) > 1


def space_of(values: Array, name: str) -> list[int]:
    values = with_all_axes(values)
    space = [axis for axis in range(3) if values.shape[axis] > 1]
    if len(space) != 2:
        raise InputError(
            f"{name}: its axes of space are {values.shape[:3]}, but a slice has two; "
            "for non-Cartesian samples, give --trajectory"
        )
    return space


def reordered(values: Array, name: str, axes: list[int]) -> Array:
    """With these of BART's axes, after one of slices or frames if it has such an axis."""
    values = with_all_axes(values)
    others = [axis for axis, size in enumerate(values.shape) if size > 1 and axis not in axes]
    if len(others) > 1 or min(others, default=SLICES) <= SETS:
        found = ", ".join(f"{values.shape[axis]} along axis {axis}" for axis in others)
        raise InputError(f"{name}: it has {found}; only one axis, after 4, may hold slices")
    order = others + axes
    values = np.moveaxis(values, order, range(len(order)))
    return values.reshape(values.shape[: len(order)])


def from_cycles(
    values: Array, name: str, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...]]:
    """BART's trajectory, (3, sample, spoke) in cycles per field of view, and the image's shape."""
    frames = with_all_axes(values).shape[FRAMES]
    is_plain = len(values) == 3 and values.size == frames * math.prod(values.shape[:3])
    if not is_plain or values.ndim < 2 or np.iscomplexobj(values) or values[2].any():
        raise InputError(
            f"{name}: a trajectory must be real, of shape (3, sample, spoke) with any frames along "
            f"axis {FRAMES}, and 0 along its third coordinate; found shape {values.shape}"
        )
    cycles = values.reshape(*np.atleast_3d(values).shape[:3], frames)[:2].swapaxes(0, 3)
    reach = np.nan_to_num(np.abs(cycles), posinf=0).max()
    shape = shape or (max(2 * math.ceil(reach - _ROUNDING), 2),) * 2
    return (cycles if frames > 1 else cycles[0]) / np.resize(shape, 2), shape
