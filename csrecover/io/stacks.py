"""Image data of any dimension and format, with the axes and metadata to write it back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io import images
from csrecover.io.arrays import ARRAY_SUFFIXES, read_dense, split_variable, write_array
from csrecover.io.atomic import replacing
from csrecover.io.guards import check_size, reading
from csrecover.io.images import Picture

TIFF_SUFFIXES = (".tif", ".tiff")
FITS_SUFFIXES = (".fits", ".fit", ".fts")
SUFFIXES = (*images.SUFFIXES, *FITS_SUFFIXES, ".zarr", *ARRAY_SUFFIXES)

_MICRONS = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_IMAGEJ_LAYOUT = {
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "min",
    "max",
    "Ranges",
}


@dataclass(frozen=True, eq=False)
class Stack:
    """`values` is a NumPy array, or a Zarr array that has not been loaded.

    `axes` has a letter for each axis, as in tifffile: X, Y and Z for space, S for a picture's
    colours, C for separate channels and T for time. `voxel` holds the sizes that the file states.
    """

    values: Any
    axes: str
    voxel: dict[str, float] = field(default_factory=dict)
    picture: Picture | None = None
    tiff: dict[str, Any] = field(default_factory=dict)  # arguments of tifffile.imwrite
    header: Any = None  # of a FITS file


def read_stack(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Stack:
    path = split_variable(name)[0]
    suffix = path.suffix.lower()
    stack: Stack | None
    if suffix in ARRAY_SUFFIXES:
        values = read_dense(name, prefer=prefer)
        is_vector = values.ndim == 2 and 1 in values.shape and suffix not in (".npy", ".npz")
        stack = _unlabelled(values.ravel() if is_vector else values)
    else:
        with reading(path):
            stack = _read_scientific(path)
    if stack is None:
        picture = images.read_image(path)
        stack = Stack(picture.pixels, "YXS"[: picture.pixels.ndim], picture=picture)
    if stack.values.dtype.kind not in "biuf" or not stack.values.ndim or not stack.values.size:
        found = f"shape {stack.values.shape} of {stack.values.dtype}"
        raise InputError(f"{path}: holds {found}; an image is an array of real numbers")
    return stack


def read_plain(name: str | Path, *, prefer: tuple[str, ...] = ()) -> Array:
    """Any file as one array in memory, with a picture's colours averaged: a PSF or a mask."""
    if split_variable(name)[0].suffix.lower() in ARRAY_SUFFIXES:
        return read_dense(name, prefer=prefer)  # a row stays a row
    stack = read_stack(name, prefer=prefer)
    values = np.asarray(stack.values)
    return values.mean(axis=-1) if stack.picture and values.ndim == 3 else values


def check_writable(path: Path, like: Stack) -> None:
    """Refuse an output that could not hold the result, before the work is done."""
    suffix, shape = path.suffix.lower(), like.values.shape
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    if suffix in FITS_SUFFIXES:
        require("astropy.io.fits", "fits", f"{path}: FITS")
    if suffix in images.SUFFIXES and suffix not in TIFF_SUFFIXES:
        fits = like.axes in ("YX", "YXS")
    else:
        fits = len(shape) <= 2 or suffix not in ARRAY_SUFFIXES[3:]
    if not fits:
        raise InputError(f"{path}: this format cannot hold shape {shape}; use .tif or .npy")


