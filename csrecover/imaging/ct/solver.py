"""The iterative reconstruction of one CT slice."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._warnings import warn
from csrecover.imaging.ct.geometry import Geometry
from csrecover.imaging.ct.projections import Projections, Sinogram
from csrecover.imaging.ct.ray_noise import ray_variances
from csrecover.imaging.ct.sinogram import (
    RawSlice,
    interpolated,
    is_transmission,
    line_integrals,
    noise_level,
    truncated_ends,
    warn_of_flaws,
)
from csrecover.imaging.ct.stripes import find_stripes
from csrecover.imaging.data.readings import weights_of
from csrecover.imaging.data.term import root_mean_square
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.outliers import warn_of_outliers
from csrecover.imaging.reconstruction.schedule import FOR_DENSE_CT, FOR_SPARSE_CT
from csrecover.imaging.reconstruction.solver import (
    Solution,
    solve,
    warn_of_misfit,
)
from csrecover.imaging.task import Slice

Limits = tuple[Array, Array]  # the lower and the upper bound


@dataclass(frozen=True)
class _Grid:
    """The grid on which a slice is solved, which need not be the caller's."""

    coarse_pixel: float = 1.5  # ray spacings; pixels this wide would alias, so they are halved
    widening: float = 1.5  # of the radius, to hold what lies beyond truncated projections
    # A fan's source must stay outside the grid's corners: the radius is at most this share of the
    # source's distance, a little under 1/√2, less a margin for rounding up.
    source_share: float = 0.69
    source_margin: int = 2  # pixels


@dataclass(frozen=True)
class _CoarseToFine:
    """The prior fills a missing wedge by a few pixels a step, so coarse pixels get further."""

    wedge: float = 40  # degrees without a view, above which a scan counts as limited-angle
    least_radius: float = 120  # pixels; up to here, a coarser start gains nothing
    progress_share: float = 0.25  # of the reported progress, as the grid has a quarter the pixels


@dataclass(frozen=True)
class _PixelMeans:
    """The filter [side, 1 − 2·side, side] that turns the grid's values into pixel means."""

    side: float = 1 / 8  # the exact mean of a linear interpolant over one pixel
    # The noise as a share of the signal: no filter for a fit as exact as the first, all of it from
    # the second.
    noise_shares: tuple[float, float] = (0.002, 0.006)
    # The residual's root mean square over a Gaussian's of the same mean magnitude: up to the first
    # it counts as Gaussian, and from the second as heavy-tailed.
    tail_ratios: tuple[float, float] = (1.02, 1.07)
    gaussian_share: float = 0.25  # of the filter, for a Gaussian residual


_GRID, _COARSE_TO_FINE, _PIXEL_MEANS = _Grid(), _CoarseToFine(), _PixelMeans()
# Few steps will do if neighbouring views are no further apart than both of these.
_DENSE_DEGREES, _DENSE_PIXELS = 5, 10  # the latter at the rim
_MISFIT_PER_NOISE = 4  # times the sinogram's noise level; a larger residual suggests a wrong model


def solve_sinogram(
    raw: RawSlice,
    geometry: Geometry,
    removes_rings: bool,
    limits: Limits,
    options: ReconstructionOptions,
    progress: Progress,
) -> Slice:
    """The image of one slice."""
    rays = line_integrals(raw, options.robust)
    filled = interpolated(rays.integrals)
    if raw.deviations is None:
        variances = ray_variances(filled, rays.photons if options.counts_photons else None)
    else:
        weights, noise = weights_of(np.where(rays.given, raw.deviations, np.inf))
        variances = ((noise or 1) / np.where(rays.given, weights, 1)) ** 2
        options = options._replace(noise=noise, deviations=raw.deviations)
    stripes = np.zeros(geometry.detectors)
    if removes_rings:
        stripes = find_stripes(filled, variances, geometry)
    if stripes.any():
        warn(
            "the detector has stripes, which would show as rings, so they are removed. Faint "
            "detail that is round about the axis may go with them; to keep both, turn rings off",
            stacklevel=2,
        )
    sinogram = Sinogram(rays.integrals, variances, stripes, rays.sides)
    unusable = np.isnan(rays.integrals) & rays.given
    warn_of_flaws(filled, unusable, rays.given, _is_truncated(filled, geometry))
    is_coarse = geometry.pixel >= _GRID.coarse_pixel * geometry.ray_spacing
    solve_slice = _solve_oversampled if is_coarse else _solve
    image, diagnostics = solve_slice(sinogram, geometry, limits, options, progress)
    diagnostics["outliers"] += float(unusable[rays.given].mean())
    return Slice(image, diagnostics | {"stripes": math.sqrt(stripes.mean())})


def _is_truncated(sinogram: Array, geometry: Geometry) -> bool:
    """Beyond the short end of a half acquisition, the opposite views take over."""
    ends = enumerate(truncated_ends(sinogram))
    return any(is_cut and end != geometry.overlapping_end for end, is_cut in ends)


