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
from csrecover.operators import Operator


@dataclass(frozen=True)
class _Projector:
    slack: float = 0.01  # ray spacings by which a pixel may fall short of a whole number of them
    least_columns: int = 4  # that binning leaves on the detector
    # From about this many views and pixels, Fourier slices are faster than tracing the rays.
    fourier_views: int = 100
    fourier_size: int = 300


@dataclass(frozen=True)
class _Weights:
    """The preconditioner knows nothing of the weights, so uneven ones need a longer data step."""

    uneven: float = 3  # the largest over the smallest
    least_decrease: float = 0.03


_PROJECTOR, _WEIGHTS = _Projector(), _Weights()


class Sinogram(NamedTuple):
    """Line integrals, with the model of their errors."""

    integrals: Array  # NaN for a ray that is left out
    variances: Array  # of each ray
    stripes: Array  # the variance of each column's offset


class Projections(Measurements):
    """Weighted least squares: each ray counts by the inverse of its variance.

    Rays finer than the pixels hold detail that the image cannot fit, so they are binned. The
    weights keep the noise level of a typical ray as it was. If there are stripes, each data step
    first fits them to what the prior's image leaves over, and takes them out of y.
    """

    def __init__(self, sinogram: Sinogram, geometry: Geometry, grid: int) -> None:
        rays_per_pixel = int(geometry.pixel / geometry.ray_spacing + _PROJECTOR.slack)
        factor = min(max(rays_per_pixel, 1), geometry.detectors // _PROJECTOR.least_columns)
        integrals, variances, stripes = (binned_columns(part, factor) for part in sinogram)
        self._stripes = stripes / factor
        self._geometry, good = geometry.binned(factor), ~np.isnan(integrals)
        weights = np.sqrt(factor * np.median(variances) / variances)
        self.least_noise = noise_in_air(interpolated(integrals), weights)
        if weights.max() > _WEIGHTS.uneven * weights.min():
            self.least_decrease = _WEIGHTS.least_decrease
        self._weights = weights[good].astype(np.float32)
        self._columns = np.nonzero(good)[1]
        self.rays, self._factor = math.sqrt(factor) * integrals[good], factor
        A = _WeightedRays(good, self._weights) @ _projector(self._geometry, grid)
        super().__init__(A, (self._weights * integrals[good])[None], (grid, grid), None)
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
        return z + self._correction(residual, coupling)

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


class _WeightedRays(Operator):
    """The good rays of a sinogram, each times its weight."""

    keeps_single = True

    def __init__(self, good: Array, weights: Array) -> None:
        super().__init__(good.shape, len(weights))
        self._places, self._weights = slice(None) if good.all() else np.flatnonzero(good), weights

    def _forward(self, x: Array) -> Array:
        return x.ravel()[self._places] * self._weights

    def _adjoint(self, y: Array) -> Array:
        sinogram = np.zeros(self.shape[1], y.dtype)
        sinogram[self._places] = y * self._weights
        return sinogram.reshape(self.in_shape)


def _projector(geometry: Geometry, grid: int) -> Operator:
    spacing = geometry.ray_spacing / geometry.pixel
    is_large = len(geometry.angles) >= _PROJECTOR.fourier_views and grid >= _PROJECTOR.fourier_size
    is_resolved = spacing <= 1 + _PROJECTOR.slack  # or the pixels hold more than the slices keep
    if is_large and is_resolved and not geometry.fan and importlib.util.find_spec("finufft"):
        return FourierSlice(
            grid, geometry.angles, geometry.detectors, geometry.center, spacing, geometry.pixel
        )
    return geometry.radon(grid)
