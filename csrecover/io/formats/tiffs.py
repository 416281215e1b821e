"""TIFF files of any dimension: plain, ImageJ and OME."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats import cameras, exif, imagej, ome_tiff, pictures, tiff_pages
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.formats.tiff_parts import TIFF_MAGIC, check_whole, open_tiff
from csrecover.io.guards import check_size, warn_about
from csrecover.io.metadata import Stack
from csrecover.io.names import is_ome
from csrecover.io.variables import series_number

_OME_AXES = "TCZAPRHEQYXS"
_NOT_CARRIED = ("metadata", "ome", "imagej")  # as they are
_MICROMETRES_PER_INCH = 25400
_AS_PICTURE = Holds.PICTURE | Holds.ALPHA | Holds.CMYK | Holds.PROFILE | Holds.EXIF


def _is_tiff(source: Source) -> bool:
    """A DICOM file's first bytes are free, and often make it look like a TIFF."""
    return source.head[:4] in TIFF_MAGIC and source.head[128:132] != b"DICM"


def _read(source: Source) -> Stack:
    """Most cameras' RAW files are TIFFs too."""
    if not cameras.has_raw_suffix(source.path):
        with open_tiff(source.path) as file:
            if not cameras.is_raw_tiff(file, source.head):
                return _read_open(source.path, file, source.part)
    return cameras.read_raw(source)


def _refuse_metadata(_: Source) -> Stack:
    raise InputError("it holds only metadata; name one of its TIFF files")


def _read_open(path: Path, file: Any, part: str | None) -> Stack:
    """The series numbered `part` of an open TIFF, or else the first that is not a thumbnail."""
    numbers = _chosen(path, file, part)
    series = file.series[numbers[0]]
    page = series.keyframe
    check_size((len(numbers), *series.shape), series.dtype.itemsize)
    for number in numbers:
        check_whole(path, file, number)
    tags, nodata = tiff_pages.carried_tags(path, page)
    options: dict[str, Any] = {"metadata": {}, "extratags": tags}
    is_flat = len(numbers) == 1 and series.size == page.size and not series.axes.strip("SYX")
    if tiff_pages.is_picture(page) and is_flat and not (file.is_imagej or file.is_ome):
        picture = pictures.upright(*tiff_pages.read_page(path, page))
        axes = "YXS"[: picture.pixels.ndim]
        stack = Stack(picture.pixels, axes, picture=picture, tiff=options, nodata=nodata)
        return _with_resolution(stack, picture.dpi, page)

    values, axes = _read_series(path, file, numbers)
    if file.is_imagej and page.colormap is not None:
        options["colormap"] = page.colormap
    stack = Stack(values, axes, tiff=options | _layout(page), nodata=nodata)
    if file.is_ome:
        return ome_tiff.describe(stack, file.ome_metadata, numbers[0])
    if file.is_imagej:
        return imagej.describe(path, stack, file.imagej_metadata, page.resolution)
    return _with_resolution(stack, page.get_resolution("INCH"), page)


def _read_series(path: Path, file: Any, numbers: list[int]) -> tuple[Array, str]:
    """The values and axes of what is not a single picture. Several series are stacked in depth."""
    series = file.series[numbers[0]]
    page, axes = series.keyframe, series.axes
    if len(numbers) > 1:
        values, axes = np.stack([file.series[k].asarray() for k in numbers]), "Z" + axes
    else:
        values = series.asarray()
    is_described = file.is_imagej or file.is_ome
    values, axes = tiff_pages.interpreted(values, axes, page, keep_indices=is_described)
    if "Z" not in axes:  # pages with no stated meaning are taken for depth
        axes = re.sub("[QI](?=[YS])", "Z", axes, count=1)
    if page.tags.valueof(exif.ORIENTATION, 1) != 1:
        warn_about(path, "its orientation tag is not applied, as it is not a single picture")
    if any(page.extrasamples) and np.ptp(values.take(-1, axes.index("S"))):
        warn_about(
            path, "its alpha is restored as if it were a colour, as it is not a single picture"
        )
    return values.astype(values.dtype.newbyteorder("="), copy=False), axes


def _chosen(path: Path, file: Any, part: str | None) -> list[int]:
    """The series to read: several where a stack was written a page at a time."""
    found = file.series
    if part is not None:
        return [series_number(path, part, len(found))]
    full = [number for number, series in enumerate(found) if not series.keyframe.is_reduced] or [0]
    first, numbers = found[full[0]], full[:1]
    if not file.is_ome and first.axes in ("YX", "YXS"):
        numbers = [
            k for k in full if (found[k].shape, found[k].dtype) == (first.shape, first.dtype)
        ]
    if others := [number for number in full if number not in numbers]:
        following = f"{path.name}:{others[0]}"
        warn_about(
            path, f"only the first of its {len(full)} series is read; {following} is the next"
        )
    return numbers


