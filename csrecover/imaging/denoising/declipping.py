"""Undoing the bias of clipped noise (Foi, 2009).

A denoiser finds the mean of the clipped values, which lies further from the limit than the truth.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from csrecover._checks import Array
from csrecover.imaging.clipping import saturation_level
from csrecover.imaging.noise import NoiseModel

_MOST_AT_FLOOR = 0.5  # of the pixels: noise about a level above the floor puts fewer there
_LEAST_AT_FLOOR = 0.3  # of the mean variance: clipping keeps a third, and photons' goes to 0
_BRIGHT = 0.9  # the quantile that stands for the bright parts
_TRUTHS = np.linspace(0, 4, 65)  # deviations from the limit; beyond them there is no bias
_BIASES = np.exp(-(_TRUTHS**2) / 2) / np.sqrt(2 * np.pi) - _TRUTHS * special.ndtr(-_TRUTHS)


class Clipping(NamedTuple):
    """The levels at which an image was clipped, if it was."""

    floor: float | None = None
    ceiling: float | None = None

    @classmethod
    def of(cls, samples: list[Array], model: NoiseModel, is_told: bool) -> Self:
        """The zeros of photons are counts, and no floor. Unless one `is_told` the noise, the
        image must rise far enough from a floor to show that its noise does not go on growing."""
        step = sum(sample.size for sample in samples) // 2**16 | 1
        values = np.concatenate([sample.ravel()[::step] for sample in samples])
        values = values[~np.isnan(values)]
        ceiling, depth = saturation_level(values), saturation_level(-values)
        if depth is None or not model.is_white:
            return cls(None, ceiling)
        is_floor = (
            np.mean(values == -depth) <= _MOST_AT_FLOOR
            and np.interp(-depth, model.levels, model.variances) > _LEAST_AT_FLOOR
            and (is_told or np.quantile(values, _BRIGHT) + depth > _TRUTHS[-1] * model.deviation)
        )
        return cls(-depth if is_floor else None, ceiling)

    def undone(self, x: Array, model: NoiseModel, by_place: Array | None) -> Array:
        """The scene whose clipped noisy values have the mean x, as far as the two levels."""
        if not model.deviation:
            return x
        for level, inwards in (self.floor, 1), (self.ceiling, -1):
            if level is not None:
                # Flat blocks at a limit show too little noise, so it is read further in too.
                nearby = level + inwards * model.deviation * _TRUTHS
                deviation = (
                    model.deviation * np.interp(nearby, model.levels, model.variances).max() ** 0.5
                )
                scale = inwards * deviation * (1 if by_place is None else np.sqrt(by_place))
                heights, scale = (x - level) / scale, np.broadcast_to(scale, x.shape)
                near = heights < _TRUTHS[-1]
                x[near] = level + scale[near] * np.interp(heights[near], _TRUTHS + _BIASES, _TRUTHS)
        return x
