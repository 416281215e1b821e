"""MRC maps, image stacks and tilt series, by mrcfile."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Holds, Source, begins
from csrecover.io.formats.text import plain_text, read_table
from csrecover.io.guards import check_size
from csrecover.io.metadata import Stack, squeezed, with_stated_steps

_EXTRA = ("mrcfile", "microscopy")
_ANGSTROM = "angstrom"
_IMOD_STAMP = 1146047817
_PLACE = ("origin", "nxstart", "nystart", "nzstart", "cellb", "ispg", "mapc", "mapr", "maps")


@contextlib.contextmanager
def _headers(path: Path) -> Iterator[Any]:
    mrcfile = require(*_EXTRA, "an MRC file")
    with collecting(), mrcfile.open(path, permissive=True, header_only=True) as file:
        yield file


def mapped_values(source: Source) -> Array:
    """They are not read yet, unless the file is compressed."""
    path = source.path
    with _headers(path) as file:
        header = file.header
    import mrcfile

    try:
        dtype = mrcfile.utils.data_dtype_from_header(header)
    except ValueError:
        raise InputError(f"its MRC mode is {header.mode}; convert it with newstack") from None
    shape, start = mrcfile.utils.data_shape_from_header(header), 1024 + int(header.nsymbt)
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, 152)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)  # as IMOD's bytes are, unless it says that they are signed
    if source.is_gzipped:
        check_size(shape, dtype.itemsize)
        with collecting(), mrcfile.open(path, permissive=True) as whole:
            if whole.data is not None:
                return whole.data.view(dtype)
    elif path.stat().st_size >= start + math.prod(shape) * dtype.itemsize:
        return np.memmap(path, dtype, "r", start, shape)
    raise InputError(f"it is truncated: it cannot hold shape {shape} of {dtype}")


def _read(source: Source) -> Stack:
    path, mapped = source.path, mapped_values(source)
    check_size(mapped.shape, mapped.itemsize)
    with _headers(path) as file:
        header, voxel = file.header, file.voxel_size
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    axes = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    if header.ispg == 0 and path.suffix.lower() in (".mrcs", ".st", ".ali"):
        axes = "QYX"  # particles or tilts; many programs mark a tomogram so too
    axes = axes.rjust(mapped.ndim, "Q")[-mapped.ndim :] if mapped.ndim > 2 else "YX"
    place = {key: header[key].copy() for key in _PLACE}
    stack = squeezed(path, np.array(mapped), axes, placement={"mrc": place})
    steps = {axis: (f"{voxel[axis.lower()]:.7g}", _ANGSTROM) for axis in "ZYX"}
    return with_stated_steps(stack, steps)


def tilt_angles(path: Path) -> Array | None:
    """In degrees, from IMOD's or SerialEM's file beside it, or from its extended header."""
    for beside in (path.with_suffix(".tlt"), path.with_suffix(".rawtlt")):
        if beside.is_file():
            return read_table(beside).ravel()
    if (notes := Path(f"{path}.mdoc")).is_file():
        return np.array(re.findall(r"(?m)^TiltAngle *= *(\S+)", plain_text(notes)), float)
    with _headers(path) as file:
        header, extended = file.header, file.extended_header
        if header.exttyp in (b"FEI1", b"FEI2"):
            records = file.indexed_extended_header
            return None if records is None else records["Alpha tilt"].astype(float)
    # SerialEM states each section's bytes, and whether they begin with hundredths of a degree.
    kind = f"{header.nx.dtype.byteorder}i2"
    size, flags = np.frombuffer(header.tobytes(), kind, 2, 128).tolist()
    if header.exttyp == b"SERI" and flags & 1 and size * int(header.nz) <= extended.nbytes:
        return np.ndarray((int(header.nz),), kind, extended.tobytes(), 0, (size,)) / 100
    return None


def _can_hold(_: Path, like: Stack) -> bool:
    return "S" not in like.axes and 2 <= len(like.axes) <= 3


def _write(path: Path, values: Array, like: Stack, _: str) -> None:
    mrcfile = require(*_EXTRA, f"{path}: MRC")
    is_volume = set(like.axes) == set("ZYX")
    place = dict(like.placement.get("mrc", {}))
    order = "".join("XYZ"[int(place.get(key, 0)) - 1] for key in ("maps", "mapr", "mapc"))
    if not (is_volume and order == like.axes):
        values = np.moveaxis(values, [like.axes.index(axis) for axis in "YX"], [-2, -1])
        place = {key: value for key, value in place.items() if not key.startswith("map")}
    lengths = like.lengths_in(_ANGSTROM)
    with (
        replacing(path) as target,
        mrcfile.new(target.temporary, overwrite=True) as file,
        collecting(),
    ):
        file.set_data(np.ascontiguousarray(values, np.float32))
        if values.ndim == 3 and not is_volume:
            file.set_image_stack()
        for key, value in place.items():
            file.header[key] = value
        if "mapc" in place:
            file.header.mx, file.header.my, file.header.mz = map(like.length, "XYZ")
        file.voxel_size = tuple(lengths.get(axis, 0) for axis in "XYZ")


MRC = Format(
    "MRC",
    (".mrc", ".mrcs", ".map"),
    _EXTRA,
    signature=begins(rb".{12}(.\0\0\0|\0\0\0.).{192}MAP[ \0]", in_gzip=True),
    claims=(".mrc", ".mrcs", ".st", ".ali", ".rec"),  # old files have no signature
    description="an image in MRC",
    read=_read,
    result_suffix=".mrc",
    write=_write,
    holds=Holds.FLOATS | Holds.VOXELS,
    can_hold=_can_hold,
)
