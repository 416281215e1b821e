"""A contact sheet: one crop of a picture, restored with each of several kernels."""

import math
from pathlib import Path

import numpy as np

from csrecover._checks import Array
from csrecover.plots import style

_COLUMNS, _INCHES = 3, 4.2  # of panels; and the width of each
_INSET = 0.2  # of a panel's width, that shows its kernel


def draw_sheet(
    path: Path, crop: Array, restored: list[tuple[str, Array, Array]], white: float
) -> None:
    """The `crop` as it is, and then each title with its result and its kernel."""
    rows = math.ceil((len(restored) + 1) / _COLUMNS)
    height = _INCHES * crop.shape[0] / crop.shape[1] + 0.55
    with style.figure(path, _COLUMNS * _INCHES, rows * height, dpi=110) as canvas:
        first, *others = canvas.subplots(rows, _COLUMNS, squeeze=False).flat
        style.show_picture(first, crop, "the input\n", white)
        for axes in others:
            axes.set_axis_off()
        for axes, (title, image, psf) in zip(others, restored, strict=False):
            style.show_picture(axes, image, title, white)
            inset = axes.inset_axes([0, 1 - _INSET, _INSET, _INSET], anchor="NW")
            style.show_picture(inset, np.sqrt(psf / psf.max()), "", 1)
