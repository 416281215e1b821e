"""The data term of CT: weighted projections of a grid of pixels, and the detector's stripes."""

import importlib.util
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.ct.fourier_slice import FourierSlice
from csrecover.imaging.ct.geometry import Geometry, binned_columns
from csrecover.imaging.ct.ray_noise import noise_in_air
from csrecover.imaging.ct.sinogram import interpolated
from csrecover.imaging.ct.stripes import stripes_in
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.readings import Readings
from csrecover.operators import Operator


@dataclass(frozen=True)
class _Projector:
    slack: float = 0.01  # ray spacings by which a pixel may fall short of a whole number of them
    least_columns: int = 4  # that binning leaves on the detector
    # From about this many views and pixels, Fourier slices are faster than tracing the rays.
    fourier_views: int = 100
    fourier_size: int = 300


_PROJECTOR = _Projector()


class Sinogram(NamedTuple):
    """Line integrals, with the model of their errors."""

    integrals: Array  # NaN for a ray that is left out
    variances: Array  # of each ray
    stripes: Array  # the variance of each column's offset
    sides: Array | None = None  # of the rays that were clipped, as in `Readings`


class Projections(Measurements):
    """Weighted least squares: each ray counts by the inverse of its variance.

    Rays finer than the pixels hold detail that the image cannot fit, so they are binned. The
    weights keep the noise level of a typical ray as it was. If there are stripes, each data step
    first fits them to what the prior's image leaves over, and takes them out of y.
    """

    def __init__(self, sinogram: Sinogram, geometry: Geometry, grid: int) -> None:
        rays_per_pixel = int(geometry.pixel / geometry.ray_spacing + _PROJECTOR.slack)
        factor = min(max(rays_per_pixel, 1), geometry.detectors // _PROJECTOR.least_columns)
        integrals, variances, stripes = (binned_columns(part, factor) for part in sinogram[:3])
        self._stripes = stripes / factor
        self._geometry, good = geometry.binned(factor), ~np.isnan(integrals)
        weights = np.sqrt(factor * np.median(variances) / variances)
        self.least_noise = noise_in_air(interpolated(integrals), weights)
        self._factor = factor
        rays = np.where(good, integrals, 0).reshape(1, -1)
        readings = Readings(rays, np.where(good, weights, 0).astype(np.float32).reshape(1, -1))
        if sinogram.sides is not None:
            sides = np.sign(binned_columns(sinogram.sides, factor))
            readings = readings._replace(sides=sides.reshape(1, -1))
        super().__init__(_projector(self._geometry, grid), readings, (grid, grid), None)

    def read(self, readings: Readings) -> None:
        super().read(readings)
        assert readings.weights is not None
        self._weights = self.among_rows(readings.weights)[0].astype(np.float32)
        self._columns = np.flatnonzero(readings.weights) % self._geometry.detectors
        self.rays = math.sqrt(self._factor) * self.among_rows(readings.values)[0]
        self._unit = self.gain  # of y
        self.offsets = np.zeros(self._geometry.detectors)  # of the columns, as line integrals

    def unweighted(self, residual: Array) -> Array:
        """In the units of `rays`."""
        return residual * (math.sqrt(self._factor) / self._weights)

    def rescale(self, factor: float) -> None:
        super().rescale(factor)
        self._unit *= factor

    def nearest(self, z: Array, coupling: float) -> Array:
        residual = self.y - self.forward(z)
        if self._stripes.any():
            removed = self._refit_stripes(residual[0])
            self.y, residual = self.y - removed, residual - removed
        return z + self._step(residual, coupling)

    def _refit_stripes(self, residual: Array) -> Array:
        """Update the offsets, and give the change in the rays, in y's units."""
        weights = self._weights if self._used is None else self._weights * self._used
        sums, totals = (
            np.bincount(self._columns, weights * values, len(self.offsets))
            for values in (residual, self._weights)
        )
        profile = self.offsets + self._unit * sums / np.where(totals > 0, totals, 1)
        before = self.offsets
        self.offsets = stripes_in(profile, self._stripes, self._geometry.center)
        change = ((self.offsets - before) / self._unit).astype(residual.dtype)
        return self._weights * change[self._columns]


def _projector(geometry: Geometry, grid: int) -> Operator:
    spacing = geometry.ray_spacing / geometry.pixel
    is_large = len(geometry.angles) >= _PROJECTOR.fourier_views and grid >= _PROJECTOR.fourier_size
    is_resolved = spacing <= 1 + _PROJECTOR.slack  # or the pixels hold more than the slices keep
    if is_large and is_resolved and not geometry.fan and importlib.util.find_spec("finufft"):
        return FourierSlice(
            grid, geometry.angles, geometry.detectors, geometry.center, spacing, geometry.pixel
        )
    return geometry.radon(grid)
