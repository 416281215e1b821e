"""Dark halos beside saturated highlights, whose hidden light multiplies any error of the kernel."""

import numpy as np
from scipy import ndimage

from csrecover._checks import Array

_LEAST_REACH = 7  # pixels; a halo is wider than a small kernel
_NOISE_WIDTH = 3  # pixels that are averaged, so that noise does not set the darkest level


def without_halos(x: Array, y: Array, saturation: float, kernel_width: int) -> Array:
    """The result x, no darker beside a highlight than the darkest that the data y show near there.

    The rule holds in full within a kernel's width of a highlight, and fades over as much again.
    """
    is_saturated = (y >= saturation).any(axis=0)
    if not is_saturated.any():
        return x
    reach = max(kernel_width, _LEAST_REACH)
    nearness = np.clip(2 - ndimage.distance_transform_edt(~is_saturated) / reach, 0, 1)
    smooth = ndimage.uniform_filter(np.where(np.isnan(y), x, y), _NOISE_WIDTH, axes=(1, 2))
    darkest = ndimage.minimum_filter(smooth, reach | 1, axes=(1, 2))
    darkest = ndimage.uniform_filter(darkest, reach // 2 | 1, axes=(1, 2))
    return x + nearness * np.maximum(darkest - x, 0)
