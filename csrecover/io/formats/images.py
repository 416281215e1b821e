"""The usual formats of single pictures, for callers that have pixels and no `Stack`."""

from pathlib import Path

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats import pictures, png, stills, tiffs
from csrecover.io.formats.base import Holds
from csrecover.io.metadata import Picture

FORMATS = (png.PNG, stills.JPEG, stills.WEBP, stills.AVIF, stills.BMP, tiffs.TIFF)
_WRITTEN = {suffix: format for format in FORMATS for suffix in format.suffixes}
SUFFIXES, TIFF_SUFFIXES = tuple(_WRITTEN), tiffs.TIFF.suffixes
INTEGER_SUFFIXES = tuple(s for s in SUFFIXES if Holds.FLOATS not in _WRITTEN[s].holds)
EIGHT_BIT_SUFFIXES = tuple(s for s in SUFFIXES if Holds.SIXTEEN_BITS not in _WRITTEN[s].holds)


def write_image(path: str | Path, pixels: Array, like: Picture) -> None:
    """Write pixels given in `like`'s units, with its depth, alpha and metadata where they fit."""
    if not (format := _WRITTEN.get(Path(path).suffix.lower())):
        raise InputError(f"{path}: a picture's extension must be one of {', '.join(SUFFIXES)}")
    pictures.write(Path(path), format, pixels, like)
