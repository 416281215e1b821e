"""A PSF from the sources that share one shape, stacked to a fraction of a pixel."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.layout import fill_missing, robust_deviation
from csrecover.imaging.psf.measured import prepare_psf
from csrecover.imaging.psf.stars.sources import PointSource, StarField


@dataclass(frozen=True)
class _Stacking:
    same_width: float = 0.1  # relative: sources this alike are of one kind
    rival_share: float = 0.5  # of the commonest kind's number: a narrower kind is then the stars
    most_stars: int = 100
    wings: float = 2.5  # FWHM beyond the half maximum, to which the PSF is kept
    core: float = 0.1  # of the peak: the pixels by which a star is scaled and judged
    tolerance: float = 0.12  # of the core: how far a star may differ from the rest, beyond noise
    clip: float = 3  # deviations, beyond which a pixel holds a neighbour or a cosmic ray
    dip: float = 10  # the same below the rest, in the wings, where neighbours raise their median
    scatter: float = 0.03  # of the peak: bright stars differ by so much, which caps their weight
    # That scatter falls with the light outside the core, to this. There the bright stars count
    # most, or the faint ones' noise and neighbours would become wings.
    wing_scatter: float = 0.002
    aliased_width: float = 4.5  # pixels, after smoothing; wider stars are interpolated faithfully
    ridge: float = 0.1  # holds that correction back when the stars are few


@dataclass(frozen=True)
class _StarFieldTest:
    """What a picture must show to count as a field of stars without the user's word."""

    least_edge: int = 48  # pixels
    least_stars: int = 8
    least_share: float = 0.25  # of all its sources
    least_range: float = 2.5  # of their heights; a pattern of dots has one height


_STACKING, _TEST = _Stacking(), _StarFieldTest()
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # over that of a mean


class Stars(NamedTuple):
    psf: Array
    heights: Array  # of those that were stacked
    share: float  # of all sources

    @property
    def are_certain(self) -> bool:
        return bool(
            len(self.heights) >= _TEST.least_stars
            and self.share >= _TEST.least_share
            and self.heights.max() >= _TEST.least_range * self.heights.min()
        )


def is_star_field(planes: Array) -> bool:
    """Whether a channels-first array is a picture that clearly shows stars."""
    if planes.ndim != 3 or min(planes.shape[1:]) < _TEST.least_edge:
        return False
    return certain_stars(StarField.of(Frame(planes, (1, 2), 0)), None) is not None


def certain_stars(field: StarField | None, size: int | None) -> Stars | None:
    """As `stack_stars`, but None unless the picture is clearly a field of stars."""
    stars = stack_stars(field, size) if field and field.is_lopsided else None
    return stars if stars and stars.are_certain else None


