"""The colours of the non-local prior: mixing them, and a guided filter (He et al., 2013).

Each loop does the rows from `first` to `last`.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import inner, lean_kernel
from csrecover.imaging.kernels.simd import LANES, load, splat, store

_NINTH, _TINY = np.float32(1 / 9), np.float32(1e-30)
_RIDGE, _POOR_FIT = 2, 6  # in noise variances: the fit's ridge, and a residual that is real colour


@lean_kernel
def mix(first: int, last: int, planes: Array, matrix: Array, out: Array) -> None:
    """out = matrix · planes. The rows of `out` may be longer."""
    for row in range(first, last):
        for i in range(len(matrix)):
            _mix_row(planes, row, matrix[i], out[i, row])


@inner
def _mix_row(planes: Array, row: int, weights: Array, out: Array) -> None:
    for k in range(planes.shape[2]):
        out[k] = 0
    for j in range(len(weights)):
        line, weight = planes[j, row], weights[j]
        for k in range(len(line)):
            out[k] += weight * line[k]


def follow(
    first: int, last: int, image: Array, luma: Array, colours: Array, variance: float, out: Array
) -> None:
    """The picture with the denoised `luma`, and its other two `colours` from a guided filter.

    In each 3×3 window they are fitted as linear functions of the luma, and the fits are averaged.
    """
    columns = image.shape[2]
    lines = np.zeros((3, 3, columns + 4), np.float32)  # the last three rows of each colour
    fits = np.zeros((3, 5, columns + 2), np.float32)  # the last three rows of windows
    means = np.empty((5, columns), np.float32)
    _follow(first, last, image, luma, colours, variance, out, lines, fits, means)


@lean_kernel
def _follow(
    first: int,
    last: int,
    image: Array,
    luma: Array,
    colours: Array,
    variance: float,
    out: Array,
    lines: Array,
    fits: Array,
    means: Array,
) -> None:
    _, rows, columns = image.shape
    for row in range(first - 2, last + 2):
        source, line = min(max(row, 0), rows - 1), lines[row % 3]
        for k in range(columns):
            line[0, k + 2] = luma[source, k]
        for c in range(3):
            if c:
                _mix_row(image, source, colours[c], line[c, 2:])
            line[c, 0] = line[c, 1] = line[c, 2]
            line[c, -1] = line[c, -2] = line[c, -3]
        if row >= first:
            _fit(lines[(row - 2) % 3], lines[(row - 1) % 3], line, variance, fits[row % 3])
        if row < first + 2:
            continue
        for c in range(5):
            a, b, d, mean = fits[0, c], fits[1, c], fits[2, c], means[c]
            for k in range(columns):
                total = a[k] + a[k + 1] + a[k + 2] + b[k] + b[k + 1] + b[k + 2]
                mean[k] = _NINTH * (total + d[k] + d[k + 1] + d[k + 2])
        own = lines[(row - 2) % 3]
        y, u, v = own[0, 2:], own[1, 2:], own[2, 2:]
        for c in range(3):
            result, p, q, r = out[c, row - 2], colours[0, c], colours[1, c], colours[2, c]
            for k in range(columns):
                first_colour = means[0, k] * u[k] + means[1, k] * y[k] + means[3, k]
                second_colour = means[0, k] * v[k] + means[2, k] * y[k] + means[4, k]
                result[k] = p * y[k] + q * first_colour + r * second_colour


@inner
def _fit(above: Array, middle: Array, below: Array, variance: float, fit: Array) -> None:
    """For each window: the share of the colours kept as they are, two slopes and two intercepts.

    They are kept where the fit leaves far more than noise, as between equally bright colours.
    """
    ridge, bar = splat(_RIDGE * variance + _TINY), splat((_POOR_FIT * variance) ** 2 + _TINY)
    width, ninth = middle.shape[1], splat(_NINTH)
    for start in range(0, width - 2, LANES):
        k = min(start, width - 2 - LANES)
        y0, u0, v0 = (
            load(middle, k + 1),
            load(middle, width + k + 1),
            load(middle, 2 * width + k + 1),
        )
        sy = su = sv = yy = yu = yv = cc = splat(0)
        for line in (above, middle, below):
            for at in range(k, k + 3):
                # Differences from the centre keep single precision enough beside a bright light.
                y, u, v = (
                    load(line, at) - y0,
                    load(line, width + at) - u0,
                    load(line, 2 * width + at) - v0,
                )
                sy, su, sv, cc = sy + y, su + u, sv + v, cc + u * u + v * v
                yy, yu, yv = yy + y * y, yu + y * u, yv + y * v
        sy, su, sv = sy * ninth, su * ninth, sv * ninth
        yy, yu, yv = yy * ninth - sy * sy, yu * ninth - sy * su, yv * ninth - sy * sv
        a, b = yu / (yy + ridge), yv / (yy + ridge)
        left = cc * ninth - su * su - sv * sv - a * yu - b * yv
        smoothed = bar / (left * left + bar)
        store(fit, k, splat(1) - smoothed)
        for c, value in enumerate((a, b, u0 + su - a * (y0 + sy), v0 + sv - b * (y0 + sy))):
            store(fit, (c + 1) * (width - 2) + k, value * smoothed)
