"""The geometry that the data show: the centre of rotation, and the way that a fan turns."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.ct.geometry import Geometry
from csrecover.imaging.ct.opposite_rays import (
    CenterEstimate,
    match_ends,
    match_opposite_rays,
)
from csrecover.imaging.ct.sinogram import (
    RawSlice,
    interpolated,
    line_integrals,
    truncated_ends,
)


@dataclass(frozen=True)
class _Opposites:
    least_turn: float = 200  # degrees of views, from which enough lines are measured twice
    most_mismatch: float = 3.0  # degrees by which two views may fail to be opposite
    # A fan turns the other way if the mismatch of opposite rays then falls below this share.
    reversed_share: float = 0.8


@dataclass(frozen=True)
class _CentreOfMass:
    peak_quantile: float = 0.98  # over the views: a column's peak, short of any outliers
    air_share: float = 0.05  # of the peaks' range; a column that stays below it sees only air
    least_views: int = 4  # three for the sinusoid, and one to judge its fit by
    # Misfits are smooth in the angle, so more views than this do not average them away.
    independent_views: int = 12
    known_share: float = 0.5  # a bias that is measured, and not random, counts for less


@dataclass(frozen=True)
class _Contradiction:
    """When an estimate counts against the centre that was given, or the default one."""

    uncertainty: float = 1  # columns; an estimate that is less certain draws a warning
    settled: float = 0.25  # columns; opposite rays this certain need no centre of mass
    deviations: float = 3  # times the estimate's uncertainty, and with it one of these offsets:
    from_given: float = 1  # columns
    from_default: float = 0.15  # columns; less does no visible harm


_OPPOSITES, _MASS, _CONTRADICTION = _Opposites(), _CentreOfMass(), _Contradiction()


def measured_center(slices: list[RawSlice], geometry: Geometry) -> float:
    """The centre that the data show. Raises if they show none, and warns if it is uncertain."""
    return _required(_estimate(_summed(slices), geometry)[0], geometry)


def fitted_geometry(
    geometry: Geometry, center: float | str | None, slices: list[RawSlice], keeps_size: bool
) -> Geometry:
    """The geometry about `center`, with what the data clearly show to be otherwise.

    `center` is a column, "auto", or None for the middle. Unless `keeps_size`, a half acquisition
    gets an image that holds its whole disk.
    """
    sinogram = _summed(slices)
    estimate, is_reversed = _estimate(sinogram, geometry)
    if is_reversed:
        geometry = geometry._replace(angles=-geometry.angles)
        warn(
            "the fan turns the other way than its angles say, so their signs are reversed. If the "
            "detector's columns were reversed instead, the image is mirrored",
            stacklevel=2,
        )
    if isinstance(center, str):
        center = _required(estimate, geometry)
    elif center is None:
        center = _default_or_shown(geometry, estimate)
    elif _contradicts(estimate, center, _CONTRADICTION.from_given, geometry):
        warn(
            f"the data put the axis near column {estimate.column:.1f}, not {center:g}, "
            'which would blur or double the edges; try center "auto"',
            stacklevel=2,
        )
    geometry = geometry._replace(center=center)
    short_end = geometry.overlapping_end
    if keeps_size or short_end is None or not truncated_ends(sinogram)[short_end]:
        return geometry
    return geometry._replace(size=2 * math.ceil(geometry.radius) + 1)


def _required(estimate: CenterEstimate, geometry: Geometry) -> float:
    column, uncertainty, _ = estimate
    if not 0 <= column <= geometry.detectors - 1 or np.isinf(uncertainty):
        raise InputError(
            "these views do not show the axis of rotation; give center as a column. Finding it "
            "needs 200 degrees up to a whole turn, or for parallel rays an object inside the "
            "detector or two opposite views"
        )
    if uncertainty > _CONTRADICTION.uncertainty:
        warn(
            f"the axis, at column {column:.1f}, is known only to about {uncertainty:.0f} columns; "
            "the views span too small an angle, are noisy, or do not match the angles",
            stacklevel=2,
        )
    return column


def _contradicts(
    estimate: CenterEstimate, center: float, offset: float, geometry: Geometry
) -> bool:
    least = offset + _CONTRADICTION.deviations * estimate.uncertainty
    return 0 < estimate.column < geometry.detectors - 1 and abs(estimate.column - center) > least


def _default_or_shown(geometry: Geometry, estimate: CenterEstimate) -> float:
    """The middle column, unless the estimate clearly differs."""
    middle, shown = geometry.detectors // 2, estimate.column
    if not _contradicts(estimate, middle, _CONTRADICTION.from_default, geometry):
        return middle
    warn(
        f"the data put the axis near column {shown:.1f}, not {middle}, so that is used; "
        "give center to set it yourself",
        stacklevel=2,
    )
    return shown


def _estimate(sinogram: Array, geometry: Geometry) -> tuple[CenterEstimate, bool]:
    """The surest estimate that these views allow, and whether a fan turns the other way."""
    unknown = CenterEstimate(geometry.detectors // 2, math.inf)
    if np.ptp(sinogram) == 0:
        return unknown._replace(uncertainty=0.0), False  # any centre will do
    if sinogram.mean() < 0:  # as in a difference of two scans
        sinogram = -sinogram
    has_data = sinogram.any(axis=1)  # views that were left out are blank
    sinogram, geometry = sinogram[has_data], geometry._replace(angles=geometry.angles[has_data])
    angles, estimates, is_reversed = geometry.angles, [unknown], False
    is_whole = not any(truncated_ends(sinogram))
    if geometry.turn >= _OPPOSITES.least_turn:
        estimates.append(match_opposite_rays(sinogram, geometry))
        if geometry.fan:
            other = match_opposite_rays(sinogram, geometry._replace(angles=-angles))
            is_better = other.mismatch < _OPPOSITES.reversed_share * estimates[-1].mismatch
            if is_reversed := is_better and math.isfinite(other.uncertainty):
                estimates[-1] = other
    elif not geometry.fan and not is_whole:
        estimates.append(match_ends(sinogram, angles, _OPPOSITES.most_mismatch))
    is_settled = estimates[-1].uncertainty < _CONTRADICTION.settled
    if is_whole and not is_settled and (not geometry.fan or geometry.is_whole_turn):
        estimates.append(_by_centre_of_mass(sinogram, angles) or unknown)
    return min(estimates, key=lambda estimate: estimate.uncertainty), is_reversed


def _summed(slices: list[RawSlice]) -> Array:
    """The sum of slices' sinograms is a sinogram about the same axis."""
    return np.sum([interpolated(line_integrals(raw).integrals) for raw in slices], axis=0)


