"""Zero filling and gridding: images straight from the samples, with no prior."""

import math

import numpy as np
from scipy import sparse

from csrecover._checks import Array
from csrecover.imaging.mri.scan import Scan

_OVERSAMPLING = 2  # cells of the density's grid to one of k-space's, along each axis
_DENSITY_STEPS = 12  # of Pipe and Menon's iteration; the weights need only be approximate


def coil_images(scan: Scan) -> Array:
    """Each coil's zero-filled or gridded image, in the units of `numpy.fft.ifft2`."""
    A, weights = scan.sampling(), density_compensation(scan) / math.sqrt(math.prod(scan.shape))
    return np.stack([A.adjoint(row * weights) for row in scan.samples])


def density_compensation(scan: Scan) -> Array:
    """The area of k-space that each sample stands for, in cells. Wide gaps are left unfilled.

    In the iteration of Pipe and Menon (1999), the weights are divided by their own local sum until
    that is 1.
    """
    if scan.mask is not None:
        return np.ones(scan.samples.shape[1])
    spread = _spreading(scan.cycles() * _OVERSAMPLING)
    weights = np.ones(spread.shape[0]) if scan.density is None else scan.density

    def local_sum(weights: Array) -> Array:
        return spread @ (spread.T @ weights) * _OVERSAMPLING**2

    if scan.density is not None:  # only its scale is unknown
        return weights / np.median(local_sum(weights))
    for _ in range(_DENSITY_STEPS):
        weights = weights / local_sum(weights)
    return weights


def _spreading(places: Array) -> sparse.csr_array:
    """From samples to a grid, by quadratic B-splines."""
    cells = np.round(places)
    offset = (places - cells)[..., None]
    taps = np.concatenate([(offset - 0.5) ** 2 / 2, 0.75 - offset**2, (offset + 0.5) ** 2 / 2], -1)
    cells = (cells - cells.min(axis=0)).astype(int)[..., None] + np.arange(3)
    columns = cells[:, 0, :, None] * (cells[:, 1].max() + 1) + cells[:, 1, None, :]
    values = taps[:, 0, :, None] * taps[:, 1, None, :]
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 9)))
