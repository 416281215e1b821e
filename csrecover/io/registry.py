"""The one table of file formats, and which of them a file has."""

import contextlib
import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path

from csrecover.errors import InputError
from csrecover.io import formats, tile_store
from csrecover.io.formats import (
    cfl,
    clips,
    dicom,
    fits,
    hdf5,
    images,
    market,
    matlab,
    mrc,
    nifti,
    npy,
    stills,
    text,
)
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.names import suffix_of

# Messages list suffixes in this order, and of two signatures that match, the earlier wins.
# A format for which neither matters need not be named here.
_ORDERED = (
    *images.FORMATS,
    fits.FITS,
    tile_store.ZARR,
    nifti.NIFTI,
    mrc.MRC,
    npy.NPY,
    npy.NPZ,
    matlab.MAT,
    cfl.CFL,
    market.MARKET,
    text.TEXT,
    dicom.DICOM,
    hdf5.HDF5,
    clips.VIDEO,
)


def _defined() -> Iterator[Format]:
    for found in pkgutil.iter_modules(formats.__path__, f"{formats.__name__}."):
        module = importlib.import_module(found.name)
        yield from (value for value in vars(module).values() if isinstance(value, Format))


FORMATS = tuple(dict.fromkeys([*_ORDERED, *_defined()]))
WRITTEN = {suffix: format for format in FORMATS for suffix in format.suffixes}


def format_of(source: Source) -> Format:
    """By its signature, or else by its suffix. Any other file is left to Pillow."""
    with contextlib.suppress(OSError):  # its reader will say what is wrong
        for format in FORMATS:
            if format.signature and format.signature(source):
                return format
    suffix = Path(source.path.name.lower().removesuffix(".gz")).suffix
    return next((format for format in FORMATS if suffix in format.claims), stills.ANY_STILL)


def format_for(output: Path) -> Format:
    """The format that is written under this name."""
    if suffix_of(output) not in WRITTEN:
        raise InputError(f"{output}: the name must end in one of {', '.join(WRITTEN)}")
    return WRITTEN[suffix_of(output)]


def holds_of(output: Path) -> Holds:
    """What a file of this name keeps. A name that is not written is refused elsewhere."""
    format = WRITTEN.get(suffix_of(output))
    return format.holds if format else Holds.FLOATS


def suffixes_with(holds: Holds) -> tuple[str, ...]:
    return tuple(suffix for suffix, format in WRITTEN.items() if holds in format.holds)
