"""TIFF files of any dimension: plain, ImageJ and OME."""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats import imagej, ome_tiff
from csrecover.io.formats.images import decode_picture, write_image
from csrecover.io.guards import check_size
from csrecover.io.metadata import Stack
from csrecover.io.names import is_ome

_OME_AXES = "TCZAPRHEQYXS"


def read_tiff(path: Path, part: str | None) -> Stack:
    """The series numbered `part`, or else the first."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        if part is not None and not (part.isdecimal() and int(part) < len(file.series)):
            raise InputError(f"it has no series {part}, only 0 to {len(file.series) - 1}")
        number = int(part or 0)
        series = file.series[number]
        page, axes, pages = series.keyframe, series.axes, [series]
        if part is None and not file.is_ome and axes in ("YX", "YXS"):  # written a page at a time
            pages = [other for other in file.series if other.shape == series.shape]
        count = sum(not other.keyframe.is_reduced for other in file.series)
        if part is None and count > len(pages):
            warnings.warn(
                f"{path}: only the first of its {count} series is read; {path.name}:1 is the next",
                stacklevel=1,
            )
        if not (file.is_imagej or file.is_ome or number or len(pages) > 1 or axes.strip("SYX")):
            picture = decode_picture(path)
            stack = Stack(picture.pixels, "YXS"[: picture.pixels.ndim], picture=picture)
            return _with_resolution(stack, picture.dpi, page)
        if file.is_imagej and (file.imagej_metadata.get("images", 1) > series.size // page.size):
            raise InputError("it is truncated: it holds fewer images than it declares")
        check_size((len(pages), *series.shape), series.dtype.itemsize)
        if len(pages) > 1:
            values, axes = np.stack([other.asarray() for other in pages]), "Z" + axes
        else:
            values = series.asarray()
        if "Z" not in axes:  # pages with no stated meaning are taken for depth
            axes = axes.replace("QY", "ZY").replace("IY", "ZY").replace("QS", "ZS")
        options: dict[str, Any] = {"metadata": {}}
        if page.tags.valueof("XResolution"):
            options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
        stack = Stack(values.astype(values.dtype.newbyteorder("="), copy=False), axes, tiff=options)
        if file.is_ome:
            return ome_tiff.describe(stack, file.ome_metadata, number)
        if file.is_imagej:
            return imagej.describe(stack, file.imagej_metadata, page.resolution)
        return _with_resolution(stack, page.get_resolution("INCH"), page)


def _with_resolution(stack: Stack, dpi: tuple[float, float] | None, page: Any) -> Stack:
    """Instruments give their pixel's size in metric units. Dots an inch are only for printing."""
    if not dpi or min(dpi) <= 0 or page.resolutionunit < 3:
        return stack
    x, y = (f"{25400 / density:.8g}" for density in dpi)
    return stack.with_steps({"Y": (y, "µm"), "X": (x, "µm")})


def fits_ome(axes: str) -> bool:
    return {"Y", "X"} <= set(axes) <= set(_OME_AXES) and len(set(axes)) == len(axes)


def write_tiff(path: Path, values: Array, like: Stack) -> None:
    """OME if the name or the input is. Otherwise the plainest kind that holds the metadata."""
    import tifffile

    if like.picture and not is_ome(path):
        picture, sizes = dataclasses.replace(like.picture, pixels=values), like.lengths_in()
        if sizes:
            dpi = 25400 / sizes["X"], 25400 / sizes["Y"]
            picture = dataclasses.replace(picture, dpi=dpi, metric=True)
        return write_image(path, values, picture)
    axes, options = like.axes, {key: like.tiff[key] for key in like.tiff if "resolution" in key}
    wants_ome = is_ome(path) or like.tiff.get("ome")
    described = like.voxel or like.channels or like.tiff.get("imagej")
    if described and not wants_ome and imagej.holds(axes, values):
        options |= imagej.options(like)
    elif (described or wants_ome) and fits_ome(axes):
        if not re.fullmatch("[^S]*YXS?", axes):  # planes must come last
            axes = "".join(sorted(axes, key=_OME_AXES.index))
            values = values.transpose([like.axes.index(axis) for axis in axes])
        options |= {"ome": True, "metadata": ome_tiff.metadata(like)}
    options["metadata"] = options.get("metadata", {}) | {"axes": axes}
    samples = values.shape[-1] if axes.endswith("S") else 1
    if values.ndim > 1:
        options["photometric"] = "rgb" if samples in (3, 4) else "minisblack"
        options["planarconfig"] = "contig" if samples > 1 else None
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, values, **options)
