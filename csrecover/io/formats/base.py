"""What the table of formats knows of each, and the file that a reader is given."""

import enum
import gzip
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from csrecover._checks import Array
from csrecover.io.metadata import Picture, Stack
from csrecover.io.variables import Variables

HEAD_BYTES = 4096  # enough for every signature, and for AVIF's depth and colour boxes


@dataclass(frozen=True)
class Source:
    """A file or folder that is to be read. Its first bytes are read once."""

    path: Path
    part: str | None = None  # the series, extension or variable, as in cells.czi:1
    all_frames: bool = False  # of a video or an animation; otherwise the first

    @cached_property
    def head(self) -> bytes:
        if self.path.is_dir():
            return b""
        with self.path.open("rb") as file:
            return file.read(HEAD_BYTES)

    @property
    def is_gzipped(self) -> bool:
        return self.head.startswith(b"\x1f\x8b")

    @cached_property
    def unpacked_head(self) -> bytes:
        if not self.is_gzipped:
            return self.head
        try:
            with gzip.open(self.path) as file:
                return file.read1(HEAD_BYTES)
        except (OSError, EOFError, zlib.error):  # its reader will say what is wrong
            return b""


def begins(pattern: bytes, *, in_gzip: bool = False) -> Callable[[Source], bool]:
    """The signature of files whose first bytes match a regular expression."""

    def matches(source: Source) -> bool:
        head = source.unpacked_head if in_gzip else source.head
        return re.match(pattern, head, re.DOTALL) is not None

    return matches


class Holds(enum.Flag):
    """What a written file keeps."""

    FLOATS = enum.auto()
    COMPLEX = enum.auto()
    PICTURE = enum.auto()  # pixels that a viewer shows, which stay integers if they were
    SIXTEEN_BITS = enum.auto()
    ALPHA = enum.auto()
    CMYK = enum.auto()
    PROFILE = enum.auto()  # ICC
    EXIF = enum.auto()
    ADOBE_MARK = enum.auto()  # EXIF's way to say that the colours are Adobe RGB
    COLOUR_CHUNKS = enum.auto()  # PNG's gamma and primaries
    TIFF_TAGS = enum.auto()  # of colour, and of the place on a map
    VOXELS = enum.auto()  # their size, but not their orientation in a scanner


@dataclass(frozen=True, eq=False)
class Format:
    """A file format. The table finds each one that a module of this folder defines.

    A format has at most one of the two readers, and the writers that suit it. It imports its
    library only inside them, so that commands start quickly.
    """

    name: str
    suffixes: tuple[str, ...] = ()  # under which it is written
    extra: tuple[str, str] | None = None  # the module that writing needs, and the extra with it

    signature: Callable[[Source], bool] | None = None
    claims: tuple[str, ...] = ()  # suffixes that tell it where no format's signature is found
    description: str | None = None  # for a refusal, as in "it is no image, but a video"
    read: Callable[[Source], Stack] | None = None
    variables: Callable[[Source], Variables] | None = None  # the reader of a file of arrays
    pads_vectors: bool = False  # whether one row or column may stand for a vector
    result_suffix: str = ".tif"  # of a result, if the input's own suffix is not written

    write: Callable[[Path, Array, Stack, str], None] | None = None  # as `write_stack`
    write_array: Callable[[Path, Array], None] | None = None
    write_picture: Callable[[Any, Array, Picture, bool], None] | None = None  # see `pictures.write`
    holds: Holds = Holds.FLOATS
    can_hold: Callable[[Path, Stack], bool] | None = None  # this shape and these axes; None is all
    most_bytes: int | None = None
    is_lossy: bool = False
    check_place: Callable[[Path], object] | None = None  # in place of writing a trial file
    sidecar: Callable[[Path], Path] | None = None  # a second file that is read and written with it

    def is_vector(self, values: Array) -> bool:
        return self.pads_vectors and values.ndim == 2 and 1 in values.shape
