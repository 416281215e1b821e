"""A detector's stripes, which would become rings: an offset in a column, the same in every view.

Stripes and an object that is round about the axis both stand still as the views turn. But the
object shows on both sides of the axis alike, whereas each column's stripe is its own.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.ct.geometry import Geometry
from csrecover.imaging.ct.ray_noise import robust_variance


@dataclass(frozen=True)
class _StripeTest:
    """When a scan counts as striped. Faint stripes are in all columns; single ones stand alone."""

    least_views: int = 8  # with fewer, too much of any object stands still
    widest_gap: float = 60  # degrees without a view; likewise
    widths: tuple[int, ...] = (4, 8, 16)  # columns, at which wider stripes are looked for
    sectors: int = 4  # of the views; how their medians differ shows what stands still by chance
    neighbourhood: int = 7  # columns over which that chance is averaged
    quiet_share: float = 0.6  # of the columns, where that chance is least, in which to measure
    round_edge: float = 3  # times the lower quartile of such; columns near it are not used
    least_columns: int = 16  # that have a mirror image on the detector, to judge by
    significance: float = 3.0  # standard errors by which faint stripes must exceed chance
    # Stripes are as strong in the part that changes sign across the axis as in the part that does
    # not. Below this ratio of variances, what stands still is the object.
    least_asymmetry: float = 0.15
    # Times the variance of the noise in a column's mean. The prior itself removes most of weaker
    # stripes: in simulations they cost under 0.5 dB, and on a real scan 0.1 dB.
    least_strength: float = 12
    outlier: float = 6.0  # deviations by which a single stripe differs from its mirror image
    # The two sides sample a round object's sharp edge differently, by up to this times its height.
    aliasing: float = 2.0
    further: float = 2.5  # deviations that suffice once the detector is known to have such stripes


@dataclass(frozen=True)
class _Separation:
    """How stripes are told from the object, in what a smooth image leaves of the data."""

    # The deviations, in columns, of the Gaussians that split a profile into bands. What is wider
    # than the last cannot be told from the object, and draws no visible ring.
    bands: tuple[float, ...] = (1, 2, 4, 8, 16)
    # Deviations of the faint stripes in a band, from which what both sides share is the object.
    object_threshold: float = 2.0
    # Deviations that a band of stripes may reach. Without a limit, they would go on absorbing
    # whatever arcs about the axis the prior smooths away.
    limit: float = 3.0
    # Real stripes are often wide, so a band may hold this many times the variance of white ones,
    # if the two sides of the axis differ by as much.
    most_excess: float = 16
    single: float = 2.0  # times the spike at its mirror image, from which one is a stripe


_TEST, _SEPARATION = _StripeTest(), _Separation()
_VARIANCE_ERROR = 2.0  # the relative error of `_variance` for n correlated values, times √n


def find_stripes(sinogram: Array, variances: Array, geometry: Geometry) -> Array:
    """The variance of each column's offset. All are 0 if there are no stripes."""
    views, columns = sinogram.shape
    if views < _TEST.least_views or geometry.widest_gap > _TEST.widest_gap:
        return np.zeros(columns)
    sinogram = sinogram[np.argsort(geometry.angles)]
    noise = 1 / np.sum(1 / variances, axis=0)
    mirrored = 2 * geometry.center - np.arange(columns)
    faint, single = _stripes_at(1, sinogram, noise, mirrored)
    for width in _TEST.widths if not (faint or single.any()) else ():
        faint = max(faint, _stripes_at(width, sinogram, noise, mirrored)[0])
    return faint + single


def _stripes_at(width: int, sinogram: Array, noise: Array, mirrored: Array) -> tuple[float, Array]:
    """The variances of the faint and the single stripes, as they show at this `width`.

    Wide stripes count as the white ones that are as strong at their width.
    """
    columns = len(mirrored)
    has_mirror = (mirrored >= 0) & (mirrored <= columns - 1)
    if has_mirror.sum() < _TEST.least_columns * width:
        return 0.0, np.zeros(columns)

    curvature = ndimage.convolve1d(sinogram, _curvature_kernel(width), axis=1, mode="mirror")
    sectors = np.array_split(curvature, _TEST.sectors)
    medians = np.array([np.median(sector, axis=0) for sector in sectors])
    chance = medians.var(axis=0, ddof=1) / len(medians)
    chance = ndimage.uniform_filter1d(chance, _TEST.neighbourhood * width).clip(0)
    chance = (chance + _at(chance, mirrored, order=1)) / 2

    # The columns in which the object changes least show faint stripes best.
    still = medians.mean(axis=0)
    edges = ndimage.maximum_filter1d(_round_edges(still, mirrored), 4 * width + 1)
    quiet = has_mirror & (edges <= _TEST.round_edge * np.quantile(edges[has_mirror], 0.25))
    quiet &= chance <= np.quantile(chance[quiet], _TEST.quiet_share)
    faint = _faint_stripes(still[quiet], _at(still, mirrored)[quiet], chance[quiet].mean(), width)
    single = _single_stripes(np.median(curvature, axis=0), faint + chance + noise, mirrored)
    return faint * (faint > _TEST.least_strength * np.median(noise)), single * has_mirror


