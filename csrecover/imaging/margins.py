"""Blank margins, such as rotating, registering or padding an image leaves.

Arrays have their channels first, and NaN where a pixel is missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import dilated, places_of


@dataclass(frozen=True)
class _MarginTest:
    """A margin is one value from the border to an edge that is sharper than the blur allows."""

    ray: int = (
        10  # pixels from the region within which that edge must lie; JPEG frays it by a block
    )
    most_rays: int = 500  # in each direction
    least_border: int = 16  # pixels of the border that must share the value
    least_area: int = 8
    most_regions: int = 8
    jpeg_tolerance: float = 0.06  # of the range: how far JPEG moves a margin's value near its edge
    least_contrast: float = 4  # of the edge, in steps of the noise
    least_plateau: float = (
        0.2  # of the edge's height, beyond where a point's image would have ended
    )
    least_step: float = 0.75  # of the edge's height, within one or two pixels
    step_margin: float = 0.2  # over the steepest step that the blur leaves
    too_sharp: float = 0.7  # a blur that leaves such steps cannot be told from a margin
    fray_quantile: float = 0.9


_TEST = _MarginTest()


def blank_margin(planes: Array, psf: Array) -> Array:
    """Where the picture was padded: one value from the border to an edge sharper than the blur."""
    blank = np.zeros(planes.shape[1:], bool)
    axes = [axis for axis in range(blank.ndim) if planes.shape[axis + 1] > 2 * _TEST.ray]
    if not axes:
        return blank
    rim = np.hstack([planes.take([0, -1], axis + 1).reshape(len(planes), -1) for axis in axes])
    levels, counts = np.unique(rim.sum(axis=0), return_counts=True, equal_nan=False)
    if counts.max() < (1 if blank.ndim == 1 else _TEST.least_border):
        return blank
    colour = rim[:, np.argmax(rim.sum(axis=0) == levels[counts.argmax()])]
    distance = np.abs(planes[0] - colour[0], dtype=np.float32)
    for plane, level in zip(planes[1:], colour[1:], strict=True):
        distance += np.abs(plane - level)
    exact = distance == 0
    found = _margins(exact, distance, psf, axes)
    if any(fray > 1 for _, fray in found):  # JPEG has left it only nearly blank beside the picture
        nearly = distance < _TEST.jpeg_tolerance * np.nanmax(distance)
        found += _margins(nearly & dilated(exact, 5), distance, psf, axes)
    for region, fray in found:
        blank |= dilated(region, 2 * fray + 1)
    if any(fray for _, fray in found):  # the tips of a rotation's wedges are thinner than a pixel
        for axis in axes:
            np.moveaxis(blank, axis, 0)[[0, -1]] = True
    return blank


def _margins(plain: Array, distance: Array, psf: Array, axes: list[int]) -> list[tuple[Array, int]]:
    """The parts of `plain` that reach the border and end sharply, each with its fray."""
    labels = ndimage.label(plain)[0]
    at_rim = np.concatenate([labels.take([0, -1], axis).ravel() for axis in axes])
    names, touching = np.unique(at_rim[at_rim > 0], return_counts=True)
    regions = (labels == name for name in names[np.argsort(-touching)[: _TEST.most_regions]])
    frays = (
        (region, _fray(region, distance, psf, axes))
        for region in regions
        if np.count_nonzero(region) >= _TEST.least_area
    )
    return [(region, fray) for region, fray in frays if fray is not None]


def _fray(region: Array, distance: Array, psf: Array, axes: list[int]) -> int | None:
    """How far beyond a region the picture begins, or None if it begins as a blurred one would."""
    depths, count = [], 0
    for axis in axes:
        profile = np.moveaxis(np.abs(psf), axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        steepest = [np.convolve(profile, np.ones(width)).max() for width in (1, 2)]
        far = min(_TEST.ray + len(profile), region.shape[axis] // 2)
        for sign in (1, -1):
            inner, values = (np.moveaxis(a, axis, -1)[..., ::sign] for a in (region, distance))
            *across, along = places_of(inner[..., : -far - 1] & ~inner[..., 1:-far])
            every = len(along) // _TEST.most_rays + 1
            steps = along[::every, None] + np.r_[: _TEST.ray + 1, far]
            rays = np.nan_to_num(values[*(index[::every, None] for index in across), steps])
            count += len(rays) * every
            level = np.median(rays[:, -4:-1], axis=1)
            # It must stand out from the noise, and go on beyond what a point's image would.
            clear = level > _TEST.least_contrast * np.median(
                np.abs(np.diff(rays[:, -5:-1])), axis=1
            )
            clear &= rays[:, -1] > _TEST.least_plateau * level
            depth = np.full(len(rays), -1)
            for width in (2, 1):
                jumps = rays[:, width:-1] - rays[:, : -1 - width]
                least = max(steepest[width - 1] + _TEST.step_margin, _TEST.least_step)
                sharp = clear & (jumps.max(axis=1) > least * level)
                sharp &= steepest[width - 1] < _TEST.too_sharp
                depth[sharp] = jumps.argmax(axis=1)[sharp] + width - 1
            depths += depth[depth >= 0].tolist() * every
    return int(np.quantile(depths, _TEST.fray_quantile)) if len(depths) > count / 2 else None
