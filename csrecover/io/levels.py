"""Fitting numbers of any range to a file's type, and to a picture's black and white."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._missing import filled
from csrecover.io.guards import warn_about
from csrecover.io.metadata import Picture, Stack


@dataclasses.dataclass(frozen=True)
class _Display:
    """How black and white are chosen for numbers that state neither."""

    quantiles: tuple[float, float] = (0.001, 0.999)  # the range of floats, short of any outliers
    overshoot: float = 1.3  # times white; noise takes floats past their white, and as far below 0
    darkest: float = 30  # a picture whose peak is this many times below white would look black


_DISPLAY = _Display()


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """Values in `dtype`, clipped to its range, and rounded if it is an integer type."""
    if dtype.kind in "iu":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    elif dtype.kind == "f" and dtype.itemsize < values.itemsize:
        values = values.clip(np.finfo(dtype).min, np.finfo(dtype).max)
    return values.astype(dtype, copy=False)


def for_display(path: Path, values: Array, like: Stack) -> tuple[Array, Picture]:
    """Values in `like`'s units, as pixels of a picture of 8 or 16 bits."""
    if like.picture and like.picture.pixels.dtype in (np.uint8, np.uint16):
        return values, like.picture
    picture, black, gain = as_picture(path, like)
    values = (values - np.float64(black)) * gain
    if values.shape == picture.pixels.shape or picture.alpha is None:
        return values, picture
    return values[..., :-1], dataclasses.replace(picture, alpha=values[..., -1])


def as_picture(path: Path, like: Stack) -> tuple[Picture, float, float]:
    """Numbers of any range as a visible picture, with the black and the gain that make them so.

    Of an array's two or four channels, the last is alpha.
    """
    values = filled(like.values, np.nan, like.nodata)
    is_whole = like.values.dtype.kind in "iu"
    black, white = black_and_white(path, values, like.values.dtype)
    dtype: Any = np.dtype(np.uint8 if is_whole and white - black <= 255 else np.uint16)
    gain = np.iinfo(dtype).max / (white - black)
    pixels = cast(np.nan_to_num((values - black) * gain), dtype)
    if like.picture:
        alpha = like.picture.alpha
        alpha = None if alpha is None else cast(alpha * (np.iinfo(dtype).max / like.white), dtype)
        return dataclasses.replace(like.picture, pixels=pixels, alpha=alpha, bits=None), black, gain
    if pixels.shape[2:] in ((2,), (4,)):
        return Picture(pixels[..., :-1], pixels[..., -1]), black, gain
    return Picture(pixels), black, gain


def black_and_white(path: Path, values: Array, dtype: np.dtype[Any]) -> tuple[float, float]:
    """0 and the least usual white that holds the values; failing that, their own range."""
    if dtype == np.uint8:
        return 0.0, 255
    known = values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)
    is_whole = dtype.kind in "iu"
    low, high = np.quantile(known, (0, 1) if is_whole else _DISPLAY.quantiles).tolist()
    slack, whites = 1.0 if is_whole else _DISPLAY.overshoot, [1, 255]
    if is_whole:  # a camera's 10 to 16 bits; PNG holds them as they are
        whites += [65535] if path.suffix.lower() == ".png" else [1023, 4095, 16383, 65535]
    black, white = 0.0, next((top for top in whites if high <= slack * top), 0)
    if not white or low < (1 - slack) * white or 0 < high < min(white, 255) / _DISPLAY.darkest:
        black, white = (low, high) if high > low else (min(low, 0), max(high, 1))
        warn_about(path, f"values from {black:.4g} to {white:.4g} are spread from black to white")
    return black, white
