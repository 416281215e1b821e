"""The one table of file formats, and which of them a file has."""

import contextlib
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from csrecover.errors import InputError
from csrecover.io import formats, tile_store
from csrecover.io.formats import stills
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.guards import reading
from csrecover.io.names import split_variable, suffix_of

# Messages list suffixes in the order of these modules, and of two signatures that match, the
# earlier wins. A module for which neither matters need not be named here.
_ORDER = (
    *("png", "stills", "tiffs", "fits", "tile_store", "nifti", "mrc"),
    *("npy", "matlab", "bart", "market", "text", "dicom", "hdf5", "clips"),
)


def _defined() -> tuple[Format, ...]:
    modules = {"tile_store": tile_store}
    for _, name, _ in pkgutil.iter_modules(formats.__path__):
        modules[name] = importlib.import_module(f"{formats.__name__}.{name}")
    values = (value for name in (*_ORDER, *modules) for value in vars(modules[name]).values())
    return tuple(dict.fromkeys(value for value in values if isinstance(value, Format)))


def suffixes_where(test: Callable[[Format], object]) -> tuple[str, ...]:
    return tuple(suffix for suffix, format in WRITTEN.items() if test(format))


FORMATS = _defined()
WRITTEN = {suffix: format for format in FORMATS for suffix in format.suffixes}
SUFFIXES = tuple(WRITTEN)
ARRAY_SUFFIXES = suffixes_where(lambda format: format.write_array)
PICTURE_SUFFIXES = suffixes_where(lambda format: Holds.PICTURE in format.holds)


@contextlib.contextmanager
def opening(name: str | Path, all_frames: bool = False) -> Iterator[Source]:
    """The file and the part that a name such as data.mat:A means. Errors name that file."""
    path, part = split_variable(name)
    with reading(path):
        yield Source(path, part, all_frames)


def format_of(source: Source) -> Format:
    """By its signature, or else by its suffix. Any other file is left to Pillow."""
    with contextlib.suppress(OSError):  # its reader will say what is wrong
        for format in FORMATS:
            if format.signature and format.signature(source):
                return format
    suffix = Path(source.path.name.lower().removesuffix(".gz")).suffix
    return next((format for format in FORMATS if suffix in format.claims), stills.ANY_STILL)


def format_for(output: Path, among: Sequence[str] = SUFFIXES) -> Format:
    """The format that is written under this name."""
    if suffix_of(output) not in among:
        raise InputError(f"{output}: the name must end in one of {', '.join(among)}")
    return WRITTEN[suffix_of(output)]


def holds_of(output: Path) -> Holds:
    """What a file of this name keeps. A name that is not written is refused elsewhere."""
    format = WRITTEN.get(suffix_of(output))
    return format.holds if format else Holds.FLOATS
