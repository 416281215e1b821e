"""Point-spread functions by name. Each has odd sizes, is centred and sums to 1."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array, as_array, as_count, as_number
from csrecover.errors import InputError

_MOST_VALUES = 2**27
_MOST_RING = 0.99  # so that even a disk of one pixel keeps some light


def gaussian(sigma: float | Sequence[float], ndim: int = 2) -> Array:
    """A Gaussian PSF, cut off at four standard deviations.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation in pixels, or one for each axis. It is the FWHM divided by 2.355.
    ndim : int, default 2
        The number of axes, if `sigma` is one number.

    Returns
    -------
    ndarray
        A centred kernel with odd sizes and sum 1.

    Examples
    --------
    >>> gaussian(1.5).shape, gaussian((2, 1, 1)).shape
    ((13, 13), (17, 9, 9))
    """
    sigmas = per_axis(sigma, "sigma", ndim)
    axes = offsets([4 * s for s in sigmas])
    return _product([np.exp(-0.5 * (x / s) ** 2) for x, s in zip(axes, sigmas, strict=True)])


def box(size: float | Sequence[float], ndim: int = 2) -> Array:
    """A uniform box PSF. An even size half covers the pixel at each end.

    Parameters
    ----------
    size : float or sequence of float
        The width in pixels, or one for each axis.
    ndim : int, default 2
        The number of axes, if `size` is one number.

    Returns
    -------
    ndarray
        A centred kernel with odd sizes and sum 1.

    Examples
    --------
    >>> box(2, ndim=1)
    array([0.25, 0.5 , 0.25])
    """
    sizes = per_axis(size, "size", ndim)
    axes = offsets([(s - 1) / 2 for s in sizes])
    return _product([np.clip((s + 1) / 2 - abs(x), 0, 1) for x, s in zip(axes, sizes, strict=True)])


def disk(radius: float) -> Array:
    """The PSF of defocus: a uniform disk with an anti-aliased rim.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    ndarray
        A centred kernel with odd sizes and sum 1.

    Examples
    --------
    >>> disk(4).shape
    (9, 9)
    """
    radius = as_number(radius, "radius", positive=True)
    y, x = offsets([radius - 0.5] * 2)
    cover = np.clip(radius + 0.5 - np.hypot(y[:, None], x), 0, 1)
    return cover / cover.sum()


def defocus(
    radius: float, softness: float = 0, ring: float = 0, blades: int = 0, angle: float = 0
) -> Array:
    """The PSF of a real lens out of focus: a disk or polygon, with a soft edge or a bright rim.

    Parameters
    ----------
    radius : float
        In pixels. A polygon has the area of a disk of this radius.
    softness : float, default 0
        The deviation of a Gaussian that softens the edge, in pixels.
    ring : float, default 0
        From -1 to 1. Spherical aberration moves light to the rim if this is positive, and to the
        middle if it is negative.
    blades : int, default 0
        The number of the aperture's sides, from 3 up, or 0 for a round one.
    angle : float, default 0
        The direction of one corner, in degrees anticlockwise from the right.

    Returns
    -------
    ndarray
        A centred kernel with odd sizes and sum 1.

    Examples
    --------
    >>> np.array_equal(defocus(4), disk(4))
    True
    """
    from scipy import ndimage

    radius, softness = as_number(radius, "radius", positive=True), as_number(softness, "softness")
    ring, angle = float(as_array(ring, "ring")), float(as_array(angle, "angle"))
    if abs(ring) > 1 or not (blades == 0 or blades == int(blades) >= 3):
        raise InputError(
            f"ring must be from -1 to 1, and blades 0 or a whole number from 3; found {ring:g} "
            f"and {blades:g}"
        )
    half = math.pi / blades if blades else 0  # of the angle between two corners
    corner = math.sqrt(2 * half / math.sin(2 * half)) if blades else 1  # over the radius
    y, x = offsets([corner * radius - 0.5 + 2.5 * softness] * 2)
    distance = np.hypot(y[:, None], x)
    if blades:
        turn = (np.arctan2(-y[:, None], x) - math.radians(angle)) % (2 * half) - half
        distance *= np.cos(turn) / (corner * math.cos(half))
    light = np.clip(radius + 0.5 - distance, 0, 1)
    light *= 1 + ring * (2 * np.minimum(distance / radius, 1) ** 2 - 1) * _MOST_RING
    light = ndimage.gaussian_filter(light, softness, mode="constant")
    return light / light.sum()


def motion(length: float, angle: float = 0) -> Array:
    """The PSF of linear motion blur.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float, default 0
        In degrees, anticlockwise from the horizontal.

    Returns
    -------
    ndarray
        A centred kernel with odd sizes and sum 1.

    Examples
    --------
    >>> motion(5, 90).shape
    (5, 1)
    """
    half = max(as_number(length, "length", positive=True) - 1, 0) / 2
    degrees = as_array(angle, "angle")
    if degrees.ndim:
        raise InputError(f"angle must be one number, found shape {degrees.shape}")
    down, right = -math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    y, x = offsets([half * abs(down), half * abs(right)])
    along = np.clip(y[:, None] * down + x * right, -half, half)
    cover = np.maximum(1 - np.hypot(y[:, None] - along * down, x - along * right), 0)
    return cover / cover.sum()


def per_axis(value: float | Sequence[float], name: str, ndim: int) -> list[float]:
    values = np.ravel(value) if np.ndim(value) else [value] * as_count(ndim, "ndim")
    return [as_number(item, name, positive=True) for item in values]


def offsets(reaches: list[float]) -> list[Array]:
    halves = [max(math.ceil(reach - 1e-9), 0) for reach in reaches]
    if not halves or math.prod(2 * half + 1 for half in halves) > _MOST_VALUES:
        raise InputError(f"a PSF must hold from 1 to {_MOST_VALUES:,} values; sizes are in pixels")
    return [np.arange(-half, half + 1.0) for half in halves]


def _product(profiles: list[Array]) -> Array:
    return functools.reduce(np.multiply.outer, [profile / profile.sum() for profile in profiles])
