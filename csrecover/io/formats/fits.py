"""FITS images, alone or among a file's other extensions."""

import math
import warnings
from pathlib import Path
from typing import Any

from csrecover._checks import Array
from csrecover._extras import require
from csrecover.errors import InputError
from csrecover.io.atomic import replacing
from csrecover.io.guards import check_size
from csrecover.io.metadata import Stack, unlabelled

FITS_SUFFIXES = (".fits", ".fit", ".fts")
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def read_fits(path: Path, part: str | None) -> Stack:
    """The extension that `part` names (2, SCI or SCI,2), or else the first image."""
    fits = require("astropy.io.fits", "fits", "FITS")
    with fits.open(path, memmap=False) as file:
        images = [number for number, unit in enumerate(file) if unit.is_image and unit.shape]
        if not images:
            raise InputError("it holds no image, only tables or headers")
        listing = ", ".join(f"{number} {file[number].name}".strip() for number in images)
        number = images[0] if part is None else _number(file, part)
        if number not in images:
            raise InputError(f"it has no image {part!r}; its images are {listing}")
        if part is None and len(images) > 1:
            warnings.warn(
                f"{path}: the first of its images ({listing}) is used; "
                f"name one, as in {path.name}:{file[number].name or number}",
                stacklevel=1,
            )
        unit = file[number]
        check_size(unit.shape, abs(unit.header["BITPIX"]) // 8)
        header = unit.header.copy()
        alone = len(file) == 1 or (len(file) == 2 and not file[0].size and number == 1)
        if alone and number:  # the observation is described in the primary header
            header.extend(file[0].header, unique=True)
        return unlabelled(unit.data, header=header, extension=None if alone else (path, number))


def _number(file: Any, part: str) -> int | None:
    name, comma, version = (word.strip() for word in part.partition(","))
    try:
        if name.isdecimal() and not comma:
            return int(name)
        return file.index_of((name, int(version)) if comma else name)
    except (KeyError, ValueError):
        return None


def write_fits(path: Path, values: Array, like: Stack, note: str) -> None:
    """Write values in the place of `like`'s image, with each line of `note` as HISTORY."""
    fits = require("astropy.io.fits", "fits", "FITS")
    header = fits.Header() if like.header is None else like.header.copy()
    for key in _STALE:
        header.remove(key, ignore_missing=True)
    for line in note.splitlines():
        header.add_history(line if line.isascii() and line.isprintable() else ascii(line)[1:-1])
    source, number = like.extension or (None, 0)
    image = (fits.ImageHDU if number else fits.PrimaryHDU)(values, header)
    # The other extensions are copied as they are stored: neither scaled nor unpacked.
    raw = {"do_not_scale_image_data": True, "disable_image_compression": True}
    with (
        fits.open(source, **raw) if source else fits.HDUList([image]) as file,
        replacing(path) as temporary,
    ):
        units = [image if index == number else unit for index, unit in enumerate(file)]
        fits.HDUList(units).writeto(temporary, output_verify="silentfix+ignore")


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
