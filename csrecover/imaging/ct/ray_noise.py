"""How noisy each ray is: few photons get through a thick object."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.ct.geometry import binned_columns
from csrecover.imaging.layout import robust_deviation


@dataclass(frozen=True)
class _RayNoise:
    # The error that remains in any ray, as a share of the sinogram's root mean square. A grid of
    # pixels fits real scans to 0.2 to 0.6 %, so rays that are more exact than this weigh the same.
    model_error: float = 0.005
    # The expected count is a local mean that holds about this many photons. Weights taken from
    # fewer would follow the noise, and favour the rays that happen to be bright.
    photons: float = 100
    widest_mean: float = 3.0  # rays; the most deviation of the Gaussian that takes that mean
    levels: int = 8  # of attenuation, at which the noise of line integrals is measured
    least_rays: int = 200  # at one level, for a deviation that is good to a tenth
    # A view is faulty if the logarithm of its variance exceeds the others' by this over √columns,
    # which is five standard errors, and the variance is at least `least_excess` times theirs.
    faulty_view: float = 12
    least_excess: float = 2
    least_variance: float = 0.25  # of the others, as a share of what the weights assume
    # A scintillator spreads each photon over several columns. Such noise is weak from one column
    # to the next, but as strong as ever at the width of this many, which the image resolves.
    grain: int = 6
    air_share: float = 0.05  # of the sinogram's range; rays below it have met only air


_NOISE = _RayNoise()
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)  # keeps white noise's variance


def fine_detail(sinogram: Array) -> Array:
    """What changes from column to column, without what all views share: mostly noise."""
    detail = _curvature(sinogram)
    if len(sinogram) < 3:
        return detail
    return (detail - np.roll(detail, 1, axis=0)) / math.sqrt(2)


def photon_size(counts: Array) -> float:
    """The counts that one photon gives: their variance over their mean."""
    mean = ndimage.uniform_filter1d(counts, 7, axis=1)
    is_lit = mean > 0
    if not is_lit.any():
        return 0.0
    return robust_variance(fine_detail(counts)[is_lit] / np.sqrt(mean[is_lit]))


def expected_counts(counts: Array, beam: Array, photon: float) -> Array:
    """A local mean of the transmission, times the beam: the fewer the photons, the wider."""
    transmission = counts / beam
    expected = counts
    for width in (_NOISE.widest_mean / 4, _NOISE.widest_mean / 2, _NOISE.widest_mean):
        wider = ndimage.gaussian_filter(transmission, (width / 2, width), mode="nearest") * beam
        rays = math.pi / 2 * width**2  # in the mean before this one
        expected = np.where(wider * max(rays, 1) < _NOISE.photons * photon, wider, expected)
    return expected


def ray_variances(sinogram: Array, photons: Array | None) -> Array:
    """The variance of each line integral, from its expected number of photons if that is known."""
    floor = _NOISE.model_error**2 * np.mean(sinogram**2) or 1.0
    variances = floor + (_by_attenuation(sinogram) if photons is None else 1 / photons)
    detail = _curvature(sinogram)
    detail = (detail - np.median(detail, axis=0)) / np.sqrt(variances)
    return variances * _excess(detail)[:, None]


def noise_in_air(sinogram: Array, weights: Array) -> float:
    """The white noise as strong as the weighted rays' over several columns; 0 if none is in air."""
    coarse = binned_columns(sinogram, _NOISE.grain)
    if coarse.shape[1] < len(_FOURTH_DIFFERENCE):
        return 0.0
    reach = ndimage.maximum_filter(np.abs(coarse), (3, len(_FOURTH_DIFFERENCE)), mode="wrap")
    is_air = reach < _NOISE.air_share * np.ptp(coarse)
    if is_air.sum() < _NOISE.least_rays:
        return 0.0
    noise = (fine_detail(coarse) * binned_columns(weights, _NOISE.grain))[is_air]
    return math.sqrt(_NOISE.grain) * robust_deviation(noise)


def _excess(detail: Array) -> Array:
    """The factor by which each row is noisier than the others; 1 unless that is beyond chance."""
    variances = np.array([robust_variance(row) for row in detail])
    ratios = variances / max(np.median(variances), _NOISE.least_variance)
    chance = math.exp(_NOISE.faulty_view / math.sqrt(detail.shape[1]))
    return np.where(ratios > max(chance, _NOISE.least_excess), ratios, 1)


def _curvature(sinogram: Array) -> Array:
    return ndimage.convolve1d(sinogram, _FOURTH_DIFFERENCE, axis=1, mode="mirror")


def _by_attenuation(sinogram: Array) -> Array:
    """The variance as measured at each level of the sinogram. It can only rise with the level."""
    smooth, detail = (
        ndimage.gaussian_filter(sinogram, (0.7, 2), mode="nearest"),
        fine_detail(sinogram),
    )
    low, span = smooth.min(), np.ptp(smooth) or 1
    bins = np.minimum((smooth - low) / span * _NOISE.levels, _NOISE.levels - 1).astype(int)
    groups = [bins == level for level in range(_NOISE.levels)]
    groups = [group for group in groups if group.sum() >= _NOISE.least_rays]
    if not groups:
        return np.full(sinogram.shape, robust_variance(detail))
    variances = np.array([robust_variance(detail[group]) for group in groups])
    rising = np.minimum.accumulate(variances[::-1])[::-1]
    return np.interp(smooth, [smooth[group].mean() for group in groups], rising)


def robust_variance(noise: Array) -> float:
    return robust_deviation(noise) ** 2
