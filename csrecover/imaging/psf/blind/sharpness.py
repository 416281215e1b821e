"""Whether some part of a picture is already sharp."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.noise.white import white_noise

_BLOCK = 40
_FAINT = 0.04  # of the range: a curvature that is too slight to judge by
_SMOOTHING = 0.6  # pixels, before steps are measured
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True)
class _Overlay:
    """A frame, caption or time stamp: crisp, near the border, on a picture that is soft."""

    margin: float = 0.17  # of the picture's size, within which it lies
    crisp: float = 0.17  # the sharpness of its blocks
    contrast: float = 0.02  # their curvature's root mean square, as a share of the range
    soft: float = 0.6  # the sharpness of the picture's middle, at most, as a share of theirs


_OVERLAY = _Overlay()


class Sharpness(NamedTuple):
    """Curvature over one pixel against three, in the worst direction.

    It is about 0.3 at a clean edge, and under 0.05 under a Gaussian blur of 1.5 pixels.
    """

    best: float  # of the sharpest blocks
    typical: float  # the median of the blocks with the strongest edges


def sharpness(y: Array, unreliable: Array) -> tuple[Sharpness, Array]:
    """The picture's own sharpness, and a mask of any overlay, which does not count."""
    rows, columns = ((n - 6) // min(_BLOCK, n - 6) for n in y.shape)
    height, width = ((n - 6) // count for n, count in zip(y.shape, (rows, columns), strict=True))
    noise = 6 * noise_level(y) ** 2

    def shifted(values: Array, down: int, across: int) -> Array:
        return values[3 + down :, 3 + across :][: rows * height, : columns * width]

    def energy(down: int, across: int) -> Array:
        curvature = shifted(y, down, across) + shifted(y, -down, -across) - 2 * shifted(y, 0, 0)
        return np.square(curvature).reshape(rows, height, columns, width).mean(axis=(1, 3)).ravel()

    fine, coarse = (
        np.array([energy(step * a, step * b) for a, b in _DIRECTIONS]) for step in (1, 3)
    )
    # A margin for the noise, which may be smoothed or vary with the light.
    ratios = ((fine - 1.3 * noise) / (coarse + noise + _FAINT**2)).min(axis=0)
    clipped = (
        shifted(unreliable, 0, 0).reshape(rows, height, columns, width).any(axis=(1, 3)).ravel()
    )
    inner = [
        np.abs((np.arange(n) + 0.5) / n - 0.5) < 0.5 - _OVERLAY.margin for n in (rows, columns)
    ]
    is_inner = np.outer(*inner).ravel()
    # A frame is crisp in one direction only.
    across = (fine / (coarse + _FAINT**2))[:2].max(axis=0)
    is_overlay = (
        ~is_inner & (across > _OVERLAY.crisp) & (fine[:2].max(axis=0) > _OVERLAY.contrast**2)
    )
    if not (is_inner.any() and is_overlay.any()) or across[is_inner].max() > min(
        _OVERLAY.crisp, _OVERLAY.soft * across[is_overlay].max()
    ):
        is_overlay[:] = False
    counted = ~is_overlay if (clipped | is_overlay).all() else ~(clipped | is_overlay)
    ratios, strengths = ratios[counted], coarse.mean(axis=0)[counted]
    best = np.sort(ratios)[-1 - len(ratios) // 60]
    typical = np.median(ratios[strengths >= np.median(strengths)])
    mask = is_overlay.reshape(rows, columns).repeat(height, axis=0).repeat(width, axis=1)
    mask = np.pad(mask, [(3, n - 3 - m) for n, m in zip(y.shape, mask.shape, strict=True)], "edge")
    return Sharpness(float(best), float(typical)), mask


def strongest_steps(y: Array, noise: float = 0.0) -> Array:
    """In each direction, as shares of y's range."""
    y = ndimage.gaussian_filter(y, _SMOOTHING)
    span = np.ptp(np.quantile(y[::2, ::2], [0.001, 0.999])) or 1
    steps = (np.abs(np.roll(y, shift, (0, 1)) - y)[2:-2, 2:-2] for shift in _DIRECTIONS)
    return (np.array([np.quantile(own, 0.998) for own in steps]) - 1.6 * noise) / span


def steepness(steps: Array, psf: Array) -> float:
    """The `strongest_steps`, over those that the PSF leaves of an edge across the whole range."""
    psf = ndimage.gaussian_filter(np.pad(psf, 4), _SMOOTHING)
    allowed = [np.abs(np.roll(psf, shift, (0, 1)) - psf).sum() / 2 for shift in _DIRECTIONS]
    return float(np.max(steps / allowed))


def noise_level(y: Array) -> float:
    """The noise's deviation. In a drawing it is 0, though its edges could pass for noise."""
    curvatures = np.abs(np.diff(y[::3], 2, axis=1))
    return 0.0 if np.median(curvatures) < 1e-6 else white_noise([y[None]])
