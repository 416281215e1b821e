"""Denoising any piece of an image, once its noise is known.

The noise is stabilised and its channels are decorrelated. A few passes of the non-local denoiser
follow.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover.imaging.denoising.schedules import PassSchedule
from csrecover.imaging.layout import fill_missing, mix_channels
from csrecover.imaging.noise.model import NoiseModel, looked_up
from csrecover.imaging.priors.non_local.passes import Filter, Pass

_LEAST_NOISE = 1e-5  # of the range; single precision cannot remove less
_MOST_NOISE = 1e4  # the result is flat long before, and more would overflow
_LEAST_SHARE = 1e-3  # of the noisiest component's deviation, for one that holds no noise
_LEAST_HALVED = 32  # pixels along an axis that is halved for the coarse passes


class _Levels(NamedTuple):
    """For each component, the noise's deviation, and that of white noise with its peak power."""

    whole: Array
    peak: Array

    @classmethod
    def of(cls, spectra: Array, halved: Sequence[int] = ()) -> "_Levels":
        """After pairs of pixels have been averaged along the `halved` axes."""
        axes = tuple(range(1, spectra.ndim))
        peak = spectra.max(axis=axes) / 2 ** len(halved)
        for axis in halved:
            size = spectra.shape[axis]
            passed = np.cos(np.pi / 2 * (np.arange(size) + 0.5) / size) ** 2
            spectra = spectra * passed.reshape(-1, *(1,) * (spectra.ndim - axis - 1))
        return cls(np.sqrt(spectra.mean(axis=axes)), np.sqrt(peak))

    def seen_by(self, chosen: Filter) -> Array:
        """The white noise that gives a group the same largest singular value, by Gordon's bound."""
        pixels, members = chosen.size * math.sqrt(chosen.depth), math.sqrt(chosen.members)
        levels = (self.whole * pixels + self.peak * members) / (pixels + members)
        return levels.clip(_LEAST_SHARE * levels.max(), _MOST_NOISE)


def restore(
    image: Array,
    model: NoiseModel,
    weight: float,
    schedule: PassSchedule,
    origin: Sequence[int],
    progress: Progress,
) -> Array:
    """One channels-first array without its noise. `origin` is its place in the whole image."""
    stabilised = model.stabilise(fill_missing(image))
    y, span = _components(stabilised, model.basis)
    if weight * model.deviation <= _LEAST_NOISE * span or not span:
        return fill_missing(image).copy()
    spectra = model.spectra * (weight / span) ** 2
    share = len(schedule.passes) / (len(schedule.passes) + len(schedule.coarse))
    known = np.logical_and.reduce(~np.isnan(image))
    x = _passes(y, known, schedule.passes, _Levels.of(spectra), origin, part_of(progress, 0, share))
    if schedule.coarse:
        x += _coarse_correction(x, y, spectra, schedule, origin, part_of(progress, share, 1))
    x -= y  # only the change is mixed back, so that the input keeps its own precision
    change = mix_channels(np.linalg.inv(model.basis).astype(np.float32), x)
    return _unbiased(model.unstabilise(stabilised + np.float64(span) * change), model)


def _components(stabilised: Array, basis: Array) -> tuple[Array, float]:
    """The decorrelated channels from 0 to 1 in single precision, and the span that they had."""
    components = mix_channels(basis, stabilised)
    components = components - components.min(axis=tuple(range(1, components.ndim)), keepdims=True)
    span = float(components.max())
    components /= span or 1
    return components.astype(np.float32), span


def _passes(
    y: Array,
    known: Array | None,
    passes: Sequence[Pass],
    levels: _Levels,
    origin: Sequence[int],
    progress: Progress,
) -> Array:
    from csrecover.imaging.priors.non_local.blocks import as_volume, from_volume, in_workspace
    from csrecover.imaging.priors.non_local.driver import Driver

    is_rgb = len(y) == 3
    x = Driver(origin).run(
        in_workspace(as_volume(y)),
        passes,
        lambda one: levels.seen_by(one.filter) * ([1, one.colour, one.colour] if is_rgb else 1),
        first_leads=is_rgb,
        is_known=1 if known is None or known.all() else as_volume(known[None]),
        progress=progress,
    )
    return from_volume(x, y.shape)


def _coarse_correction(
    x: Array,
    y: Array,
    spectra: Array,
    schedule: PassSchedule,
    origin: Sequence[int],
    progress: Progress,
) -> Array:
    """What must be added to x to give it the low frequencies of y denoised at half its size."""
    axes = [axis for axis in range(1, y.ndim) if y.shape[axis] >= _LEAST_HALVED]
    margins = [(0, 0)] * y.ndim
    for axis in axes:  # pairs start at even places of the whole image
        margins[axis] = (origin[axis - 1] % 2, (origin[axis - 1] + y.shape[axis]) % 2)
    small_x, small_y = (functools.reduce(_halved, axes, np.pad(a, margins, "edge")) for a in (x, y))
    levels, corner = _Levels.of(spectra, axes), [at // 2 for at in origin]
    change = _passes(small_y, None, schedule.coarse, levels, corner, progress) - small_x
    brightness, colour = schedule.coarse_shares
    change *= np.reshape(
        [brightness, colour, colour] if len(y) == 3 else brightness, (-1, *(1,) * (y.ndim - 1))
    )
    inside = (slice(start, start + size) for (start, _), size in zip(margins, y.shape, strict=True))
    return functools.reduce(_doubled, axes, change)[*inside]


def _halved(values: Array, axis: int) -> Array:
    rows = values.swapaxes(0, axis)
    return ((rows[::2] + rows[1::2]) / 2).swapaxes(0, axis)


def _doubled(values: Array, axis: int) -> Array:
    """Twice as many samples along an axis, by linear interpolation."""
    from scipy import ndimage

    return ndimage.correlate1d(values.repeat(2, axis), [1 / 4, 1 / 2, 1 / 4], axis)


def _unbiased(x: Array, model: NoiseModel) -> Array:
    """The mean of stabilised values lies too low, by a quarter of the variance's slope."""
    if model.varies:
        slopes = np.gradient(model.variances, model.levels) * model.deviation**2
        x += looked_up(x, model.levels, slopes / 4)
    return x
