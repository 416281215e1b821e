"""Coil sensitivity maps by ESPIRiT (Uecker et al., 2014).

Windows of k-space span a small subspace. The projection on it acts at each pixel as a matrix
over the coils, and the maps are its eigenvectors of eigenvalue 1.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.mri.calibration import (
    CALIBRATION,
    CalibrationRegion,
    fourier_basis,
)


@dataclass(frozen=True)
class _Subspace:
    """The signal subspace of the calibration matrix, whose columns are the windows."""

    # In samples. The first is ESPIRiT's usual size. If its maps fail on the object, the region
    # holds too few windows with signal, and a narrower kernel is tried.
    kernel_widths: tuple[int, ...] = (6, 4, 3)
    region_per_kernel: int = 3  # a small region gets a kernel a third as wide, for enough windows
    # Shares of the largest singular value, below which the rest are dropped. The first is usual.
    # Dim tissue lies in the weaker ones, so if its maps fail the next is tried.
    thresholds: tuple[float, ...] = (0.02, 0.005, 0.001)
    least_signal_to_noise: float = 3  # noise raises the threshold to at most the largest over this
    quadrature_points: int = 200  # at which the Marchenko-Pastur density is summed


@dataclass(frozen=True)
class _Eigenmaps:
    """The eigenvalue at a pixel is 1 where a map holds, and falls away outside the object."""

    crop: float = 0.8  # the eigenvalue below which a pixel is empty
    lost_share: float = 0.02  # of the object; with more below that eigenvalue, the maps fail
    soft_crop: float = 0.8  # the eigenvalue from which the second set fades in
    object_brightness: float = 0.1  # share of the peak, from which a pixel belongs to the object
    # Dim tissue is above both of these, which the window's side lobes and the noise are not.
    dim_brightness: float = 0.005  # share of the peak
    dim_over_noise: float = 4
    folded_eigenvalue: float = 0.95  # a second eigenvalue above this means that the pixel is folded
    folded_share: float = 0.02  # of the object; if more is folded, a second set is used
    power_steps: int = 8  # few are needed, since they start from the coils' own images
    start_offset: float = 1e-12  # keeps that start from being 0 where the images are
    least_norm: float = 1e-18  # keeps a null vector finite in single precision
    band_values: int = 2**18  # of the matrices held at once, which then stay in the cache


_SUBSPACE, _EIGENMAPS = _Subspace(), _Eigenmaps()


def espirit_maps(region: CalibrationRegion, shape: tuple[int, ...], sets: int | None) -> Array:
    """The maps as (set, coil, row, column), in the phase of the first coil."""
    coils, *edges = region.values.shape
    if coils == 1:
        return np.ones((1, 1, *shape), np.complex64)
    if not region.is_usable:
        least, usual = CALIBRATION.least_edge, CALIBRATION.edge
        raise InputError(
            f"the calibration region, the fully sampled centre of k-space, is "
            f"{edges[0]} x {edges[0] and edges[1]}; finding coil maps needs at least "
            f"{least} x {least}, and {usual} x {usual} is usual. Measure more of it, or give maps"
        )
    images = region.images(shape)
    for width in _SUBSPACE.kernel_widths:
        windows = _Windows(region.values, width)
        maps, eigenvalues = _eigenmaps(windows.projection_kernel(_SUBSPACE.thresholds[0]), images)
        if (eigenvalues[0][_on_object(images)] < _EIGENMAPS.crop).mean() < _EIGENMAPS.lost_share:
            break
    if width < _SUBSPACE.kernel_widths[0]:
        warn(
            "the centre of k-space calibrates the coils poorly, as with half an echo or very few "
            "lines; the image may show shading or ghosts. Measure more of it, or give maps",
            stacklevel=2,
        )
    if sets is None:
        sets = 2 if _is_folded(eigenvalues[1], images) else 1
    brightness = np.linalg.norm(images, axis=0)
    noise = _EIGENMAPS.dim_over_noise * windows.noise * region.noise_gain
    is_tissue = brightness > max(_EIGENMAPS.dim_brightness * brightness.max(), noise)
    is_sound = width == _SUBSPACE.kernel_widths[0]
    for last, threshold in itertools.pairwise(_SUBSPACE.thresholds if is_sound else ()):
        lost = np.count_nonzero(is_tissue & (eigenvalues[0] < _EIGENMAPS.crop))
        if lost <= _EIGENMAPS.lost_share * is_tissue.sum() or windows.is_all_kept(last):
            break
        maps, eigenvalues = _eigenmaps(windows.projection_kernel(threshold), images)
    return (maps * (_support(eigenvalues, images) * np.exp(-1j * np.angle(maps[:, 0])))[:, None])[
        :sets
    ]


def _eigenmaps(kernel: Array, images: Array) -> tuple[Array, Array]:
    """Take the kernel to the image domain, in bands of rows, and diagonalise it at each pixel."""
    coils, *shape = images.shape
    down, across = (
        fourier_basis(size, np.arange(taps) - taps // 2)
        for size, taps in zip(shape, kernel.shape[2:], strict=True)
    )
    kernel = kernel @ across.T
    maps = np.empty((2, coils, *shape), np.complex64)
    values = np.empty((2, *shape), np.float32)
    height = max(_EIGENMAPS.band_values // (coils**2 * shape[1]), 1)
    for band in (slice(row, row + height) for row in range(0, shape[0], height)):
        maps[:, :, band], values[:, band] = _leading_two(down[band] @ kernel, images[:, band])
    return maps, values


def _on_object(images: Array) -> Array:
    brightness = np.linalg.norm(images, axis=0)
    return brightness >= _EIGENMAPS.object_brightness * brightness.max()


def _is_folded(second_eigenvalue: Array, images: Array) -> bool:
    """Whether the object is larger than the field of view, so that it needs two sets of maps."""
    on_object = second_eigenvalue[_on_object(images)]
    return bool((on_object > _EIGENMAPS.folded_eigenvalue).mean() > _EIGENMAPS.folded_share)


def _support(eigenvalues: Array, images: Array) -> Array:
    """Each set's weight at each pixel.

    The first is never cropped where the coils show signal, though a small or lopsided calibration
    region lowers its eigenvalue there. The second has a soft edge, since its image fades out and
    is cheap to explain noise with.
    """
    rise = ((eigenvalues[1] - _EIGENMAPS.soft_crop) / (1 - _EIGENMAPS.soft_crop)).clip(0, 1)
    is_kept = ndimage.binary_fill_holes((eigenvalues[0] > _EIGENMAPS.crop) | _on_object(images))
    return np.stack([is_kept, rise**2 * (3 - 2 * rise)])


class _Windows:
    """The calibration matrix, by its singular vectors. Its largest sample is scaled to 1."""

    def __init__(self, region: Array, width: int) -> None:
        coils, *edges = region.shape
        rows, columns = (min(width, edge // _SUBSPACE.region_per_kernel + 1) for edge in edges)
        windows = sliding_window_view(region / np.abs(region).max(), (rows, columns), (1, 2))
        windows = windows.transpose(0, 3, 4, 1, 2).reshape(coils * rows * columns, -1)
        self._shape = coils, rows, columns
        self._vectors, self._values, _ = np.linalg.svd(windows, full_matrices=False)
        self._noise_edge = _noise_edge(self._values, windows)
        self.noise = self._noise_edge / np.sqrt(windows.shape).sum()  # of one sample

    def is_all_kept(self, threshold: float) -> bool:
        """Whether only noise lies below this share of the largest singular value."""
        return bool(threshold * self._values[0] <= self._noise_edge)

    def projection_kernel(self, threshold: float) -> Array:
        """The projection, averaged over the windows around a sample: (coil, coil, row, column)."""
        coils, rows, columns = self._shape
        basis = self._vectors[:, self._values > max(threshold * self._values[0], self._noise_edge)]
        projection = (basis @ basis.conj().T).reshape(self._shape * 2)
        kernel = np.zeros((coils, coils, 2 * rows - 1, 2 * columns - 1), np.complex64)
        for row, column in np.ndindex(rows, columns):
            shifted = kernel[:, :, rows - 1 - row :, columns - 1 - column :][..., :rows, :columns]
            shifted += projection[..., row, column].transpose(0, 3, 1, 2) / (rows * columns)
        return kernel


def _noise_edge(singular_values: Array, windows: Array) -> float:
    """The largest singular value that noise would give, from the smaller ones that it does."""
    ratio = min(windows.shape) / max(windows.shape)
    # Marchenko and Pastur's law, whose lower quartile is found by summing its density.
    sizes = np.linspace(1 - ratio**0.5, 1 + ratio**0.5, _SUBSPACE.quadrature_points + 2)[1:-1]
    shares = np.cumsum(np.sqrt(4 * ratio - (sizes**2 - 1 - ratio) ** 2) / sizes)
    quartile = sizes[np.searchsorted(shares, shares[-1] / 4)]
    edge = float(np.quantile(singular_values, 0.25)) * sizes[-1] / quartile
    return min(edge, singular_values[0] / _SUBSPACE.least_signal_to_noise)


def _leading_two(matrices: Array, images: Array) -> tuple[Array, Array]:
    """Two eigenpairs at each pixel of (coil, coil, row, column), by power iteration.

    Where both values are 1, any mixture is an eigenvector. Starting from the coils' images picks
    one that is smooth, and holds most of the signal.
    """
    vectors: list[Array] = []
    values = []
    first_start = images + np.float32(_EIGENMAPS.start_offset)
    second_start = matrices[:, 0] + 0.5j * matrices[:, 1]  # an arbitrary mixture of two columns
    for vector in (first_start, second_start):
        for _ in range(_EIGENMAPS.power_steps):
            vector = (matrices * vector).sum(axis=1)
            for other in vectors:
                vector -= other * (other.conj() * vector).sum(axis=0)
            value = np.linalg.norm(vector, axis=0)
            vector *= 1 / np.maximum(value, _EIGENMAPS.least_norm)
        vectors.append(vector)
        values.append(value)
    return np.stack(vectors), np.stack(values)
