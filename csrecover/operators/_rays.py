"""Joseph's projector: a ray is sampled once in each row that it crosses, between two pixels.

The image has a column of zeros before it and two after. A line of `rays` holds the column at row
0, the slope, and the first and last row, at all of which the ray is inside that padded image.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel

_BITS = 32  # columns are fixed-point numbers, so both directions find the very same weights
ONE = 1 << _BITS


@kernel
def project(image: Array, rays: Array, sums: Array) -> None:
    flat, pitch, kind = image.ravel(), image.shape[1], image.dtype.type
    for ray in range(len(rays)):
        start, slope, first, last = rays[ray]
        place, stride = start + first * (slope + pitch * ONE), slope + pitch * ONE
        whole = part = kind(0)
        for _ in range(last - first + 1):
            at = np.uint64(place >> _BITS)
            left = flat[at]
            whole += left
            part += kind(place & (ONE - 1)) * (flat[at + np.uint64(1)] - left)
            place += stride
        sums[ray] = whole + part * kind(1 / ONE)


@kernel
def back_project(image: Array, rays: Array, sums: Array) -> None:
    flat, pitch, kind = image.ravel(), image.shape[1], image.dtype.type
    for ray in range(len(rays)):
        start, slope, first, last = rays[ray]
        place, stride = start + first * (slope + pitch * ONE), slope + pitch * ONE
        value, unit = sums[ray], sums[ray] * kind(1 / ONE)
        for _ in range(last - first + 1):
            at, right = np.uint64(place >> _BITS), kind(place & (ONE - 1)) * unit
            flat[at] += value - right
            flat[at + np.uint64(1)] += right
            place += stride
