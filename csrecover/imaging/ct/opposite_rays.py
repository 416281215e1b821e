"""What a scan says of its own geometry where it measures a line twice, from opposite sides."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.ct.geometry import Geometry, binned_columns, covered

# From columns and their mirror images, to the rays in those columns and their opposites.
Pairs = Callable[[Array, Array], tuple[Array, Array]]
Pairing = Callable[[Array, int], Pairs]  # for a sinogram that was binned by this factor


@dataclass(frozen=True)
class _Matching:
    coarse_columns: int = 128  # to which the detector is binned, for the search over all of it
    least_overlap: int = 4  # of those columns
    most_views: int = 96  # that are compared; more add time, and little else
    smoothing: float = 1.0  # columns; damps noise and stripes, and rounds the minimum
    variance_floor: float = 1e-3  # share of the whole's; keeps an overlap of air from matching
    most_mismatch: float = 0.5  # above it, the two sides are not taken for mirror images
    sectors: int = 6  # of the views, whose estimates show the uncertainty by their spread
    least_uncertainty: float = 0.04  # columns; the error of a parabola through three points
    end_uncertainty: float = 0.1  # columns more for one pair of views, which shows no spread


_MATCHING = _Matching()
_TINY = 1e-300  # keeps 0 / 0 out of the mismatch of constant views


class CenterEstimate(NamedTuple):
    column: float
    uncertainty: float  # in columns; infinite if the views cannot tell
    mismatch: float = 0  # of opposite rays: 0 if they are equal, and 1 if unrelated


def match_opposite_rays(sinogram: Array, geometry: Geometry) -> CenterEstimate:
    """The axis about which the rays of a scan of well over half a turn best match their opposites.

    A fan's ray at the angle γ from the middle returns 180° − 2γ later, at the angle −γ.
    """
    slope = geometry.detector_pixel / geometry.fan[1] if geometry.fan else 0.0
    turn = _Turn(geometry.angles)
    return _search(sinogram, lambda values, factor: turn.pairs(values, slope * factor))


def match_ends(sinogram: Array, angles: Array, most_gap: float) -> CenterEstimate:
    """The axis from the two parallel views that are most nearly opposite, within `most_gap`°.

    The object turns a little between them. The next pair shows by how much that moves the match.
    """
    order = np.argsort(angles)
    sinogram, gaps = sinogram[order], np.subtract.outer(angles[order], angles[order]) - 180
    last, first = np.unravel_index(np.abs(gaps).argmin(), gaps.shape)
    if abs(gaps[last, first]) > most_gap:
        return CenterEstimate(sinogram.shape[1] // 2, math.inf)
    near = _search(sinogram[[first, last]], _two_views)
    if last - first < 3 or gaps[last - 1, first + 1] == gaps[last, first]:
        return near
    far = _search(sinogram[[first + 1, last - 1]], _two_views)
    reach = gaps[last, first] / (gaps[last - 1, first + 1] - gaps[last, first])
    drift = reach * (near.column - far.column) if math.isfinite(far.uncertainty) else 0
    uncertainty = near.uncertainty + _MATCHING.end_uncertainty + abs(drift) / 2
    return near._replace(column=near.column + drift, uncertainty=uncertainty)


class _Turn:
    """Linear interpolation among the views, round the circle."""

    def __init__(self, angles: Array) -> None:
        self._order = np.argsort(angles % 360)
        self._angles = angles[self._order] % 360
        self._chosen = slice(None, None, math.ceil(len(angles) / _MATCHING.most_views))
        self._is_covered = covered(self._angles)

    def pairs(self, sinogram: Array, slope: float) -> Pairs:
        views, angles = sinogram[self._order], self._angles
        ends = np.append(angles, angles[0] + 360)

        def at(columns: Array, opposites: Array) -> tuple[Array, Array]:
            tilts = np.degrees(np.arctan(slope * (columns - opposites) / 2))
            returns = (angles[self._chosen, None] + 180 - 2 * tilts - ends[0]) % 360 + ends[0]
            places = np.interp(returns, ends, np.arange(len(ends)))
            before = np.minimum(places.astype(int), len(angles) - 1)
            early, late = views[before, opposites], views[(before + 1) % len(views), opposites]
            returned = early + (places - before) * (late - early)
            return views[self._chosen, columns], np.where(
                self._is_covered[before], returned, np.nan
            )

        return at


def _two_views(views: Array, _: int) -> Pairs:
    return lambda columns, opposites: (views[:1, columns], views[1:, opposites])


def _search(sinogram: Array, pairing: Pairing) -> CenterEstimate:
    """Try every half column on a binned detector, and then those near the best on the whole."""
    columns = sinogram.shape[1]
    factor = math.ceil(columns / _MATCHING.coarse_columns)
    binned = binned_columns(sinogram, factor)
    margin = min(_MATCHING.least_overlap, binned.shape[1] // 2) - 1
    sums = np.arange(margin, 2 * binned.shape[1] - 1 - margin)
    best = sums[_mismatches(binned, pairing, factor, sums).sum(axis=1).argmin()]

    middle = best * factor + factor - 1
    sums = np.arange(max(middle - factor - 2, 1), min(middle + factor + 3, 2 * columns - 2))
    mismatches = _mismatches(sinogram, pairing, 1, sums)
    whole = mismatches.sum(axis=1)
    if whole.min() > _MATCHING.most_mismatch or whole.argmin() in (0, len(sums) - 1):
        return CenterEstimate(columns // 2, math.inf, whole.min())
    sectors = [_vertex(part) for part in mismatches.T if np.ptp(part) > 0]
    spread = np.std(sectors) / math.sqrt(max(len(sectors) / 2, 1))  # opposite sectors are alike
    uncertainty = _MATCHING.least_uncertainty + spread / 2
    return CenterEstimate(float(sums[0] + _vertex(whole)) / 2, float(uncertainty), whole.min())


def _mismatches(sinogram: Array, pairing: Pairing, factor: int, sums: Array) -> Array:
    """Each sector's part of the mismatch, for each sum of a column and its mirror image."""
    smooth = ndimage.gaussian_filter1d(sinogram, _MATCHING.smoothing, axis=1, mode="nearest")
    pairs, last = pairing(smooth, factor), sinogram.shape[1] - 1
    floor = _MATCHING.variance_floor * sinogram.var() + _TINY
    result = np.ones((len(sums), _MATCHING.sectors))
    for row, total in zip(result, sums.tolist(), strict=True):
        columns = np.arange(max(total - last, 0), min(total, last) + 1)
        rays, opposites = pairs(columns, total - columns)
        known = ~np.isnan(opposites)
        if known.any():
            errors = np.where(known, np.square(rays - opposites) + floor, 0).sum(axis=1)
            scale = known.sum() * (rays[known].var() + opposites[known].var() + floor)
            row[:] = [part.sum() / scale for part in np.array_split(errors, len(row))]
    return result


def _vertex(values: Array) -> float:
    """Where the parabola through the least value and its neighbours is lowest."""
    best = int(np.clip(values.argmin(), 1, len(values) - 2))
    before, least, after = values[best - 1 : best + 2]
    curvature = before + after - 2 * least
    return best + float(np.clip((before - after) / (2 * curvature), -1, 1) if curvature > 0 else 0)
