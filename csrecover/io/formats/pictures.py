"""What the formats of single pictures share: reading upright, and writing back alike."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.io.atomic import replacing
from csrecover.io.formats import clips, colours
from csrecover.io.formats.base import Format, Holds, Source
from csrecover.io.metadata import Picture, Stack, as_rgb

USUAL = Holds.PICTURE | Holds.PROFILE | Holds.EXIF | Holds.ADOBE_MARK
# The picture as it is stored, whether its last channel is alpha, and its orientation.
Decoded = tuple[Picture, bool, int]


def reader(decode: Callable[[Source], Decoded]) -> Callable[[Source], Stack]:
    """A format's `read`, which turns what `decode` gives upright."""

    def read(source: Source) -> Stack:
        if source.all_frames and clips.is_animation(source.path):
            return clips.read_animation(source.path, source.head)
        picture = upright(*decode(source))
        return Stack(picture.pixels, "YXS"[: picture.pixels.ndim], picture=picture)

    return read


def up_to(longest_edge: int = 2**31) -> Callable[[Path, Stack], bool]:
    """A format's `can_hold`: one grey or colour picture, of so many pixels at most."""

    def can_hold(_: Path, like: Stack) -> bool:
        shape, is_rgb = like.values.shape, like.tiff.get("photometric", "rgb") == "rgb"
        has_bands = not is_rgb or 0 in like.tiff.get("extrasamples", ())
        is_picture = like.axes == "YX" or (like.axes == "YXS" and shape[-1] <= 4 and not has_bands)
        return is_picture and max(shape) <= longest_edge

    return can_hold


def upright(stored: Picture, has_alpha: bool, orientation: int) -> Picture:
    """Turned as EXIF's `orientation` says, and with its alpha apart."""
    pixels, bits, dpi = stored.pixels, stored.bits, stored.dpi
    if pixels.dtype == bool:
        pixels, bits = pixels.astype(np.uint8) * 255, 1
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    if orientation in (5, 6, 7, 8):
        pixels, dpi = pixels.swapaxes(0, 1), dpi and dpi[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    alpha = pixels[..., -1] if has_alpha else None
    pixels = pixels[..., :-1] if has_alpha else pixels
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    across, down = map(float, dpi or (0, 0))
    dpi = (across, down) if 0 < across < np.inf and 0 < down < np.inf else None
    return dataclasses.replace(stored, pixels=pixels, alpha=alpha, bits=bits, dpi=dpi)


def write(path: Path, format: Format, pixels: Array, like: Picture, **options: Any) -> None:
    """Write pixels given in `like`'s units, with its depth, alpha and metadata where they fit.

    The format's `write_picture` gets an open file, pixels of a type that it holds with any alpha as
    their last channel, the metadata, whether the colours are CMYK, and the `options`.
    """
    assert format.write_picture
    holds, is_deep = format.holds, Holds.SIXTEEN_BITS in format.holds
    dtype, white = like.pixels.dtype, like.white
    if Holds.FLOATS not in holds:
        dtype = np.dtype(np.uint16 if is_deep and dtype != np.uint8 else np.uint8)
        white = np.iinfo(dtype).max
    if not is_deep and colours.is_linear(like):
        pixels, like = colours.with_srgb_curve(pixels, like)
    cmyk = pixels.shape[2:] == (4,)
    if cmyk and Holds.CMYK not in holds:
        pixels, like, cmyk = as_rgb(pixels, like.white), dataclasses.replace(like, icc=None), False
    if like.alpha is not None and Holds.ALPHA in holds:
        pixels = np.dstack([pixels, like.alpha])
    if dtype.kind in "iu" and (like.bits or not pixels.dtype == dtype == like.pixels.dtype):
        pixels = np.nan_to_num(pixels * (white / like.white), copy=False)
        pixels = np.rint(pixels, out=pixels).clip(np.iinfo(dtype).min, white, out=pixels)
    pixels = np.ascontiguousarray(pixels, dtype)
    with replacing(path) as file:
        format.write_picture(file, pixels, like, cmyk, **options)
