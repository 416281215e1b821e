"""What every reader does about files that are too large, damaged or not wholly understood."""

import contextlib
import logging
import math
import re
import textwrap
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from csrecover._warnings import warn
from csrecover.errors import InputError

MAX_BYTES, MAX_PIXELS = 8 * 2**30, 500_000_000
_LONGEST_CAUSE = 200  # characters of a library's message; some quote the bad bytes
# What tifffile and imagecodecs log as they carry on: with less than the whole image, or with all.
_LOSS = re.compile(
    r"corrupted (file|tag list)|(page offset|offset to page)|zeroed|is missing|incompletely|"
    r"series (expected|failed to read|contains)|segments, got|Strip\w+ count|contains no pages"
)
_HARMLESS = re.compile(r"Interlace handling|iCCP|invalid ASCII|chunk data is too large|GDAL_NODATA")


class TooLarge(InputError):
    """An array is above the limit on size."""


def check_size(shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array by its header, before anything is allocated."""
    if (size := math.prod(map(int, shape)) * itemsize) > MAX_BYTES:
        raise TooLarge(
            f"its shape {tuple(shape)} takes {size / 2**30:,.0f} GiB; "
            f"the limit is {MAX_BYTES // 2**30} GiB"
        )


def check_pixels(count: int) -> None:
    if count > MAX_PIXELS:
        raise InputError(f"claims {count:,} pixels; the limit is {MAX_PIXELS:,}")


def warn_about(path: Path, message: str) -> None:
    warn(f"{path}: {message}", stacklevel=2)


def warn_of_frames(path: Path, count: int) -> None:
    if count > 1:
        warn_about(path, f"only the first of its {count} frames is read")


def warn_of_calibration(path: Path, stated: str) -> None:
    warn_about(
        path, f"its calibration ({stated}) is not applied; the result is in the stored numbers"
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into an InputError that names the file."""
    try:
        if not path.stat().st_size and path.is_file():
            raise InputError("the file is empty")
        with logged() as remarks:
            yield
        for remark in dict.fromkeys(remarks):
            if _LOSS.search(remark):
                raise InputError(f"it is truncated or damaged ({remark})")
            if not _HARMLESS.search(remark):
                warn_about(path, f"it may be damaged ({remark})")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    except Exception as error:  # each library has errors of its own
        said = textwrap.shorten(str(error), _LONGEST_CAUSE, placeholder=" ...")
        cause = getattr(error, "strerror", None) or f"damaged, or not a {path.suffix} file ({said})"
        raise InputError(f"{path}: {cause}") from error


@contextlib.contextmanager
def logged() -> Iterator[list[str]]:
    """What the decoders log in this thread, which then goes nowhere else."""
    remarks: list[str] = []
    thread, loggers = threading.get_ident(), [*map(logging.getLogger, ("tifffile", "imagecodecs"))]

    def passes(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING:
            return True
        remarks.append(re.sub(r"^<.*?> ", "", record.getMessage()))
        return False

    for logger in loggers:
        logger.addFilter(passes)
    try:
        yield remarks
    finally:
        for logger in loggers:
            logger.removeFilter(passes)
