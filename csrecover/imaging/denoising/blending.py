"""A last correction of a grey picture, by what the neighbourhood of each pixel is like.

Groups of blocks are best at edges, and take too much from faint texture. Each correction's share is
linear in a few local traits, so calibration/blend.py finds the shares by least squares.
"""

from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.kernels.separable import filtered, smoothed

# A row for each correction, and a column for each trait, in the order of `terms`.
SHARES = (
    (-0.06, 0.66, -0.82, -0.13, -0.2, 0.4),
    (-0.57, -0.13, 0.34, 0.12, 0.12, 0.94),
    (0.4, -0.31, 0.04, -0.03, 0.05, -0.35),
    (-0.13, -0.07, 0.1, 0.02, 0.07, 0.07),
    (0.64, -0.5, 0.39, -0.28, -0.19, -0.1),
)


class _Scales(NamedTuple):
    """Widths are those of Gaussians, in pixels. Powers are over the noise's."""

    finest: float = 0.7
    fine: float = 1.0
    near: float = 2.0
    wide: float = 5.0
    faint: float = 0.1  # the power of detail that is half seen,
    strong: float = 1.0  # and of that which stands out
    least_slope: float = 1e-3  # the power of a gradient that has a direction
    most_correction: float = 3.0  # deviations; strong detail is known, and needs none


_SCALES = _Scales()
_SLOPE = (-0.5, 0, 0.5)


def blended(noisy: Array, deviation: Array | float, first: Array, wiener: Array) -> Array:
    """The `first` estimate, moved towards the data, a smoother self and the `wiener` estimate."""
    corrections, traits = terms(noisy, deviation, first, wiener)
    weights = np.array(SHARES, np.float32) @ traits.reshape(len(traits), -1)
    change = np.einsum("ij,ij->j", weights, corrections.reshape(weights.shape))
    return first + deviation * change.reshape(first.shape)


def terms(
    noisy: Array, deviation: Array | float, first: Array, wiener: Array
) -> tuple[Array, Array]:
    """The corrections, in deviations of the noise, and the traits."""
    scale = 1 / deviation
    residual, detail = noisy - first, smoothed(first, _SCALES.near) - first
    corrections = np.array(
        [
            smoothed(residual, _SCALES.fine),
            smoothed(residual, _SCALES.near),
            smoothed(first, _SCALES.finest) - first,
            detail,
            wiener - first,
        ]
    )
    corrections *= scale
    corrections.clip(-_SCALES.most_correction, _SCALES.most_correction, out=corrections)
    activity = smoothed(np.square(corrections[3]), _SCALES.near)
    # Smoothed, white noise keeps this share of its power.
    surroundings = smoothed(activity / (activity + _SCALES.faint), _SCALES.wide)
    left = smoothed(np.square(corrections[0]), _SCALES.wide) * (4 * np.pi * _SCALES.fine**2)
    found = (
        1,
        activity / (activity + _SCALES.faint),
        activity / (activity + _SCALES.strong),
        surroundings,
        _coherence(first, scale),
        left / (left + 1),
    )
    traits = np.empty((len(found), *first.shape), np.float32)
    for row, trait in zip(traits, found, strict=True):
        row[...] = trait
    return corrections, traits


def _coherence(image: Array, scale: Array | float) -> Array:
    """From 0 where the gradients nearby have all directions, to 1 where they have one."""
    down, across = (scale * filtered(image, _SLOPE, (axis,)) for axis in (0, 1))
    a, b, c = (smoothed(one, _SCALES.near) for one in (down**2, across**2, 2 * down * across))
    return np.sqrt((a - b) ** 2 + c**2) / (a + b + _SCALES.least_slope)
