"""The passes of the non-local denoiser over an image, at its own size and at half of it.

The noise is stabilised first, and its channels are decorrelated.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover.imaging.denoising.schedules import PassSchedule
from csrecover.imaging.layout import mix_channels
from csrecover.imaging.noise.model import NoiseModel, looked_up
from csrecover.imaging.priors.non_local.passes import Filter, Pass

_LEAST_NOISE = 1e-5  # of the range; single precision cannot remove less
_MOST_NOISE = 1e4  # the result is flat long before, and more would overflow
_LEAST_SHARE = 1e-3  # of the noisiest component's deviation, for one that holds no noise
_LEAST_HALVED = 32  # pixels along an axis that is halved
# Interpolation, as filters of samples that are each repeated once.
_LINEAR, _CUBIC = np.array([1, 2, 1]) / 4, np.array([-3, -6, 35, 76, 35, -6, -3]) / 128
_NEIGHBOURHOOD = 1.5  # pixels, the width of a Gaussian in which a noisy pixel finds better ones


class _Levels(NamedTuple):
    """For each component, the noise's deviation, and that of white noise with its peak power."""

    whole: Array
    peak: Array

    @classmethod
    def of(cls, spectra: Array, halved: Sequence[int] = ()) -> Self:
        """After pairs of pixels have been averaged along the `halved` axes."""
        axes = tuple(range(1, spectra.ndim))
        peak = spectra.max(axis=axes) / 2 ** len(halved)
        return cls(np.sqrt(_passed(spectra, halved).mean(axis=axes)), np.sqrt(peak))

    def seen_by(self, chosen: Filter) -> Array:
        """The white noise that gives a group the same largest singular value, by Gordon's bound."""
        pixels, members = chosen.size * math.sqrt(chosen.depth), math.sqrt(chosen.members)
        levels = (self.whole * pixels + self.peak * members) / (pixels + members)
        return levels.clip(_LEAST_SHARE * levels.max(), _MOST_NOISE)