def _by_centre_of_mass(sinogram: Array, angles: Array) -> CenterEstimate | None:
    """A view's centre of mass swings about the axis as a sinusoid of the angle."""
    columns = np.arange(sinogram.shape[1])
    # Air is seldom exactly 0, and would draw the centre of mass to the middle of the detector.
    peaks = np.quantile(sinogram, _MASS.peak_quantile, axis=0)
    is_air = peaks <= peaks.min() + _MASS.air_share * np.ptp(peaks)
    masses = sinogram - np.median(sinogram[:, is_air])
    totals, turns = masses.sum(axis=1), np.radians(angles)
    design = np.stack([np.ones_like(turns), np.cos(turns), np.sin(turns)], axis=1)
    if len(turns) < _MASS.least_views or totals.min() <= 0 or np.linalg.matrix_rank(design) < 3:
        return None
    centroids, inverse = masses @ columns / totals, np.linalg.pinv(design)
    fit = inverse @ centroids
    inflation = math.sqrt(max(len(turns) / _MASS.independent_views, 1))
    spread = np.std(centroids - design @ fit, ddof=3) * inflation
    bias = _flat_field_bias(np.median(masses, axis=0), is_air, columns - fit[0]) / totals.mean()
    return CenterEstimate(float(fit[0]), math.hypot(spread * np.linalg.norm(inverse[0]), bias))


def _flat_field_bias(profile: Array, is_air: Array, across: Array) -> float:
    """The moment that stripes and a tilt would give every view."""
    places = across[is_air] - across[is_air].mean()
    tilt = places @ profile[is_air] / max(places @ places, 1)
    length = np.linalg.norm(across)
    spikes = profile - ndimage.median_filter(profile, 5, mode="nearest")
    known = _MASS.known_share * (abs(tilt) * length**2 + abs(spikes @ across))
    return math.hypot(profile[is_air].std() * length, known)