def _layout(page: Any) -> dict[str, Any]:
    """What a stack's result keeps of its pages' tags."""
    options: dict[str, Any] = {"iccprofile": page.tags.valueof(tiff_pages.ICC)}
    if page.tags.valueof("XResolution"):
        options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    if page.samplesperpixel > 1:
        count = tiff_pages.colour_count(page)
        kinds = (*page.extrasamples, *[0] * page.samplesperpixel)[: page.samplesperpixel - count]
        model = {1: "minisblack", 3: "rgb", 4: "separated"}[count]
        options |= {"photometric": model, "extrasamples": kinds}
    return options


def _with_resolution(stack: Stack, dpi: tuple[float, float] | None, page: Any) -> Stack:
    """Instruments give their pixel's size in metric units. Dots per inch are only for printing."""
    if not dpi or min(dpi) <= 0 or page.resolutionunit < 3:
        return stack
    x, y = (f"{_MICROMETRES_PER_INCH / density:.8g}" for density in dpi)
    return stack.with_steps({"Y": (y, "µm"), "X": (x, "µm")})


def _ome_holds(axes: str) -> bool:
    return {"Y", "X"} <= set(axes) <= set(_OME_AXES) and len(set(axes)) == len(axes)


def _write(path: Path, values: Array, like: Stack, _: str) -> None:
    """OME if the name or the input is. Otherwise the plainest kind that holds the metadata."""
    import tifffile

    if like.picture and not is_ome(path):
        picture, sizes = dataclasses.replace(like.picture, pixels=values), like.lengths_in()
        if sizes:
            dpi = _MICROMETRES_PER_INCH / sizes["X"], _MICROMETRES_PER_INCH / sizes["Y"]
            picture = dataclasses.replace(picture, dpi=dpi, metric=True)
        tags = like.tiff.get("extratags", ())
        return pictures.write(path, TIFF, values, picture, extra_tags=tags)
    axes, options = like.axes, {k: v for k, v in like.tiff.items() if k not in _NOT_CARRIED}
    wants_ome = is_ome(path) or like.tiff.get("ome")
    described = like.voxel or like.channels or like.tiff.get("imagej")
    if described and not wants_ome and imagej.holds(axes, values):
        options |= imagej.options(like)
    elif (described or wants_ome) and _ome_holds(axes):
        if not re.fullmatch("[^S]*YXS?", axes):  # planes must come last
            axes = "".join(sorted(axes, key=_OME_AXES.index))
            values = values.transpose([like.axes.index(axis) for axis in axes])
        options |= {"ome": True, "metadata": ome_tiff.metadata(like)}
    options["metadata"] = options.get("metadata", {}) | {"axes": axes}
    samples = like.length("S") if re.search("(SYX|S)$", axes) else 1
    if samples == 1 or "imagej" in options:
        options.pop("photometric", None), options.pop("extrasamples", None)
    if values.dtype != np.uint8 or "imagej" not in options:
        options.pop("colormap", None)
    if values.ndim > 1 and "colormap" not in options:
        options.setdefault("photometric", "rgb" if samples in (3, 4) else "minisblack")
        options["planarconfig"] = (
            None if samples == 1 else "contig" if axes[-1] == "S" else "separate"
        )
    # Given the whole array, tifffile would copy it.
    pages = np.ndindex(values.shape[: -2 - (samples > 1)])
    with replacing(path) as file:
        tifffile.imwrite(
            file,
            map(values.__getitem__, pages) if values.ndim > 2 else values,
            shape=values.shape,
            dtype=values.dtype,
            bigtiff=values.nbytes > tiff_pages.BIGTIFF_BYTES and "imagej" not in options,
            **options,
        )


TIFF = Format(
    "TIFF",
    (".tif", ".tiff"),
    signature=_is_tiff,
    read=_read,
    result_suffix=".png",  # under another suffix, it is most often a camera's RAW file
    write=_write,
    write_picture=tiff_pages.write_page,
    holds=_AS_PICTURE | Holds.FLOATS | Holds.SIXTEEN_BITS | Holds.TIFF_TAGS | Holds.VOXELS,
    can_hold=lambda path, like: not is_ome(path) or _ome_holds(like.axes),
)
OME_XML = Format("OME-XML", claims=(".ome",), read=_refuse_metadata)
