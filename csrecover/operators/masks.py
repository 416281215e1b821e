"""Where to sample a Fourier transform. Frequency 0 is at `shape // 2`, and is always taken."""

import math
from typing import Any

import numpy as np

from csrecover._checks import Array, as_count, as_number, as_shape
from csrecover.errors import InputError


def radial_mask(shape: Any, lines: int) -> Array:
    """Evenly turned lines through the centre, as in tomography.

    >>> int(radial_mask((5, 5), 2).sum())
    9
    """
    shape = as_shape(shape, "shape")
    if len(shape) != 2:
        raise InputError(f"a radial mask needs a shape of 2 sizes, found {shape}")
    y, x = np.ix_(*(np.arange(size) - size // 2 for size in shape))
    mask = np.zeros(shape, bool)
    for angle in np.linspace(0, np.pi, as_count(lines, "lines"), endpoint=False):
        down, right = shape[0] * math.sin(angle), shape[1] * math.cos(angle)
        mask |= abs(y * right - x * down) <= max(abs(down), abs(right)) / 2
    return mask


def variable_density_mask(shape: Any, rate: float, *, rng: Any = 0) -> Array:
    """A share `rate` of the frequencies, drawn with a density that falls as 1/frequency².

    >>> int(variable_density_mask((10, 10), 0.3).sum())
    30
    """
    shape = as_shape(shape, "shape")
    squares = sum(f**2 for f in np.ix_(*(np.fft.fftshift(np.fft.fftfreq(n)) for n in shape)))
    waits = np.random.default_rng(rng).exponential(size=shape) * squares
    mask = np.zeros(shape, bool)
    mask.flat[np.argsort(waits, axis=None)[: count_at_rate(rate, mask.size)]] = True
    return mask


def line_mask(shape: Any, rate: float, *, rng: Any = 0) -> Array:
    """Whole rows, more of them near the centre, as in Cartesian MRI.

    >>> int(line_mask((10, 6), 0.3).all(axis=1).sum())
    3
    """
    *across, length = as_shape(shape, "shape")
    if not across:
        raise InputError(f"a line mask needs a shape of 2 sizes or more, found {shape}")
    return variable_density_mask(across, rate, rng=rng)[..., None].repeat(length, axis=-1)


def count_at_rate(rate: float, total: int) -> int:
    if (share := as_number(rate, "rate", positive=True)) > 1:
        raise InputError(f"rate is the share of the pixels, at most 1; found {rate}")
    return max(round(share * total), 1)
