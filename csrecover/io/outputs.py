"""What an output can hold, found before the work is done."""

import dataclasses
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.atomic import resolved, writing
from csrecover.io.formats import colours, exif
from csrecover.io.formats.base import Holds
from csrecover.io.formats.tiff_pages import COLOUR_TAGS, PLACE_TAGS
from csrecover.io.guards import warn_about
from csrecover.io.metadata import Stack
from csrecover.io.names import is_ome
from csrecover.io.registry import format_for, holds_of
from csrecover.io.stacks import output_type, write_stack

GPS_NOTICE = "the result keeps the GPS position; --strip-metadata leaves it out"
_TRIAL_EDGE = 5  # pixels of a trial image; an axis of up to 4 could be taken for colour


def check_writable(path: Path, like: Stack, as_float: bool = False) -> None:
    """Refuse an output that could not hold the result, and warn of what it will lose."""
    format, shape = format_for(path), like.values.shape
    dtype, holds_floats = output_type(path, like, as_float), Holds.FLOATS in format.holds
    size = like.values.size * (dtype.itemsize if holds_floats else 1)
    if (format.can_hold and not format.can_hold(path, like)) or size > (format.most_bytes or size):
        raise InputError(
            f"{path}: this format cannot hold shape {shape}, with axes {like.axes}; "
            "use a plain .tif, .zarr or .npy"
        )
    if format.extra:
        require(*format.extra, f"{path}: {format.name}")
    if format.check_place:
        format.check_place(path)
    else:
        is_packed = Holds.PICTURE in format.holds and (like.picture or not holds_floats)
        with writing(path):
            _try_writing(path, like, dtype, 0 if is_packed else size)
    for loss in _losses(path, like):
        warn_about(path, f"this format does not keep the input's {loss}")


def _try_writing(path: Path, like: Stack, dtype: np.dtype[Any], size: int) -> None:
    """Write a corner of the image with all its metadata."""
    folder = next(folder for folder in resolved(path).parents if folder.exists())
    if size > shutil.disk_usage(folder).free:
        raise OSError(f"it needs {size / 1e6:,.0f} MB, which the disk does not have")
    axes = zip(like.values.shape, like.axes, strict=True)
    values = np.zeros(
        [min(size, _TRIAL_EDGE) if axis in "YX" else size for size, axis in axes], dtype
    )
    alpha = like.picture.alpha if like.picture else None
    alpha = None if alpha is None else alpha[:_TRIAL_EDGE, :_TRIAL_EDGE]
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as trial:
        try:
            with collecting():
                write_stack(Path(trial, path.name), values, like.with_pixels(values, alpha), "")
        except Exception as error:  # each library has errors of its own
            raise OSError(str(error).rpartition("cannot be written: ")[2]) from error


def _losses(path: Path, like: Stack) -> list[str]:
    holds, picture = holds_of(path), like.picture
    is_picture = Holds.PICTURE in holds and not is_ome(path)
    tags, losses = {tag[0] for tag in like.tiff.get("extratags", ())}, []
    if Holds.TIFF_TAGS not in holds:
        losses += ["place on the map"] * bool(tags.intersection(PLACE_TAGS[:-1]))
        losses += ["colour tags"] * bool(is_picture and tags.intersection(COLOUR_TAGS))
    if like.placement.keys() - {"mrc"} and Holds.VOXELS in holds:
        losses.append("orientation in the scanner; use .nii")
    if picture is None:
        return losses
    is_clear = picture.alpha is not None and (picture.alpha < picture.white).any()
    if is_clear and not (is_picture and Holds.ALPHA in holds):
        losses.append("transparency")
    if is_picture and (Holds.SIXTEEN_BITS in holds or not colours.is_linear_srgb(picture)):
        # Otherwise the light is given sRGB's curve, and needs neither tags nor a profile.
        if Holds.COLOUR_CHUNKS not in holds and colours.needs_its_tags(picture):
            losses.append("colour tags; use .png")
        if Holds.PROFILE not in holds and picture.icc:
            losses.append("colour profile")
    keeps_index = is_picture and Holds.ADOBE_MARK in holds
    if not keeps_index and not picture.icc and exif.says_adobe_rgb(picture.exif):
        losses.append("mark that its colours are Adobe RGB")
    return losses


def carries_position(path: Path, like: Stack) -> bool:
    """Whether the output will say where the photograph was taken."""
    holds = holds_of(path)
    holds_exif = Holds.EXIF in holds and not (is_ome(path) and Holds.TIFF_TAGS in holds)
    return holds_exif and like.picture is not None and exif.has_position(like.picture.exif)


def stripped(like: Stack) -> Stack:
    """With only what is needed to show and measure the image: colour, axes, sizes and channels."""
    tags = [tag for tag in like.tiff.get("extratags", ()) if tag[0] not in PLACE_TAGS]
    return dataclasses.replace(
        like,
        picture=like.picture and dataclasses.replace(like.picture, exif=None),
        tiff=like.tiff | {"metadata": {}, "extratags": tags},
        header=None,
        extension=None,
        attributes={},
        name=None,
        origin={},
    )
