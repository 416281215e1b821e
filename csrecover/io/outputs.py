"""What an output can hold, found before the work is done."""

import dataclasses
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._extras import require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.arrays import TABLE_SUFFIXES
from csrecover.io.atomic import resolved, writing
from csrecover.io.formats import colours, exif, images, tiffs, zarrs
from csrecover.io.formats.fits import FITS_SUFFIXES
from csrecover.io.formats.images import INTEGER_SUFFIXES, JPEG_SUFFIXES, TIFF_SUFFIXES
from csrecover.io.formats.mrc import MRC_SUFFIXES, fits_mrc
from csrecover.io.formats.nifti import NIFTI_SUFFIXES, fits_nifti
from csrecover.io.formats.tiff_pages import COLOUR_TAGS, PLACE_TAGS
from csrecover.io.guards import warn_about
from csrecover.io.metadata import Stack
from csrecover.io.names import is_ome, suffix_of
from csrecover.io.stacks import SUFFIXES, output_type, write_stack
from csrecover.io.tile_store import places_of

GPS_NOTICE = "the result keeps the GPS position; --strip-metadata leaves it out"
_MOST_BYTES = {".mat": 2**32 - 2**10, ".bmp": 2**32 - 2**10}  # 32-bit sizes, less a header
_EXTRAS = {
    FITS_SUFFIXES: ("astropy.io.fits", "fits", "FITS"),
    NIFTI_SUFFIXES: ("nibabel", "medical", "NIfTI"),
    MRC_SUFFIXES: ("mrcfile", "microscopy", "MRC"),
}
_TRIAL_EDGE = 5  # pixels of a trial image; an axis of up to 4 could be taken for colour


def check_writable(path: Path, like: Stack, as_float: bool = False) -> None:
    """Refuse an output that could not hold the result, and warn of what it will lose."""
    suffix, shape = suffix_of(path), like.values.shape
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    dtype = output_type(path, like, as_float)
    size = like.values.size * (1 if suffix in INTEGER_SUFFIXES else dtype.itemsize)
    if not _holds(path, like) or size > _MOST_BYTES.get(suffix, size):
        raise InputError(
            f"{path}: this format cannot hold shape {shape}, with axes {like.axes}; "
            "use a plain .tif, .zarr or .npy"
        )
    if suffix == ".zarr":
        require("zarr", "cluster", f"{path}: Zarr")
        places_of(path)
    else:
        is_packed = suffix in images.SUFFIXES and (like.picture or suffix in INTEGER_SUFFIXES)
        with writing(path):
            _try_writing(path, like, dtype, 0 if is_packed else size)
    for loss in _losses(path, like):
        warn_about(path, f"this format does not keep the input's {loss}")


def _holds(path: Path, like: Stack) -> bool:
    suffix, shape = suffix_of(path), like.values.shape
    if suffix in NIFTI_SUFFIXES:
        return fits_nifti(like)
    if suffix in MRC_SUFFIXES:
        return fits_mrc(like)
    if suffix == ".zarr":
        return not is_ome(path) or zarrs.ome_order(like.axes) is not None
    if suffix in TIFF_SUFFIXES:
        return not is_ome(path) or tiffs.fits_ome(like.axes)
    if suffix in images.SUFFIXES:
        is_rgb = like.tiff.get("photometric", "rgb") == "rgb"
        has_bands = not is_rgb or 0 in like.tiff.get("extrasamples", ())
        is_picture = like.axes == "YX" or (like.axes == "YXS" and shape[-1] <= 4 and not has_bands)
        return is_picture and max(shape) <= images.LONGEST_EDGES.get(suffix, 2**31)
    return suffix not in TABLE_SUFFIXES or len(shape) <= 2


def _try_writing(path: Path, like: Stack, dtype: np.dtype[Any], size: int) -> None:
    """Write a corner of the image with all its metadata."""
    for suffixes, (module, extra, name) in _EXTRAS.items():
        if suffix_of(path) in suffixes:
            require(module, extra, f"{path}: {name}")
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
    suffix, picture = path.suffix.lower(), like.picture
    is_picture = suffix in images.SUFFIXES and not is_ome(path)
    tags, losses = {tag[0] for tag in like.tiff.get("extratags", ())}, []
    if suffix not in TIFF_SUFFIXES:
        losses += ["place on the map"] * bool(tags.intersection(PLACE_TAGS[:-1]))
        losses += ["colour tags"] * bool(is_picture and tags.intersection(COLOUR_TAGS))
    if like.placement.keys() - {"mrc"} and suffix in (*TIFF_SUFFIXES, *MRC_SUFFIXES, ".zarr"):
        losses.append("orientation in the scanner; use .nii")
    if picture is None:
        return losses
    is_clear = picture.alpha is not None and (picture.alpha < picture.white).any()
    if is_clear and (not is_picture or suffix in JPEG_SUFFIXES):
        losses.append("transparency")
    is_converted = suffix in images.EIGHT_BIT_SUFFIXES and colours.is_linear_srgb(picture)
    if is_picture and suffix != ".png" and colours.needs_its_tags(picture) and not is_converted:
        losses.append("colour tags; use .png")
    if suffix == ".bmp" and picture.icc and not is_converted:
        losses.append("colour profile")
    keeps_index = is_picture and suffix not in (".bmp", *TIFF_SUFFIXES)
    if not keeps_index and not picture.icc and exif.says_adobe_rgb(picture.exif):
        losses.append("mark that its colours are Adobe RGB")
    return losses


def carries_position(path: Path, like: Stack) -> bool:
    """Whether the output will say where the photograph was taken."""
    holds_exif = path.suffix.lower() in images.SUFFIXES and path.suffix.lower() != ".bmp"
    holds_exif &= not (is_ome(path) and path.suffix.lower() in TIFF_SUFFIXES)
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
