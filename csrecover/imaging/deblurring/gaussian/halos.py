"""Dark halos beside saturated highlights, whose hidden light multiplies any error of the kernel."""

from operator import call

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.layout import running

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

    def nearness() -> Array:
        return np.clip(2 - ndimage.distance_transform_edt(~is_saturated) / reach, 0, 1)

    def shortfall(own: Array, data: Array) -> Array:
        smooth = ndimage.uniform_filter(np.where(np.isnan(data), own, data), _NOISE_WIDTH)
        darkest = ndimage.uniform_filter(running(np.minimum, smooth, reach | 1), reach // 2 | 1)
        return np.maximum(darkest - own, 0)

    tasks = [(nearness,), *((shortfall, *pair) for pair in zip(x, y, strict=True))]
    share, *shortfalls = run_all(call, tasks, threads_for(x.size))
    return x + share * np.array(shortfalls)
