"""Cleaning, framing and resizing square kernels of sum 1."""

import numpy as np
from scipy import ndimage

from csrecover._checks import Array

_COVERED = 0.3  # the share of a larger pixel that must be masked for all of it to be


def point(size: int) -> Array:
    return np.pad(np.ones((1, 1), np.float32), size // 2)


def pruned(psf: Array, least: float) -> Array:
    """Without values under `least` of the peak, and without small islands."""
    psf = psf * (psf > least * psf.max())
    labels, count = ndimage.label(psf > 0, np.ones((3, 3)))
    if count > 1:
        masses = np.bincount(labels.ravel(), psf.ravel())
        psf = psf * (masses[labels] >= min(0.03 * psf.sum(), masses.max()))
    return psf / psf.sum()


def framed(psf: Array, size: int, zoom: float = 1.0, centre: Array | None = None) -> Array:
    """Enlarged by `zoom`, in a square of `size` around `centre`, by default its box's middle."""
    if centre is None:
        centre = _middle_of_box(psf)
    offsets = (np.arange(size) - size // 2) / zoom
    places = np.meshgrid(offsets + centre[0], offsets + centre[1], indexing="ij")
    psf = ndimage.map_coordinates(psf, places, order=1, mode="grid-constant")
    return psf / psf.sum() if psf.any() else point(size)


def recentred(psf: Array) -> Array:
    """With the middle of its box in the middle, so that it has room to grow on all sides."""
    shifts = len(psf) // 2 - _middle_of_box(psf)
    return np.roll(psf, shifts, (0, 1)) if shifts.any() else psf


def _middle_of_box(psf: Array) -> Array:
    return np.array([(index.min() + index.max()) // 2 for index in np.nonzero(psf)])


def extent(psf: Array) -> int:
    return int(max(np.ptp(index) for index in np.nonzero(psf))) + 1


def shrunk(image: Array, factor: float) -> Array:
    from PIL import Image

    if factor == 1:
        return image
    size = _shrunk_shape(image, factor)[::-1]
    return np.asarray(
        Image.fromarray(image.astype(np.float32)).resize(size, Image.Resampling.LANCZOS)
    )


def shrunk_mask(mask: Array, factor: float) -> Array:
    if mask.any():
        return shrunk(mask, factor) > _COVERED
    return np.zeros(_shrunk_shape(mask, factor), bool)


def _shrunk_shape(image: Array, factor: float) -> list[int]:
    return [max(round(n / factor), 2) for n in image.shape]


def centred(psf: Array) -> Array:
    """In the least odd square that has its centre of mass in the middle, so that nothing shifts."""
    centre = np.rint(ndimage.center_of_mass(psf))
    reach = int(np.abs(np.argwhere(psf) - centre).max())
    return framed(psf, 2 * reach + 1, centre=centre)


def zoomed(psf: Array, zoom: float) -> Array:
    """Larger or smaller by about a quarter at most."""
    return framed(np.pad(psf, 1), round(max(psf.shape) * zoom) + 2 | 1, zoom)


def width(psf: Array) -> float:
    """The root mean square distance of its light from its centre."""
    places = np.indices(psf.shape).reshape(2, -1)
    return float(np.sqrt(np.trace(np.cov(places, aweights=psf.ravel().clip(0), ddof=0))))


def halved(psf: Array) -> Array:
    """As it is in a picture of half the size."""
    return framed(ndimage.gaussian_filter(np.pad(psf, 2), 0.6), max(psf.shape) // 2 + 2 | 1, 0.5)
