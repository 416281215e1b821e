"""Image data of any dimension, to and from whichever format a file has."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._missing import filled
from csrecover.errors import InputError
from csrecover.io.arrays import ARRAY_SUFFIXES, array_format, is_vector, read_dense, write_array
from csrecover.io.atomic import resolved
from csrecover.io.formats import cameras, clips, images, tiffs, zarrs
from csrecover.io.formats.czi import read_czi
from csrecover.io.formats.dicom import dicom_files, read_dicom
from csrecover.io.formats.fits import FITS_SUFFIXES, read_fits, write_fits
from csrecover.io.formats.images import INTEGER_SUFFIXES, TIFF_SUFFIXES
from csrecover.io.formats.lif import read_lif
from csrecover.io.formats.mrc import MRC_SUFFIXES, read_mrc, write_mrc
from csrecover.io.formats.nifti import NIFTI_SUFFIXES, read_nifti, write_nifti
from csrecover.io.formats.nikon import read_nd2
from csrecover.io.formats.tiff_parts import TIFF_MAGIC, open_tiff
from csrecover.io.guards import reading
from csrecover.io.levels import as_picture, for_display
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.names import split_variable, suffix_of
from csrecover.io.signatures import DESCRIPTIONS, head_of, likely_format
from csrecover.io.tile_store import TileStore

SUFFIXES = (
    *(*images.SUFFIXES, *FITS_SUFFIXES, ".zarr"),
    *(*NIFTI_SUFFIXES, *MRC_SUFFIXES, *ARRAY_SUFFIXES),
)
_COMPLEX_SUFFIXES = (".npy", ".npz", ".mat", ".cfl", ".zarr", *NIFTI_SUFFIXES)
_ZARR_CHUNK = 256  # values along each axis, for an array that was not solved in tiles
_READERS = {
    "czi": read_czi,
    "dicom": read_dicom,
    "lif": read_lif,
    "mrc": read_mrc,
    "nd2": read_nd2,
    "nifti": read_nifti,
}


def read_stack(
    name: str | Path,
    *,
    prefer: tuple[str, ...] = (),
    allow_complex: bool = False,
    all_frames: bool = False,
) -> Stack:
    """The image in a file of any format. Among several variables, one in `prefer` is taken.

    Of a video or an animation this is the first frame, or with `all_frames` the time series.
    """
    path, part = split_variable(name)
    if array_format(path):
        values = read_dense(name, prefer=prefer)
        stack = unlabelled(values.ravel() if is_vector(name, values) else values)
    else:
        with reading(path):
            stack = _read_by_content(path, part, all_frames)
    kinds = "biufc" if allow_complex else "biuf"
    if stack.values.dtype.kind not in kinds or not stack.values.ndim or not stack.values.size:
        found = f"shape {stack.values.shape} of {stack.values.dtype}"
        raise InputError(f"{path}: holds {found}; an image is an array of real numbers")
    return stack


def _read_by_content(path: Path, part: str | None, all_frames: bool) -> Stack:
    if path.is_dir():
        is_series = not zarrs.is_store(path) and path.suffix != ".partial" and dicom_files(path)
        return read_dicom(path, part) if is_series else zarrs.read_zarr(path)
    head, found = head_of(path), likely_format(path)
    if found in _READERS:
        return _READERS[found](path, part)
    if found == "video":
        return clips.read_video(path, all_frames)
    if found:
        raise InputError(f"it is no image, but {DESCRIPTIONS[found]}")
    if head.startswith(b"SIMPLE") or path.name.lower().removesuffix(".gz").endswith(FITS_SUFFIXES):
        return read_fits(path, part)
    if head[:4] in TIFF_MAGIC and not cameras.has_raw_suffix(path):
        with open_tiff(path) as file:
            if not cameras.is_raw_tiff(file, head):
                return tiffs.read_tiff(path, file, part)
    if path.suffix.lower() == ".ome":
        raise InputError("it holds only metadata; name one of its TIFF files")
    if all_frames and clips.is_animation(path):
        return clips.read_animation(path, head)
    picture = images.decode_picture(path, head)
    return Stack(picture.pixels, "YXS"[: picture.pixels.ndim], picture=picture)


def result_name(path: Path) -> str:
    """In a folder of results: the input's own name, with another suffix if that is not written."""
    if suffix_of(path) in NIFTI_SUFFIXES:
        return path.name
    if path.is_dir() and not zarrs.is_store(path):
        return f"{resolved(path).name}.tif"
    name = Path(path.name.removesuffix(".gz").removesuffix(".fz"))
    if name.suffix.lower() in SUFFIXES:
        return name.name
    found = likely_format(path)
    suffix = {None: ".png", "mrc": ".mrc", "nifti": ".nii"}.get(found, ".tif")
    is_numbered = name.suffix[1:].isdecimal()  # as DICOM files are
    return name.name + suffix if is_numbered else name.with_suffix(suffix).name