def _solve_oversampled(
    sinogram: Sinogram,
    geometry: Geometry,
    limits: Limits,
    options: ReconstructionOptions,
    progress: Progress,
) -> Slice:
    """Solve on half-size pixels. Detail that coarse pixels cannot hold would alias into stripes."""
    size = geometry.size
    fine = geometry._replace(pixel=geometry.pixel / 2, size=2 * size + 2)
    first = 1 + size % 2  # the half-pixel in the middle of the first pixel
    owners = ((np.arange(fine.size) - first + 1) // 2).clip(0, size - 1)
    lower, upper = (limit[np.ix_(owners, owners)] if limit.ndim else limit for limit in limits)
    image, diagnostics = _solve(sinogram, fine, (lower, upper), options, progress)
    image = _smoothed(image, 1 / 4)[first::2, first::2]  # the mean over each whole pixel
    return Slice(_field_of_view(image, geometry, limits), diagnostics)


def _solve(
    sinogram: Sinogram,
    geometry: Geometry,
    limits: Limits,
    options: ReconstructionOptions,
    progress: Progress,
) -> Slice:
    filled = interpolated(sinogram.integrals)
    truncated = _is_truncated(filled, geometry)
    values, solution, y = _fit(sinogram, geometry, limits, truncated, options, progress)
    count = round(y.size / (1 - solution.outliers))
    warn_of_outliers(count - y.size, count, "rays")
    if not is_transmission(filled):
        causes = "check which axis holds the views, and the angles, center, geometry and bounds"
        warn_of_misfit(solution, y, _MISFIT_PER_NOISE * noise_level(filled), options, causes)
    image = _pixel_means(values, solution, root_mean_square(filled) or 1)
    image = _field_of_view(_centred(image, geometry.size, "constant"), geometry, limits)
    return Slice(image, solution.findings | {"center": geometry.center})


def _fit(
    sinogram: Sinogram,
    geometry: Geometry,
    limits: Limits,
    truncated: bool,
    options: ReconstructionOptions,
    progress: Progress,
) -> tuple[Array, Solution, Array]:
    """The values on a grid that holds the whole object, their solution, and the rays fitted."""
    radius = _support_radius(geometry, truncated)
    grid, start = _grid_size(geometry, radius), None
    if geometry.widest_gap > _COARSE_TO_FINE.wedge and radius > _COARSE_TO_FINE.least_radius:
        coarse = geometry._replace(pixel=2 * geometry.pixel, size=1)
        loosest, share = (limits[0].min(), limits[1].max()), _COARSE_TO_FINE.progress_share
        image, *_ = _fit(sinogram, coarse, loosest, truncated, options, part_of(progress, 0, share))
        start, progress = _upsampled(image, grid)[None], part_of(progress, share, 1)

    options = options._replace(bounds=tuple(_bounds_on_grid(limits, geometry, grid, radius)))
    data = Projections(sinogram, geometry, grid)
    is_dense = geometry.usual_gap <= min(
        _DENSE_DEGREES, math.degrees(_DENSE_PIXELS / geometry.radius)
    )
    schedule = FOR_DENSE_CT if is_dense else FOR_SPARSE_CT
    solution = solve(data, options, progress, start=start, schedule=schedule)
    solution = solution._replace(residual=data.unweighted(solution.residual))
    return data.image(solution.x), solution, data.rays


def _support_radius(geometry: Geometry, truncated: bool) -> float:
    """The radius of the disk in which the object may lie, in pixels."""
    if not truncated:
        return geometry.radius
    radius = geometry.radius * _GRID.widening
    if not geometry.fan:
        return radius
    return min(radius, _GRID.source_share * geometry.fan[0] / geometry.pixel - _GRID.source_margin)


def _upsampled(image: Array, size: int) -> Array:
    """On `size` pixels of half the width about the same axis, by bilinear interpolation."""
    places = (np.indices((size, size)) - size // 2) / 2 + len(image) // 2
    return ndimage.map_coordinates(image, places, order=1)


def _grid_size(geometry: Geometry, radius: float) -> int:
    """The edge of a grid that holds the support. On a large one, the FFTs must be quick."""
    size = 2 * math.ceil(radius) + 1
    quick = fft.next_fast_len(size, real=True)
    holds_source = geometry.fan and quick * geometry.pixel >= math.sqrt(2) * geometry.fan[0]
    return size if holds_source else quick


def _bounds_on_grid(limits: Limits, geometry: Geometry, grid: int, radius: float) -> list[Array]:
    """The caller's bounds extended to the grid, and both 0 outside the object's support."""
    inside = geometry.within(grid, radius + 1)
    return [
        np.where(inside, _centred(limit, grid, "edge") if limit.ndim else limit, 0)
        for limit in limits
    ]


def _centred(image: Array, size: int, padding: Literal["constant", "edge"]) -> Array:
    """Cropped or padded to this edge, with the axis at its pixel `size // 2`."""
    first = len(image) // 2 - size // 2
    image = np.pad(image, (max(-first, 0), max(first + size - len(image), 0)), padding)
    return image[max(first, 0) :, max(first, 0) :][:size, :size]


def _field_of_view(image: Array, geometry: Geometry, limits: Limits) -> Array:
    """Cut to the caller's size from its first pixel, and 0 outside the disk that was scanned."""
    size = geometry.size
    return (image[:size, :size] * geometry.within(size, geometry.radius)).clip(*limits)


def _pixel_means(values: Array, solution: Solution, signal: float) -> Array:
    """The pixel means of the image that interpolates the values linearly, as `Radon` takes it to.

    The values overshoot at a real object's edges, where the rays also fit worst. But if they fit
    exactly, or to within Gaussian noise, the sinogram was likely computed from these very pixels.
    """
    gaussian = math.sqrt(math.pi / 2) * np.abs(solution.residual).mean()
    tails = root_mean_square(solution.residual) / (gaussian or 1)
    side = np.interp(solution.noise / signal, _PIXEL_MEANS.noise_shares, [0, _PIXEL_MEANS.side])
    side *= np.interp(tails, _PIXEL_MEANS.tail_ratios, [_PIXEL_MEANS.gaussian_share, 1])
    return _smoothed(values, side)


def _smoothed(values: Array, side: float) -> Array:
    for axis in (0, 1):
        values = ndimage.convolve1d(values, [side, 1 - 2 * side, side], axis)
    return values
