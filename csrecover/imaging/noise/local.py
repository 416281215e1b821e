"""The noise's level from place to place, by the finest detail of a picture's planes.

Noise alone has as much power at middling frequencies as at the finest, and a scene has more. That
ratio tells where the detail is noise, whatever its level, so choosing by it biases nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.noise.brightness import photon_line
from csrecover.imaging.noise.model import NoiseModel

_CELL = 8  # pixels along each edge of the squares in which detail is summed
_FREQUENCIES = 32  # along each axis, at which a filter's response is summed
# Second differences about 1/2, 1/4 and 1/8 of a cycle per pixel.
_BANDS = ([-1, 2, -1], [-1, 0, 2, 0, -1], np.convolve([-1, 0, 0, 0, 2, 0, 0, 0, -1], [1, 2, 1]))


@dataclass(frozen=True)
class _LocalRule:
    least_cells: int = 6  # along each axis; fewer cannot show a trend
    # The excesses of middling and of coarse detail that halve a cell's weight. Chance makes 0.3.
    tolerances: tuple[float, float] = (0.5, 1.5)
    width: float = 1.4  # cells, over which the level is averaged: it is then good to 3 %
    least_plain: float = 0.25  # the mean weight; with less, the detail is mostly the scene's
    unflat_weight: float = 0.1  # of a cell with coarser detail, whose finest may be texture too
    least_ratio: float = 1.6  # of the variances at noisy places and quiet ones; chance makes 1.2
    tail: float = 0.15  # the share of the places that stands for each
    tail_beside_curve: float = 0.3  # for the noisy ones, if the brightness explains a part
    bins: int = 10  # of brightness, with equal shares of the light
    least_in_bin: float = 6  # cells of full weight
    least_gain: float = 0.002  # in log likelihood a pixel, for which a brightness curve is kept


_RULE = _LocalRule()


class Cells(NamedTuple):
    """Each array is (plane, row, column)."""

    level: Array  # the mean brightness
    power: Array  # that of the finest detail, over the model's
    weight: Array  # from 1 where that detail is noise, to 0 where it is the scene's or missing
    flatness: Array  # the same, if there must be no coarser detail either

    @classmethod
    def of(cls, image: Array, model: NoiseModel, origin: Sequence[int] = (0, 0)) -> "Cells":
        """Of a channels-first image at `origin`."""
        from csrecover.imaging.kernels.separable import filtered

        whole = fill_missing(image)
        first = np.tensordot(model.basis[0] / model.deviation, whole, 1)
        first = (first - first.flat[0]).astype(np.float32)
        power, *coarser = (
            _cell_means(np.square(filtered(first, taps, (-2, -1))), origin)
            * (model.deviation**2 / _response(model, taps, taps))
            for taps in _BANDS
        )
        around = np.maximum(ndimage.uniform_filter(power, (1, 3, 3)), 1e-6)
        excess = np.array([ndimage.uniform_filter(one, (1, 3, 3)) / around - 1 for one in coarser])
        weight, flatness = 1 / (
            1 + (excess / np.reshape(_RULE.tolerances, (2, 1, 1, 1))).clip(0, 1e3) ** 4
        )
        weight *= power > 1e-6
        if whole is not image:  # filled pixels hold less detail than the others
            weight *= _cell_means(np.logical_and.reduce(~np.isnan(image)), origin) ** 8
        return cls(_cell_means(whole.mean(axis=0), origin), power, weight, weight * flatness)

    def smooth_power(self, curve: Array | float = 1) -> Array:
        """The power over the `curve`, averaged over the plain cells nearby."""
        weight = self.flatness + _RULE.unflat_weight * self.weight + 1e-6
        widths = _RULE.width / 2, _RULE.width, _RULE.width
        total = ndimage.gaussian_filter(weight * self.power / curve, widths)
        return np.maximum(total / ndimage.gaussian_filter(weight, widths), 1e-4)


def can_map(shape: Sequence[int]) -> bool:
    """Whether channels-first data of this shape have enough cells."""
    return len(shape) > 2 and min(shape[-2:]) >= _RULE.least_cells * _CELL


def refined(model: NoiseModel, samples: list[Array]) -> NoiseModel:
    """A model of nearly white noise with its photon line fitted again, and any dependence on place.

    The flattest blocks are the dimmest, and those with the fewest photons by chance, so the line
    through them lies low.
    """
    if not (model.spectra[0].any() and all(can_map(sample.shape) for sample in samples)):
        return model
    cells = [Cells.of(sample, model) for sample in samples]
    level, power, weight, flatness = (
        np.concatenate(part, axis=None) for part in zip(*cells, strict=True)
    )
    if weight.mean() < _RULE.least_plain:
        return model
    if model.varies and (line := _line(level, power, weight)):
        darkest = max(model.levels[0], (model.variances[0] - line[1]) / line[0])
        ends = np.array([darkest, max(np.nanmax(sample) for sample in samples)])
        model = replace(model, levels=ends, variances=line[0] * ends + line[1])

    def fit(one: NoiseModel) -> tuple[Array, float]:
        """The factor at each place that this model lacks, and the misfit with it."""
        curves = [np.interp(part.level, one.levels, one.variances) for part in cells]
        factor = np.concatenate([*map(Cells.smooth_power, cells, curves)], axis=None)
        variance = factor * np.concatenate(curves, axis=None)
        return factor, np.average(np.log(variance) + power / variance, weights=weight) / 2

    factor, misfit = fit(model)
    # Texture only adds to the detail, so any place can show that the noise is low there.
    is_high = factor > _RULE.least_ratio * np.quantile(factor[weight > 0], _RULE.tail)
    tail = _RULE.tail_beside_curve if model.varies else _RULE.tail
    if flatness[is_high].sum() < tail * flatness.sum() + _RULE.least_cells**2:
        return model
    # Where the noisy side happens to be the bright one, the flat blocks show a curve.
    level_model = replace(model, levels=np.zeros(1), variances=np.ones(1))
    if (other := fit(level_model))[1] < misfit + _RULE.least_gain:
        model, factor = level_model, other[0]
    return replace(model, spectra=model.spectra * factor.mean(), is_uneven=True)


def variance_by_place(stabilised: Array, model: NoiseModel, origin: Sequence[int]) -> Array:
    """The noise's variance at each pixel of a channels-first tile, over the model's."""
    from csrecover.imaging.kernels.separable import smoothed

    power = Cells.of(stabilised, model, origin).smooth_power().astype(np.float32)
    shape = stabilised.shape[1:]
    rows, columns = (
        (np.arange(n) + at % _CELL) // _CELL for n, at in zip(shape[-2:], origin[-2:], strict=True)
    )
    return smoothed(power[:, rows][..., columns], _CELL / 2).reshape(shape)


def share_of_noise(samples: list[Array], model: NoiseModel, factor: int) -> float:
    """In the finest detail of grey pictures that are reduced by this factor."""
    squares = []
    for (plane,) in samples:
        rows, columns = (n // factor for n in plane.shape)
        sums = np.add.reduceat(plane[: rows * factor], np.arange(rows) * factor)
        sums = np.add.reduceat(sums[:, : columns * factor], np.arange(columns) * factor, axis=1)
        squares += [np.diff(sums, 2, axis).ravel() ** 2 for axis in (0, 1)]
    known = (every := np.concatenate(squares))[~np.isnan(every)]
    across, along = np.ones(factor), np.repeat([1, -2, 1], factor)
    noise = (_response(model, across, along) + _response(model, along, across)) / 2
    return min(noise / float(known.mean()), 1) if known.any() else 0.0


def _response(model: NoiseModel, down: ArrayLike, across: ArrayLike) -> float:
    """The variance of the first component's noise, after a separable filter in a plane."""
    power = model.for_data((len(model.basis), 1, 1)).spectra_on((_FREQUENCIES,) * 2)[0]
    first, second = (
        np.abs(np.fft.fft(taps, 4 * _FREQUENCIES))[1::2] ** 2 for taps in (down, across)
    )
    return float(first[:_FREQUENCIES] @ power @ second[:_FREQUENCIES]) / power.size


