"""One slice's image."""

import math

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.data_term import Progress
from csrecover.imaging.reconstruction.ct.geometry import Geometry
from csrecover.imaging.reconstruction.ct.sinogram import (
    bridged,
    is_transmission,
    is_truncated,
    roughness,
    warn_of_flaws,
)
from csrecover.imaging.reconstruction.measurements import Measurements
from csrecover.imaging.reconstruction.options import Options
from csrecover.imaging.reconstruction.schedule import FOR_CT
from csrecover.imaging.reconstruction.slices import Slice
from csrecover.imaging.reconstruction.solver import solve, warn_of_misfit
from csrecover.operators import Mask, Operator

_WIDENING = 1.5  # of the grid, to hold what lies beyond the detector's reach
_EXACT, _MEASURED = 0.001, 0.005  # noise, as shares of the sinogram


def solve_sinogram(
    sinogram: Array, geometry: Geometry, limits: tuple[Array, Array], options: Options,
    progress: Progress,
) -> Slice:  # fmt: skip
    whole = bridged(sinogram)
    warn_of_flaws(whole, np.isnan(sinogram).mean())
    radius = support = geometry.radius
    if is_truncated(whole):
        support = _WIDENING * radius
        if geometry.fan:
            support = min(support, 0.69 * geometry.fan[0] / geometry.pixel - 2)
    grid = max(2 * math.ceil(support) + 1, geometry.size)

    # Rays finer than the pixels show detail that the image cannot fit.
    factor = min(max(int(geometry.pixel / geometry.ray_spacing + 0.01), 1), geometry.detectors // 4)
    rays = geometry.binned(factor)
    y = sinogram[:, : rays.detectors * factor].reshape(len(sinogram), -1, factor).mean(axis=2)
    if options.noise is not None:
        options = options._replace(noise=options.noise / math.sqrt(factor))
    A: Operator = rays.radon(grid)
    if not (good := ~np.isnan(y)).all():
        A, y = Mask(good) @ A, y[good]

    first = grid // 2 - geometry.size // 2
    margins = (first, grid - geometry.size - first)
    inside = geometry.within(grid, support + 1)
    bounds = [
        np.pad(np.broadcast_to(limit, (geometry.size,) * 2), margins, "edge") for limit in limits
    ]
    bounds = [np.where(inside, limit, 0) for limit in bounds]
    data = Measurements(A, y.reshape(1, -1), (grid, grid), None)
    x, noise, _ = solution = solve(data, options, progress, bounds=bounds, schedule=FOR_CT)
    if not is_transmission(whole):
        causes = "check the angles, center, geometry and bounds"
        warn_of_misfit(solution, y, 4 * roughness(whole), options, causes)
    image = _pixel_means(data.image(x), noise / (math.sqrt(np.mean(y**2)) or 1))
    image = image[first:, first:][: geometry.size, : geometry.size]
    image = (image * geometry.within(geometry.size, radius)).clip(*limits)
    return Slice(image, {"noise": noise * math.sqrt(factor), "center": geometry.center})


def _pixel_means(values: Array, noise: float) -> Array:
    """The means of an image that runs straight between the values, as `Radon` takes it to.

    The values themselves overshoot at a real object's edges. But a sinogram that they fit exactly
    was computed from pixels, which are then the answer.
    """
    side = np.interp(noise, [_EXACT, _MEASURED], [0, 1 / 8])
    for axis in (0, 1):
        values = ndimage.convolve1d(values, [side, 1 - 2 * side, side], axis)
    return values
