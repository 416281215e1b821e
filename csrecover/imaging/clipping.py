"""Finding the level at which a sensor clipped. A value at that level is only a lower bound."""

import numpy as np

from csrecover._checks import Array

_LEAST_SATURATED, _SATURATION_PILE = 8, 3  # pixels at the top value; and over those just under it
_FULL_SCALES = 2 ** np.arange(8, 33) - 1  # the largest numbers of a converter


def saturation_level(values: Array) -> float | None:
    """The highest of these finite values, if far more sit on it than just under it."""
    if values.size < 2 or np.ptp(values) == 0:
        return None
    top = values.max()
    count = np.count_nonzero(values == top)
    if count < _LEAST_SATURATED:
        return None
    lower = values[values < top]
    return float(top) if count > _SATURATION_PILE * np.count_nonzero(lower == lower.max()) else None


def saturated_in(image: Array, level: float | None) -> Array:
    """The pixels at that level, or else at a converter's full scale, as in one star's core."""
    top = np.nanmax(image)
    return (image == top) & (top == level or top in _FULL_SCALES)