def write_stack(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values with as much of `like`'s metadata as the format holds. FITS records `note`."""
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        write_array(path, values)
    elif suffix in FITS_SUFFIXES:
        _write_fits(path, values, like.header, note)
    elif suffix in TIFF_SUFFIXES and (
        like.tiff or not like.picture or values.dtype != like.values.dtype
    ):
        import tifffile

        colour = like.axes.endswith("S") and values.shape[-1] in (3, 4)
        options = {"photometric": "rgb" if colour else "minisblack"}
        if like.tiff.get("imagej") or like.tiff.get("ome"):
            options = options if colour or like.tiff.get("ome") else {}
        with replacing(path) as temporary:
            tifffile.imwrite(temporary, values, **options, **like.tiff)
    else:
        images.write_image(path, values, like.picture or Picture(values))


def _unlabelled(values: Any, **metadata: Any) -> Stack:
    if values.ndim == 3 and values.shape[-1] <= 4:
        return Stack(values, "YXS", **metadata)
    return Stack(values, "ZYX"[-values.ndim :].rjust(values.ndim, "Q"), **metadata)


def _read_scientific(path: Path) -> Stack | None:
    """None if the file is an ordinary picture."""
    if path.is_dir():
        return _read_zarr(path)
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"SIMPLE" or path.name.lower().removesuffix(".gz").endswith(FITS_SUFFIXES):
        return _read_fits(path)
    return _read_tiff(path) if magic[:4] in images.TIFF_MAGIC else None


def _read_tiff(path: Path) -> Stack | None:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        pages = [other for other in file.series if other.shape == series.shape]
        apart = len(pages) > 1 and not file.is_ome and series.axes in ("YX", "YXS")
        if not (file.is_imagej or file.is_ome or apart or series.axes.strip("SYX")):
            return None
        if file.is_imagej and (file.imagej_metadata.get("images", 1) > series.size // page.size):
            raise InputError("it is truncated: it holds fewer images than it declares")
        check_size((len(pages) if apart else 1, *series.shape), series.dtype.itemsize)
        if apart:  # written a page at a time
            values, axes = np.stack([other.asarray() for other in pages]), "Z" + series.axes
        else:
            values, axes = series.asarray(), series.axes
        if "Z" not in axes:  # pages with no stated meaning are taken for depth
            axes = axes.replace("QY", "ZY").replace("IY", "ZY").replace("QS", "ZS")
        options: dict[str, Any] = {"metadata": {"axes": axes}, "ome": file.is_ome}
        if page.tags.valueof("XResolution"):
            options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
        voxel: dict[str, float] = {}
        if file.is_ome:
            kept, voxel = _ome_metadata(file.ome_metadata)
            options["metadata"] |= kept
        elif file.is_imagej:
            found = file.imagej_metadata
            options["imagej"] = True
            options["metadata"] |= {key: found[key] for key in found.keys() - _IMAGEJ_LAYOUT}
            if "spacing" in found and min(page.resolution) > 0:
                x, y = page.resolution
                voxel = {"Z": abs(float(found["spacing"])), "Y": 1 / y, "X": 1 / x}
    return Stack(
        values.astype(values.dtype.newbyteorder("="), copy=False), axes, voxel, tiff=options
    )


def _ome_metadata(xml: str) -> tuple[dict[str, Any], dict[str, float]]:
    """What tifffile can write back, and the voxel's size in microns."""
    from xml.etree import ElementTree

    pixels: Any = ElementTree.fromstring(xml).find(".//{*}Pixels")
    kept = {
        k: v for k, v in pixels.attrib.items() if k.startswith(("PhysicalSize", "TimeIncrement"))
    }
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    if names and all(names):
        kept["Channel"] = {"Name": names}
    return kept, {
        axis: float(kept[key]) * _MICRONS.get(kept.get(f"{key}Unit", ""), 1)
        for axis in "ZYX"
        if (key := f"PhysicalSize{axis}") in kept
    }


def _read_fits(path: Path) -> Stack:
    fits = require("astropy.io.fits", "fits", "FITS")
    with fits.open(path, memmap=False) as file:
        for unit in file:
            if unit.is_image and unit.shape:
                check_size(unit.shape, abs(unit.header["BITPIX"]) // 8)
                header = unit.header.copy()
                if unit is not file[0]:  # the observation is described in the primary header
                    header.extend(file[0].header, unique=True)
                return _unlabelled(unit.data, header=header)
    raise InputError("it holds no image, only tables or headers")


def _write_fits(path: Path, values: Array, header: Any, note: str) -> None:
    fits = require("astropy.io.fits", "fits", "FITS")
    header = fits.Header() if header is None else header.copy()
    for stale in ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"):
        header.remove(stale, ignore_missing=True)
    header.add_history(note)
    with replacing(path) as temporary:
        fits.PrimaryHDU(values, header).writeto(temporary, output_verify="silentfix+ignore")


def _read_zarr(path: Path) -> Stack:
    if not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise InputError("it is a folder; name the files in it, or a Zarr array")
    if path.suffix == ".partial":
        raise InputError("it is an unfinished result; run its command again to finish it")
    zarr = require("zarr", "cluster", "Zarr")
    node, scale = zarr.open(str(path.resolve()), mode="r"), []
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
    elif pyramids := node.attrs.get("ome", node.attrs).get("multiscales"):
        finest = pyramids[0]["datasets"][0]
        names = [
            axis["name"] if isinstance(axis, dict) else axis
            for axis in pyramids[0].get("axes", "tczyx")
        ]
        scale = finest.get("coordinateTransformations", [{}])[0].get("scale", [])
        node = node[finest["path"]]
    else:
        raise InputError(
            f"it is a Zarr group; name one of its arrays: {', '.join(node.array_keys())}"
        )
    axes = "".join(str(name).upper() for name in names or ())
    if len(axes) != node.ndim or "X" not in axes or "Y" not in axes:
        return _unlabelled(node)
    return Stack(node, axes, dict(zip(axes, scale, strict=False)))
