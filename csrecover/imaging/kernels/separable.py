"""Short separable filters in single precision, several times quicker than SciPy's."""

import math
from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._jit import lean_kernel
from csrecover.imaging.kernels.simd import WIDE, load_wide, splat_wide, spread_wide, store

_REACH = 2.5  # of a Gaussian, in standard deviations
_STEP = 4 * WIDE  # values that the loop takes at once


def smoothed(values: Array, width: float, axes: Sequence[int] = (-2, -1)) -> Array:
    """Under a Gaussian whose standard deviation is `width` pixels."""
    reach = math.ceil(_REACH * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return filtered(values, taps / taps.sum(), axes)


def filtered(values: Array, taps: Sequence[float] | Array, axes: Sequence[int]) -> Array:
    """Correlated with an odd number of `taps` along each of the `axes`, whose ends are mirrors."""
    reach, along = len(taps) // 2, {axis % values.ndim for axis in axes}
    margins = [(reach * (axis in along),) * 2 for axis in range(values.ndim)]
    padded = np.pad(values.astype(np.float32, copy=False), margins, "symmetric")
    flat = np.concatenate([padded.ravel(), np.zeros(_STEP, np.float32)])
    for axis in along:
        _correlate(flat, np.asarray(taps, np.float32), math.prod(padded.shape[axis + 1 :]))
    return flat[:-_STEP].reshape(padded.shape)[*map(slice, values.shape)]


@lean_kernel
def _correlate(flat: Array, taps: Array, pitch: int) -> None:
    """In place: each sum is stored where its first term was."""
    for at in range(0, len(flat) - _STEP - (len(taps) - 1) * pitch, _STEP):
        a = b = c = d = splat_wide(0)
        for k in range(len(taps)):
            tap, place = spread_wide(taps, k), at + k * pitch
            a = a + tap * load_wide(flat, place)
            b = b + tap * load_wide(flat, place + WIDE)
            c = c + tap * load_wide(flat, place + 2 * WIDE)
            d = d + tap * load_wide(flat, place + 3 * WIDE)
        sums = a, b, c, d
        for k in range(4):
            store(flat, at + k * WIDE, sums[k])