def _cell_means(values: Array, origin: Sequence[int]) -> Array:
    """The cells lie on the whole image's grid."""
    planes = values.reshape(-1, *values.shape[-2:])
    margins = [
        (at % _CELL, -(at + n) % _CELL) for at, n in zip(origin[-2:], planes.shape[1:], strict=True)
    ]
    planes = np.pad(planes, [(0, 0), *margins], "symmetric") if np.any(margins) else planes
    rows = planes.reshape(len(planes), -1, _CELL, planes.shape[2]).mean(axis=2)
    return rows.reshape(*rows.shape[:2], -1, _CELL) @ np.full(_CELL, 1 / _CELL)


def _line(level: Array, power: Array, weight: Array) -> tuple[float, float] | None:
    """The slope and offset of the power against the level, if it is a rising line."""
    order = np.argsort(level)
    light = np.cumsum((weight * (level - level.min() + level.std() / 2))[order])
    cuts = np.searchsorted(light, light[-1] * np.arange(1, _RULE.bins) / _RULE.bins)
    bins = [one for one in np.split(order, cuts) if weight[one].sum() >= _RULE.least_in_bin]
    if len(bins) < _RULE.bins // 2:
        return None
    levels, powers = (
        np.array([np.average(values[one], weights=weight[one]) for one in bins])
        for values in (level, power)
    )
    low, span = levels[0], np.ptp(levels)
    line = photon_line((levels - low) / span, powers) if span else None
    return line and (line[0] / span, line[1] - line[0] * low / span)
