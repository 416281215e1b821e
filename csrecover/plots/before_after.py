"""Figures of an image before and after its restoration, with one kernel or several."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._srgb import from_linear
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.noise import NoiseModel
from csrecover.io.formats.colours import is_linear
from csrecover.io.metadata import Picture
from csrecover.plots import style
from csrecover.plots.noise import show_noise

BYTES = 150e6  # that drawing takes
_FIGURE_EDGE = 1000  # pixels; a larger image is cropped
_DISPLAY_RANGE = (0.001, 0.999)  # the quantiles shown as black and white
_COLUMNS, _INCHES = 3, 4.2  # of a contact sheet's panels; and the width of each
_INSET = 0.2  # of a panel's width, that shows its kernel


def draw(
    path: Path,
    name: str,
    frame: Frame,
    result: Any,
    picture: Picture | None,
    beside: Array | NoiseModel,
) -> None:
    """Before and after, at the centre of a large image, `beside` its PSF or its noise model.

    A deconvolved stack is shown as its maximum projection, and a denoised one by its middle plane.
    """
    edge = {1: max(frame.shape), 2: _FIGURE_EDGE, 3: _FIGURE_EDGE // 3}[len(frame.shape)]
    window = tuple(slice(max(n - edge, 0) // 2, (n + edge) // 2) for n in frame.shape)
    titles = [f"{name}{', centre' * (max(frame.shape) > edge)}", "restored"]
    if isinstance(beside, NoiseModel) and len(window) == 3:
        window = (slice(middle := frame.shape[0] // 2, middle + 1), *window[1:])
        titles[0] += f", plane {middle}"
    views = [
        _view(dataclasses.replace(frame, array=a, mask=None), window) for a in (frame.array, result)
    ]
    if len(frame.shape) == 1:
        with style.figure(path, 8, 3.5) as canvas:
            axes = canvas.subplots()
            for index, (view, title) in enumerate(zip(views, titles, strict=True)):
                axes.plot(view[0], label=title, **style.line(index))
            style.legend(axes)
        return
    views = [
        np.moveaxis(view, 0, -1) if len(view) == 3 or (picture and len(view) == 4) else view[0]
        for view in views
    ]
    rows, columns = views[0].shape[:2]
    height = 0.4 + 6 * min(max(rows / columns, 0.2), 2)
    if isinstance(beside, NoiseModel):
        with style.figure(path, 15, max(height, 4.5)) as canvas:
            panels = canvas.subplot_mosaic("abc;abd", width_ratios=[5, 5, 2.2])
            show_noise(beside, panels["c"], panels["d"])
            _show_pair([panels["a"], panels["b"]], views, titles, picture, same_scale=True)
    else:
        with style.figure(path, 13.8, height) as canvas:
            *panels, last = canvas.subplots(1, 3, width_ratios=[5, 5, 1.5])
            _show_psf(last, beside)
            _show_pair(panels, views, titles, picture, same_scale=False)


def _show_pair(
    panels: list[Any],
    views: list[Array],
    titles: list[str],
    picture: Picture | None,
    same_scale: bool,
) -> None:
    for axes, view, title in zip(panels, views, titles, strict=True):
        if picture and is_linear(picture):  # as the result's own file is shown
            style.show_picture(axes, from_linear(view / picture.white, 1.0), title, 1)
        elif picture and picture.white == 255:
            style.show_picture(axes, view, title)
        else:  # measurements seldom fill their type's range
            low, high = np.nanquantile(views[0] if same_scale else view, _DISPLAY_RANGE)
            style.show_picture(axes, view - low, title, (high - low) or 1)


def draw_pair(path: Path, images: list[Array], titles: list[str]) -> None:
    """Two images of one scan, each from 0 to its own white. Complex ones show their magnitude."""
    rows, columns = images[0].shape
    with style.figure(path, 10, 0.4 + 5 * min(max(rows / columns, 0.2), 2)) as canvas:
        for axes, image, title in zip(canvas.subplots(1, 2), images, titles, strict=True):
            image = np.abs(image) if np.iscomplexobj(image) else image
            low, high = np.quantile(image, _DISPLAY_RANGE)
            black = low if -low > high / 2 else 0  # streaks dip below 0 too, but not so far
            style.show_picture(axes, image - black, title, (high - black) or 1)


def _view(frame: Frame, window: Window) -> Array:
    def read(part: Window) -> Array:
        planes = frame.read(part).astype(np.float32)
        return np.hypot(*np.split(planes, 2)) if frame.is_complex else planes

    if len(window) < 3:
        return read(window)
    depths = range(*window[0].indices(frame.shape[0]))
    slabs = (read((slice(z, min(z + 8, depths.stop)), *window[1:])) for z in depths[::8])
    return functools.reduce(np.fmax, (np.fmax.reduce(slab, axis=1) for slab in slabs))


def _show_psf(axes: Any, psf: Array) -> None:
    """With its faint parts brightened. A field is laid out as it lies over the frame."""
    title = "PSF, {} x {}".format(*psf.shape[:-3:-1])
    flat = psf.max(axis=0) if psf.ndim == 3 else psf
    if psf.ndim == 4:
        flat = np.block([[*row] for row in psf])
    style.show_picture(axes, np.sqrt(flat.clip(0) / flat.max()), title, 1)


def draw_sheet(
    path: Path, crop: Array, restored: list[tuple[str, Array, Array]], white: float
) -> None:
    """A contact sheet: the `crop` as it is, and then each title with its result and its kernel."""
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
