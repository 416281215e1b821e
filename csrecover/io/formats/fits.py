"""FITS images, alone or among a file's other extensions."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array, require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.formats.base import Format, Source, begins
from csrecover.io.guards import check_size, warn_about
from csrecover.io.metadata import Stack, labelled

_SUFFIXES = (".fits", ".fit", ".fts")
_EXTRA = ("astropy.io.fits", "fits")
_BLOCK = 2880  # bytes, of which headers and data take whole numbers
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_AXIS_KINDS = {  # by CTYPE, in the words of the standard and of common instruments
    "C": "FREQ|ENER|WAV|AWAV|VRAD|VOPT|ZOPT|VEL|FELO|BETA|LAMBDA|SPEC|STOKES|RGB|BAND|CHAN|COMPLEX",
    "T": "TIME|UTC|UT1|TAI|TT\\b|TDB|TCG|TCB|GPS|MJD|JD|PHASE|EPOCH",
    "*": "RA\\b|DEC\\b|.LON|.LAT|..LN|..LT|SOLAR|[XYZ]\\b",
}


def _read(source: Source) -> Stack:
    """The extension that the source names (2, SCI or SCI,2), or else the first image."""
    path, part = source.path, source.part
    _check_whole(path)
    with collecting():  # that has passed them on
        file = _opened(path)
    with file:
        images = [number for number, unit in enumerate(file) if unit.is_image and unit.shape]
        if not images:
            raise InputError("it holds no image, only tables or headers")
        listing = ", ".join(f"{number} {file[number].name}".strip() for number in images)
        number = images[0] if part is None else _number(file, part)
        if number not in images:
            raise InputError(f"it has no image {part!r}; its images are {listing}")
        if part is None and len(images) > 1:
            example = f"{path.name}:{file[number].name or number}"
            warn_about(
                path, f"the first of its images ({listing}) is used; name one, as in {example}"
            )
        unit = file[number]
        check_size(unit.shape, abs(unit.header["BITPIX"]) // 8)
        header = _mended(unit.header)
        alone = len(file) == 1 or (len(file) == 2 and not file[0].size and number == 1)
        if alone and number:  # the observation is described in the primary header
            header.extend(_mended(file[0].header), unique=True)
        if len(unit.shape) == 2 and re.fullmatch("[RGB]{4}", str(header.get("BAYERPAT")).strip()):
            raise InputError(f"it is a sensor's Bayer mosaic ({header['BAYERPAT']}); demosaic it")
        nodata = None
        if header["BITPIX"] > 0 and isinstance(header.get("BLANK"), int):  # astropy may miss it
            nodata = header["BLANK"] * header.get("BSCALE", 1) + header.get("BZERO", 0)
        kinds = "".join(_kind(header, axis) for axis in range(len(unit.shape), 0, -1))
        return labelled(
            path,
            unit.data,
            kinds,
            header=header,
            nodata=nodata,
            extension=None if alone else (path, number),
        )


def _opened(path: Path, **options: Any) -> Any:
    fits = require(*_EXTRA, "FITS")
    return fits.open(path, memmap=False, lazy_load_hdus=False, **options)


def _check_whole(path: Path) -> None:
    """astropy only warns of a cut file, or leaves out its last extension."""
    with (
        collecting() as remarks,
        _opened(path, disable_image_compression=True) as file,
    ):
        count, last, declared = len(file), file[-1], file[0].header.get("NEXTEND")
        place = last.fileinfo()
        place["file"].seek(place["datLoc"] + last.size - 1)
        if not place["file"].read(1):
            raise InputError(f"it is truncated, in extension {count - 1} {last.name}".strip())
        # Told by the bytes that are left over, since the user's filters may hide astropy's remark.
        place["file"].read(place["datSpan"] - last.size)
        if any(place["file"].read(_BLOCK)):
            raise InputError(f"it is truncated or damaged, in the header of extension {count}")
    for remark in dict.fromkeys(" ".join(str(one).split()) for one in remarks):
        warn_about(path, remark)
    if isinstance(declared, int) and declared >= count:
        warn_about(path, f"it declares {declared} extensions, but holds {count - 1}")


def _mended(header: Any) -> Any:
    """A copy with spaces for the control characters that astropy reads but will not write."""
    cards = (card._image or card.image for card in header.cards)  # `image` would verify it
    return type(header).fromstring(re.sub("[^ -~]", " ", "".join(cards)))


def _kind(header: Any, axis: int) -> str:
    name = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    return next((kind for kind, words in _AXIS_KINDS.items() if re.match(words, name)), "?")


def _number(file: Any, part: str) -> int | None:
    name, comma, version = (word.strip() for word in part.partition(","))
    try:
        if name.isdecimal() and not comma:
            return int(name)
        return file.index_of((name, int(version)) if comma else name)
    except (KeyError, ValueError):
        return None


def _write(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values in the place of `like`'s image, with each line of `note` as HISTORY."""
    fits = require(*_EXTRA, "FITS")
    header = fits.Header() if like.header is None else like.header.copy()
    for key in _STALE:
        header.remove(key, ignore_missing=True)
    if like.header is None and set(like.axes) & set("TCS"):  # or they would be read as space
        for number, axis in enumerate(reversed(like.axes), 1):
            header[f"CTYPE{number}"] = {"T": "TIME", "C": "CHANNEL", "S": "RGB"}.get(axis, axis)
    for line in note.splitlines():
        header.add_history(line if line.isascii() and line.isprintable() else ascii(line)[1:-1])
    source, number = like.extension or (None, 0)
    image = (fits.ImageHDU if number else fits.PrimaryHDU)(np.ascontiguousarray(values), header)
    # The other extensions are copied as they are stored: neither scaled nor unpacked.
    raw = {"do_not_scale_image_data": True, "disable_image_compression": True}
    with (
        fits.open(source, **raw) if source else fits.HDUList([image]) as file,
        replacing(path) as target,
    ):
        units = [image if index == number else unit for index, unit in enumerate(file)]
        for unit in units:
            if any(not (card._image or "").isprintable() for card in unit.header.cards):
                unit.header = _mended(unit.header)
        fits.HDUList(units).writeto(target, output_verify="silentfix+ignore")


def sky_steps(header: Any) -> dict[str, float]:
    """A pixel's edges in arcseconds, if the header has sky coordinates or a model's scale."""
    if not str(header.get("CTYPE1")).startswith(("RA--", "GLON", "ELON")):
        scale = header.get("PIXELSCL", header.get("PIXSCALE"))
        return dict.fromkeys("YX", float(scale)) if isinstance(scale, int | float) else {}

    def entry(i: int, j: int) -> float:
        if "CD1_1" in header or "CD1_2" in header:
            return header.get(f"CD{i}_{j}", 0)
        return header.get(f"CDELT{i}", 1) * header.get(f"PC{i}_{j}", float(i == j))

    return {axis: 3600 * math.hypot(entry(1, j), entry(2, j)) for axis, j in (("Y", 2), ("X", 1))}


FITS = Format(
    "FITS",
    _SUFFIXES,
    _EXTRA,
    signature=begins(rb"SIMPLE *= *[TF]"),
    claims=_SUFFIXES,
    read=_read,
    result_suffix=".png",
    write=_write,
)