def read_image(path: str | Path) -> Picture:
    stack = read_stack(path)
    if stack.axes not in ("YX", "YXS"):
        raise InputError(f"{path}: is a stack of shape {stack.values.shape}, not one picture")
    return stack.picture or as_picture(Path(path), stack)[0]


def read_grey(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Stack:
    """A PSF or a mask: in memory, with colours averaged, space as Z, Y, X, and NaN for no data."""
    if array_format(split_variable(name)[0]):
        return unlabelled(read_dense(name, prefer=prefer))  # a row stays a row
    stack = read_stack(name, prefer=prefer)
    values, axes = np.asarray(stack.values), stack.axes
    if stack.nodata and (values == stack.nodata).any():
        values = filled(values, np.nan, stack.nodata)
    if stack.picture and values.ndim == 3:
        return dataclasses.replace(stack, values=values.mean(axis=-1), axes="YX")
    space = iter(axes.index(axis) for axis in "ZYX" if axis in axes)
    order = [next(space) if axis in "ZYX" else place for place, axis in enumerate(axes)]
    return dataclasses.replace(
        stack, values=values.transpose(order), axes="".join(axes[place] for place in order)
    )


def output_type(path: Path, like: Stack, as_float: bool = False) -> np.dtype[Any]:
    """Pictures and TIFFs keep their depth. Other formats get floats, and lose nothing."""
    dtype, suffix = like.values.dtype, suffix_of(path)
    if dtype.kind == "c":
        if suffix not in _COMPLEX_SUFFIXES:
            raise InputError(f"{path}: complex values need one of {', '.join(_COMPLEX_SUFFIXES)}")
        return np.dtype(np.complex64 if dtype.itemsize == 8 or as_float else np.complex128)
    if as_float and suffix in INTEGER_SUFFIXES:
        raise InputError(f"{path}: this format holds no floats; use .tif")
    if suffix in images.SUFFIXES and dtype.kind in "iu" and dtype.itemsize <= 4 and not as_float:
        return dtype.newbyteorder("=")
    return np.dtype(np.float64 if dtype.itemsize == 8 and not as_float else np.float32)


def write_stack(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values with as much of `like`'s metadata as the format holds. FITS records `note`."""
    suffix = suffix_of(path)
    if suffix in ARRAY_SUFFIXES:  # with its axes as the input's own library gives them
        write_array(
            path, values.T if "nifti" in like.placement and like.axes[-1] == "X" else values
        )
    elif suffix in NIFTI_SUFFIXES:
        write_nifti(path, values, like)
    elif suffix in MRC_SUFFIXES:
        write_mrc(path, values, like)
    elif suffix in FITS_SUFFIXES:
        write_fits(path, values, like, note)
    elif suffix in TIFF_SUFFIXES:
        tiffs.write_tiff(path, values, like)
    elif suffix == ".zarr":
        chunks = tuple(min(size, _ZARR_CHUNK) for size in values.shape)
        store = TileStore(path, like, chunks, values.dtype)
        store.write(0, (slice(None),) * values.ndim, "", values)
        store.finish(like)
    else:
        images.write_image(path, *for_display(path, values, like))
