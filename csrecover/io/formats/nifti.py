"""NIfTI, by nibabel. Its axes i, j and k are X, Y and Z here, in the reverse order."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Holds, Source, begins
from csrecover.io.guards import check_size
from csrecover.io.metadata import Stack, squeezed, with_stated_steps
from csrecover.io.units import convert

_EXTRA = ("nibabel", "medical")
_AXES = "XYZTCQQ"
_LONGEST = 2**15 - 1  # axis of NIfTI-1
# Of a header, what says where and when the voxels lie. Its texts may name the patient.
_PLACE = (
    *("dim_info", "pixdim", "xyzt_units", "toffset", "qform_code", "sform_code"),
    *("slice_start", "slice_end", "slice_code", "slice_duration"),
    *(f"quatern_{key}" for key in "bcd"),
    *(f"{kind}_{axis}" for kind in ("qoffset", "srow") for axis in "xyz"),
)


def _read(source: Source) -> Stack:
    path, start = source.path, source.unpacked_head[:348]
    nibabel = require(*_EXTRA, "a NIfTI file")
    with (gzip.open if source.is_gzipped else open)(path, "rb") as file:
        if b"ni1\0" in start[344:] or b"ni2\0" in start[:8]:  # a header, beside its .img
            image = nibabel.load(path, mmap=False)
        else:
            kind = nibabel.Nifti1Image if start[344:347] == b"n+1" else nibabel.Nifti2Image
            image = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
        stored, header = image.dataobj, image.header
        is_scaled = (stored.slope, stored.inter) != (1, 0)
        check_size(image.shape, max(stored.dtype.itemsize, 4 * is_scaled))
        values = np.asarray(stored, np.result_type(stored.dtype, np.float32) if is_scaled else None)
        file.read(1)  # so that gzip reaches its checksum
    values, axes = values.T, _AXES[: values.ndim][::-1]
    if values.dtype.names:
        values, axes = np.stack([values[name] for name in "RGB"], axis=-1), axes + "S"
    length, time = header.get_xyzt_units()
    units = [length] * 3 + [{"usec": "µs"}.get(time, time)]
    steps = dict(zip(_AXES[:4], zip(map(str, header.get_zooms()), units)))  # noqa: B905
    place = {"nifti": {key: header[key] for key in _PLACE}}
    return with_stated_steps(squeezed(path, values, axes, placement=place), steps)


def _can_hold(_: Path, like: Stack) -> bool:
    return {*"YX"} <= {*like.axes} and "S" not in like.axes and len(like.axes) <= 5


def _write(path: Path, values: Array, like: Stack, _: str) -> None:
    nibabel = require(*_EXTRA, f"{path}: NIfTI")
    space = [like.axes.index(axis) for axis in "XYZT" if axis in like.axes]
    others = [place for place in range(values.ndim) if place not in space]
    shape = [*map(like.length, "XYZT"), *(values.shape[place] for place in others)]
    if shape[3] == 1 and "C" not in like.axes:  # viewers page through the fourth axis
        del shape[3]
    values = values.transpose(space + others).reshape(shape)
    is_flat = values.shape[2:] == (1,) and not like.placement
    kind = nibabel.Nifti1Image if max(shape) <= _LONGEST else nibabel.Nifti2Image
    image = kind(values[..., 0] if is_flat else values, None, _header(kind, values, like))
    with replacing(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
                image.to_stream(packed)
        else:
            image.to_stream(file)


def _header(kind: Any, values: Array, like: Stack) -> Any:
    header = kind.header_class()
    header.set_data_shape(values.shape)
    header.set_data_dtype(values.dtype)
    if "nifti" in like.placement:
        for key, value in like.placement["nifti"].items():
            header[key] = value
        return header
    lengths = like.lengths_in("millimeter")
    affine = like.placement.get("affine", np.diag([*(lengths.get(a, 1) for a in "XYZ"), 1]))
    code = "scanner" if "affine" in like.placement else "aligned"
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    header["pixdim"][4] = convert(like.voxel.get("T", 1), like.units.get("T"), "second")
    header.set_xyzt_units("mm" if "X" in like.units else None, "sec" if "T" in like.units else None)
    return header


NIFTI = Format(
    "NIfTI",
    (".nii", ".nii.gz"),
    _EXTRA,
    signature=begins(
        rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2\0",
        in_gzip=True,
    ),
    description="an image in NIfTI",
    read=_read,
    result_suffix=".nii",
    write=_write,
    holds=Holds.FLOATS | Holds.COMPLEX,
    can_hold=_can_hold,
)
