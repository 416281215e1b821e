"""Image data of any dimension, to and from whichever format a file has."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.arrays import ARRAY_SUFFIXES, TABLE_SUFFIXES, read_dense, write_array
from csrecover.io.formats import images, tiffs, zarrs
from csrecover.io.formats.fits import FITS_SUFFIXES, read_fits, write_fits
from csrecover.io.formats.images import INTEGER_SUFFIXES, TIFF_SUFFIXES
from csrecover.io.guards import reading
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.names import is_ome, split_variable
from csrecover.io.tile_store import TileStore

SUFFIXES = (*images.SUFFIXES, *FITS_SUFFIXES, ".zarr", *ARRAY_SUFFIXES)


def read_stack(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Stack:
    path, part = split_variable(name)
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        values = read_dense(name, prefer=prefer)
        is_vector = values.ndim == 2 and 1 in values.shape and suffix not in (".npy", ".npz")
        stack = unlabelled(values.ravel() if is_vector else values)
    else:
        with reading(path):
            stack = _read_by_content(path, part)
    if stack.values.dtype.kind not in "biuf" or not stack.values.ndim or not stack.values.size:
        found = f"shape {stack.values.shape} of {stack.values.dtype}"
        raise InputError(f"{path}: holds {found}; an image is an array of real numbers")
    return stack


def _read_by_content(path: Path, part: str | None) -> Stack:
    if path.is_dir():
        return zarrs.read_zarr(path)
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"SIMPLE" or path.name.lower().removesuffix(".gz").endswith(FITS_SUFFIXES):
        return read_fits(path, part)
    if magic[:4] in images.TIFF_MAGIC:
        return tiffs.read_tiff(path, part)
    picture = images.decode_picture(path)
    return Stack(picture.pixels, "YXS"[: picture.pixels.ndim], picture=picture)


def read_grey(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Stack:
    """Any file in memory, with a picture's colours averaged: a PSF or a mask."""
    if split_variable(name)[0].suffix.lower() in ARRAY_SUFFIXES:
        return unlabelled(read_dense(name, prefer=prefer))  # a row stays a row
    stack = read_stack(name, prefer=prefer)
    values = np.asarray(stack.values)
    if stack.picture and values.ndim == 3:
        return dataclasses.replace(stack, values=values.mean(axis=-1), axes="YX")
    return dataclasses.replace(stack, values=values)


def read_plain(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Array:
    return read_grey(name, prefer=prefer).values


def check_writable(path: Path, like: Stack) -> None:
    """Refuse an output that could not hold the result, before the work is done."""
    suffix, shape = path.suffix.lower(), like.values.shape
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    holds = True
    if suffix in FITS_SUFFIXES:
        require("astropy.io.fits", "fits", f"{path}: FITS")
    elif suffix == ".zarr":
        require("zarr", "cluster", f"{path}: Zarr")
        holds = not is_ome(path) or zarrs.ome_order(like.axes) is not None
    elif suffix in TIFF_SUFFIXES:
        holds = not is_ome(path) or tiffs.fits_ome(like.axes)
    elif suffix in images.SUFFIXES:
        holds = like.axes == "YX" or (like.axes == "YXS" and shape[-1] in (3, 4))
    elif suffix in TABLE_SUFFIXES:
        holds = len(shape) <= 2
    if not holds:
        raise InputError(
            f"{path}: this format cannot hold shape {shape}, with axes {like.axes}; "
            "use a plain .tif, .zarr or .npy"
        )


def output_type(path: Path, like: Stack, as_float: bool = False) -> np.dtype[Any]:
    """Pictures and TIFFs keep their depth. Other formats get floats, and lose nothing."""
    dtype, suffix = like.values.dtype, path.suffix.lower()
    if as_float and suffix in INTEGER_SUFFIXES:
        raise InputError(f"{path}: this format holds no floats; use .tif")
    if suffix in images.SUFFIXES and dtype.kind in "iu" and dtype.itemsize <= 4 and not as_float:
        return dtype.newbyteorder("=")
    return np.dtype(np.float64 if dtype.itemsize == 8 and not as_float else np.float32)


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """Values in `dtype`, rounded and clipped if that is an integer type."""
    if dtype.kind in "iu":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype, copy=False)


def write_stack(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values with as much of `like`'s metadata as the format holds. FITS records `note`."""
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        write_array(path, values)
    elif suffix in FITS_SUFFIXES:
        write_fits(path, values, like, note)
    elif suffix in TIFF_SUFFIXES:
        tiffs.write_tiff(path, values, like)
    elif suffix == ".zarr":
        store = TileStore(path, like, tuple(min(size, 256) for size in values.shape), values.dtype)
        store.write(0, (slice(None),) * values.ndim, "", values)
        store.finish(like)
    else:
        images.write_image(path, values, like.picture or Picture(values))