def stack_stars(field: StarField, size: int | None) -> Stars | None:
    """The stack of the field's stars, at most `size` pixels wide, or None if it has none."""
    sources, extended = field.sources()
    if not sources:
        return None
    stars = _narrowest_common_kind(sources)
    share, stars = len(stars) / (len(sources) + extended), stars[: _STACKING.most_stars]
    across, along = np.median([star.widths for star in stars], axis=0)
    radius = min(math.ceil(along / 2 + _STACKING.wings * across), size // 2 if size else 10**9)
    cuts = np.array([_cut_out(field.light, star.centre, radius) for star in stars])
    heights = np.array([star.height for star in stars])
    typical = np.median(cuts / heights[:, None, None], axis=0)
    core = typical > _STACKING.core * typical.max()
    if not core.any() or core.all():
        return None
    typical /= typical.max()
    heights = cuts[:, core] @ typical[core] / np.square(typical[core]).sum()
    residuals = cuts - heights[:, None, None] * typical
    noise = robust_deviation(residuals[:, ~core]) + 1e-6 * heights.max()
    if not (alike := _are_alike(residuals, heights, typical, core)).any():
        return None
    scales, residuals = heights[alike, None, None], residuals[alike] / heights[alike, None, None]
    own = noise / scales
    unsure = _MEDIAN_ERROR * np.median(own) / math.sqrt(len(cuts))  # of `typical`
    deviations = np.hypot(np.hypot(own, unsure), _STACKING.tolerance * typical)
    light = ndimage.gaussian_filter(typical, 1).clip(0) / _STACKING.core
    scatter = np.where(core, 1, light.clip(max=1)) * _STACKING.scatter
    variances = own**2 + scatter.clip(_STACKING.wing_scatter) ** 2
    excess = residuals / deviations
    weights = (
        (excess < _STACKING.clip) & (excess > -np.where(core, _STACKING.clip, _STACKING.dip))
    ) / variances
    stack = typical + (weights * residuals).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
    if across < _STACKING.aliased_width:
        centres = np.array([star.centre for star in stars])[alike]
        stack[core] -= _shift_bias(residuals[:, core], centres, own.ravel())
    try:
        return Stars(prepare_psf(stack), heights[alike], share * float(alike.mean()))
    except InputError:  # no peak stands out
        return None


def _are_alike(residuals: Array, heights: Array, typical: Array, core: Array) -> Array:
    """Judged after smoothing, since the finest detail of narrow stars is aliased."""
    errors, shape = (ndimage.gaussian_filter(one, 1, axes=(-2, -1)) for one in (residuals, typical))
    misfit = np.square(errors[:, core]).mean(axis=1) - 2 * robust_deviation(errors[:, ~core]) ** 2
    allowed = (_STACKING.tolerance * heights) ** 2 * np.square(shape[core]).mean()
    return (misfit < allowed) & (heights > 0)


def _shift_bias(residuals: Array, centres: Array, noise: Array) -> Array:
    """What interpolation has added to the mean of narrow stars, whose peaks it flattens.

    That error is about proportional to sin²(π·shift) along each axis, so a regression finds it.
    """
    weights = 1 / (noise**2 + _STACKING.scatter**2)
    weights /= weights.sum()
    phases = np.sin(np.pi * centres) ** 2
    centred = phases - weights @ phases
    normal = centred.T * weights @ centred + _STACKING.ridge * np.square(weights).sum() * np.eye(2)
    return weights @ phases @ np.linalg.solve(normal, centred.T * weights @ residuals)


def _narrowest_common_kind(sources: list[PointSource]) -> list[PointSource]:
    """Stars all have one shape, and galaxies and blends are wider."""
    widths = np.log([source.widths for source in sources])
    alike = np.abs(widths[:, None] - widths).max(axis=2) < _STACKING.same_width
    counts = alike.sum(axis=1)
    common = counts >= _STACKING.rival_share * counts.max()
    narrowest = np.where(common, widths.sum(axis=1), np.inf).argmin()
    centre = (counts * alike[narrowest]).argmax()
    return [source for source, is_star in zip(sources, alike[centre], strict=True) if is_star]


def _cut_out(light: Array, centre: Array, radius: int) -> Array:
    """The square about a centre, less the plane through its rim, where a nebula may lie."""
    spare = 4  # pixels that the spline needs
    nearest = np.rint(centre).astype(int)
    offsets = np.arange(-radius - spare, radius + spare + 1)
    rows, columns = (
        (at + offsets).clip(0, n - 1) for at, n in zip(nearest, light.shape, strict=True)
    )
    patch = fill_missing(light[np.ix_(rows, columns)][None])[0]
    patch = ndimage.shift(patch, nearest - centre, order=5, mode="nearest")
    patch = patch[spare:-spare, spare:-spare]
    top, bottom, left, right = np.median([*patch[[0, -1]], *patch.T[[0, -1]]], axis=1)
    slope = np.linspace(-0.5, 0.5, len(patch))
    level = np.median([top, bottom, left, right])
    return patch - level - np.add.outer((bottom - top) * slope, (right - left) * slope)
