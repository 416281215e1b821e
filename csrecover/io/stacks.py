"""Image data of any dimension, to and from whichever format a file has."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._missing import filled
from csrecover.errors import InputError
from csrecover.io.arrays import array_format, dense, loaded, open_variable, read_dense
from csrecover.io.atomic import resolved
from csrecover.io.formats import pictures, zarrs
from csrecover.io.formats.base import Holds, Source
from csrecover.io.levels import as_picture, for_display
from csrecover.io.metadata import Picture, Stack, unlabelled
from csrecover.io.names import split_variable, suffix_of
from csrecover.io.registry import (
    ARRAY_SUFFIXES,
    PICTURE_SUFFIXES,
    SUFFIXES,
    format_for,
    format_of,
    holds_of,
    opening,
    suffixes_where,
)

_LOSSY = suffixes_where(lambda format: format.is_lossy)
_PAINTED_OPACITY = 1 / 8  # of alpha's range; low, so that a brush's soft edge counts as painted
# A mask that keeps less than this share of the pixels, and fewer than this number, is a mistake.
_LEAST_SHARE, _LEAST_PIXELS = 0.01, 10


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
    with opening(name, all_frames) as source:
        stack = _read(source, prefer)
    kinds = "biufc" if allow_complex else "biuf"
    if stack.values.dtype.kind not in kinds or not stack.values.ndim or not stack.values.size:
        found = f"shape {stack.values.shape} of {stack.values.dtype}"
        raise InputError(f"{source.path}: holds {found}; an image is an array of real numbers")
    return stack


def _read(source: Source, prefer: tuple[str, ...]) -> Stack:
    format = format_of(source)
    if format.read:
        return format.read(source)
    if not format.variables:
        raise InputError(f"it is no image, but {format.description}")
    values = dense(loaded(open_variable(source, prefer)))
    return unlabelled(values.ravel() if format.is_vector(values) else values)


def result_name(path: Path) -> str:
    """In a folder of results: the input's own name, with another suffix if that is not written."""
    if suffix_of(path) == ".nii.gz":
        return path.name
    if path.is_dir() and not zarrs.is_store(path):
        return f"{resolved(path).name}.tif"
    name = Path(path.name.removesuffix(".gz").removesuffix(".fz"))
    if name.suffix.lower() in SUFFIXES:
        return name.name
    suffix = format_of(Source(path)).result_suffix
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
    dtype, holds = like.values.dtype, holds_of(path)
    if dtype.kind == "c":
        if Holds.COMPLEX not in holds:
            # Files of arrays come first, since other programs read them most easily.
            able = suffixes_where(lambda format: Holds.COMPLEX in format.holds)
            names = sorted(able, key=lambda suffix: suffix not in ARRAY_SUFFIXES)
            raise InputError(f"{path}: complex values need one of {', '.join(names)}")
        return np.dtype(np.complex64 if dtype.itemsize == 8 or as_float else np.complex128)
    if as_float and Holds.FLOATS not in holds:
        raise InputError(f"{path}: this format holds no floats; use .tif")
    if Holds.PICTURE in holds and dtype.kind in "iu" and dtype.itemsize <= 4 and not as_float:
        return dtype.newbyteorder("=")
    return np.dtype(np.float64 if dtype.itemsize == 8 and not as_float else np.float32)


def write_stack(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values with as much of `like`'s metadata as the format holds. FITS records `note`."""
    format = format_for(path)
    if format.write:
        format.write(path, values, like, note)
    elif format.write_array:  # with its axes as the input's own library gives them
        is_reversed = "nifti" in like.placement and like.axes[-1] == "X"
        format.write_array(path, values.T if is_reversed else values)
    else:
        pictures.write(path, format, *for_display(path, values, like))


def write_image(path: str | Path, pixels: Array, like: Picture) -> None:
    """Write pixels given in `like`'s units, with its depth, alpha and metadata where they fit."""
    pictures.write(Path(path), format_for(Path(path), PICTURE_SUFFIXES), pixels, like)


def read_mask(name: str, invert: bool, *, soft: tuple[str, ...] = _LOSSY) -> Array:
    """True at the good pixels, which are the non-zero ones. What the mask leaves open is not good.

    In the `soft` formats, where black is not quite black, they are those above half the brightest.
    """
    stack = read_grey(name, prefer=("mask",))
    levels, is_soft = np.nan_to_num(stack.values), name.lower().endswith(soft)
    good = (levels > levels.max() / 2 if is_soft else levels != 0) != invert
    good &= ~np.isnan(stack.values)
    if stack.picture and stack.picture.alpha is not None and np.ptp(alpha := stack.picture.alpha):
        painted = alpha > alpha.min() + np.ptp(alpha) * _PAINTED_OPACITY
        if np.ptp(levels[painted]) < stack.white / 2:  # in one colour, which so says nothing
            return painted if painted.mean() > 0.5 else ~painted
        good |= ~painted
    if good.mean() < _LEAST_SHARE and good.sum() < _LEAST_PIXELS:
        fix = "leave out --invert-mask" if invert else "add --invert-mask"
        raise InputError(
            f"{name}: this mask keeps only {good.sum():,} of {good.size:,} pixels; "
            f"if it marks the {'good' if invert else 'bad'} ones, {fix}"
        )
    return good