def _curvature_kernel(width: int) -> Array:
    """A second derivative over about so many columns, which keeps white noise's variance."""
    kernel = np.array([-1.0, 2, -1])
    if width > 1:
        kernel = ndimage.gaussian_filter1d(np.pad(kernel, 3 * width), 0.7 * width)
    return kernel / np.linalg.norm(kernel)


def _faint_stripes(still: Array, opposite: Array, chance: float, width: int) -> float:
    """The variance of the stripes that all columns have."""
    odd, even = (_variance(still + sign * opposite) / 2 for sign in (-1, 1))
    margin = _TEST.significance * _VARIANCE_ERROR / math.sqrt(len(still) / 2 / width)
    is_real = odd > chance * math.exp(margin) and odd > _TEST.least_asymmetry * even
    return odd - chance if is_real else 0.0


def _round_edges(still: Array, mirrored: Array) -> Array:
    """The curvature that is near both a column and its mirror image."""
    nearby = ndimage.maximum_filter1d(np.abs(still), 3)
    return np.minimum(nearby, _at(nearby, mirrored, order=1))


def _variance(values: Array) -> float:
    """The mean square, with outliers limited to three deviations."""
    return float(np.minimum(values**2, 9 * robust_variance(values)).mean())


def _single_stripes(still: Array, chance: Array, mirrored: Array) -> Array:
    """The variance of each column that differs from its mirror image by much, and else 0."""
    difference = np.abs(still - _at(still, mirrored, order=1))  # a spline would ring
    edge = _round_edges(still, mirrored)
    is_higher = ndimage.maximum_filter1d(np.abs(still), 3) > edge
    deviation = np.sqrt(chance)
    is_sure = difference > _TEST.outlier * deviation + _TEST.aliasing * edge
    if not (is_sure & is_higher).any():
        return np.zeros_like(still)
    # On such a detector, a stripe may also face another one, or lie on the axis and face none.
    least = _TEST.further * deviation
    is_stripe = (is_higher | (edge > 2 * least)) & (difference > least + edge / 2)
    on_axis = np.abs(mirrored - np.arange(len(still))) <= 1
    is_stripe |= on_axis & (np.abs(still) > _TEST.outlier * deviation)
    return np.where(is_stripe, difference**2 + still**2, 0)


def stripes_in(profile: Array, variances: Array, center: float) -> Array:
    """The stripes in the columns' mean residual, without what an image left of a round object.

    A single stripe is its column's excess over those around. Faint ones are split off by bands: the
    object keeps what a column and its mirror image share, if that is more than chance.
    """
    columns = np.arange(len(profile))
    mirrored = 2 * center - columns
    mirrored = np.where((mirrored >= 0) & (mirrored <= columns[-1]), mirrored, columns)
    # A column that is its own mirror image has no second witness, so it needs twice as much.
    threshold = _SEPARATION.object_threshold * np.where(abs(mirrored - columns) < 2, 2, 1)
    is_single, faint = variances > variances.min(), variances.min()
    if is_single.any():  # the residual also shows those that the object hid
        spikes = np.abs(profile - ndimage.median_filter(profile, 5, mode="nearest"))
        partners = _at(ndimage.maximum_filter1d(spikes, 3), mirrored, order=1)
        is_single |= spikes > _SEPARATION.single * np.maximum(partners, np.median(spikes))
    stripes = profile - np.interp(columns, columns[~is_single], profile[~is_single])
    profile = profile - stripes
    for kernel in _band_kernels() if faint else ():
        band = ndimage.convolve1d(profile, kernel)
        opposite, expected = _at(band, mirrored), faint * np.sum(kernel**2)
        variance = np.clip(
            np.mean((band - opposite) ** 2 / 2), expected, _SEPARATION.most_excess * expected
        )
        shared = np.where(band * opposite > 0, np.minimum(abs(band), abs(opposite)), 0)
        strength = ndimage.maximum_filter1d(shared**2, 3) / (threshold**2 * variance)
        own = band - np.sign(band) * shared * strength**2 / (1 + strength**2)
        limit = _SEPARATION.limit * math.sqrt(variance)
        stripes += own.clip(-limit, limit)
    return stripes


@functools.cache
def _band_kernels() -> Array:
    impulse = np.pad([1.0], round(4 * _SEPARATION.bands[-1]))
    smoothed = [ndimage.gaussian_filter1d(impulse, width) for width in _SEPARATION.bands]
    return -np.diff([impulse, *smoothed], axis=0)


def _at(profile: Array, columns: Array, order: int = 5) -> Array:
    return ndimage.map_coordinates(profile, [columns], order=order, mode="mirror")