@dataclass(frozen=True, eq=False)
class NoisyImage:
    """A channels-first array with no gaps, and what is known of its noise."""

    values: Array
    model: NoiseModel
    origin: Sequence[int]  # its place in the whole image
    trust: Array | None = None  # false where a pixel was filled in
    by_place: Array | None = None  # the variance at each pixel, over the model's

    def with_variances(self, by_place: Array) -> Self:
        """A pixel that is noisier than its neighbours is drawn to them, and trusted less."""
        from csrecover.imaging.kernels.separable import smoothed

        def around(values: Array) -> Array:
            return smoothed(values, _NEIGHBOURHOOD, range(-min(by_place.ndim, 2), 0))

        precision = around(1 / by_place)
        own = np.minimum(1 / (by_place * precision), 1)
        low = self.values.min()
        usual = low + around((self.values - low) / by_place) / precision
        return replace(
            self,
            values=usual + np.sqrt(own) * (self.values - usual),
            by_place=around(own * by_place),
        )

    def denoised(self, schedule: PassSchedule, progress: Progress = silent) -> Array:
        """It is `values` itself if the noise is too faint to remove."""
        model = self.model
        stabilised = model.stabilise(self.values)
        y, span = _components(stabilised, model.basis)
        if model.deviation <= _LEAST_NOISE * span or not span:
            return self.values
        spectra = model.spectra / span**2
        share = len(schedule.passes) / (len(schedule.passes) + len(schedule.coarse))
        x = self._passes(y, schedule.passes, _Levels.of(spectra), part_of(progress, 0, share))
        if schedule.coarse:
            x += self._coarse_correction(x, y, spectra, schedule, part_of(progress, share, 1))
        x -= y  # only the change is mixed back, so that the input keeps its own precision
        change = mix_channels(np.linalg.inv(model.basis).astype(np.float32), x)
        return _unbiased(model.unstabilise(stabilised + np.float64(span) * change), model)

    def halved(self) -> Self:
        """The means of pairs along each long axis."""
        axes, spectra = self._long_axes, self.model.spectra / 2 ** len(self._long_axes)
        if not self.model.is_white:
            spectra = _passed(self.model.spectra_on((_LEAST_HALVED,) * len(self.origin)), axes)
            for axis in axes:  # the upper half of the frequencies folds over
                lower, upper = np.split(spectra, 2, axis)
                spectra = (lower + np.flip(upper, axis)) / 2
        return replace(self._binned(self.values), model=replace(self.model, spectra=spectra))

    def enlarged(self, small: Array, taps: Array = _CUBIC) -> Array:
        """An array of the `halved` size, at this one."""
        inside = map(slice, self._margins[:, 0], self._margins[:, 0] + self.values.shape)
        return functools.reduce(functools.partial(_doubled, taps=taps), self._long_axes, small)[
            *inside
        ]

    @property
    def _long_axes(self) -> list[int]:
        shape = self.values.shape
        return [axis for axis in range(1, len(shape)) if shape[axis] >= _LEAST_HALVED]

    @property
    def _margins(self) -> Array:
        """Pairs start at even places of the whole image."""
        margins = np.zeros((self.values.ndim, 2), int)
        for axis in self._long_axes:
            margins[axis] = np.add(self.origin[axis - 1], (0, self.values.shape[axis])) % 2
        return margins

    def _binned(self, values: Array) -> Self:
        def means(one: Array) -> Array:
            return functools.reduce(_halved, self._long_axes, np.pad(one, self._margins, "edge"))

        by_place = None if self.by_place is None else means(self.by_place[None])[0]
        return type(self)(
            means(values), self.model, [at // 2 for at in self.origin], None, by_place
        )

    def _passes(
        self, y: Array, passes: Sequence[Pass], levels: _Levels, progress: Progress
    ) -> Array:
        from csrecover.imaging.priors.non_local.blocks import as_volume, from_volume, in_workspace
        from csrecover.imaging.priors.non_local.driver import Driver

        is_rgb = len(y) == 3
        by_place = None if self.by_place is None else as_volume(self.by_place[None])[0]
        x = Driver(self.origin, by_place=by_place).run(
            in_workspace(as_volume(y)),
            passes,
            lambda one: levels.seen_by(one.filter) * ([1, one.colour, one.colour] if is_rgb else 1),
            first_leads=is_rgb,
            is_known=1 if self.trust is None else as_volume(self.trust[None]),
            progress=progress,
        )
        return from_volume(x, y.shape)

    def _coarse_correction(
        self, x: Array, y: Array, spectra: Array, schedule: PassSchedule, progress: Progress
    ) -> Array:
        """What must be added to x to give it the low frequencies of y denoised at half its size."""
        small, levels = self._binned(y), _Levels.of(spectra, self._long_axes)
        change = small._passes(small.values, schedule.coarse, levels, progress)
        change -= self._binned(x).values
        brightness, colour = schedule.coarse_shares
        change *= np.reshape(
            [brightness, colour, colour] if len(y) == 3 else brightness, (-1, *(1,) * (y.ndim - 1))
        )
        return self.enlarged(change, _LINEAR)


def _components(stabilised: Array, basis: Array) -> tuple[Array, float]:
    """The decorrelated channels from 0 to 1 in single precision, and the span that they had."""
    components = mix_channels(basis, stabilised)
    components = components - components.min(axis=tuple(range(1, components.ndim)), keepdims=True)
    span = float(components.max())
    components /= span or 1
    return components.astype(np.float32), span


def _passed(spectra: Array, halved: Sequence[int]) -> Array:
    """What the mean of a pair of pixels keeps of the spectra, along each of these axes."""
    for axis in halved:
        size = spectra.shape[axis]
        passed = np.cos(np.pi / 2 * (np.arange(size) + 0.5) / size) ** 2
        spectra = spectra * passed.reshape(-1, *(1,) * (spectra.ndim - axis - 1))
    return spectra


def _halved(values: Array, axis: int) -> Array:
    rows = values.swapaxes(0, axis)
    return ((rows[::2] + rows[1::2]) / 2).swapaxes(0, axis)


def _doubled(values: Array, axis: int, taps: Array) -> Array:
    """Twice as many samples along an axis."""
    from csrecover.imaging.kernels.separable import filtered

    return filtered(values.repeat(2, axis), taps, (axis,))


def _unbiased(x: Array, model: NoiseModel) -> Array:
    """The mean of stabilised values lies too low, by a quarter of the variance's slope."""
    if model.varies:
        slopes = np.gradient(model.variances, model.levels) * model.deviation**2
        x += looked_up(x, model.levels, slopes / 4)
    return x
