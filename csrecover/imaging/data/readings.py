"""Measured values, with what is known of each: its weight, and whether it is only a bound."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.clipping import saturation_level
from csrecover.imaging.layout import usable_deviations


@dataclass(frozen=True)
class _Clipping:
    """Values crowd up to the level at which they are clipped, but not up to a scene's plateau."""

    near: float = 0.05  # of the range: what counts as just under that level
    least_crowd: float = 0.02  # of those on it


_CLIPPING = _Clipping()


class Readings(NamedTuple):
    """Each array is (channel, row), in the caller's units."""

    values: Array
    weights: Array | None = None  # the typical deviation over each one's own; 0 if it is not read
    # 1 where the true value may be higher and −1 where lower, for a real and an imaginary part.
    sides: Array | None = None

    @property
    def good(self) -> Array:
        return np.ones(self.values.shape, bool) if self.weights is None else self.weights > 0

    def times(self, factors: Array) -> Self:
        """With these factors on the weights."""
        weights = factors * (np.ones(self.values.shape) if self.weights is None else self.weights)
        return self._replace(weights=None if (weights == 1).all() else weights)

    def with_deviations(self, deviations: Array) -> tuple[Self, float]:
        """Weighted by each value's own noise; and the deviation of one whose weight is 1."""
        weights, typical = weights_of(np.where(self.good, deviations, np.inf))
        return self.times(weights), typical

    def with_clipping(self) -> Self:
        return self._replace(sides=clipped_sides(self.values, self.good))


def weights_of(deviations: Array) -> tuple[Array, float]:
    """The median deviation over each, and that median. An exact value counts as the best other."""
    usable = usable_deviations(deviations)
    if not usable.size:
        return 1.0 * (deviations == 0), 0.0
    typical = float(np.median(usable))
    return typical / np.maximum(deviations, usable.min()), typical


def clipped_sides(values: Array, good: Array) -> Array | None:
    """As `Readings.sides`, or None if nothing is clipped. Zeros are air or darkness."""
    parts = np.stack([values.real, values.imag] if np.iscomplexobj(values) else [values])
    sides = np.zeros(parts.shape, np.int8)
    for sign in (1, -1):
        known = sign * parts[:, good].ravel()
        if (level := saturation_level(known)) is not None and level > 0:
            crowd = np.count_nonzero(known > level - _CLIPPING.near * np.ptp(known))
            if crowd > (1 + _CLIPPING.least_crowd) * np.count_nonzero(known == level):
                sides[(sign * parts == level) & good] = sign
    if not sides.any():
        return None
    return sides[0] + 1j * sides[1] if len(sides) > 1 else sides[0]


def binding(residual: Array, sides: Array) -> Array:
    """1 where y − Ax counts, and 0 where Ax lies beyond a clipped value; for each complex part."""
    if np.iscomplexobj(residual):
        return binding(residual.real, sides.real) + 1j * binding(residual.imag, sides.imag)
    return (residual * sides >= 0).astype(residual.dtype)
