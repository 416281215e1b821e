"""Coil maps by ESPIRiT (Uecker et al., 2014).

Windows of k-space span a small subspace. The projection on it acts at each pixel as a matrix
over the coils, and the maps are its eigenvectors of eigenvalue 1.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.reconstruction.mri.calibration import LEAST_EDGE, Centre, waves

_THRESHOLD = 0.02  # of the largest singular value
_CROP = 0.8  # the eigenvalue below which a pixel is empty
_SOFT = 0.8  # the eigenvalue from which the second set fades in
_FOLDED_SHARE = 0.02  # of the object, that must have a second eigenvalue near 1
_BAND_VALUES = 2**18  # of the matrices held at once, which then stay in the cache


def find_maps(centre: Centre, shape: tuple[int, ...], sets: int | None) -> Array:
    """(set, coil, row, column), in the phase of the first coil."""
    coils, *edges = centre.values.shape
    if coils == 1:
        return np.ones((1, 1, *shape), np.complex64)
    if min(edges) < LEAST_EDGE:
        raise InputError(
            f"the calibration region, the fully sampled centre of k-space, is "
            f"{edges[0]} x {edges[0] and edges[1]}; finding coil maps needs at least "
            f"{LEAST_EDGE} x {LEAST_EDGE}, and 24 x 24 is usual. Measure more of it, or give maps"
        )
    kernel, images = _correlation(centre.values), centre.images(shape)
    down, across = (
        waves(size, np.arange(taps) - taps // 2)
        for size, taps in zip(shape, kernel.shape[2:], strict=True)
    )
    kernel = kernel @ across.T
    maps = np.empty((2, coils, *shape), np.complex64)
    values = np.empty((2, *shape), np.float32)
    height = max(_BAND_VALUES // (coils**2 * shape[1]), 1)
    for band in (slice(row, row + height) for row in range(0, shape[0], height)):
        maps[:, :, band], values[:, band] = _leading_two(down[band] @ kernel, images[:, band])
    if sets is None:
        brightness = np.linalg.norm(images, axis=0)
        is_folded = values[1][brightness >= 0.1 * brightness.max()] > 0.95
        sets = 1 + int(is_folded.mean() > _FOLDED_SHARE)
    # A soft edge, since the second image fades out and is cheap to explain noise with.
    rise = ((values[1] - _SOFT) / (1 - _SOFT)).clip(0, 1)
    weights = np.stack([values[0] > _CROP, rise**2 * (3 - 2 * rise)])
    return (maps * (weights * np.exp(-1j * np.angle(maps[:, 0])))[:, None])[:sets]


def _correlation(centre: Array) -> Array:
    """The projection, averaged over the windows around a sample: (coil, coil, row, column)."""
    coils, *edges = centre.shape
    rows, columns = (min(6, edge // 3 + 1) for edge in edges)
    windows = sliding_window_view(centre / np.abs(centre).max(), (rows, columns), (1, 2))
    windows = windows.transpose(0, 3, 4, 1, 2).reshape(coils * rows * columns, -1)
    vectors, strengths, _ = np.linalg.svd(windows, full_matrices=False)
    basis = vectors[:, strengths > max(_THRESHOLD * strengths[0], _noise_edge(strengths, windows))]
    projection = (basis @ basis.conj().T).reshape((coils, rows, columns) * 2)
    kernel = np.zeros((coils, coils, 2 * rows - 1, 2 * columns - 1), np.complex64)
    for row, column in np.ndindex(rows, columns):
        shifted = kernel[:, :, rows - 1 - row :, columns - 1 - column :][..., :rows, :columns]
        shifted += projection[..., row, column].transpose(0, 3, 1, 2) / (rows * columns)
    return kernel


def _noise_edge(strengths: Array, windows: Array) -> float:
    """The largest singular value that noise would give, from the smaller ones that it does."""
    ratio = min(windows.shape) / max(windows.shape)
    # Marchenko and Pastur's law, whose lower quartile is found by summing its density.
    sizes = np.linspace(1 - ratio**0.5, 1 + ratio**0.5, 202)[1:-1]
    shares = np.cumsum(np.sqrt(4 * ratio - (sizes**2 - 1 - ratio) ** 2) / sizes)
    quartile = sizes[np.searchsorted(shares, shares[-1] / 4)]
    return min(float(np.quantile(strengths, 0.25)) * sizes[-1] / quartile, strengths[0] / 3)


def _leading_two(matrices: Array, images: Array) -> tuple[Array, Array]:
    """Two eigenvectors and values at each pixel of (coil, coil, row, column), by power steps.

    Where both values are 1, any mixture is an eigenvector. Starting from the coils' images picks
    one that is smooth, and holds most of the signal.
    """
    vectors: list[Array] = []
    values = []
    for vector in (images + np.float32(1e-12), matrices[:, 0] + 0.5j * matrices[:, 1]):
        for _ in range(8):
            vector = (matrices * vector).sum(axis=1)
            for other in vectors:
                vector -= other * (other.conj() * vector).sum(axis=0)
            value = np.linalg.norm(vector, axis=0)
            vector *= 1 / np.maximum(value, 1e-18)
        vectors.append(vector)
        values.append(value)
    return np.stack(vectors), np.stack(values)
