"""What a TIFF's pixels mean, and TIFFs of one picture."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats import exif
from csrecover.io.guards import check_pixels, warn_of_calibration
from csrecover.io.metadata import Picture, white_of

_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _INKS, _YCBCR, _MOSAIC = 0, 1, 2, 3, 5, 6, 32803
_PREMULTIPLIED, _ALPHA = 1, 2
_JPEG = (6, 7, 33007, 34892)
_PHOTOMETRIC, _INK_SET, ICC, _GDAL_METADATA, NO_DATA = 262, 332, 34675, 42112, 42113
COLOUR_TAGS = (301, 318, 319)  # the curve, the white point and the primaries
PLACE_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, _GDAL_METADATA)  # GeoTIFF's
BIGTIFF_BYTES = 2**32 - 2**25  # of pixels; TIFF's offsets have 32 bits, and tags need room too


def colour_count(page: Any) -> int:
    """How many of a page's samples make its colour. An unknown model is refused."""
    model, inks = _model(page), page.samplesperpixel - len(page.extrasamples)
    is_decoded = model == _YCBCR and page.compression in _JPEG and page.planarconfig == 1
    if model == _RGB or is_decoded:
        return 3
    if model == _INKS and inks == 4 and page.tags.valueof(_INK_SET, 1) == 1:
        return 4
    if model in (_GREY, _PALETTE) or (model == _WHITE_IS_ZERO and page.dtype.kind in "bu"):
        return 1
    if model == _MOSAIC:
        raise InputError("it is a sensor's Bayer mosaic; demosaic it, or give the RAW file")
    raise InputError(f"its colour model is {getattr(model, 'name', model)}; save it as RGB or grey")


def _model(page: Any) -> Any:
    return page.tags.valueof(_PHOTOMETRIC, _RGB if page.samplesperpixel == 3 else _GREY)


def is_picture(page: Any) -> bool:
    """Whether it has nothing but colour and alpha, as opposed to further bands."""
    spare = page.samplesperpixel - colour_count(page)
    return not spare or (spare == 1 and page.extrasamples in ((_PREMULTIPLIED,), (_ALPHA,)))


def interpreted(values: Array, axes: str, page: Any, keep_indices: bool) -> tuple[Array, str]:
    """With 0 for black, and a palette looked up unless it only colours a measurement."""
    model = _model(page)
    is_array = values.dtype == bool and page.software == "tifffile.py"  # which labels all masks so
    if model == _WHITE_IS_ZERO and not is_array:
        grey = np.moveaxis(values, axes.index("S"), 0)[0] if "S" in axes else values
        grey[...] = ~grey if grey.dtype == bool else 2**page.bitspersample - 1 - grey
    if model != _PALETTE or keep_indices:
        return values, axes
    if "S" in axes:
        raise InputError("it has both a palette and further samples; save it as RGB")
    table = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8)
    values = table[values.view(np.uint8) if values.dtype == bool else values]
    return (values[..., 0], axes) if (values == values[..., :1]).all() else (values, axes + "S")


def carried_tags(path: Path, page: Any) -> tuple[list[tuple[Any, ...]], float | None]:
    """The tags of colour and place, as tifffile writes them, and the value for no data."""
    tags = [page.tags[code] for code in (*COLOUR_TAGS, *PLACE_TAGS, NO_DATA) if code in page.tags]
    notes = str(page.tags.valueof(_GDAL_METADATA))
    for role, number in re.findall(r'role="(scale|offset)"[^>]*>([^<]*)', notes):
        if float(number) != (role == "scale"):
            warn_of_calibration(path, f"{role} {number}")
    nodata = page.tags.valueof(NO_DATA)
    return [tag.astuple() for tag in tags], nodata and float(nodata.replace(",", "."))


def read_page(path: Path, page: Any) -> tuple[Picture, bool, int]:
    """The picture as it is stored, whether its last channel is alpha, and its orientation."""
    check_pixels(page.size // page.samplesperpixel)
    pixels, axes = interpreted(page.asarray(), page.axes, page, keep_indices=False)
    if axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    bits, full = page.bitspersample, 8 * pixels.itemsize
    if _model(page) == _PALETTE or pixels.dtype.kind not in "bu" or bits in (full, (5, 6, 5)):
        bits = None
    elif bits < 8:
        pixels = np.rint(pixels * np.float32(255 / (2**bits - 1))).astype(np.uint8)
        bits = bits if bits in (1, 2, 4) else None
    if page.extrasamples == (_PREMULTIPLIED,):
        _undo_premultiplying(pixels, white_of(pixels.dtype, bits))
    stated = page.tags.valueof("XResolution") and page.resolutionunit > 1
    picture = Picture(
        pixels,
        icc=page.tags.valueof(ICC),
        bits=bits,
        exif=exif.read_from_tiff(path),
        dpi=page.get_resolution("INCH") if stated else None,
    )
    return picture, len(page.extrasamples) == 1, page.tags.valueof(exif.ORIENTATION, 1)


def _undo_premultiplying(pixels: Array, white: float) -> None:
    alpha = pixels[..., -1:]
    colours = pixels[..., :-1] * (white / np.where(alpha > 0, alpha, white))
    pixels[..., :-1] = colours if pixels.dtype.kind == "f" else np.rint(colours).clip(max=white)


def write_page(file: Any, pixels: Array, like: Picture, cmyk: bool, extra_tags: Any = ()) -> None:
    import tifffile

    is_big = pixels.nbytes > BIGTIFF_BYTES
    tags = None if is_big else like.exif  # EXIF's offsets have 32 bits
    options = exif.tiff_options(tags) | {"compression": "zlib"}
    options["extratags"] += extra_tags
    if like.dpi:
        unit, inches = ("CENTIMETER", 1 / 2.54) if like.metric else ("INCH", 1)
        options |= {"resolution": [n * inches for n in like.dpi], "resolutionunit": unit}
    if like.bits and like.bits > 8 and pixels.dtype.kind == "u":
        options |= {"bitspersample": like.bits, "compression": None}
    colour = "separated" if cmyk else "rgb" if pixels.shape[2:] >= (3,) else "minisblack"
    tifffile.imwrite(
        file,
        pixels,
        photometric=colour,
        iccprofile=like.icc,
        bigtiff=is_big,
        metadata=None,
        planarconfig="contig" if pixels.ndim == 3 else None,
        extrasamples=None if like.alpha is None else ["unassalpha"],
        **options,
    )
    exif.complete_tiff(file, tags)
