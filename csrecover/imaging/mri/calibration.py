"""The calibration region: the fully sampled centre of k-space, which gives maps and phase."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.mri.gridding import density_compensation
from csrecover.imaging.mri.nonlinear_inversion import fitted_coil_images
from csrecover.imaging.mri.scan import Scan
from csrecover.operators import NUFFT


@dataclass(frozen=True)
class _Calibration:
    """Sizes in samples of Cartesian k-space."""

    edge: int = 24  # of the largest region that is used, which is ESPIRiT's usual size
    least_edge: int = 8  # a smaller region holds too few windows to calibrate from
    most_peak_offset: int = 6  # from the middle; a peak further off is an asymmetric echo's
    grid: int = 40  # on which a trajectory's centre is filled in, with a margin round the region
    least_coverage: float = 0.25  # share of the region's cells that a trajectory must sample


CALIBRATION = _Calibration()


class CalibrationRegion(NamedTuple):
    values: Array  # (coil, row, column)
    corner: tuple[int, ...]  # its first row and column, in cycles per field of view

    @property
    def is_usable(self) -> bool:
        return min(self.values.shape[1:]) >= CALIBRATION.least_edge

    @property
    def noise_gain(self) -> float:
        """From a sample's noise to that of the root sum of squares of `images`."""
        return 3 / 8 * self.values.size**0.5  # a Hann window's mean square, along each of two axes

    def images(self, shape: tuple[int, ...]) -> Array:
        """Each coil's image at low resolution, under a Hann window about the echo's peak."""
        power = np.abs(self.values).sum(axis=0)
        peak = np.unravel_index(power.argmax(), power.shape) if power.size else (0, 0)
        rows, columns = (
            fourier_basis(size, first + np.arange(count)) * _window(count, at)
            for size, first, count, at in zip(shape, self.corner, power.shape, peak, strict=True)
        )
        scaled = (self.values / (np.abs(self.values).max(initial=0) or 1)).astype(np.complex64)
        return rows @ scaled @ columns.T


def _window(count: int, peak: int) -> Array:
    """Centred on the region, unless a partial echo has its peak in an outer quarter."""
    middle = (count - 1) / 2
    middle = middle if abs(peak - middle) < count / 4 else peak
    distances = np.abs(np.arange(count) - middle)
    return np.cos(np.pi / 2 * distances / (distances.max(initial=0) + 1), dtype=np.float32) ** 2


def fourier_basis(size: int, cycles: Array) -> Array:
    """The inverse Fourier transform from a few frequencies, as (pixel, frequency)."""
    turns = np.outer(np.arange(size) - size // 2, cycles) / size
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def calibration_region(scan: Scan) -> CalibrationRegion:
    """The largest region that is used; it is empty if the middle of k-space was not measured."""
    if scan.mask is None:
        return _from_trajectory(scan)
    # An asymmetric echo that is stored without its zeros has its peak elsewhere.
    middle = np.array(scan.shape) // 2
    peak = np.argwhere(scan.mask)[np.abs(scan.samples).sum(axis=0).argmax()]
    if np.abs(peak - middle).max() > CALIBRATION.most_peak_offset:
        region = _around(peak, scan.samples, scan.mask)
        if region.is_usable:
            return region
    return _around(middle, scan.samples, scan.mask)


def _around(place: Array, samples: Array, mask: Array) -> CalibrationRegion:
    """A rectangle grown on all sides for as long as it holds no gap."""
    first, last = place.copy(), place + mask[tuple(place)]
    for _ in range(CALIBRATION.edge * mask[tuple(place)]):
        for axis in (0, 1):
            for edge, step, bound in ((first, -1, 0), (last, 1, mask.shape[axis])):
                if edge[axis] != bound and last[axis] - first[axis] < CALIBRATION.edge:
                    edge[axis] += step
                    if not mask[tuple(map(slice, first, last))].all():
                        edge[axis] -= step
    numbers = mask.cumsum().reshape(mask.shape)[tuple(map(slice, first, last))] - 1
    return CalibrationRegion(samples[:, numbers], tuple(first - np.array(mask.shape) // 2))


def _from_trajectory(scan: Scan) -> CalibrationRegion:
    """Trajectories leave gaps even in the centre. The coils together fill them."""
    cycles, grid = scan.cycles(), CALIBRATION.grid
    edges = np.minimum(CALIBRATION.edge, scan.shape)
    cells = np.unique(np.round(cycles[(np.abs(cycles) < edges / 2 - 0.5).all(axis=1)]), axis=0)
    if len(cells) < CALIBRATION.least_coverage * (edges - 1).prod():
        return CalibrationRegion(scan.samples[:, :0, None], (0, 0))
    near = (np.abs(cycles) < grid / 2).all(axis=1)
    images = _coarse_coil_images(scan.samples[:, near], cycles[near] / grid)
    spectra = fft.fftshift(fft.fft2(fft.ifftshift(images, (1, 2))), (1, 2))
    window = (slice(grid // 2 - edge // 2, grid // 2 - edge // 2 + edge) for edge in edges)
    return CalibrationRegion(spectra[:, *window], tuple(-(edges // 2)))


def _coarse_coil_images(samples: Array, points: Array) -> Array:
    """By gridding, and for several coils then by nonlinear inversion."""
    grid = CALIBRATION.grid
    scan = Scan(samples, (grid, grid), None, points)
    weights, A = density_compensation(scan), scan.sampling()
    images = np.stack([A.adjoint(row * weights) for row in samples])
    if len(images) == 1 or not images.any():
        return images
    psf = 2 * NUFFT(points, (2 * grid, 2 * grid), threads=1).adjoint(weights)
    return fitted_coil_images(images, fft.fft2(fft.ifftshift(psf)).real / grid)
