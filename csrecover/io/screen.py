"""A picture's values as the bytes that a screen shows."""

import io
from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover._srgb import from_linear
from csrecover._warnings import collecting
from csrecover.io.formats import colours
from csrecover.io.levels import black_and_white
from csrecover.io.metadata import Stack, as_rgb

_BAND = 256  # rows that are converted at a time, so that a large picture is not copied as floats
_SAMPLED = 2**20  # values from which black and white are found


class Screen:
    """One mapping for a picture and all its restored parts, so that they can be compared."""

    def __init__(self, like: Stack) -> None:
        picture, values = like.picture, np.asarray(like.values)
        self._is_cmyk = picture is not None and values.shape[2:] == (4,)
        self._is_linear = picture is not None and colours.is_linear(picture)
        keeps_profile = picture and not (self._is_cmyk or self._is_linear)
        self._profile = picture.icc if picture and keeps_profile else None
        self._black, self._white = 0.0, like.white
        if not (picture and (values.ndim == 3 or values.dtype == np.uint8)) or like.white == 1:
            sample = values.ravel()[:: values.size // _SAMPLED | 1].astype(float)
            with collecting():  # that the range is stretched, which only a file would mind
                self._black, self._white = black_and_white(Path(), sample, values.dtype)

    def png(self, values: Array) -> bytes:
        """Of (row, column) or (row, column, channel), quickly and hardly compressed."""
        from PIL import Image

        bands = (values[top : top + _BAND] for top in range(0, len(values), _BAND))
        image = Image.fromarray(np.concatenate([*map(self._levels, bands)]))
        image.save(file := io.BytesIO(), "PNG", compress_level=0, icc_profile=self._profile)
        return file.getvalue()

    def _levels(self, values: Array) -> Array:
        shares = (values.astype(np.float32) - self._black) / np.float32(self._white - self._black)
        shares = np.nan_to_num(shares).clip(0, 1)
        shares = as_rgb(shares, 1) if self._is_cmyk else shares
        if shares.ndim == 3:
            shares = shares[..., :3] if shares.shape[2] > 2 else shares[..., 0]
        return np.rint(255 * (from_linear(shares, 1.0) if self._is_linear else shares)).astype("u1")


def kernel_png(psf: Array) -> bytes:
    """Bright on black, in a square."""
    from PIL import Image

    margins = [divmod(max(psf.shape) + 2 - size, 2) for size in psf.shape]
    square = np.pad(psf.clip(0) / psf.max(), [(half, half + odd) for half, odd in margins])
    Image.fromarray(np.rint(255 * square**0.5).astype("u1")).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
